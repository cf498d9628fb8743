"""Predictions of the proportional intensity model, from Breslow's baseline.

dμₛ(t) = Σᵢ dNᵢ(t) / Σᵢ Yᵢ(t)·exp(xᵢ(t)'b),    over the subjects of stratum s.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, xlogy

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.timeline import Timeline, step_knots
from rqr_plugin.prediction.paths import Paths


def _jumps(follow_up: FollowUp, weights: Floats, effects: Floats) -> Floats:
    risks = weights[follow_up.window_subject] * np.exp(follow_up.window_z @ effects)
    size = len(follow_up.times) + 1
    steps = np.bincount(follow_up.window_last, risks, size)
    steps -= np.bincount(follow_up.window_first, risks, size)
    return follow_up.events_by_time(weights) / np.cumsum(steps[:0:-1])[::-1]


class Rates:
    """A `Baseline` in which every term, fixed or not, is a centred time-varying covariate."""

    def __init__(self, subjects: Subjects, coefficients: Floats) -> None:
        follow_up, X = subjects.follow_up, subjects.design.X
        self._centre = np.append(X[:, 1:].mean(axis=0), follow_up.window_z.mean(axis=0))
        # A term that the strata absorb is in their baselines.
        effects, follow_up = np.nan_to_num(coefficients), self._joined(X, follow_up)
        knots, means, jumps = [], [], []
        for stratum in range(follow_up.n_strata):
            members = follow_up.strata == stratum
            part, weights = follow_up.only(members), subjects.weights[members]
            jumps.append(_jumps(part, weights, effects))
            # A stratum with no events has only the two knots at its origin.
            knots.append(step_knots(part.origin, np.append(part.times, np.inf))[:-1])
            means.append(np.append([0.0, 0.0], np.cumsum(jumps[-1])))
        self._least = np.concatenate(jumps).min() / 2
        self._baseline = Baseline(Timeline.of(knots, linear=False), np.concatenate(means), effects)

    def _terms(self, X: Floats, subject: Ints, z: Floats) -> Floats:
        return np.hstack([X[subject, 1:], z]) - self._centre

    def _joined(self, X: Floats, follow_up: FollowUp) -> FollowUp:
        terms = self._terms(X, follow_up.window_subject, follow_up.window_z)
        return replace(follow_up, window_z=terms)

    def events(self, X: Floats, paths: Paths, since: float, times: Floats) -> Floats:
        """The expected events along each path, shaped (times, subjects)."""
        paths = replace(paths, z=self._terms(X, paths.subject, paths.z))
        return paths.exposures(self._baseline, np.full(len(X), since), times[:, None])

    def log_likelihood(self, X: Floats, follow_up: FollowUp) -> Floats:
        """The Poisson log probability of each subject's count."""
        expected, counts = self._baseline.exposures(self._joined(X, follow_up)), follow_up.counts
        # A new subject can have an event in a stretch where the fitted ones had none.
        expected[(expected == 0) & (counts > 0)] = self._least
        return xlogy(counts, expected) - expected - gammaln(counts + 1)
