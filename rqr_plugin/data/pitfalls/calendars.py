"""Recognise numbers that count days or seconds on a calendar, unlike ages and mileages."""

import datetime
import re
from collections.abc import Hashable

import numpy as np

from rqr_plugin.arrays import Floats

_SECONDS = 365.25 * 86_400
# Each calendar's year at 0, and its units in a year.
_IN_DAYS: dict[str, tuple[float, float]] = {
    "days since 1960": (1960, 365.25),
    "days since 1970": (1970, 365.25),
    "days since 1900, a spreadsheet's date numbers": (1900, 365.25),
}
_UNMISTAKABLE = {
    "calendar years": (0, 1.0),
    "Julian day numbers": (-4712, 365.25),
    "seconds since 1970": (1970, _SECONDS),
    "seconds since 1960": (1960, _SECONDS),
    "seconds since 1900": (1900, _SECONDS),
    "seconds since 1582": (1582.8, _SECONDS),
    "milliseconds since 1970": (1970, 1e3 * _SECONDS),
    "milliseconds since 1960": (1960, 1e3 * _SECONDS),
    "microseconds since 1970": (1970, 1e6 * _SECONDS),
    "nanoseconds since 1970": (1970, 1e9 * _SECONDS),
}
_MEASURE = re.compile(r"(?i)(?<![a-z])(?:age|km)|mile|odo|kilom|cycle|hour")
_DATED = re.compile(r"(?i)date|dtm?$")


def calendars(entries: Floats, ends: Floats, names: tuple[Hashable, ...]) -> str:
    """The calendars that subjects' first and last times could be on, in words; or ""."""
    first, last = float(entries.min()), float(ends.max())
    if first < 1900 or any(_MEASURE.search(str(name)) for name in names):
        return ""
    soon = datetime.date.today().year + 3

    def fitting(table: dict[str, tuple[float, float]], earliest: float) -> list[str]:
        return [
            name
            for name, (zero, year) in table.items()
            if zero + first / year >= earliest and 1985 <= zero + last / year <= soon
        ]

    found = fitting(_UNMISTAKABLE, 1950)
    # Ages in days are as large as day numbers. But ages at entry spread over decades, and do not
    # end together as follow-up does on the day that a study closes.
    closing = np.sum(ends == last) > max(2, 0.1 * len(ends))
    if np.ptp(entries) <= 3653 or closing or any(_DATED.search(str(name)) for name in names):
        found += fitting(_IN_DAYS, 1970)
    elif last > 105 * 365.25 and np.ptp(entries) <= 30 * 365.25:
        # Nobody is so old, and mileages spread further.
        found += fitting(_IN_DAYS, 1970)
    return ", or ".join(found)
