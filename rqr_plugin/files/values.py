"""Decide how a file writes its numbers and its dates.

Each function works on a column's distinct values. A file is taken to write all its numbers
one way and all its dates one way, so a clear column settles an unclear one.
"""

import pandas as pd

from rqr_plugin.data.time import dates
from rqr_plugin.exceptions import DataError


def as_numbers(text: pd.Series, decimal: str) -> pd.Series:
    """Those of the values that are numbers with this decimal mark, as numbers."""
    mark, group = (r"\.", "[, '’]") if decimal == "." else (",", "[. '’]")
    text = text.str.replace("\u2212", "-")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    pattern = rf"[+-]?(?:(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?|[Ii]nf)"
    text = text[text.str.fullmatch(pattern).astype(bool)]
    plain = text.str.replace(group, "", regex=True).str.replace(",", ".")
    # pandas' own parser is quicker, but can be wrong in the last digit.
    return plain.astype("int64" if plain.str.fullmatch(r"[+-]?\d{1,18}").all() else float)


def parse_numbers(
    columns: dict[str, pd.Series], decimal: str | None, separator: str
) -> dict[str, pd.Series]:
    """Each column's values that are numbers, converted; none if the column is mostly labels."""
    # For each column, its numbers under each decimal mark that reads the most of them.
    readings, all_numeric = {}, set()
    for name, text in columns.items():
        ways = {mark: as_numbers(text, mark) for mark in decimal or ".,"}
        most = max(map(len, ways.values()))
        readings[name] = {mark: read for mark, read in ways.items() if len(read) == most}
        if most == len(text):
            all_numeric.add(name)
        elif most <= len(text) / 2:
            readings[name] = {".": ways[(decimal or ".")].iloc[:0]}
            columns = columns | {name: text.iloc[:0]}
    # The columns that only one mark can read decide for those that both can.
    single = {name: mark for name, ways in readings.items() if len(ways) == 1 for mark in ways}
    clear = {
        mark for name, mark in single.items() if name in all_numeric and len(columns[name])
    } or {mark for name, mark in single.items() if len(columns[name])}
    numbers = {}
    for name, ways in readings.items():
        mark: str | None = next(iter(ways))
        if len(ways) == 2 and not ways["."].equals(ways[","]):
            example = columns[name][ways["."].ne(ways[","]).idxmax()]
            usual = {",": ".", ";": "," if "," in example else None}.get(
                separator, "." if "." in example else None
            )
            mark = next(iter(clear)) if len(clear) == 1 else usual
        if mark is None and name in all_numeric:
            raise DataError(
                f"In column {name!r}, {example} could have a decimal mark or a thousands "
                'separator. Say which the decimal mark is: decimal="." or "," (--decimal).'
            )
        numbers[name] = ways["."].iloc[:0] if mark is None else ways[mark]
    return numbers


def parse_dates(columns: dict[str, pd.Series], dayfirst: bool | None) -> dict[str, pd.Series]:
    """Each column's text as dates, with NaT for a date that does not exist."""
    if dayfirst is None:
        dayfirst, doubt = dates.day_comes_first(text.rename(name) for name, text in columns.items())
        if doubt is not None:
            ask = "Say"
            if doubt.year_in_doubt:
                ask = "Write it with four digits or, if it is last, say"
            raise DataError(
                f"{doubt}. {ask} which comes first: dayfirst=True or False (--day-first, "
                "--month-first)."
            )
    return {name: dates.from_text(text, dayfirst) for name, text in columns.items() if len(text)}
