"""The baseline mean of a fitted proportional model: Breslow's estimator, or Efron's with ties."""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.comparators.partial_likelihood import PartialLikelihood
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.timeline import Timeline, step_knots


class ProportionalBaseline(NamedTuple):
    """Each stratum's mean, for a subject whose x'b is that stratum's ``centres``.

    At x'b = 0 the mean could overflow, as it does with a calendar year among the covariates.
    The one time-varying covariate of ``baseline`` is x'b less its centre.
    """

    baseline: Baseline
    centres: Floats


def proportional_baseline(
    follow_up: FollowUp, linear: Floats, weights: Floats, copies: Floats, *, efron: bool
) -> ProportionalBaseline:
    """Estimate the baseline from ``linear``, each window's x'b."""
    strata = follow_up.strata[follow_up.window_subject]
    centres = np.full(follow_up.n_strata, -np.inf)
    np.maximum.at(centres, strata, linear)
    centred = (linear - centres[strata])[None]
    likelihood = PartialLikelihood(
        follow_up, centred, weights, efron=efron, pool=False, copies=copies
    )
    jumps = likelihood.at(np.ones(1)).hazard

    # The likelihood's slots are each stratum's event times in turn.
    event = np.empty(len(jumps), dtype=np.int64)
    event[likelihood.event_slot] = np.arange(len(likelihood.event_slot))
    times = follow_up.times[follow_up.event_time[event]]
    bounds = strata[follow_up.event_window[event]].searchsorted(np.arange(1, follow_up.n_strata))
    knots, means = [], []
    for own_times, own_jumps in zip(np.split(times, bounds), np.split(jumps, bounds), strict=True):
        if len(own_times) == 0:
            own_times, own_jumps = follow_up.times[-1:], np.zeros(1)
        knots.append(step_knots(follow_up.origin, own_times))
        means.append(np.append([0.0, 0.0], np.cumsum(own_jumps)))
    baseline = Baseline(Timeline.of(knots, linear=False), np.concatenate(means), np.ones(1))
    return ProportionalBaseline(baseline, centres)
