"""The whole estimator as a function of the subjects' weights, which is all a replicate changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats, Ints, weighted_mean
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.scales import Scales
from rqr_plugin.estimation.exposure.steps import Steps
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.solvers.problem import Problem, Solution

Method = Callable[[Problem], Solution]

# Below this share of the whole baseline, an exposure is zero in all but name.
_LEAST_EXPOSURE = 1e-14


class CollapsedBaseline(ConvergenceError):
    """The baseline gives no exposure to ``subjects``, although they have events."""

    def __init__(self, subjects: Ints) -> None:
        super().__init__("The baseline collapsed to zero.")
        self.subjects = subjects


class Estimate(NamedTuple):
    """A fit. Coefficients of ``X`` are on its internal scale; the baseline is 1 at the horizon."""

    solution: Solution
    baseline: Baseline
    exposure: Floats
    terminal: Terminal | None = None


@dataclass(frozen=True)
class Estimator:
    """Data and choices. ``X`` is standardised; ``options`` are fields of `Problem`."""

    follow_up: FollowUp
    X: Floats
    horizon: float
    scales: Scales
    rates: Steps
    method: Method
    options: dict[str, Any]

    def run(self, weights: Floats, full: Estimate | None = None, **options: Any) -> Estimate:
        """Estimate the baseline and then the curves. A replicate passes the ``full`` data's fit."""
        baseline, exposure = self.conditional(weights)
        counts, nearby = self.follow_up.counts, None
        if full is not None:
            # Late events can rescale the whole baseline, which only moves the intercept.
            nearby = full.solution.curves.copy()
            nearby[:, 0] += np.log(
                weighted_mean(full.exposure, weights) / weighted_mean(exposure, weights)
            )
        solution = self.fit_counts(
            np.arange(len(counts)), counts, exposure, weights, nearby=nearby, **options
        )
        return Estimate(solution, baseline, exposure)

    def conditional(self, weights: Floats) -> tuple[Baseline, Floats]:
        """The baseline from the timing of events alone, and the exposures that it gives."""
        follow_up, baseline = self.follow_up, self.rates.conditional(weights)
        strata, timeline = follow_up.strata, baseline.timeline
        exposure = baseline.exposures(follow_up, self.rates.windows)
        least = _LEAST_EXPOSURE * baseline.mean[timeline.bounds[1:] - 1]
        exposure[exposure <= least[strata]] = 0.0
        stranded = np.flatnonzero((exposure == 0) & (weights * follow_up.counts > 0))
        at_horizon = baseline.mean_at(self.horizon, np.arange(len(least)))
        if len(stranded) or np.any(at_horizon <= least):
            raise CollapsedBaseline(stranded)
        divisors = at_horizon
        if self.scales.free.shape[1]:
            logs = self.scales.from_counts(
                self.X, strata, follow_up.counts, exposure / divisors[strata], weights
            )
            divisors = divisors * np.exp(self.scales.absorbed @ logs - logs)
        mean = baseline.mean / divisors[timeline.strata]
        return replace(baseline, mean=mean), exposure / divisors[strata]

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
