"""Read the files of SAS, Stata and SPSS, with their dates, value labels and missing values."""

import codecs
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.data.columns.text import tidy
from rqr_plugin.exceptions import DataError
from rqr_plugin.files.stored_times import by_display_format
from rqr_plugin.files.value_labels import Labels

PROGRAMS = {"sas7bdat": "SAS", "xport": "SAS", "dta": "Stata", "sav": "SPSS", "por": "SPSS"}


def read_sas_spss_stata(
    file: Path, kind: str, encoding: str | None, beside: Path
) -> tuple[pd.DataFrame, list[Labels]]:
    """The table, with special and user-defined missing values as NaN; and each column's labels.

    SAS keeps its labels in a catalogue, which is looked for ``beside`` this path.
    """
    import pyreadstat  # Only these files need it, and it takes a while to load.

    program, read = PROGRAMS[kind], getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = (
        {} if encoding is None or kind == "por" else {"encoding": _iconv_name(encoding)}
    )
    try:
        # Its own conversion wraps durations at 24 hours, and misses many formats of dates.
        table, meta = read(str(file), disable_datetime_conversion=True, **options)
        labels = meta.variable_value_labels
        stem = beside.name.partition(".")[0]
        catalogues = [
            beside.with_suffix(".sas7bcat"),
            *(beside.with_name(f"{name}.sas7bcat") for name in (stem, "formats")),
        ]
        if program == "SAS" and (catalogue := next(filter(Path.exists, catalogues), None)):
            known = pyreadstat.read_sas7bcat(str(catalogue), **options)[1].value_labels
            labels = {name: known.get(key, {}) for name, key in meta.variable_to_label.items()}
    except (
        pyreadstat.ReadstatError,
        pyreadstat._readstat_parser.PyreadstatError,  # older releases do not export it
        ValueError,
        OverflowError,
    ) as error:
        raise DataError(
            f"The file cannot be read as one of {program}: {error}. Give its encoding "
            "(--encoding) if that is the cause, or export it again."
        ) from None
    formats = meta.original_variable_types
    columns = {
        name: _typed(column, program, formats.get(name) or "") for name, column in table.items()
    }
    return pd.DataFrame(columns), [labels.get(name, {}) for name in table.columns]


def _iconv_name(encoding: str) -> str:
    """The name that the C library iconv, which pyreadstat uses, has for one of Python's."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    name = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name)
    return name.replace("iso8859", "iso-8859").replace("euc_", "euc-").upper()


def _typed(column: pd.Series, program: str, display: str) -> pd.Series:
    if any(isinstance(value, str) for value in column.dropna().head(1)):
        return column.astype(object).map(lambda text: tidy(text) or np.nan)
    return by_display_format(pd.to_numeric(column), program, display)
