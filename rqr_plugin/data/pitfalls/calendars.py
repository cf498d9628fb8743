"""Dates that have lost their format, and are now numbers such as days since 1960."""

import datetime
import re
from collections.abc import Hashable, Sequence

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.exceptions import listed, warn

_SECONDS = 365.25 * 86_400
# For each calendar, the year in which it is 0 and the number of its units in a year.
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
# The names of columns that hold ages or distances, and of those that hold dates.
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
        # These are no ages in days, since they pass 105 years. Nor are they likely to be
        # mileages, whose values at entry would span a wider range.
        found += fitting(_IN_DAYS, 1970)
    return ", or ".join(found)


def warn_of_calendar(follow_up: FollowUp, start_col: Hashable, stop_col: Hashable) -> None:
    """Warn if the starts and stops of a fit look like dates."""
    names = (start_col, stop_col)
    if follow_up.origin > 0 and (found := calendars(follow_up.entries, follow_up.ends, names)):
        warn(
            f"Columns {start_col!r} and {stop_col!r} look like dates: {found}. They are taken as "
            "one calendar, with late entry. To start each subject at 0, pass "
            f"origin={start_col!r}. If they are meant as they are, as ages would be, pass origin=0."
        )


def warn_of_calendar_without_entry(times: Floats, names: Sequence[Hashable]) -> None:
    """Warn if times look like dates, when everyone is taken to be watched from 0."""
    if len(times) and (found := calendars(times, times, tuple(names))):
        warn(
            f"The times in {listed(map(repr, names))} look like dates: {found}. But every "
            "subject is taken to be watched from 0. To start each at its entry, name the column of "
            "entry dates in origin. If they are meant as they are, pass origin=0."
        )
