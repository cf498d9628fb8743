"""Read a table of events from CSV, TSV, xlsx, Parquet, SAS, Stata or SPSS."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from rqr_plugin.data.columns.text import tidy
from rqr_plugin.exceptions import DataError, listed, nearest, warn
from rqr_plugin.files.cells import decode, text_cells
from rqr_plugin.files.columns import convert
from rqr_plugin.files.sas_spss_stata import package_of, read_package, with_labels
from rqr_plugin.files.workbooks import workbook_cells

_USUAL = ["id", "start", "stop", "event"]
_ROWS_ABOVE_HEADER = 50
_TOTAL = re.compile(r"(?i)(?:grand )?totals?:?")


def read_events(
    path: str | os.PathLike[str],
    *,
    id_col: str = "id",
    columns: Iterable[str] = (),
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet, SAS, Stata or SPSS file as people save it.

    The format, encoding, separator, header row, decimal mark and order of dates are read from
    the file. Where it leaves one open, the error names the argument that settles it.

    Parameters
    ----------
    path : str or path-like
        A local file.
    id_col : str, default "id"
        The column of ids, in which ``007`` and ``NA`` stay text.
    columns : list of str, optional
        Names that you will use. A header that differs from one of them, or from ``id``,
        ``start``, ``stop`` or ``event``, only in case or spacing gets that spelling.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        Such as ``"cp1250"``.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    pandas.DataFrame
        The table, unchecked: ``fit`` checks it. For text and workbooks, the index is the row's
        number in the file. A column with a label for every value holds those labels, as
        categories; as an event or a time it is still read by its numbers.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ","; got {decimal!r}.')
    file = Path(path).expanduser()
    with file.open("rb") as handle:
        magic = handle.read(64)
    wanted = {
        _key(name): name
        for name in [*_USUAL, *([columns] if isinstance(columns, str) else columns), id_col]
    }

    if package := package_of(magic, file):
        table, labels = read_package(file, package, encoding)
        names = _respell(list(table.columns), wanted)
        return with_labels(table.set_axis(names, axis=1), labels, id_col)
    magic = magic[:4]
    if magic == b"PAR1":
        try:
            table = pd.read_parquet(file)
        except (OSError, ValueError) as error:
            raise DataError(f"The file cannot be read as Parquet: {error}") from None
        table = table.reset_index(
            drop=table.index.names == [None] or table.index.name in table.columns
        )
        return table.set_axis(_respell(list(map(str, table.columns)), wanted), axis=1)
    if magic == b"\xd0\xcf\x11\xe0":
        raise DataError("The file is an old or protected Excel workbook. Save it as xlsx or CSV.")
    if magic == b"PK\x03\x04":
        cells, separator = _choose_sheet(workbook_cells(file), sheet, id_col), ","
    else:
        cells, separator = text_cells(decode(file.read_bytes(), encoding))
    table = _table(cells, wanted, id_col)
    return convert(table, id_col, set(wanted.values()), dayfirst, decimal, separator)


def _key(name: Any) -> str:
    return tidy(str(name)).casefold()


def _respell(headers: list[Any], wanted: dict[str, str]) -> list[str]:
    plain = [tidy(str(header)) for header in headers]
    spelt = [
        header if wanted.get(_key(header)) in plain else wanted.get(_key(header), header)
        for header in plain
    ]
    if repeated := [name for name in dict.fromkeys(spelt) if name and spelt.count(name) > 1]:
        raise DataError(
            f"Several columns are named {listed(map(repr, repeated))}. Rename all but one."
        )
    return spelt


def _top(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.head(_ROWS_ABOVE_HEADER).map(_key)


def _choose_sheet(sheets: dict[str, pd.DataFrame], sheet: str | None, id_col: str) -> pd.DataFrame:
    if sheet is not None:
        if sheet not in sheets:
            raise DataError(f"The workbook has no sheet {sheet!r}. {nearest(sheet, sheets)}")
        return sheets[sheet]
    filled = [name for name, cells in sheets.items() if cells.size] or list(sheets)[:1]
    likely = [
        name for name in filled if (_top(sheets[name]) == _key(id_col)).any(axis=None)
    ] or filled
    if len(likely) > 1:
        raise DataError(
            f"The workbook has the sheets {listed(map(repr, likely))}. "
            "Name one: sheet=... (--sheet)."
        )
    return sheets[likely[0]]


def _tidied(column: pd.Series) -> pd.Series:
    return pd.Series([tidy(cell) for cell in column.tolist()], column.index, dtype=object)


def _table(cells: pd.DataFrame, wanted: dict[str, str], id_col: str) -> pd.DataFrame:
    """The cells under the header, without blank rows and columns."""
    top = _top(cells)
    filled = (top != "").sum(axis=1)
    # A title may stand above the header, which has the id's name or else is the first full row.
    named = (top == _key(id_col)).any(axis=1) & (top.isin(wanted).sum(axis=1) > 1)
    candidates = named if named.any() else (filled >= max(filled.max() - 1, 2))
    if not candidates.any():
        raise DataError("The file has no table: no row names two or more columns.")
    header = candidates.idxmax()
    names = _respell(cells.loc[header].tolist(), wanted)
    body = cells.loc[header + 1 :].apply(_tidied)
    body = body[(body != "").any(axis=1)]
    again = (body == _tidied(cells.loc[header])).all(axis=1)
    if again.any():
        warn(
            f"The header is repeated in rows {listed(body.index[again])}, which are left out.",
            UserWarning,
        )
        body = body[~again]
    if len(body) and id_col in names and _TOTAL.fullmatch(str(body.iat[-1, names.index(id_col)])):
        warn(f"Row {body.index[-1]} is a row of totals, and is left out.", UserWarning)
        body = body.iloc[:-1]
    if body.empty:
        raise DataError("The file has a header but no rows under it.")

    for place, name in enumerate(names):
        used = body.index[body.iloc[:, place] != ""]
        if name or not len(used):
            continue
        if place == 0 and body.iloc[:, 0].is_unique:
            warn("The first column has no name, and is left out as row labels.", UserWarning)
        else:
            raise DataError(
                f"Column number {place + 1} has no name but has values, in rows {listed(used)}. "
                "Name it, or put quotes round values that contain the separator."
            )
    return body.set_axis(names, axis=1).loc[:, [bool(name) for name in names]].rename_axis("row")
