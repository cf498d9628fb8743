"""Where each subject's events lie, measured in its own exposure and not in time.

On that scale the model takes a subject's events to have the constant rate γ, whatever the
baseline, strata, gaps and time-varying covariates. Follow-up only decides where the scale ends.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln

from rqr_plugin.arrays import Floats, Ints, changes
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.memory import once_per_model

_SHAPES = (0.05, 50.0)


class GammaFrailty(NamedTuple):
    """A working model: after N events in the exposure e, the mean risk is (k + N)/(b + e).

    The checks use it to be precise. Their validity does not rest on it.
    """

    shape: float  # k
    rates: Floats  # each subject's b


@dataclass(frozen=True)
class EventPositions:
    """Single events, sorted by subject and position, and each subject's whole exposure."""

    subject: Ints
    position: Floats
    exposure: Floats

    @cached_property
    def counts(self) -> Ints:
        """Each subject's number of events."""
        return np.bincount(self.subject, minlength=len(self.exposure))

    def counts_by(self, exposure: Floats) -> Floats:
        """Each subject's number of events within this much of its exposure."""
        return np.bincount(self.subject, self.position <= exposure[self.subject], len(exposure))

    def running_sum(self, values: Floats) -> Floats:
        """The sum over each event and its subject's earlier ones."""
        total = np.cumsum(values)
        return total - (total - values)[(np.cumsum(self.counts) - self.counts)[self.subject]]

    def frailty(self, model: Model) -> GammaFrailty:
        """The negative binomial fit, with the model's mean slopes."""
        linear = model.subjects.design.X @ model.curves.mean(axis=0)
        relative, weights = np.exp(linear - linear.max()), model.subjects.weights
        shares, counts = weights / weights.sum(), self.counts
        relative *= np.sum(shares * counts) / np.sum(shares * relative * self.exposure)
        relative = np.maximum(relative, 1e-100)
        distinct, which = np.unique(counts, return_inverse=True)
        masses = np.bincount(which, shares)

        def loss(logs: Floats) -> tuple[float, Floats]:
            k, means = np.exp(logs[0]), np.exp(logs[1]) * relative * self.exposure
            shrink, risks = np.log1p(means / k), (k + counts) / (k + means)
            value = masses @ (gammaln(k + distinct) - gammaln(k))
            value += np.sum(shares * (counts * (logs[1] - logs[0]) - (k + counts) * shrink))
            in_shape = masses @ (digamma(k + distinct) - digamma(k))
            in_shape += np.sum(shares * (1 - risks - shrink))
            return -value, -np.array([k * in_shape, np.sum(shares * (counts - risks * means))])

        bounds = [np.log(_SHAPES), (-5, 5)]
        shape, scale = np.exp(minimize(loss, [0.5, 0.0], jac=True, bounds=bounds).x)
        return GammaFrailty(float(shape), shape / (scale * relative))


def with_spans(follow_up: FollowUp) -> FollowUp:
    """The same follow-up, with the earliest time at which each event can have happened."""
    if follow_up.event_since is not None:
        return follow_up
    times = follow_up.times[follow_up.event_time]
    # Where times are rounded, this is their unit. Where they are not, it is next to nothing.
    unit = np.quantile(np.diff(follow_up.times), 0.01) if len(follow_up.times) > 1 else 0.0
    since = np.maximum(times - unit * (1 - 1e-9), follow_up.window_start[follow_up.event_window])
    follows = np.flatnonzero(~changes(follow_up.event_subject))
    since[follows] = np.maximum(since[follows], times[follows - 1])
    return replace(follow_up, event_since=np.minimum(since, np.nextafter(times, -np.inf)))


class PlacedEvents(NamedTuple):
    """For each single event: its entry in the follow-up, and how far through its span it falls."""

    entry: Ints
    share: Floats
    least: Floats  # the subject's exposure at both ends of the span
    most: Floats

    @property
    def position(self) -> Floats:
        """The subject's exposure at the event."""
        return self.least + self.share * (self.most - self.least)


@once_per_model
def place_events(model: Model) -> PlacedEvents:
    """Put each event at a random point of the span within which it is known to lie."""
    follow_up = model.subjects.follow_up
    least, most = model.baseline.before_events(with_spans(follow_up))
    if follow_up.all_events_final and follow_up.counts.max() > 1:
        least = np.zeros(len(least))
    entry = np.repeat(np.arange(len(least)), follow_up.event_count)
    # Lined up by their data, so that ids and the order of rows do not change the draws.
    keys = (model.subjects.design.X @ model.curves.mean(axis=0), follow_up.ends, follow_up.counts)
    place = np.argsort(np.lexsort(keys))[follow_up.event_subject[entry]]
    # One seed for all data would push every data set's test the same way.
    shares, rng = np.empty(len(entry)), np.random.default_rng([len(entry), len(least)])
    shares[np.argsort(place, kind="stable")] = rng.random(len(entry))
    if len(entry) > len(least):
        shares = shares[np.lexsort((shares, entry))]
    return PlacedEvents(entry, shares, least[entry], most[entry])


