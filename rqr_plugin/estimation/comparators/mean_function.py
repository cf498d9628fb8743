"""The mean number of events by each time, without a model.

    m(t) = Σ over u ≤ t of S(u−)·dN(u)/Y(u)        (Ghosh and Lin, 2000)

dN is the events, and S the Kaplan-Meier chance of being alive. Y counts the subjects whose events
at u are known: those under observation, and those off risk, who are known to have none. S(u−)
leaves out the deaths at u, so an event tied with a death counts in full. With no deaths this is
the Nelson-Aalen estimator, and its variance is that of Lawless and Nadeau (1995).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.estimation.comparators.gaps import AUTO, off_risk_gaps
from rqr_plugin.estimation.comparators.influence import Influence
from rqr_plugin.estimation.comparators.risk_sets import SlotRanges, before
from rqr_plugin.estimation.exposure.follow_up import FollowUp


@dataclass(frozen=True)
class MeanCurve:
    """The mean, its standard error and the chance of being alive, from first entry to last exit."""

    times: Floats
    mean: Floats
    errors: Floats
    alive: Floats
    linear: bool  # linear between times, because counts were spread; or else a step function
    off_risk: Bools | None = None  # which windows of follow-up are followed by time off risk

    @property
    def has_time_off_risk(self) -> bool:
        """Whether any gap was taken as time in which no event can happen."""
        return self.off_risk is not None and bool(self.off_risk.any())

    def read(self, values: Floats, times: Floats) -> Floats:
        """``values``, one for each of the curve's times, at others. NaN outside follow-up."""
        if self.linear:
            found = np.interp(times, self.times, values)
        else:
            found = values[self.times.searchsorted(times, "right") - 1]
        return np.where((times >= self.times[0]) & (times <= self.times[-1]), found, np.nan)

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        """Pointwise bounds, normal for the mean's logarithm so that they stay above 0."""
        factor = np.exp(ndtri(1 - alpha / 2) * self.errors / np.maximum(self.mean, 1e-300))
        return self.mean / factor, self.mean * factor


class MeanEstimate(NamedTuple):
    """The mean and the chance of being alive, with the subjects' influence on each."""

    times: Floats
    linear: bool
    mean: Floats
    on_mean: Influence
    alive: Floats
    on_alive: Influence


class _Events(NamedTuple):
    """Counts, each spread evenly over (since, until], or at ``until`` if that is empty."""

    subject: Ints
    since: Floats
    until: Floats
    number: Floats


def _events(follow_up: FollowUp) -> _Events:
    if follow_up.all_events_final and follow_up.counts.max() > 1:
        subject = follow_up.window_subject
        start, stop = follow_up.window_start, follow_up.window_stop
        rates = follow_up.counts / follow_up.lengths
        return _Events(subject, start, stop, rates[subject] * (stop - start))
    until = follow_up.times[follow_up.event_time]
    since = until if follow_up.event_since is None else follow_up.event_since
    return _Events(follow_up.event_subject, since, until, follow_up.event_count)


def _spans(times: Floats, start: Floats, stop: Floats, closed: Floats) -> SlotRanges:
    """(start, stop], with the start too where ``closed``."""
    first = times.searchsorted(np.where(closed, np.nextafter(start, -np.inf), start), "right")
    return SlotRanges(first, times.searchsorted(stop, "right"), len(times))


def risk_spans(
    follow_up: FollowUp, times: Floats, off_risk: Bools
) -> tuple[SlotRanges, SlotRanges]:
    """When each subject is at risk of death; and each window, with any time off risk after it."""
    start, entries = follow_up.window_start, follow_up.entries
    living = _spans(times, entries, follow_up.exits, entries == follow_up.origin)
    closed = follow_up.window_closed | (follow_up.window_opens & (start == follow_up.origin))
    windows = _spans(times, start, follow_up.window_stop, closed)
    has_next = np.roll(follow_up.window_is_later, -1)
    resumes = np.where(has_next, np.roll(windows.first, -1), living.last[follow_up.window_subject])
    return living, windows._replace(last=np.where(off_risk, resumes, windows.last))


