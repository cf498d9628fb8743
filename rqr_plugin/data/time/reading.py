"""Read columns of times, whether they hold numbers, dates or timedeltas."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.numbers import read_numbers
from rqr_plugin.data.columns.text import EMPTY, SPECIAL_MISSING, tidy
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.time import dates
from rqr_plugin.data.time.dates import microseconds
from rqr_plugin.data.time.times import DAY, Times
from rqr_plugin.data.time.zones import Zone
from rqr_plugin.exceptions import listed, subjects_named, warn

_YEAR = 365.25 * DAY
_HOURS = re.compile(r"\d{1,6}:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?")
_DURATION = re.compile(r"\d+(?:\.\d+)? days?(?: \d\d:\d\d:\d\d(?:\.\d+)?)?")


def read_time_columns(
    columns: Sequence[Column],
    subjects: RowSubjects | Sequence[RowSubjects],
    faults: Faults,
    *,
    plain: bool = False,
) -> tuple[list[Times], str]:
    """Read columns on one time scale, and say their kind. If ``plain``, 20160210 is a number.

    Columns from different tables have ``subjects`` each. Dates without a time zone are read in
    the zone of the others.
    """
    distinct = [_distinct(column) for column in columns]
    dayfirst, doubt = dates.day_comes_first(
        _matching(found[1], dates.DATE).rename(column.name)
        for column, found in zip(columns, distinct, strict=True)
        if found is not None
    )
    if doubt is not None:
        faults.add(
            str(doubt),
            "Convert the columns of dates with pandas.to_datetime, and give it their format, as "
            'in format="%d/%m/%Y".',
        )
        faults.raise_if_any()
    read = [_read(*both, dayfirst) for both in zip(columns, distinct, strict=True)]
    if not plain:
        read = _with_digits_as_dates(read)
        _refuse_other_digits(read, faults)
    each = [subjects] * len(columns) if isinstance(subjects, RowSubjects) else subjects
    read = [_checked(*three, faults) for three in zip(read, columns, each, strict=True)]
    if zoned := [times for times in read if times.zone is not None]:
        zone = max(zoned, key=lambda times: times.has_time_of_day).zone
        read = [times.in_zone(zone) for times in read if zone is not None]

    filled = [times for times in read if not np.isnan(times.values).all()] or read
    lead = next((times for times in filled if times.kind != "numbers"), filled[0])
    if other := next((times for times in filled if times.kind != lead.kind), None):
        faults.add(
            f"Column {lead.name!r} holds {lead.kind} but column {other.name!r} does not",
            "Give all the times as numbers, all as dates or all as timedeltas.",
        )
        read = [replace(times, values=np.full(len(times.values), np.nan)) for times in read]
    return [replace(times, kind=lead.kind) for times in read], lead.kind


def holds_dates(column: Column) -> bool:
    """Whether most of a column's values are dates or timedeltas, of any type or as text."""
    if (distinct := _distinct(column)) is None:
        return not column.is_numeric
    found = [
        isinstance(value, datetime.date | datetime.timedelta)
        or (isinstance(value, str) and bool(dates.DATE.fullmatch(value)))
        for value in distinct[1]
        if value not in EMPTY
    ]
    return sum(found) > len(found) / 2


def _distinct(column: Column) -> tuple[np.ndarray, pd.Series] | None:
    """The codes and distinct values of a column whose dtype does not say what it holds."""
    plain = not isinstance(column.dtype, pd.ArrowDtype)
    if column.is_numeric or (plain and column.dtype.kind in "mM"):
        return None
    column = column if plain else Column(column.series.astype(object))
    held = [v.start_time if isinstance(v, pd.Period) else tidy(v) for v in column.values]
    return column.codes, pd.Series(held, dtype=object)


def _matching(values: pd.Series, pattern: re.Pattern[str]) -> pd.Series:
    return values.loc[[isinstance(v, str) and bool(pattern.fullmatch(v)) for v in values]]


def _holding(values: pd.Series, kind: type) -> pd.Series:
    return values.loc[[isinstance(value, kind) for value in values]]


