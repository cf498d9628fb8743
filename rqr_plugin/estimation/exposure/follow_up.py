"""When each subject was watched and had events, indexed against the distinct event times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints, changes


@dataclass(frozen=True)
class FollowUp:
    """The events and observation windows of ``n`` subjects, both sorted by subject and time.

    A window is an unbroken stretch of observation in which no covariate changes. A subject's
    events at one time share one entry.
    """

    n: int
    times: Floats  # the distinct event times
    event_window: Ints
    event_time: Ints  # positions in `times`
    event_count: Ints
    window_subject: Ints
    window_start: Floats
    window_stop: Floats
    window_z: Floats  # (windows, time-varying covariates)
    strata: Ints  # each subject's, numbered from 0
    event_since: Floats | None = None  # for counts at visits, the time of the visit before
    deaths: Floats | None = None  # if a terminal event is declared, its time or NaN
    last_seen: Floats | None = None  # when each was last known to be alive, where that is given

    @cached_property
    def event_subject(self) -> Ints:
        """Whose each event is."""
        return self.window_subject[self.event_window]

    @cached_property
    def counts(self) -> Ints:
        """Each subject's number of events."""
        return np.bincount(self.event_subject, self.event_count, self.n).astype(np.int64)

    @cached_property
    def n_strata(self) -> int:
        """The number of strata."""
        return int(self.strata.max()) + 1

    @cached_property
    def origin(self) -> float:
        """The earliest time at which anyone is watched."""
        return float(self.window_start.min())

    @cached_property
    def entries(self) -> Floats:
        """The start of each subject's follow-up; NaN if it has none."""
        entries = np.full(self.n, np.nan)
        first = changes(self.window_subject)
        entries[self.window_subject[first]] = self.window_start[first]
        return entries

    @cached_property
    def ends(self) -> Floats:
        """The end of each subject's follow-up; NaN if it has none."""
        ends = np.full(self.n, np.nan)
        last = np.roll(changes(self.window_subject), -1)
        ends[self.window_subject[last]] = self.window_stop[last]
        return ends

    @cached_property
    def died(self) -> Bools:
        """Who had the terminal event."""
        return np.zeros(self.n, dtype=bool) if self.deaths is None else ~np.isnan(self.deaths)

    @cached_property
    def exits(self) -> Floats:
        """When each subject died or was last seen. In time off risk, that is after ``ends``."""
        later = [times for times in (self.deaths, self.last_seen) if times is not None]
        return np.fmax.reduce([self.ends, *later])

    @property
    def lengths(self) -> Floats:
        """How long each subject was watched."""
        return np.bincount(self.window_subject, self.window_stop - self.window_start, self.n)

    @cached_property
    def window_opens(self) -> Bools:
        """Which windows begin observation, as opposed to continuing it with new covariates."""
        return _opening(self.window_subject, self.window_start, self.window_stop)

    @cached_property
    def window_is_later(self) -> Bools:
        """Which windows come after another of the same subject."""
        return ~changes(self.window_subject)

    @cached_property
    def window_ends_in_event(self) -> Bools:
        """Which windows have an event at their last instant."""
        ends = np.zeros(len(self.window_stop), dtype=bool)
        at_stop = self.times[self.event_time] == self.window_stop[self.event_window]
        ends[self.event_window[at_stop]] = True
        return ends

    @cached_property
    def window_closed(self) -> Bools:
        """Which windows have an event at their first instant, which (start, stop] leaves out."""
        closed = np.zeros(len(self.window_start), dtype=bool)
        at_start = self.times[self.event_time] == self.window_start[self.event_window]
        closed[self.event_window[at_start]] = True
        return closed

    @cached_property
    def window_first(self) -> Ints:
        """A window covers the event times ``times[window_first : window_last]``."""
        start = self.window_start
        closed = self.window_closed | (self.window_opens & (start == self.origin))
        just_before = np.where(closed, np.nextafter(start, -np.inf), start)
        return self.times.searchsorted(just_before, "right")

    @cached_property
    def window_last(self) -> Ints:
        """See ``window_first``."""
        return self.times.searchsorted(self.window_stop, "right")

    @cached_property
    def late_entry(self) -> bool:
        """Whether some subjects enter after others."""
        return bool(np.any(self.entries > self.origin))

    @cached_property
    def gaps(self) -> bool:
        """Whether some subject leaves observation and comes back."""
        return bool(self.window_opens.sum() > changes(self.window_subject).sum())

    @property
    def unbroken(self) -> bool:
        """Whether there is no late entry and no gap, as the paper assumes."""
        return not (self.late_entry or self.gaps)

    @cached_property
    def final(self) -> Bools:
        """Which events fall at the very end of their subject's follow-up."""
        return self.times[self.event_time] == self.ends[self.event_subject]

    @property
    def all_events_final(self) -> bool:
        """Whether nothing is known of when events happened within a subject's follow-up."""
        return bool(self.final.all())

    @cached_property
    def untimed(self) -> bool:
        """Whether the events are only totals at the end of follow-ups of unequal length."""
        return bool(self.all_events_final and np.ptp(self.ends) > 0)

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

    def only(self, kept: Bools) -> "FollowUp":
        """The follow-up of the subjects kept, who are numbered afresh."""
        if kept.all():
            return self
        windows, events = kept[self.window_subject], kept[self.event_subject]
        used, event_time = np.unique(self.event_time[events], return_inverse=True)
        return FollowUp(
            n=int(kept.sum()),
            times=self.times[used],
            event_window=(np.cumsum(windows) - 1)[self.event_window[events]],
            event_time=event_time,
            event_count=self.event_count[events],
            window_subject=(np.cumsum(kept) - 1)[self.window_subject[windows]],
            window_start=self.window_start[windows],
            window_stop=self.window_stop[windows],
            window_z=self.window_z[windows],
            strata=self.strata[kept],
            event_since=None if self.event_since is None else self.event_since[events],
            deaths=None if self.deaths is None else self.deaths[kept],
            last_seen=None if self.last_seen is None else self.last_seen[kept],
        )

    def with_visits(self, subject: Ints, start: Floats, stop: Floats, count: Ints) -> "FollowUp":
        """Take each count of the rows that this was made from to lie anywhere in its row."""
        return replace(self, event_since=start[_event_rows(subject, stop, count)[1]])


