"""What a method is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints, weighted_mean
from rqr_plugin.estimation.kernels.posterior import Blocks
from rqr_plugin.estimation.kernels.weighted_step import (
    allocate,
    new_search,
    newton_step,
    require_solved,
)
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.risk.posterior import Posterior
from rqr_plugin.estimation.risk.prior import Cells, paper_cells
from rqr_plugin.estimation.scaling import Scaling
from rqr_plugin.estimation.solvers.grid import GridSolver, Regression, grid_regression
from rqr_plugin.estimation.solvers.simplex import simplex


class Solution(NamedTuple):
    """A method's curves, shaped (quantiles, covariates), and the truth about its iteration."""

    curves: Floats
    converged: bool = True
    n_iter: int = 0


@dataclass(frozen=True)
class Problem:
    """One data set or bootstrap replicate, reduced to a count and an exposure per subject.

    ``X`` has the intercept first and the other columns centred and scaled. Curves are on that
    scale, shaped (quantiles, covariates). Options that the user left unset are None.
    """

    X: Floats
    evidence: Evidence
    weights: Floats
    taus: Floats
    bandwidth: float = 0.0
    solver: GridSolver | None = None  # None: the exact Newton step
    grid_size: int | None = None
    max_iter: int | None = None
    tolerance: float | None = None
    initial: Floats | None = None  # the user's starting curves
    nearby: Floats | None = None  # in a replicate, the estimate from the full data
    on_step: Callable[["Step"], None] | None = None
    scaling: Scaling | None = None  # how X was made from the user's covariates

    @property
    def counts(self) -> Ints:
        """Each subject's number of events."""
        return self.evidence.counts

    @property
    def exposure(self) -> Floats:
        """Each subject's exposure."""
        return self.evidence.exposure

    @cached_property
    def blocks(self) -> Blocks:
        """The subjects, laid out for the kernels."""
        return self.evidence.blocks(self.X, self.weights)

    @cached_property
    def targets(self) -> Floats:
        """Each quantile times the mean of X, which the weighted step must match."""
        return np.outer(self.taus, weighted_mean(self.X, self.weights))

    def naive(self) -> Floats:
        """The quantile regression of ``log(max(1, count) / exposure)``."""
        return self._solve(Step(self, None, None))

    def step(self, curves: Floats, cells: Cells | None = None) -> Floats:
        """Steps 2 and 3 of the paper: the weighted step from the posterior under ``curves``."""
        curves = np.array(curves, dtype=float, order="C")
        if curves.shape != self.targets.shape:
            raise ValueError(f"curves must have shape {self.targets.shape}, not {curves.shape}.")
        return self._solve(Step(self, curves, cells or paper_cells(self.taus)))

    def _solve(self, step: "Step") -> Floats:
        if self.on_step is not None:
            self.on_step(step)
        if self.solver is None and step.curves is not None:
            return step.exact()
        return step.solve(*step.regression(), self.taus)


@dataclass(frozen=True)
class Step:
    """One weighted problem of a fit. ``curves`` is None for the naive start."""

    problem: Problem
    curves: Floats | None
    cells: Cells | None

    def naive_start(self) -> "Step":
        """The naive start of the same problem."""
        return Step(self.problem, None, None)

    def regression(self) -> Regression:
        """The step as (X, y, weights) for a weighted quantile regression, subject by subject."""
        problem = self.problem
        if self.curves is None or self.cells is None:
            return (
                problem.X,
                np.log(np.maximum(problem.counts, 1) / problem.exposure),
                problem.weights,
            )
        posterior = Posterior(problem.blocks, len(problem.counts), self.curves, self.cells)
        size = problem.grid_size or len(problem.taus)
        return grid_regression(problem.X, problem.weights, posterior, size)

    def solve(self, X: Floats, y: Floats, weights: Floats, taus: Floats) -> Floats:
        """Solve a regression with the fit's grid solver, or with ``simplex`` if it has none."""
        return (self.problem.solver or simplex)(X, y, weights, taus)

    def exact(self) -> Floats:
        """The step's solution with no grid."""
        if self.curves is None or self.cells is None:
            return simplex(*self.regression(), self.problem.taus)
        blocks, search = self.problem.blocks, new_search(self.curves)
        given = (self.curves, self.cells, allocate(blocks, self.cells), self.problem.targets)
        require_solved(newton_step(blocks, *given, search))
        return search.solution
