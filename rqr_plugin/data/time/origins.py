"""Put a frame's starts and stops on the model's time scale, on which each origin is 0."""

import datetime
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject
from rqr_plugin.data.columns.values import Table
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time import dates
from rqr_plugin.data.time.times import DAY, Times, elapsed, microseconds, read_time_columns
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


def read_row_times(
    table: Table,
    schema: Schema,
    subjects: RowSubjects,
    faults: Faults,
    known: Origins | None = None,
) -> RowTimes:
    """Read the times. Subjects keep their ``known`` origins, unless a column gives others."""
    origin, named = schema.origin, schema.origin_col
    names = [schema.start_col, schema.stop_col, *([named] if named in table.df.columns else [])]
    (start, stop, *given), kind = read_time_columns(
        [table[name] for name in names], subjects, faults, plain=means_plain_numbers(origin)
    )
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
        zero = shared_origin(origin, kind, start, faults)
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
    return RowTimes(begins, ends, (start, stop), origins, absent)


def means_plain_numbers(origin: Any) -> bool:
    """Whether this origin says that times such as 20160210 are no dates."""
    return isinstance(origin, numbers.Real) and dates.from_digits(np.array([float(origin)])) is None


def shared_origin(origin: Any, kind: str, start: Times, faults: Faults) -> float:
    """One origin for everyone, in the units of the times."""
    if kind == "dates" and isinstance(origin, numbers.Real) and not means_plain_numbers(origin):
        return float(microseconds(dates.from_digits(np.array([float(origin)])))[0])
    if isinstance(origin, datetime.date) and kind == "dates":
        return float(microseconds(dates.from_objects(pd.Series([origin], dtype=object)))[0])
    if isinstance(origin, numbers.Real) and kind != "dates":
        return float(origin) * (1 if kind == "numbers" else DAY)
    faults.add(
        f"origin is {origin}, but column {start.name!r} holds {kind}",
        "Give a date for dates, and otherwise a number.",
    )
    return np.nan


def _first_or_known(
    start: Times, schema: Schema, subjects: RowSubjects, known: Origins | None, faults: Faults
) -> Floats:
    first = np.full(len(subjects.ids) + 1, np.nan)
    np.fmin.at(first, subjects.codes, start.values)
    first = first[:-1]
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
