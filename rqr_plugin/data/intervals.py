"""Put each subject's rows in order on one time scale, and check that they fit together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns import ROUNDING, Owners, as_time, read_time
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import subjects_named, warn


@dataclass(frozen=True)
class Rows:
    """Rows sorted by subject, start and stop. ``source`` is each one's position in the frame."""

    subject: Ints
    start: Floats
    stop: Floats
    count: Ints
    source: Ints

    def only(self, kept: Bools) -> "Rows":
        """The rows of the subjects kept, who are numbered afresh."""
        if kept.all():
            return self
        rows = kept[self.subject]
        subject = (np.cumsum(kept) - 1)[self.subject[rows]]
        return Rows(subject, self.start[rows], self.stop[rows], self.count[rows], self.source[rows])


def read_times(
    start: pd.Series, stop: pd.Series, owners: Owners, faults: Faults
) -> list[tuple[Floats, Bools]]:
    """Start and stop as `read_time` gives them; dates become days since a subject's first start."""
    (start, kind), (stop, stop_kind) = as_time(start), as_time(stop)
    if kind != stop_kind:
        faults.add(
            f"Column {start.name!r} holds {kind} but column {stop.name!r} does not"
            if kind != "numbers"
            else f"Column {stop.name!r} holds {stop_kind} but column {start.name!r} does not",
            "Give both as numbers, both as dates or both as timedeltas.",
        )
        unknown = (np.full(len(start), np.nan), np.zeros(len(start), dtype=bool))
        return [
            read_time(column, owners, faults) if held == "numbers" else unknown
            for column, held in ((start, kind), (stop, stop_kind))
        ]
    if kind == "numbers":
        return [read_time(column, owners, faults) for column in (start, stop)]

    first = start.groupby(owners.codes).transform("min").array
    if kind == "timedeltas" and (late := np.asarray(first > pd.Timedelta(0))).any():
        warn(
            f"Column {start.name!r} holds timedeltas, so time runs from each subject's first "
            f"start, which is not 0 for {subjects_named(owners.of(late))}. To model late entry "
            "instead, give the times as numbers."
        )
    return [
        (np.asarray((column.array - first) / pd.Timedelta(days=1)), column.isna().to_numpy())
        for column in (start, stop)
    ]


def _merge_near(times: Floats) -> tuple[Ints, Floats]:
    """Rank the times, giving one rank to those that differ by rounding; and each rank's time."""
    order = np.argsort(times)
    ordered = times[order]
    # The second term lets a time that should be 0 join it.
    slack = ROUNDING * ordered[1:] + ROUNDING / 1000 * ordered[len(ordered) * 3 // 4]
    new = np.concatenate([[True], np.diff(ordered) > slack])
    ranks = np.empty(len(times), dtype=np.int64)
    ranks[order] = np.cumsum(new) - 1
    return ranks, ordered[new]


def arrange(
    owners: Owners, start: Floats, stop: Floats, events: Floats, names: str, faults: Faults
) -> Rows:
    """Sort the rows that could be read and report those that cannot be intervals.

    ``names`` is how messages refer to the start and stop columns.
    """
    subject, count = owners.codes, np.nan_to_num(events).clip(max=2.0**53).astype(np.int64)
    readable = (subject >= 0) & ~np.isnan(start + stop)
    source = np.flatnonzero(readable)
    if not readable.all():
        subject, count = subject[readable], count[readable]
        start, stop = start[readable], stop[readable]
    if not len(subject):
        return Rows(subject, start, stop, count, source)

    ranks, times = _merge_near(np.concatenate([start, stop]))
    first, last = ranks[: len(start)], ranks[len(start) :]
    backwards = last < first
    faults.add(
        f"In {names}, some rows stop before they start",
        "Correct them, or check that the two columns are not swapped.",
        owners.ids[np.unique(subject[backwards])],
    )
    # A row with neither length nor events says nothing.
    useful = (last > first) | ((last == first) & (count > 0))
    if not useful.all():
        subject, first, last, count, source = (
            a[useful] for a in (subject, first, last, count, source)
        )

    key = (subject * len(times) + first) * 2 + (last > first)
    if np.any(key[1:] < key[:-1]):
        order = np.argsort(key)
        subject, first, last, count, source = (
            a[order] for a in (subject, first, last, count, source)
        )

    overlapping = np.unique(subject[1:][(subject[1:] == subject[:-1]) & (first[1:] < last[:-1])])
    if len(overlapping) and not times[first].any():
        faults.add(
            f"In {names}, every row starts at 0, so a subject's rows overlap",
            "If the times are gaps between events, convert them with from_gap_times; if they "
            "run from the start of follow-up, with from_event_times.",
            owners.ids[overlapping],
        )
    else:
        faults.add(
            f"In {names}, some of a subject's rows overlap or are repeated",
            "Remove repeated rows, and start each row where the one before it stops, or later. "
            "A second event at the same time is a row with start equal to stop.",
            owners.ids[overlapping],
        )
    return Rows(subject, times[first], times[last], count, source)
