"""Recognise dates that are written as text, or as digits such as 20160210."""

import datetime
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_ZONE = r"(?: ?Z| UTC| ?[+-]\d\d(?::?\d\d)?)?"
_CLOCK = rf"(?:[ T:]+\d{{1,2}}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?{_ZONE})?"
_OFFSET = re.compile(
    r":\d\d[\d.]*(?: ?[AaPp][Mm])? ?(?:Z|UTC|(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)$"
)
_YEAR_FIRST = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}"
_NAMED_MONTH = (
    rf"(?i:\d{{1,2}}[-./ ]*(?:{_MONTHS})[a-z]*[-./, ]*(?:\d{{4}}|\d\d)"
    rf"|(?:{_MONTHS})[a-z]*\.? \d{{1,2}},? \d{{4}})"
)
_YEAR_LAST = r"(\d{1,2})[-/.](\d{1,2})[-/.](?:\d{4}|\d\d)"
DATE = re.compile(f"(?:{_YEAR_FIRST}|{_NAMED_MONTH}|{_YEAR_LAST}){_CLOCK}")
_MAYBE_YEAR_FIRST = re.compile(r"\d\d-(?:0[1-9]|1[0-2])-(?:[0-2]\d|3[01])" + _CLOCK)
# SAS joins the time of day to the date with a colon.
_SAS_COLON = re.compile(r"(?<=[A-Za-z]{3})(\d{2,4}):")
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}

# The range of dates that every version of pandas can hold.
EARLIEST, LATEST = pd.Timestamp("1700-01-01"), pd.Timestamp("2250-01-01")
REMEDY = (
    "Correct them. If one stands for follow-up that is still open, give the last date on which "
    "that subject was watched."
)


def _leading(text: pd.Series) -> pd.DataFrame:
    """The first two numbers of each date that ends in its year; NaN for other dates."""
    return text.astype(object).str.extract(f"^{_YEAR_LAST}").astype(float)


@dataclass(frozen=True)
class AmbiguousDates:
    """A column whose dates can be read in two ways, with one of them as an example."""

    name: Hashable
    example: str
    year_in_doubt: bool  # as in 20-01-05; otherwise the doubt is between day and month

    def __str__(self) -> str:
        doubt = "that could be day-first or month-first"
        if self.year_in_doubt:
            doubt = "whose year could come first or last"
        return f"Column {self.name!r} has dates such as {self.example} {doubt}"


def day_comes_first(columns: Iterable[pd.Series]) -> tuple[bool, AmbiguousDates | None]:
    """Whether 01/02 is in February, if these columns of text dates are all written one way."""
    columns = [text for text in columns if len(text)]
    parts = [_leading(text) for text in columns]
    days_lead, months_lead = (any((both[side] > 12).any() for both in parts) for side in (0, 1))
    for text in columns:
        if all(map(_MAYBE_YEAR_FIRST.fullmatch, text)):
            return days_lead, AmbiguousDates(text.name, text.iloc[0], year_in_doubt=True)
    for text, both in zip(columns, parts, strict=True):
        unclear = text[(both[0] - both[1]).abs() > 0]
        if days_lead == months_lead and len(unclear):
            return days_lead, AmbiguousDates(text.name, unclear.iloc[0], year_in_doubt=False)
    return days_lead, None


def usable(dates: pd.Series) -> pd.Series:
    """Dates in UTC without a zone, and NaT for those that are out of range, as 9999-12-31 is."""
    if dates.dt.tz is not None:
        dates = dates.dt.tz_convert(None)
    return dates.where(dates.between(EARLIEST, LATEST)).astype("datetime64[ns]")


def from_text(text: pd.Series, dayfirst: bool) -> pd.Series:
    """Text that matches `DATE` as dates, and NaT where there is no such date."""
    read = usable(pd.to_datetime(text.where(text.str.match(r"\d{4}-")), **_how("ISO8601")))
    rest = text[read.isna()].map(lambda value: _SAS_COLON.sub(r"\1 ", value))
    if len(rest):
        parts = _leading(rest)
        year_last = parts[0].notna()
        # pandas swaps day and month without a word where the order asked for is impossible.
        swapped = (parts[1 if dayfirst else 0] > 12) | rest.str.match(r"\d{4}\D(?:1[3-9]|[2-9]\d)")
        for rows, lead in ((year_last & ~swapped, dayfirst), (~year_last & ~swapped, False)):
            if rows.any():
                dates = pd.to_datetime(rest[rows], dayfirst=lead, **_how("mixed"))
                read.loc[dates.index] = usable(dates)
    return read