def _opening(subject: Ints, start: Floats, stop: Floats) -> Bools:
    opens = changes(subject)
    opens[1:] |= start[1:] != stop[:-1]
    return opens


def _event_rows(subject: Ints, stop: Floats, count: Ints) -> tuple[Ints, Ints]:
    """The count of each subject's events at each time, and the first row that has them."""
    rows = np.flatnonzero(count)
    heads = np.flatnonzero(changes(subject[rows]) | changes(stop[rows]))
    return np.add.reduceat(count[rows], heads), rows[heads]


def window_heads(subject: Ints, start: Floats, stop: Floats, values: Floats) -> Bools:
    """Which rows begin a window, given a row of time-varying ``values`` for each."""
    heads = _opening(subject, start, stop)
    if values.shape[1]:
        # A row of no length is a further event at the last row's stop, under its covariates.
        rows = np.flatnonzero(heads | (stop > start))
        heads[rows[1:]] |= (values[rows[1:]] != values[rows[:-1]]).any(axis=1)
    return heads


def from_rows(
    n: int,
    subject: Ints,
    start: Floats,
    stop: Floats,
    count: Ints,
    *,
    z: Floats | None = None,
    heads: Bools | None = None,
    strata: Ints | None = None,
    deaths: Floats | None = None,
    last_seen: Floats | None = None,
) -> FollowUp:
    """Reduce rows that are sorted by subject and time and do not overlap.

    With time-varying covariates, give `window_heads` and a row of ``z`` for each window.
    """
    heads = _opening(subject, start, stop) if heads is None else heads
    event_count, rows = _event_rows(subject, stop, count)
    times, event_time = np.unique(stop[rows], return_inverse=True)
    return FollowUp(
        n=n,
        times=times,
        event_window=(np.cumsum(heads) - 1)[rows],
        event_time=event_time,
        event_count=event_count,
        window_subject=subject[heads],
        window_start=start[heads],
        window_stop=stop[np.roll(heads, -1)],
        window_z=np.empty((heads.sum(), 0)) if z is None else z,
        strata=np.zeros(n, dtype=np.int64) if strata is None else strata,
        deaths=deaths,
        last_seen=last_seen,
    )
