"""Read the files of SAS, Stata and SPSS, with their dates, value labels and missing values."""

import datetime
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.data.columns.text import Labelled, tidy
from rqr_plugin.data.time import dates
from rqr_plugin.exceptions import DataError, listed, warn

Labels = dict[Any, str]

_SIGNATURES = {
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    # The older formats open with their number, their byte order and a 1.
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
}
_PROGRAMS = {"sas7bdat": "SAS", "xport": "SAS", "dta": "Stata", "sav": "SPSS", "por": "SPSS"}
# pyreadstat knows the formats of dates only in their commonest widths.
_DATETIME = re.compile(
    r"(?i)(?:DATETIME|DATEAMPM|[EB]8601D[TNZ]|IS8601D[TNZ]|DTDATE)[\d.]*|%t[cC].*"
)
_DATE = re.compile(
    r"(?i)(?:DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM)[BCDNPS]?|MONYY|WORDDAT[EX]|WEEKDAT[EX]"
    r"|[EB]8601DA|IS8601DA)[\d.]*|%-?t?d(?:[A-Z].*)?"
)


def package_of(magic: bytes, file: Path) -> str | None:
    """The format that a file's first bytes declare, if it is a statistics package's."""
    found = (name for name, signature in _SIGNATURES.items() if re.match(signature, magic))
    return next(found, "por" if file.suffix.lower() == ".por" else None)


def read_package(
    file: Path, package: str, encoding: str | None
) -> tuple[pd.DataFrame, list[Labels]]:
    """The table, with special and user-defined missing values as NaN; and each column's labels."""
    import pyreadstat  # Only these files need it, and it takes a while to load.

    read = getattr(pyreadstat, f"read_{package}")
    options: dict[str, Any] = {} if encoding is None or package == "por" else {"encoding": encoding}
    try:
        formats = set(
            filter(
                None,
                read(str(file), metadataonly=True, **options)[1].original_variable_types.values(),
            )
        )
        table, meta = read(
            str(file),
            extra_datetime_formats=[f for f in formats if _DATETIME.fullmatch(f)],
            extra_date_formats=[f for f in formats if _DATE.fullmatch(f)],
            **options,
        )
        labels = meta.variable_value_labels
        catalogs = [file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")]
        if _PROGRAMS[package] == "SAS" and (catalog := next(filter(Path.exists, catalogs), None)):
            known = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
            labels = {name: known.get(key, {}) for name, key in meta.variable_to_label.items()}
    except (
        pyreadstat.ReadstatError,
        pyreadstat._readstat_parser.PyreadstatError,  # older releases do not export it
        ValueError,
        OverflowError,
    ) as error:
        raise DataError(
            f"The file cannot be read as one of {_PROGRAMS[package]}: {error}. Give its encoding "
            "(--encoding) if that is the cause, or export it again."
        ) from None
    return table.apply(_typed), [labels.get(name, {}) for name in table.columns]


def _typed(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iufmM":
        return column
    present = column.dropna()
    first = present.iloc[0] if len(present) else None
    if isinstance(first, str):
        return column.astype(object).map(lambda text: tidy(text) or np.nan)
    if isinstance(first, datetime.time):
        return pd.to_timedelta(present.map(str)).reindex(column.index)
    if isinstance(first, datetime.date):
        read = dates.from_objects(present)
        # A date such as 9999-12-31 stays, for the fit to name if it uses the column.
        return column if read.hasnans else read.reindex(column.index)
    return pd.to_numeric(column)


def with_labels(table: pd.DataFrame, labels: list[Labels], id_col: str) -> pd.DataFrame:
    """The table with whole numbers as integers, and each fully labelled column as categories."""
    columns = {}
    for (name, column), own in zip(table.items(), labels, strict=True):
        if column.dtype.kind == "f" and (column % 1 == 0).all() and (column.abs() < 2**53).all():
            column = column.astype(np.int64)
        codes = sorted(column.dropna().unique().tolist()) if own else []
        labelled = [code for code in codes if code in own]
        if name in (id_col, "start", "stop") or (name == "event" and set(codes) <= {0, 1}):
            labelled = []
        if labelled and len(labelled) == len(codes):
            positions = pd.Index(codes).get_indexer(column)
            column = pd.Categorical.from_codes(positions, _categories(codes, own))
        elif labelled:
            warn(
                f"Column {name!r} has labels for only some values, and is read as it is stored: "
                f"{listed(f'{code} is {own[code]!r}' for code in labelled)}. If such a value "
                "stands for a missing one, replace it.",
                UserWarning,
            )
        columns[name] = column
    return pd.DataFrame(columns, table.index)


def _categories(codes: list[Any], labels: Labels) -> pd.Index:
    texts = [tidy(labels[code]) or str(code) for code in codes]
    uses, categories = Counter(texts), []
    for code, text in zip(codes, texts, strict=True):
        label = text if uses[text] == 1 else f"{text} ({code})"
        if not isinstance(code, str):
            label = Labelled(label)
            label.code = float(code)
        categories.append(label)
    return pd.Index(categories, dtype=object)
