"""Read a table of events from CSV, TSV, xlsx or Parquet."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from rqr_plugin.exceptions import DataError, listed, nearest, warn
from rqr_plugin.files.cells import decode, text_cells, workbook_cells
from rqr_plugin.files.values import MISSING, as_numbers, read_dates, read_numbers

_USUAL = ["id", "start", "stop", "event"]
_ROWS_ABOVE_HEADER = 50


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
    """Read a CSV, TSV, xlsx or Parquet file as people save it.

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
        The table, unchecked: ``fit`` checks it. Except for Parquet, the index is the row's
        number in the file.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ","; got {decimal!r}.')
    file = Path(path).expanduser()
    with file.open("rb") as handle:
        magic = handle.read(4)
    wanted = {
        _key(name): name
        for name in [*_USUAL, *([columns] if isinstance(columns, str) else columns), id_col]
    }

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
    return _convert(_table(cells, wanted, id_col), id_col, dayfirst, decimal, separator)


def _key(name: str) -> str:
    return " ".join(name.split()).casefold()


def _respell(headers: list[str], wanted: dict[str, str]) -> list[str]:
    tidy = [" ".join(header.split()) for header in headers]
    spelt = [
        header if wanted.get(_key(header)) in tidy else wanted.get(_key(header), header)
        for header in tidy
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


def _table(cells: pd.DataFrame, wanted: dict[str, str], id_col: str) -> pd.DataFrame:
    """The text under the header, without blank rows and columns."""
    top = _top(cells)
    filled = (top != "").sum(axis=1)
    # A title may stand above the header, which has the id's name or else is the first full row.
    named = (top == _key(id_col)).any(axis=1) & (top.isin(wanted).sum(axis=1) > 1)
    candidates = named if named.any() else (filled >= max(filled.max() - 1, 2))
    if not candidates.any():
        raise DataError("The file has no table: no row names two or more columns.")
    header = candidates.idxmax()
    names = _respell(cells.loc[header].tolist(), wanted)
    body = cells.loc[header + 1 :].apply(lambda column: column.str.strip())
    body = body[(body != "").any(axis=1)]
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


def _convert(
    text: pd.DataFrame, id_col: str, dayfirst: bool | None, decimal: str | None, separator: str
) -> pd.DataFrame:
    codes, distinct = {}, {}
    for name, column in text.items():
        missing = column.isin(MISSING)
        # Among ids that are text, "NA" is one more. Among numbers it is a gap.
        if name == id_col and as_numbers(column[~missing].drop_duplicates(), ".") is None:
            missing = column.isin(["", "."])
        codes[name], values = pd.factorize(column.mask(missing))
        distinct[name] = pd.Series(values, dtype=object)

    ids = distinct.pop(id_col, None)
    numbers = read_numbers(distinct, decimal, separator)
    dates = read_dates(
        {name: values for name, values in distinct.items() if name not in numbers}, dayfirst
    )
    read = distinct | numbers | dates
    if ids is not None:
        read[id_col] = (
            ids.astype(np.int64) if ids.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else ids
        )
    return pd.DataFrame(
        {name: read[name].reindex(codes[name]).to_numpy() for name in text}, text.index
    )
