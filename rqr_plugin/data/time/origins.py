"""Put a frame's starts and stops on the model's time scale, on which each origin is 0."""

import datetime
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject
from rqr_plugin.data.columns.values import Table
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time import dates
from rqr_plugin.data.time.dates import microseconds
from rqr_plugin.data.time.reading import read_time_columns
from rqr_plugin.data.time.times import DAY, Times, elapsed
from rqr_plugin.data.time.zones import Zone
from rqr_plugin.exceptions import subjects_named, warn


@dataclass(frozen=True)
class Origins:
    """When the time of each subject starts, by id, in the units of `Times.values`."""

    values: pd.Series
    kind: str


@dataclass(frozen=True)
class RowTimes:
    """Each row's start and stop, NaN where missing or faulty; and the columns as they were read.

    ``origins`` is None if all the subjects share one.
    """

    start: Floats
    stop: Floats
    columns: tuple[Times, Times]
    origins: Origins | None
    no_origin: Bools  # by subject
    others: tuple[Times, ...] = ()  # any further columns that were read on the same scale


def read_row_times(
    table: Table,
    schema: Schema,
    subjects: RowSubjects,
    faults: Faults,
    known: Origins | None = None,
    others: Sequence[Hashable] = (),
) -> RowTimes:
    """Read the times. Subjects keep their ``known`` origins, unless a column gives others."""
    origin, named = schema.origin, schema.origin_col
    names = [schema.start_col, schema.stop_col, *([named] if named in table.df.columns else [])]
    columns = [table[name] for name in (*names, *others)]
    read, kind = read_time_columns(columns, subjects, faults, plain=means_plain_numbers(origin))
    start, stop, *given = read[: len(names)]
    stop = _through_the_day(start, stop)
    if origin is None and known is None and start.digits:
        warn(
            f"Columns {start.name!r} and {stop.name!r} look like calendar dates written as "
            "numbers, such as 20160210, and are read as dates: time is in days since each "
            f"subject's first start. To confirm that, pass origin={start.name!r}; if they are "
            "plain numbers, origin=0."
        )

    each, absent = None, np.zeros(len(subjects.ids), dtype=bool)
    remedy = (
        "Remove the time before follow-up began or, to start each subject at 0, pass "
        f"origin={start.name!r}."
    )
    if given:
        before = len(faults)
        each = one_per_subject(
            given[0].values, subjects, table[named], "Give each subject one.", faults
        )
        absent = ~subjects.having(~given[0].missing)
        each = np.full(len(each), np.nan) if len(faults) > before else each
        remedy = f"They come before {named!r}, the origin. Correct one of the two."
    elif origin is not None and not isinstance(origin, str):
        zero = shared_origin(origin, start, faults)
        remedy = "They come before the origin. Give an earlier one, or remove the time before it."
    elif kind == "numbers" and (origin is None or (known is not None and known.kind != kind)):
        # Numbers given to a model of dates are days on its own scale.
        zero = 0.0
    else:
        each = _first_or_known(start, schema, subjects, known, faults)
        remedy = (
            "They come before the origin that the subject had in the fit. If these are other "
            f"subjects under the same ids, pass origin={start.name!r}."
        )
    shift = zero if each is None else np.append(each, np.nan)[subjects.codes]
    begins, ends = (
        times.values if kind == "numbers" and each is None and not zero else times.since(shift)
        for times in (start, stop)
    )
    early = begins < 0
    begins = elapsed(begins, start.name, remedy, subjects, faults)
    if (below := ends < 0).any():
        # A row that starts before the origin has been reported already. If the origin is the
        # subject's first start, a stop before it is reported later, as a row that runs backwards.
        ends = np.where(below & early & np.isnan(begins), np.nan, ends)
        if each is None:
            ends = elapsed(ends, stop.name, remedy, subjects, faults)
    origins = None if each is None else Origins(pd.Series(each, subjects.ids), kind)
    return RowTimes(begins, ends, (start, stop), origins, absent, tuple(read[len(names) :]))


def means_plain_numbers(origin: Any) -> bool:
    """Whether this origin says that times such as 20160210 are no dates."""
    return isinstance(origin, numbers.Real) and dates.from_digits(np.array([float(origin)])) is None


def shared_origin(origin: Any, times: Times, faults: Faults) -> float:
    """One origin for everyone, in the units and the time zone of the times."""
    if times.kind != "dates" and isinstance(origin, numbers.Real):
        return float(origin) * (1 if times.kind == "numbers" else DAY)
    if times.kind == "dates" and not means_plain_numbers(origin):
        return date_as_instant(origin, times.zone)
    faults.add(
        f"origin is {origin}, but column {times.name!r} holds {times.kind}",
        "Give a date for dates, and otherwise a number.",
    )
    return np.nan


def date_as_instant(date: Any, zone: Zone | None) -> float:
    """A date, or one such as 20160210, as `Times.values` holds it; in ``zone`` if it has none."""
    if isinstance(date, datetime.date):
        value = microseconds(dates.from_objects(pd.Series([date], dtype=object)))
    else:
        value = microseconds(dates.from_digits(np.array([float(date)])))
    own_zone = getattr(date, "tzinfo", None) is not None
    return float((value if zone is None or own_zone else zone.instants(value))[0])


def _through_the_day(start: Times, stop: Times) -> Times:
    """The stops, where a plain date after a start on that very day means the end of the day."""
    if stop.kind != "dates" or not np.any(before := stop.values < start.values):
        return stop
    day_end = stop.days_later(1).values
    same_day = before & stop.at_midnight & (start.values < day_end)
    return replace(stop, values=np.where(same_day, day_end, stop.values))


def _first_or_known(
    start: Times, schema: Schema, subjects: RowSubjects, known: Origins | None, faults: Faults
) -> Floats:
    first = subjects.earliest(start.values)
    new = np.ones(len(first), dtype=bool)
    if known is not None and known.kind == start.kind:
        kept = known.values.reindex(subjects.ids).to_numpy(dtype=float)
        new = np.isnan(kept)
        first = np.where(new, first, kept)
    if schema.origin_col is not None:
        faults.add(
            f"There is no column {schema.origin_col!r} to give the origin of new subjects",
            "Add it, or name another in origin.",
            subjects.ids[new],
        )
    elif schema.origin is None and start.kind == "timedeltas" and (late := new & (first > 0)).any():
        warn(
            f"Column {start.name!r} holds timedeltas, so time runs from each subject's first "
            f"start, which is not 0 for {subjects_named(subjects.ids[late])}. To model late entry "
            "instead, pass origin=0."
        )
    return first
