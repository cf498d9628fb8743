"""Each subject's events on the clock of its own exposure.

On that clock, a subject's events are a Poisson process with the constant rate γ, whatever the
baseline, strata, gaps and time-varying covariates. Follow-up only decides when the clock stops.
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

_SHAPES = (0.05, 50.0)


class GammaFrailty(NamedTuple):
    """A working model: after N events in the exposure e, the mean risk is (k + N)/(b + e).

    The checks use it to be precise. Their validity does not rest on it.
    """

    shape: float  # k
    rates: Floats  # each subject's b


@dataclass(frozen=True)
class Histories:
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


def only_totals(follow_up: FollowUp) -> bool:
    """Whether nothing is known of when events happened within a subject's follow-up."""
    return bool(follow_up.final.all())


def histories(model: Model, *, rest: bool = False) -> Histories:
    """Place the events. One that is known only to a day or a visit falls at random within it.

    Some records keep at most one event a day. If these do, ``rest`` stops the clock from an event
    to the end of its day.
    """
    follow_up, exposure = model.subjects.follow_up, model.exposure
    least, most = model.baseline.before_events(with_spans(follow_up))
    if only_totals(follow_up) and follow_up.counts.max() > 1:
        least = np.zeros(len(least))
    entry = np.repeat(np.arange(len(least)), follow_up.event_count)
    subject = follow_up.event_subject[entry]
    # Lined up by their data, so that ids and the order of rows do not change the draws.
    keys = (model.subjects.design.X @ model.curves.mean(axis=0), follow_up.ends, follow_up.counts)
    place = np.argsort(np.lexsort(keys))[subject]
    shares = np.empty(len(entry))
    shares[np.argsort(place, kind="stable")] = np.random.default_rng(0).random(len(entry))
    if len(entry) > len(least):
        shares = shares[np.lexsort((shares, entry))]
    found = Histories(subject, least[entry] + shares * (most - least)[entry], exposure)
    if not (rest and _one_at_a_time(follow_up, least, most)):
        return found
    unseen = np.where(np.roll(changes(entry), -1), most[entry] - found.position, 0.0)
    position = found.position - (found.running_sum(unseen) - unseen)
    left = np.maximum(exposure - np.bincount(subject, unseen, follow_up.n), 0.0)
    return Histories(subject, position, left)


def _one_at_a_time(follow_up: FollowUp, least: Floats, most: Floats) -> bool:
    """Whether same-day events are rare. By chance they are half as common as next-day ones."""
    if follow_up.event_since is not None:
        return False
    next_day = ~changes(follow_up.event_subject)[1:] & (
        least[1:] - most[:-1] < (most - least)[1:] / 2
    )
    return bool(np.sum(follow_up.event_count - 1) <= 0.1 * next_day.sum())
