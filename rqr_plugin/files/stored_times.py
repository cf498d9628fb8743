"""Dates and durations that a program stores as numbers, and marks only by a display format."""

import datetime
import re

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.time.dates import EARLIEST, LATEST, as_datetimes, microseconds
from rqr_plugin.data.time.times import DAY
from rqr_plugin.exceptions import warn

_SECOND = 1e6  # in microseconds, as `DAY` is
_1960, _1582 = -3653 * DAY, -141_428 * DAY  # 1 January 1960 and 14 October 1582, since 1970

# Each program's formats, without their widths: what 0 stands for (None in a duration), and what 1
# does. The names are listed in full, since a user's own format may begin like one of them.
_FORMATS: dict[str, dict[str, tuple[float | None, float]]] = {
    "SAS": {
        "DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC)|(?:[EB]|IS)8601(?:D[TNZX]|LX)"
        "|NLDATM[A-Z]{0,4}|EURDFDT": (_1960, _SECOND),
        "DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(?:WORD|WEEK)DAT[EX]"
        "|(?:[EB]|IS)8601DA|JULIAN|JULDAY|PDJUL[GI]|DAY|DOWNAME|WEEKDAY|(?:YY)?WEEK[UVW]|MONNAME"
        "|MONTH|QTRR?|YEAR|MINGUO|NENGO|NLDATE[A-Z]{0,4}|EURDF[A-Z]{2,3}": (_1960, DAY),
        "TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(?:[EB]|IS)8601(?:T[MZX]|LZ)|NLTIM(?:E|AP)": (
            None,
            _SECOND,
        ),
    },
    "SPSS": {
        "[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": (_1582, _SECOND),
        "[DM]?TIME": (None, _SECOND),
    },
    "Stata": {
        "%t[cC](?:[Hh][Hh]|[Mm][Mm]|[Ss][Ss]|[_:.s+]|[AaPp]\\.?[Mm])+": (None, 1e3),
        "%t[cC].*": (_1960, 1e3),
        "%t?d.*": (_1960, DAY),
    },
}
# Stata's half-years, quarters, months and weeks since 1960, and how many make a year.
_STATA_PERIODS = {"%th": 2, "%tq": 4, "%tm": 12, "%tw": 52}


def by_display_format(numbers: pd.Series, program: str, display: str) -> pd.Series:
    """The column as dates or timedeltas if its format says so, and otherwise as it is."""
    values = numbers.to_numpy(dtype=float)
    name = (
        display.replace("%-", "%") if program == "Stata" else display.upper().rstrip("0123456789.")
    )
    if program == "Stata" and name[:3] in _STATA_PERIODS:
        return stored_dates(_period_starts(values, _STATA_PERIODS[name[:3]]))
    if name.startswith("%tb"):
        warn(
            f"Column {numbers.name!r} counts the days of a Stata business calendar, and is read as "
            "those numbers. For dates, convert it in Stata with dofb().",
            UserWarning,
        )
    for pattern, (zero, unit) in _FORMATS[program].items():
        if re.fullmatch(pattern, name):
            return (
                stored_durations(values * unit)
                if zero is None
                else stored_dates(zero + values * unit)
            )
    return numbers


def _period_starts(periods: Floats, in_a_year: int) -> Floats:
    """The first day of each period, in microseconds since 1970. A year's 52nd week is longer."""
    years, part = np.divmod(
        np.floor(np.nan_to_num(periods)).clip(-1e6, 1e6).astype(np.int64), in_a_year
    )
    months, days = (0, 7 * part) if in_a_year == 52 else (part * (12 // in_a_year), 0)
    first = (12 * (years - 10) + months).astype("M8[M]").astype("M8[D]").astype(np.int64)
    return np.where(np.isnan(periods), np.nan, (first + days) * DAY)


def stored_durations(values: Floats) -> pd.Series:
    """Microseconds as timedeltas."""
    return as_datetimes(np.round(values)) - pd.Timestamp(0)


def stored_dates(values: Floats) -> pd.Series:
    """Microseconds since 1970 as dates.

    If some are out of range, as 9999-12-31 is, they are Python's dates, so that a fit that uses
    the column can name them.
    """
    # Seconds since 1582 are not exact to the microsecond in a float.
    values = np.round(values / 1e3) * 1e3
    low, high = microseconds(pd.Series([EARLIEST, LATEST]))
    if not np.any((values < low) | (values > high)):
        return as_datetimes(values)
    limits = np.array([datetime.datetime.min, datetime.date.max], dtype="M8[us]").astype(np.int64)
    ticks = np.nan_to_num(values).clip(*limits).astype(np.int64).astype("M8[us]")
    return pd.Series(ticks.astype(object), dtype=object).mask(np.isnan(values))
