"""The whole estimator as a function of the subjects' weights, which is all a replicate changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats, Ints, weighted_mean
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.solvers.equations import Equations
from rqr_plugin.estimation.solvers.exposures import Exposures, Start
from rqr_plugin.estimation.solvers.fixed_point import MAX_ITER, TOLERANCE, Nearby, Root, solve
from rqr_plugin.estimation.solvers.methods import (
    cold_start,
    replicate_tolerance,
    smoothed_equations,
)
from rqr_plugin.estimation.solvers.problem import Problem, Solution
from rqr_plugin.estimation.solvers.terms import MapFunction

Method = Callable[[Problem], Solution]


class Estimate(NamedTuple):
    """A fit. Coefficients of ``X`` are on its internal scale; the baseline is 1 at the horizon."""

    solution: Solution
    baseline: Baseline
    exposure: Floats
    terminal: Terminal | None = None
    root: Root | None = None  # of the smoothed method's equations, if they were solved
    guide: Floats | None = None  # for replicates: see `fixed_point`


@dataclass(frozen=True)
class Estimator:
    """Data and choices. ``options`` are fields of `Problem`.

    ``direct`` says that ``method`` is the smoothed one with the exact step. Any other takes its
    joint exposures, and its hazard of death, from that one's fit.
    """

    exposures: Exposures
    evidence: Evidence  # the counts and their law, to which a fit adds exposure and survival
    method: Method
    direct: bool
    options: dict[str, Any]

    @property
    def follow_up(self) -> FollowUp:
        """The subjects' windows and events."""
        return self.exposures.follow_up

    @property
    def X(self) -> Floats:
        """The standardised design matrix."""
        return self.exposures.X

    @property
    def solves_system(self) -> bool:
        """Whether a fit solves the smoothed method's equations, for their own sake or not."""
        return self.direct or self.exposures.joint or self.exposures.deaths is not None

    def equations(self, weights: Floats, start: Start) -> Equations:
        """The smoothed method's equations under these weights."""
        return smoothed_equations(
            self.X,
            replace(self.evidence, exposure=start.working),
            weights,
            self.options["taus"],
            self.options["bandwidth"],
            events=self.exposures.events,
            deaths=self.exposures.deaths,
            alike=self.exposures.alike,
        )

    def run(
        self,
        weights: Floats,
        full: Estimate | None = None,
        *,
        tick: Callable[[int], object] | None = None,
        parallel_map: MapFunction = map,
        **options: Any,
    ) -> Estimate:
        """Fit under these weights. A replicate passes the ``full`` data's fit."""
        start = self.exposures.start(weights)
        # A callback is shown each step as a `Problem`, which only `method` makes.
        direct = self.direct and options.get("on_step") is None
        found = Estimate(Solution(np.empty(0)), start.baseline, start.exposure)
        if direct or self.exposures.joint or self.exposures.deaths is not None:
            own = self.options | options if direct else {}
            found = self.solve_system(weights, start, full, own, tick, parallel_map)
        if direct:
            return found

        if full is not None:
            # Late events can rescale the whole baseline, which only moves the intercept.
            options["nearby"] = full.solution.curves.copy()
            options["nearby"][:, 0] += np.log(
                weighted_mean(full.exposure, weights) / weighted_mean(found.exposure, weights)
            )
        terminal = found.terminal
        survival = None if terminal is None else terminal.survival(self.X, self.follow_up)
        evidence = replace(self.evidence, exposure=found.exposure, survival=survival)
        solution = self.fit_counts(np.arange(len(evidence)), evidence, weights, **options)
        converged = solution.converged and found.solution.converged
        return found._replace(solution=solution._replace(converged=converged))

    def solve_system(
        self,
        weights: Floats,
        start: Start,
        full: Estimate | None,
        options: dict[str, Any],
        tick: Callable[[int], object] | None = None,
        parallel_map: MapFunction = map,
    ) -> Estimate:
        """The smoothed fit, with the ``initial``, ``tolerance`` and ``max_iter`` in ``options``."""
        equations, tolerance, near = self.equations(weights, start), TOLERANCE, None
        if full is not None and full.root is not None:
            u, near = full.root.u, Nearby(full.root.change, full.guide)
            tolerance = replicate_tolerance(equations, full.root.curves)
        elif options.get("initial") is not None:
            u = equations.start(options["initial"] - start.shift)
        else:
            u = cold_start(equations)
        limits = options.get("tolerance") or tolerance, options.get("max_iter") or MAX_ITER
        root = solve(equations, u, *limits, near, tick=tick, parallel_map=parallel_map)
        curves, baseline, terminal = self.exposures.read(equations, root.u, start)
        exposure = start.exposure
        if self.exposures.joint:
            exposure = baseline.exposures(self.follow_up, self.exposures.rates.windows)
        if not (np.isfinite(curves).all() and np.isfinite(exposure).all()):
            raise ConvergenceError(
                "The fit ran off to infinity. Look for a covariate with extreme values, or a group "
                "with almost no events."
            )
        solution = Solution(curves, root.converged, root.n_iter)
        return Estimate(solution, baseline, exposure, terminal, root)

    def fit_counts(
        self, subjects: Ints, evidence: Evidence, weights: Floats, **options: Any
    ) -> Solution:
        """Estimate the curves for these rows of ``X``, from those with weight and exposure."""
        used = np.flatnonzero(weights * evidence.exposure)
        X, chosen = self.X[subjects[used]], self.options | options
        return self.method(Problem(X, evidence.only(used), weights[used], **chosen))
