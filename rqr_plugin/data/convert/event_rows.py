"""Read a table with one row an event, or one column an event, as a list of times."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject
from rqr_plugin.data.columns.values import ROUNDING, Column, Table
from rqr_plugin.data.convert.baseline_rows import describe_subjects, say_no_event
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.pitfalls.calendars import calendars
from rqr_plugin.data.time.origins import means_plain_numbers, shared_origin
from rqr_plugin.data.time.times import elapsed, read_time_columns
from rqr_plugin.exceptions import listed, warn

_ONE_OF_TWO = "Correct one of the two."


@dataclass(frozen=True)
class EventTimes:
    """Times as numbers: a row for each of the frame's, and each subject's entry and end."""

    times: Floats  # (rows, time columns), NaN where there is none
    entry: Floats
    end: Floats | None


def read_spans(
    df: pd.DataFrame,
    time_cols: Sequence[Hashable],
    end_col: Hashable | None,
    entry_col: Hashable | None,
    origin: Any,
    subjects: RowSubjects,
    faults: Faults,
) -> EventTimes:
    """Read the times, or raise their faults. Dates become days since ``origin``, or entry."""
    origin_col = origin if isinstance(origin, str) else None
    bounds = [name for name in dict.fromkeys((end_col, entry_col, origin_col)) if name is not None]
    names, plain = [*time_cols, *bounds], means_plain_numbers(origin)
    columns, kind = read_time_columns(
        [Column(df[name]) for name in names], subjects, faults, plain=plain
    )
    read = dict(zip(names, columns, strict=True))
    if kind == "dates" and entry_col is None and origin is None:
        faults.add(
            f"The times in {listed(map(repr, names))} are dates, which do not say when follow-up "
            "began",
            "Name the column that does in entry_col, or give one date for everyone in origin.",
        )
    faults.raise_if_any()

    def each(name: Hashable, values: Floats) -> Floats:
        values = one_per_subject(
            values, subjects, Column(df[name]), "Give each subject one.", faults
        )
        faults.add(
            f"Column {name!r} has no usable time",
            "Give each subject one.",
            subjects.ids[~subjects.having(~read[name].missing)],
        )
        return values

    zero: Any = 0.0
    if origin_col is not None or (origin is None and kind == "dates"):
        first = entry_col if origin_col is None else origin_col
        zero = each(first, read[first].values)[subjects.codes]
    elif origin is not None:
        zero = shared_origin(origin, kind, columns[0], faults)
    faults.raise_if_any()
    remedy = "Measure time from entry." if origin is None else "They come before the origin."
    entry = np.zeros(len(subjects.ids))
    if entry_col is not None:
        entry = each(entry_col, read[entry_col].since(zero))
        if origin is not None:
            entry = elapsed(
                entry, entry_col, remedy, RowSubjects(np.arange(len(entry)), subjects.ids), faults
            )
    faults.raise_if_any()
    times = {name: read[name].since(zero) for name in (*time_cols, end_col) if name is not None}
    for name, values in times.items():
        if entry_col is None:
            times[name] = elapsed(values, name, remedy, subjects, faults)
        else:
            early = subjects.ids_of(values < entry[subjects.codes])
            faults.in_column(
                name,
                f"has times before {entry_col!r}",
                _ONE_OF_TWO,
                faults.unexplained(early),
            )
            faults.mark_inconsistent(early)
    end = None if end_col is None else each(end_col, times[end_col])
    faults.raise_if_any()
    for name in time_cols:
        late = subjects.ids_of(
            times[name] > (np.inf if end is None else end[subjects.codes] * (1 + ROUNDING))
        )
        faults.in_column(
            name, f"has times after {end_col!r}", _ONE_OF_TWO, faults.unexplained(late)
        )
        faults.mark_inconsistent(late)
    faults.raise_if_any()

    spans = EventTimes(np.column_stack([times[name] for name in time_cols]), entry, end)
    known = np.concatenate([spans.times[~np.isnan(spans.times)], [] if end is None else end])
    unsaid = entry_col is None and origin is None and len(known)
    if unsaid and (found := calendars(known, known, tuple(names))):
        warn(
            f"The times in {listed(map(repr, names))} look like dates: {found}. But every "
            "subject is taken to be watched from 0. To start each at its entry, name the column of "
            "entry dates in origin. If they are meant as they are, pass origin=0."
        )
    return spans


def check_timeless_rows(
    df: pd.DataFrame,
    timeless: Bools,
    time_col: Hashable,
    event_col: Hashable | None,
    closed: bool,
    subjects: RowSubjects,
    faults: Faults,
) -> None:
    """Refuse rows without a time, unless they describe a subject and not an event.

    ``closed`` says whether the end of follow-up is known without the rows' times.
    """
    if not timeless.any():
        return
    rows = np.bincount(subjects.codes, minlength=len(subjects.ids))
    blanks = np.bincount(subjects.codes[timeless], minlength=len(subjects.ids))
    # A subject's only row; one such row for everyone; or a wide table that was stacked.
    sound = rows[subjects.codes] == 1
    sound |= np.all(blanks == 1) or (
        np.ptp(rows) == 0 and event_col is None and np.any(blanks == rows)
    )
    sound |= describe_subjects(Table(df), timeless, [event_col])
    if event_col is not None:
        sound &= say_no_event(Column(df[event_col]), timeless)
    faults.add(
        f"Column {time_col!r} has missing times",
        "Give each event its time. A row without one may only describe its subject, and a "
        "subject without events must keep a row.",
        subjects.ids_of(timeless & ~sound),
    )
    if not closed:
        faults.add(
            f"Column {time_col!r} has no time at which follow-up ends",
            "Give those subjects a row with that time and no event, or pass end_col.",
            subjects.ids[(blanks == rows) & ~subjects.having(timeless & ~sound)],
        )
