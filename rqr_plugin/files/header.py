"""Find the header among a sheet's cells, and the table under it."""

import re
from typing import Any

import pandas as pd

from rqr_plugin.data.columns.text import tidy
from rqr_plugin.exceptions import DataError, listed, warn

_ROWS_ABOVE_HEADER = 50
_TOTAL = re.compile(r"(?i)(?:grand )?totals?:?")


def name_key(name: Any) -> str:
    """A name without its letter case and its spacing."""
    return tidy(str(name)).casefold()


def respell(headers: list[Any], wanted: dict[str, str]) -> list[str]:
    """The headers, each spelt as the name in ``wanted`` that has the same `name_key`."""
    plain = [tidy(str(header)) for header in headers]
    spelt = [
        header if wanted.get(name_key(header)) in plain else wanted.get(name_key(header), header)
        for header in plain
    ]
    if repeated := [name for name in dict.fromkeys(spelt) if name and spelt.count(name) > 1]:
        raise DataError(
            f"Several columns are named {listed(map(repr, repeated))}. Rename all but one."
        )
    return spelt


def top_rows(cells: pd.DataFrame) -> pd.DataFrame:
    """The rows that could be the header, with each cell as its `name_key`."""
    return cells.head(_ROWS_ABOVE_HEADER).map(name_key)


def _tidied(column: pd.Series) -> pd.Series:
    return pd.Series([tidy(cell) for cell in column.tolist()], column.index, dtype=object)


def table_under_header(cells: pd.DataFrame, wanted: dict[str, str], id_col: str) -> pd.DataFrame:
    """The cells under the header, without blank rows and columns."""
    top = top_rows(cells)
    filled = (top != "").sum(axis=1)
    # A title may stand above the header, which has the id's name or else is the first full row.
    named = (top == name_key(id_col)).any(axis=1) & (top.isin(wanted).sum(axis=1) > 1)
    candidates = named if named.any() else (filled >= max(filled.max() - 1, 2))
    if not candidates.any():
        raise DataError("The file has no table: no row names two or more columns.")
    header = candidates.idxmax()
    names = respell(cells.loc[header].tolist(), wanted)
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
