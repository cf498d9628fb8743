"""Decide whether a column of text holds numbers or dates, and how they are written.

Each function works on a column's distinct values. A file is taken to write all its numbers
one way and all its dates one way, so a clear column settles an unclear one.
"""

import pandas as pd

from rqr_plugin.exceptions import DataError

MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null"]

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_CLOCK = r"(?:[ T]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?: ?Z| ?[+-]\d\d:?\d\d)?)?"
_YEAR_FIRST = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}"
_NAMED_MONTH = (
    rf"(?i:\d{{1,2}}[-. ]*(?:{_MONTHS})[a-z]*[-., ]*\d{{2,4}}"
    rf"|(?:{_MONTHS})[a-z]*\.? \d{{1,2}},? \d{{4}})"
)
_MAYBE_YEAR_FIRST = r"\d\d-(?:0[1-9]|1[0-2])-(?:[0-2]\d|3[01])"
_YEAR_LAST = r"(\d{1,2})[-/.](\d{1,2})[-/.](?:\d{4}|\d\d)"


def as_numbers(values: pd.Series, decimal: str) -> pd.Series | None:
    """The values as numbers with this decimal mark, or None if any is not one."""
    mark, group = (r"\.", "[, '’]") if decimal == "." else (",", "[. '’]")
    values = values.str.replace("\u2212", "-").str.replace("[\u00a0\u202f]", " ", regex=True)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    pattern = rf"[+-]?(?:(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?|[Ii]nf)"
    if not values.str.fullmatch(pattern).all():
        return None
    plain = values.str.replace(group, "", regex=True).str.replace(",", ".")
    # pandas' own parser is quicker, but can be wrong in the last digit.
    return plain.astype("int64" if plain.str.fullmatch(r"[+-]?\d{1,18}").all() else float)


def read_numbers(
    columns: dict[str, pd.Series], decimal: str | None, separator: str
) -> dict[str, pd.Series]:
    """The columns that hold numbers, converted."""
    readings = {
        name: {
            mark: read
            for mark in (decimal or ".,")
            if (read := as_numbers(values, mark)) is not None
        }
        for name, values in columns.items()
    }
    clear = {mark for ways in readings.values() if len(ways) == 1 for mark in ways}
    numbers = {}
    for name, ways in readings.items():
        if len(ways) == 2 and not ways["."].equals(ways[","]):
            example = columns[name][ways["."] != ways[","]].iloc[0]
            usual = {",": ".", ";": "," if "," in example else None}.get(
                separator, "." if "." in example else None
            )
            mark = next(iter(clear)) if len(clear) == 1 else usual
            if mark is None:
                raise DataError(
                    f"In column {name!r}, {example} could have a decimal mark or a thousands "
                    'separator. Say which the decimal mark is: decimal="." or "," (--decimal).'
                )
            numbers[name] = ways[mark]
        elif ways:
            numbers[name] = next(iter(ways.values()))
    return numbers


def read_dates(columns: dict[str, pd.Series], dayfirst: bool | None) -> dict[str, pd.Series]:
    """The columns that hold dates, converted."""
    dated = {
        name: values
        for name, values in columns.items()
        if values.str.fullmatch(f"(?:{_YEAR_FIRST}|{_NAMED_MONTH}|{_YEAR_LAST}){_CLOCK}").all()
    }
    parts = {
        name: values.str.extract(f"^{_YEAR_LAST}").astype(float) for name, values in dated.items()
    }
    if dayfirst is None:
        days_lead, months_lead = (
            any((both[side] > 12).any() for both in parts.values()) for side in (0, 1)
        )
        dayfirst = days_lead
        for name, values in dated.items():
            if len(values) and values.str.fullmatch(_MAYBE_YEAR_FIRST + _CLOCK).all():
                raise DataError(
                    f"Column {name!r} has dates such as {values.iloc[0]} whose year could come "
                    "first or last. Write it with four digits or, if it is last, say which comes "
                    "first: dayfirst=True or False (--day-first, --month-first)."
                )
        for name, both in parts.items():
            unclear = (both[0] - both[1]).abs() > 0
            if days_lead == months_lead and unclear.any():
                raise DataError(
                    f"Column {name!r} has dates such as {dated[name][unclear].iloc[0]} that "
                    "could be day-first or month-first. Say which: dayfirst=True or False "
                    "(--day-first, --month-first)."
                )

    dates = {}
    for name, values in dated.items():
        year_last = parts[name][0].notna()
        read = pd.concat(
            pd.to_datetime(values[rows], format="mixed", dayfirst=lead, errors="coerce", utc=True)
            for rows, lead in ((year_last, dayfirst), (~year_last, False))
            if rows.any()
        ).reindex(values.index)
        # pandas swaps day and month without a word where the order asked for is impossible.
        wrong = read.isna() | (parts[name][1 if dayfirst else 0] > 12)
        if wrong.any():
            raise DataError(
                f"In column {name!r}, {values[wrong].iloc[0]} is not a date. Correct it, or the "
                "order of day and month (--day-first, --month-first)."
            )
        dates[name] = read.dt.tz_localize(None)
    return dates