def event_positions(model: Model) -> EventPositions:
    """Place the events. One that is known only to a day or a visit falls at random within it."""
    placed = place_events(model)
    subject = model.subjects.follow_up.event_subject[placed.entry]
    return EventPositions(subject, placed.position, model.exposure)


@once_per_model
def gap_positions(model: Model) -> EventPositions:
    """As `event_positions`, with the gaps cleared of what would make Poisson events look regular.

    Two things are taken out of each gap: what its opening event adds to the fitted baseline, and,
    in records that keep at most one event a day, the rest of that event's day.
    """
    follow_up, placed = model.subjects.follow_up, place_events(model)
    subject = follow_up.event_subject[placed.entry]
    last, rest = np.roll(changes(subject), -1), np.zeros(len(subject))
    if _at_most_one_a_day(follow_up, placed):
        # The first event of a day comes early in it, the more so the likelier such a day is.
        rates = (follow_up.counts / np.maximum(model.exposure, 1e-100))[subject]
        chance = np.clip(rates * (placed.most - placed.least), 1e-9, 0.95)
        placed = placed._replace(share=np.log1p(-placed.share * chance) / np.log1p(-chance))
        rest = np.roll(changes(placed.entry), -1) * (placed.most - placed.position)
    found = EventPositions(subject, placed.position, model.exposure)
    gaps = np.where(last, model.exposure[subject], np.roll(found.position, -1)) - found.position
    reach, own = _own_share_of_baseline(model, placed)
    unseen = rest + own * np.maximum(np.minimum(reach, gaps) - rest, 0.0)
    position = found.position - (found.running_sum(unseen) - unseen)
    left = np.maximum(model.exposure - np.bincount(subject, unseen, follow_up.n), 0.0)
    return EventPositions(subject, position, left)


def _own_share_of_baseline(model: Model, placed: PlacedEvents) -> tuple[Floats, Floats]:
    """The exposure left in each event's piece of the baseline, and its subject's share so far.

    A piece's rate is proportional to its events, so that share of the rate is the subject's own.
    """
    follow_up, baseline = with_spans(model.subjects.follow_up), model.baseline
    assert follow_up.event_since is not None
    subject, window = follow_up.event_subject[placed.entry], follow_up.event_window[placed.entry]
    strata, times = follow_up.strata[subject], follow_up.times[follow_up.event_time[placed.entry]]
    low, high = (baseline.mean_at(t, strata) for t in (follow_up.event_since[placed.entry], times))
    mean = low + placed.share * (high - low)
    # The strata's means are laid end to end, so that one search serves them all.
    apart = 2 * baseline.mean.max()
    edges = baseline.mean + apart * baseline.timeline.strata
    piece = np.minimum(
        edges.searchsorted(mean + apart * strata), baseline.timeline.bounds[1:][strata] - 1
    )
    if model.subjects.follow_up.event_since is None:
        closes = (times == follow_up.window_stop[window]) & ~follow_up.final[placed.entry]
        window = window + closes
        mean = np.where(closes, baseline.mean_at(follow_up.window_start[window], strata), mean)
    reach = (baseline.mean[piece] - mean) * baseline.rate_ratios(follow_up.window_z)[window]
    order, weights = np.arange(len(piece)), model.subjects.weights[subject]
    so_far = 1 + order - np.maximum.accumulate(order * (changes(subject) | changes(piece)))
    return reach, so_far * weights / np.bincount(piece, weights)[piece]


def _at_most_one_a_day(follow_up: FollowUp, placed: PlacedEvents) -> bool:
    """Whether same-day pairs of events are far fewer than chance: half the next-day pairs."""
    if follow_up.event_since is not None:
        return False
    entry, _, least, most = placed
    follows = (changes(entry) & ~changes(follow_up.event_subject[entry]))[1:]
    next_day = follows & (least[1:] - most[:-1] < (most - least)[1:] / 2)
    return bool(np.sum(follow_up.event_count - 1) <= 0.1 * next_day.sum())


def times_show_gaps(model: Model) -> bool:
    """Whether events are timed finely enough, beside the gaps between them, to measure those.

    Totals, counts at visits and counts by year are not.
    """
    follow_up = model.subjects.follow_up
    if follow_up.all_events_final or model.study.counts_at_visits:
        return False
    placed = place_events(model)
    subject = follow_up.event_subject[placed.entry]
    rates = follow_up.counts[subject] / np.maximum(model.exposure[subject], 1e-100)
    # The events that its subject would expect in the span that each event is known to.
    return bool(np.median(rates * (placed.most - placed.least)) < 0.5)
