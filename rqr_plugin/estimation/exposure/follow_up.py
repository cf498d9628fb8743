"""When each subject was watched and had events, indexed against the distinct event times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints, changes


@dataclass(frozen=True)
class FollowUp:
    """The events and observation windows of ``n`` subjects, both sorted by subject and time.

    A window is an unbroken stretch of observation. It covers the event times
    ``times[window_first : window_last]``. A subject's events at one time share one entry.
    """

    n: int
    times: Floats
    event_subject: Ints
    event_time: Ints  # positions in `times`
    event_count: Ints
    window_subject: Ints
    window_start: Floats
    window_stop: Floats
    window_first: Ints
    window_last: Ints

    @cached_property
    def counts(self) -> Ints:
        """Each subject's number of events."""
        return np.bincount(self.event_subject, self.event_count, self.n).astype(np.int64)

    @cached_property
    def origin(self) -> float:
        """The earliest time at which anyone is watched."""
        return float(self.window_start.min())

    @cached_property
    def ends(self) -> Floats:
        """The end of each subject's follow-up."""
        return self.window_stop[self.window_subject.searchsorted(np.arange(self.n), "right") - 1]

    @property
    def lengths(self) -> Floats:
        """How long each subject was watched."""
        return np.bincount(self.window_subject, self.window_stop - self.window_start, self.n)

    @cached_property
    def unbroken(self) -> bool:
        """Whether there is no late entry and no gap, as the paper assumes."""
        return len(self.window_start) == self.n and bool(np.all(self.window_start == self.origin))

    @cached_property
    def final(self) -> Bools:
        """Which events fall at the very end of their subject's follow-up."""
        return self.times[self.event_time] == self.ends[self.event_subject]

    @cached_property
    def untimed(self) -> bool:
        """Whether the events are only totals at the end of follow-ups of unequal length."""
        return bool(self.final.all() and np.ptp(self.ends) > 0)

    @property
    def only_totals(self) -> bool:
        """Whether they are untimed and some are repeated, unlike ordinary survival data."""
        return self.untimed and bool(self.counts.max() > 1)

    def events_by_time(self, weights: Floats) -> Floats:
        """The weighted number of events at each time."""
        counts = weights.take(self.event_subject)
        counts *= self.event_count
        return np.bincount(self.event_time, counts, len(self.times))

    def at_risk(self, values: Floats) -> Floats:
        """At each time, the sum of ``values`` over the subjects then watched."""
        size, values = len(self.times) + 1, values[self.window_subject]
        # Summed from the end, the small late sums are free of the large early ones' rounding.
        steps = np.bincount(self.window_last, values, size)
        steps -= np.bincount(self.window_first, values, size)
        return np.cumsum(steps[:0:-1])[::-1]

    def while_watched(self, jumps: Floats) -> Floats:
        """For each subject, the sum of ``jumps`` over the times at which it was watched."""
        total = np.concatenate([[0.0], np.cumsum(jumps)])
        gained = total[self.window_last] - total[self.window_first]
        return np.bincount(self.window_subject, gained, self.n)

    def exposure(self, mean: Floats) -> Floats:
        """Each subject's share of a baseline mean, given before the first time and at each."""
        if self.unbroken:
            return mean[self.window_last]
        return self.while_watched(np.diff(mean))


def from_rows(n: int, subject: Ints, start: Floats, stop: Floats, count: Ints) -> FollowUp:
    """Reduce rows that are sorted by subject and time and do not overlap."""
    opens = changes(subject)
    opens[1:] |= start[1:] != stop[:-1]
    closes = np.roll(opens, -1)

    rows = np.flatnonzero(count)
    heads = np.flatnonzero(changes(subject[rows]) | changes(stop[rows]))
    times, event_time = np.unique(stop[rows[heads]], return_inverse=True)

    # A window leaves out its first instant, unless that is the origin or it has an event there.
    window_start = start[opens]
    closed = (window_start == start.min()) | ((stop == start) & (count > 0))[opens]
    first = np.where(
        closed, times.searchsorted(window_start), times.searchsorted(window_start, "right")
    )
    return FollowUp(
        n=n,
        times=times,
        event_subject=subject[rows[heads]],
        event_time=event_time,
        event_count=np.add.reduceat(count[rows], heads),
        window_subject=subject[opens],
        window_start=window_start,
        window_stop=stop[closes],
        window_first=first,
        window_last=times.searchsorted(stop[closes], "right"),
    )