def _read(column: Column, distinct: tuple[np.ndarray, pd.Series] | None, dayfirst: bool) -> Times:
    name = column.name
    if distinct is None and column.dtype.kind == "M":
        instants, tz = microseconds(dates.usable(column.series)), column.series.dt.tz
        if tz is None:
            return Times(name, instants, column.blank, "dates")
        offsets = microseconds(column.series.dt.tz_localize(None)) - instants
        zone = Zone.of(tz, instants, offsets)
        return Times(name, instants, column.blank, "dates", zone=zone, offsets=offsets)
    if distinct is None and column.dtype.kind == "m":
        return Times(name, microseconds(column.series), column.blank, "timedeltas")
    numbers, unreadable = read_numbers(column)
    if distinct is None or not unreadable.any():
        return Times(name, numbers, np.isnan(numbers) & ~unreadable, "numbers")

    # The column is of the kind that most of its rows are, and the rest are faulty.
    codes, values = distinct
    empty = [
        isinstance(v, str) and (v in EMPTY or bool(SPECIAL_MISSING.fullmatch(v))) for v in values
    ]
    dated, durations = np.full((2, len(values) + 1), np.nan)
    if len(text := _matching(values, dates.DATE)):
        dated[text.index] = microseconds(dates.from_text(text, dayfirst))
    if len(objects := _holding(values, datetime.date)):
        dated[objects.index] = microseconds(dates.from_objects(objects))
    hours = _matching(values, _HOURS).map(lambda text: text + ":00" * (text.count(":") == 1))
    for found in (_holding(values, datetime.timedelta), _matching(values, _DURATION), hours):
        durations[found.index] = microseconds(pd.to_timedelta(found))
    kinds = {"numbers": numbers, "dates": dated[codes], "timedeltas": durations[codes]}
    kind = min(kinds, key=lambda kind: np.isnan(kinds[kind]).sum())
    times = Times(name, kinds[kind], np.array([*empty, True])[codes], kind)
    if kind != "dates":
        return times
    offsets = np.array([*map(dates.utc_offset, values), np.nan])[codes]
    named = {str(v.tzinfo): v.tzinfo for v in objects if getattr(v, "tzinfo", None)}
    tz = next(iter(named.values())) if len(named) == 1 else None
    return replace(times, zone=Zone.of(tz, times.values, offsets), offsets=offsets)


def _with_digits_as_dates(read: list[Times]) -> list[Times]:
    found = [dates.from_digits(t.values) if t.kind == "numbers" else None for t in read]
    numbers = any(
        dated is None and times.kind == "numbers" and not times.missing.all()
        for times, dated in zip(read, found, strict=True)
    )
    # If another column holds plain numbers, a few values that could be dates are a coincidence.
    if numbers and all(dated is None or dated.nunique() < 10 for dated in found):
        return read
    return [
        times
        if dated is None
        else Times(times.name, microseconds(dated), times.missing, "dates", True)
        for times, dated in zip(read, found, strict=True)
    ]


def _refuse_other_digits(read: list[Times], faults: Faults) -> None:
    """Refuse dates in digits whose order or century only the user can confirm."""
    numeric = [times for times in read if times.kind == "numbers"]
    if numeric and (forms := dates.digit_forms(np.concatenate([t.values[:2000] for t in numeric]))):
        width = 7 if "%j" in forms[0] else 8 if "%Y" in forms[0] else 6
        faults.add(
            f"The times in {listed(repr(times.name) for times in numeric)} look like dates written "
            f"as digits, in the format {' or '.join(forms)}",
            f"Convert each column with pandas.to_datetime(column.astype(int).astype(str).str.zfill("
            f'{width}), format="{forms[0]}"). If they are plain numbers, pass origin=0.',
        )
        faults.raise_if_any()


def _checked(times: Times, column: Column, subjects: RowSubjects, faults: Faults) -> Times:
    """The times with their faulty values reported, and made NaN."""
    name, values = times.name, times.values
    if times.kind != "dates" and np.isfinite(values).all():
        return times
    faulty, infinite = np.isnan(values) & ~times.missing, np.isinf(values)
    problem, remedy = "times", "Give numbers, or dates such as 2024-02-01."
    if times.kind == "dates" and not np.isnan(values).all():
        problem, remedy = "usable dates", dates.REMEDY
        low, high = np.nanquantile(values, [0.25, 0.75])
        reach = max(30 * _YEAR, 20 * (high - low))
        far = (values < low - reach) | (values > high + reach)
        # Databases write a year such as 1900 or 2099 in place of a date that they do not have.
        faulty |= far & ((values < -68.9 * _YEAR) | (values > 128.9 * _YEAR))
        if (far := far & ~faulty).any():
            warn(
                f"Column {name!r} has dates that are decades from the others: "
                f"{_shown(column.series[far])} "
                f"({subjects_named(subjects.ids_of(far))}). They are used as "
                "they are, so check them."
            )
    faults.in_column(
        name,
        f"has values that are not {problem}: {_shown(column.series[faulty])}",
        remedy,
        subjects.ids_of(faulty),
    )
    faults.in_column(
        name,
        "has infinite times",
        "End each row when observation ended.",
        subjects.ids_of(infinite),
    )
    return replace(times, values=np.where(faulty | infinite, np.nan, values))


def _shown(values: pd.Series) -> str:
    return listed(str(v).removesuffix(" 00:00:00").removesuffix(".0") for v in values.unique())