def _inverse(counts: Floats) -> Floats:
    """1/count, and 0 where nobody is counted."""
    return np.divide(1.0, counts, out=np.zeros(len(counts)), where=counts > 1e-9)


def estimate_mean(follow_up: FollowUp, weights: Floats, off_risk: Bools) -> MeanEstimate:
    """Estimate the mean in O(n log n) for n rows. A subject of weight 0 plays no part.

    In any gap a subject is at risk of death. Counts at irregular visits, and totals alone, are
    spread evenly over the time that they cover.
    """
    events, origin, died = _events(follow_up), follow_up.origin, np.flatnonzero(follow_up.died)
    exits, spread = follow_up.exits, events.since < events.until
    marks = [np.array([origin, exits.max()]), events.until, exits[died]]
    if spread.any():
        marks += [events.since, follow_up.window_start, follow_up.window_stop, exits]
    times = np.unique(np.concatenate(marks))
    size, everyone = len(times), np.arange(follow_up.n)

    living, known = risk_spans(follow_up, times, off_risk)
    share = _inverse(known.by_slot(weights[follow_up.window_subject]))
    death_slot = living.last[died] - 1
    deaths, at_risk = np.bincount(death_slot, weights[died], size), living.by_slot(weights)
    alive = np.cumprod(np.maximum(1 - deaths / np.maximum(at_risk, 1e-9), 0.0))
    # Each event at u adds S(u−)/Y(u) to the mean.
    per_event = np.append(1.0, alive[:-1]) * share

    timed = _Events(*(part[~spread] for part in events))
    slot = times.searchsorted(timed.until)
    jumps = per_event * np.bincount(slot, weights[timed.subject] * timed.number, size)
    # A subject's influence on m(t) is Σ S(u−)/Y·(dNᵢ − Yᵢ·dN/Y) over u ≤ t, and the deaths' part.
    on_mean, on_alive = Influence(size), Influence(size)
    on_mean.add(timed.subject, slot, timed.number * per_event[slot])
    if spread.any():
        subject, since, until, count = (part[spread] for part in events)
        spans, rates = _spans(times, since, until, np.zeros(1)), count / (until - since)
        per_rate = per_event * np.diff(times, prepend=origin)
        jumps += per_rate * np.maximum(spans.by_slot(weights[subject] * rates), 0.0)
        on_mean.accrue(subject, spans, rates, per_rate)
    mean = before(jumps)[1:]
    on_mean.accrue(follow_up.window_subject, known, -1.0, jumps * share)
    if len(died):
        # With D the deaths and Y those alive and in the study, a subject's influence on log S at u
        # is −(dDᵢ − Yᵢ·dD/Y)/(Y − dD). That scales all that follows: S(t), and m(t) − m(u).
        per_death = _inverse(at_risk - deaths)
        hazard = deaths * _inverse(at_risk) * per_death
        for influence, curve in ((on_mean, mean), (on_alive, alive)):
            influence.add(died, death_slot, -per_death[death_slot], curve)
            influence.accrue(everyone, living, 1.0, hazard, curve)
        on_mean.add(died, death_slot, (mean * per_death)[death_slot])
        on_mean.accrue(everyone, living, -1.0, mean * hazard)
    return MeanEstimate(times, bool(spread.any()), mean, on_mean, alive, on_alive)


def mean_function(
    follow_up: FollowUp, weights: Floats, clusters: Ints | None, gaps: str = AUTO
) -> MeanCurve:
    """The mean of all the subjects together, with errors as in `influence.sandwich`."""
    off_risk = off_risk_gaps(follow_up, weights, gaps)
    found = estimate_mean(follow_up, weights, off_risk)
    errors = np.sqrt(found.on_mean.variance(weights, clusters))
    return MeanCurve(found.times, found.mean, errors, found.alive, found.linear, off_risk)
