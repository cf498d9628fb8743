"""Put each subject's rows in order, and check that they fit together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import ROUNDING
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.time.origins import RowTimes


@dataclass(frozen=True)
class Rows:
    """Rows sorted by subject, start and stop. ``source`` is each one's position in the frame."""

    subject: Ints
    start: Floats
    stop: Floats
    count: Ints
    source: Ints

    def only(self, kept: Bools) -> "Rows":
        """The rows of the subjects kept, who are numbered abreaks."""
        if kept.all():
            return self
        rows = kept[self.subject]
        subject = (np.cumsum(kept) - 1)[self.subject[rows]]
        return Rows(subject, self.start[rows], self.stop[rows], self.count[rows], self.source[rows])


def _merge_near(start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """Give times that differ by rounding the lowest of their values."""
    # Most rows start where the one before stops, so only the other starts are sorted.
    breaks = np.append(0, np.flatnonzero(start[1:] != stop[:-1]) + 1)
    times = np.concatenate([stop, start[breaks]])
    ordered = np.sort(times)
    steps = np.diff(ordered)
    # The tolerance has a floor, so that a time that should be 0 is merged with 0.
    scale = ordered[len(ordered) * 3 // 4] or ordered[-1]
    near = np.flatnonzero(steps <= ROUNDING * (np.abs(ordered[1:]) + scale / 1000))
    near = near[steps[near] > 0]
    if not len(near):
        return start, stop
    lower, upper = ordered[near], ordered[near + 1]
    heads = np.append(True, lower[1:] != upper[:-1])
    moved = pd.Index(upper).get_indexer(times)
    times[moved >= 0] = lower[heads][np.cumsum(heads) - 1][moved[moved >= 0]]
    start = np.roll(times[: len(stop)], 1)
    start[breaks] = times[len(stop) :]
    return start, times[: len(stop)]


def sort_rows(
    subjects: RowSubjects, times: RowTimes, events: Floats, kept: Bools, faults: Faults
) -> Rows:
    """Sort the rows that could be read and report those that cannot be intervals.

    A row with neither length nor events is left out, unless it is among those ``kept``.
    """
    start, stop = times.start, times.stop
    names = "columns " + " and ".join(repr(column.name) for column in times.columns)
    subject, count = subjects.codes, np.fmax(events, 0).clip(max=2.0**53).astype(np.int64)
    readable = (subject >= 0) & ~np.isnan(start + stop)
    source = np.flatnonzero(readable)
    if not readable.all():
        subject, count = subject[readable], count[readable]
        start, stop = start[readable], stop[readable]
    if not len(subject):
        return Rows(subject, start, stop, count, source)

    start, stop = _merge_near(start, stop)
    useful = stop > start
    if not useful.all():
        backwards = subjects.ids[np.unique(subject[stop < start])]
        faults.add(
            f"In {names}, some rows stop before they start",
            "Correct them, or check that the two columns are not swapped.",
            backwards,
        )
        faults.mark_inconsistent(backwards)
        useful |= (stop == start) & ((count > 0) | kept[source])
        subject, start, stop, count, source = (
            a[useful] for a in (subject, start, stop, count, source)
        )

    clash = (subject[1:] == subject[:-1]) & (start[1:] < stop[:-1])
    if clash.any() or np.any(subject[1:] < subject[:-1]):
        # Rows that do not overlap are in the order of their midpoints.
        rank = np.empty(len(subject), dtype=np.int64)
        rank[np.argsort(start + stop)] = np.arange(len(subject))
        order = np.argsort(subject * len(subject) + rank)
        subject, start, stop, count, source = (
            a[order] for a in (subject, start, stop, count, source)
        )
        clash = (subject[1:] == subject[:-1]) & (start[1:] < stop[:-1])
    if clash.any():
        overlapping = faults.unexplained(subjects.ids[np.unique(subject[1:][clash])])
        _report_overlaps(overlapping, not start.any(), names, faults)
    return Rows(subject, start, stop, count, source)


def _report_overlaps(ids: pd.Index, from_zero: bool, names: str, faults: Faults) -> None:
    if from_zero:
        faults.add(
            f"In {names}, every row starts at 0, so a subject's rows overlap",
            "Drop the column of starts. Then, if the times are gaps between events, convert them "
            "with from_gap_times; if they run from the start of follow-up, with from_event_times, "
            "which needs carry if a covariate changes.",
            ids,
        )
    else:
        faults.add(
            f"In {names}, some of a subject's rows overlap or are repeated",
            "Remove the copies of repeated rows, and start each row where the one before it "
            "stops, or later. A second event at the same time is a row with start equal to stop. "
            "If different subjects share an id, give each its own.",
            ids,
        )
    faults.mark_inconsistent(ids)