def from_objects(values: pd.Series) -> pd.Series:
    """Python's dates and datetimes as dates, and NaT for those that are not `usable`."""
    near = [value if EARLIEST.year <= value.year < LATEST.year else None for value in values]
    return usable(pd.to_datetime(pd.Series(near, values.index, dtype=object), utc=True))


def _how(form: str) -> dict[str, object]:
    return {"format": form, "errors": "coerce", "utc": True}


def from_digits(numbers: Floats) -> pd.Series | None:
    """The dates, NaT where invalid, if most of these numbers are such as 20160210 or 201602."""
    if not np.fmax.reduce(numbers, initial=0) >= 190_001:
        return None
    typical = (
        np.nanquantile(numbers[np.isfinite(numbers)], 0.5, method="lower")
        if (np.isfinite(numbers).any())
        else 0
    )
    digits = f"{typical:.0f}"
    if len(digits) not in _DIGITS or not "1900" <= digits[:4] < "2200":
        return None
    codes, values = pd.factorize(numbers)
    written = [f"{v:.0f}" if v.is_integer() else "" for v in values.tolist()]
    text = pd.Series([w if len(w) == len(digits) else None for w in written], dtype=object)
    dates = usable(pd.to_datetime(text, **_how(_DIGITS[len(digits)])))
    dates = dates.reindex(codes).reset_index(drop=True)
    # Among numbers of this size that are no dates, at most one in eight would be a valid date.
    return dates if dates.count() > 0.6 * np.sum(codes >= 0) else None


def digit_forms(numbers: Floats) -> list[str]:
    """The formats, beyond those of `from_digits`, that nearly all these fit, likeliest first."""
    if not np.fmax.reduce(numbers, initial=0) >= 10_101:
        return []
    n = np.unique(numbers[np.isfinite(numbers)])
    if len(n) < 12 or np.any(n % 1):
        return []

    def fits(*fields: tuple[Floats, int, int]) -> bool:
        within = np.all([(low <= part) & (part <= high) for part, low, high in fields], axis=0)
        # Numbers in a narrow range pass by chance, but their months do not vary as dates' do.
        return bool(within.mean() >= 0.95 and len(np.unique(fields[0][0][within])) > 3)

    a, b, c = n // 10_000, n // 100 % 100, n % 100
    first, second, year = n // 1_000_000, n // 10_000 % 100, (n % 10_000, 1900, 2100)
    forms = {
        "%y%m%d": fits((b, 1, 12), (c, 1, 31), (a, 0, 99)),
        "%d%m%y": fits((a, 1, 31), (b, 1, 12)),
        "%m%d%y": fits((a, 1, 12), (b, 1, 31)),
        "%d%m%Y": fits((second, 1, 12), (first, 1, 31), year),
        "%m%d%Y": fits((first, 1, 12), (second, 1, 31), year),
        "%Y%j": fits((n % 1000, 1, 366), (n // 1000, 1950, 2100)),
    }
    years = {"%y%m%d": a, "%d%m%y": c, "%m%d%y": c}
    # The likeliest format has the fewest years: a wrong one reads the 31 days as 31 years.
    return sorted(
        (form for form, found in forms.items() if found),
        key=lambda form: len(np.unique(years.get(form, 0))),
    )


def microseconds(column: pd.Series) -> Floats:
    """Timedeltas, or dates without a zone since 1970, as floats."""
    ticks = column.to_numpy().astype(f"{column.dtype.kind}8[us]")
    return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64))


def as_datetimes(values: Floats) -> pd.Series:
    """The inverse of `microseconds`, for dates."""
    ticks = (np.nan_to_num(values).astype(np.int64) * 1000).astype("M8[ns]")
    return pd.Series(ticks).mask(np.isnan(values))


def utc_offset(value: object) -> float:
    """How many microseconds a date, or its text, is ahead of UTC; NaN if it has no zone."""
    if isinstance(value, datetime.datetime) and (offset := value.utcoffset()) is not None:
        return offset.total_seconds() * 1e6
    if not isinstance(value, str) or not (found := _OFFSET.search(value)):
        return np.nan
    minutes = 60 * int(found["hours"] or 0) + int(found["minutes"] or 0)
    return (-60e6 if found["sign"] == "-" else 60e6) * minutes
