"""The whole estimator as a function of the subjects' weights, which is all a replicate changes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats, Ints, weighted_mean
from rqr_plugin.estimation.exposure.conditional import mean_at
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.solvers.problem import Problem, Solution

Method = Callable[[Problem], Solution]
Baseline = Callable[[FollowUp, Floats], Floats]

# Below this share of the whole baseline, an exposure is zero in all but name.
_LEAST_EXPOSURE = 1e-14


class CollapsedBaseline(ConvergenceError):
    """The baseline gives no exposure to ``subjects``, although they have events."""

    def __init__(self, subjects: Ints) -> None:
        super().__init__("The baseline collapsed to zero.")
        self.subjects = subjects


class Estimate(NamedTuple):
    """A fit on the internal scale. ``mean`` is as a baseline returns it, and 1 at the horizon."""

    solution: Solution
    mean: Floats
    exposure: Floats


@dataclass(frozen=True)
class Estimator:
    """Data and choices. ``X`` is standardised; ``options`` are fields of `Problem`."""

    follow_up: FollowUp
    X: Floats
    horizon: float
    baseline: Baseline
    method: Method
    options: dict[str, Any]

    def run(self, weights: Floats, full: Estimate | None = None, **options: Any) -> Estimate:
        """Estimate the baseline and then the curves. A replicate passes the ``full`` data's fit."""
        mean = self.baseline(self.follow_up, weights)
        exposure = self.follow_up.exposure(mean)
        exposure[exposure <= _LEAST_EXPOSURE * mean[-1]] = 0.0
        counts = self.follow_up.counts
        stranded = np.flatnonzero((exposure == 0) & (weights * counts > 0))
        at_horizon = mean_at(self.follow_up.times, mean, self.horizon)
        if len(stranded) or at_horizon <= _LEAST_EXPOSURE * mean[-1]:
            raise CollapsedBaseline(stranded)
        mean, exposure = mean / at_horizon, exposure / at_horizon

        nearby = None
        if full is not None:
            # Late events can rescale the whole baseline, which only moves the intercept.
            nearby = full.solution.curves.copy()
            nearby[:, 0] += np.log(
                weighted_mean(full.exposure, weights) / weighted_mean(exposure, weights)
            )
        solution = self.fit_counts(
            np.arange(len(counts)), counts, exposure, weights, nearby=nearby, **options
        )
        return Estimate(solution, mean, exposure)

    def fit_counts(
        self, subjects: Ints, counts: Ints, exposure: Floats, weights: Floats, **options: Any
    ) -> Solution:
        """Estimate the curves for these rows of ``X``, from those with weight and exposure."""
        used = np.flatnonzero(weights * exposure)
        problem = Problem(
            self.X[subjects[used]],
            counts[used],
            exposure[used],
            weights[used],
            **self.options,
            **options,
        )
        return self.method(problem)
