"""The mean number of events by each time, without a model.

    m(t) = Σ over u ≤ t of S(u−)·dN(u)/Y(u)        (Ghosh and Lin, 2000)

dN is the events, Y the subjects watched, and S the Kaplan-Meier chance of being alive. S(u−)
leaves out the deaths at u, so an event tied with a death counts in full. With no deaths this is
the Nelson-Aalen estimator, and its variance is that of Lawless and Nadeau (1995).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.comparators.influence import Terms, sum_of_squares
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


class _Events(NamedTuple):
    """Counts, each spread evenly over (since, until], or at ``until`` if that is empty."""

    subject: Ints
    since: Floats
    until: Floats
    number: Floats


def _events(follow_up: FollowUp) -> _Events:
    if follow_up.final.all() and follow_up.counts.max() > 1:
        subject, start, stop = (
            follow_up.window_subject,
            follow_up.window_start,
            follow_up.window_stop,
        )
        rates = follow_up.counts / follow_up.lengths
        return _Events(subject, start, stop, rates[subject] * (stop - start))
    until = follow_up.times[follow_up.event_time]
    since = until if follow_up.event_since is None else follow_up.event_since
    return _Events(follow_up.event_subject, since, until, follow_up.event_count)


def _spans(times: Floats, start: Floats, stop: Floats, closed: Floats) -> SlotRanges:
    """(start, stop], with the start too where ``closed``."""
    first = times.searchsorted(np.where(closed, np.nextafter(start, -np.inf), start), "right")
    return SlotRanges(first, times.searchsorted(stop, "right"), len(times))


def _inverse(counts: Floats) -> Floats:
    """1/count, and 0 where nobody is counted."""
    return np.divide(1.0, counts, out=np.zeros(len(counts)), where=counts > 1e-9)


def mean_function(follow_up: FollowUp, weights: Floats, clusters: Ints | None) -> MeanCurve:
    """Estimate the mean of all the subjects together, in O(n log n) for n rows.

    In a gap a subject is at risk of death but not of events. Counts at irregular visits, and
    totals alone, are spread evenly over the time that they cover.
    """
    events, origin, died = _events(follow_up), follow_up.origin, np.flatnonzero(follow_up.died)
    start, stop, exits = follow_up.window_start, follow_up.window_stop, follow_up.exits
    spread = events.since < events.until
    marks = [[origin, exits.max()], events.until, exits[died]]
    times = np.unique(np.concatenate([*marks, *([events.since, start, stop] * int(spread.any()))]))
    size, everyone = len(times), np.arange(follow_up.n)

    closed = follow_up.window_closed | (follow_up.window_opens & (start == origin))
    watched = _spans(times, start, stop, closed)
    living = _spans(times, follow_up.entries, exits, follow_up.entries == origin)
    share = _inverse(watched.by_slot(weights[follow_up.window_subject]))
    death_slot = living.last[died] - 1
    deaths, at_risk = np.bincount(death_slot, weights[died], size), living.by_slot(weights)
    alive = np.cumprod(1 - deaths / np.maximum(at_risk, 1e-9))
    # Each event at u adds S(u−)/Y(u) to the mean.
    worth = np.append(1.0, alive[:-1]) * share

    at_once = _Events(*(part[~spread] for part in events))
    slot = times.searchsorted(at_once.until)
    jumps = worth * np.bincount(slot, weights[at_once.subject] * at_once.number, size)
    # A subject's influence on m(t) is Σ worth·(dNᵢ − Yᵢ·dN/Y) over u ≤ t, and the deaths' part.
    terms = Terms(size)
    terms.add(at_once.subject, slot, at_once.number * worth[slot])
    if spread.any():
        subject, since, until, count = (part[spread] for part in events)
        spans, rates = _spans(times, since, until, np.zeros(1)), count / (until - since)
        per_rate = worth * np.diff(times, prepend=origin)
        jumps += per_rate * np.maximum(spans.by_slot(weights[subject] * rates), 0.0)
        terms.accrue(subject, spans, rates, per_rate)
    mean = before(jumps)[1:]
    terms.accrue(follow_up.window_subject, watched, -1.0, jumps * share)
    if len(died):
        # A death at u scales what follows: −{m(t) − m(u)}·(dDᵢ − Yᵢ·dD/Y)/(Y − dD), where Y
        # counts those alive and in the study.
        survivors = _inverse(at_risk - deaths)
        hazard = deaths * _inverse(at_risk) * survivors
        terms.add(died, death_slot, (mean * survivors)[death_slot])
        terms.add(died, death_slot, -survivors[death_slot], times=mean)
        terms.accrue(everyone, living, -1.0, mean * hazard)
        terms.accrue(everyone, living, 1.0, hazard, times=mean)
    variance = sum_of_squares(terms, weights, clusters)
    return MeanCurve(times, mean, np.sqrt(variance), alive, bool(spread.any()))
