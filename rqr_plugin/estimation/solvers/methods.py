"""The three methods: ways to go from a `Problem` to coefficient curves."""

from typing import Any

import numpy as np

from rqr_plugin.arrays import Floats, weighted_mean
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.risk.lognormal import lognormal_curves
from rqr_plugin.estimation.risk.posterior import Posterior
from rqr_plugin.estimation.risk.prior import Cells, paper_cells, tailed_cells
from rqr_plugin.estimation.risk.smoothing import Smoother, smoother
from rqr_plugin.estimation.solvers.equations import Equations
from rqr_plugin.estimation.solvers.fixed_point import MAX_ITER, TOLERANCE, solve
from rqr_plugin.estimation.solvers.problem import Problem, Solution, Step

# In fitting, the hazard of death stops changing this far below a subject's median log risk. Counts
# cannot tell such risks apart, so under a negative link deaths would draw them down without end.
_DEEPEST = 6.0


def naive(problem: Problem) -> Solution:
    """Take each subject's observed rate for its risk."""
    return Solution(problem.naive())


def paper(problem: Problem) -> Solution:
    """Steps 1 to 5 as published.

    The early stop is its only regulariser, so a replicate starts from its own naive fit:
    from the full data's estimate it would stop too close to it.
    """
    curves = problem.naive() if problem.initial is None else problem.initial
    cells, limit = paper_cells(problem.taus), problem.max_iter or 100
    for iteration in range(1, limit + 1):
        previous, curves = curves, problem.step(curves, cells)
        # Step 4: stop when Σₖ ‖β⁽ʳ⁾(τₖ) − β⁽ʳ⁻¹⁾(τₖ)‖² < 0.01, in the user's own units.
        change = curves - previous
        if problem.scaling is not None:
            change = problem.scaling.to_user(change)
        if np.sum(change**2) < (problem.tolerance or 0.01):
            return Solution(curves, True, iteration)
    return Solution(curves, False, limit)


def least_spread(bandwidth: float, mean_count: float, dispersion: float) -> float:
    """The smallest standard deviation of log risk that a smoothed prior may have.

    A prior with no spread is a fixed point wherever it lies, so with no frailty the slopes
    would stay where they started. This floor is below the spread that the counts can detect.
    """
    return bandwidth / 3 / float(np.sqrt(mean_count / dispersion))


def smoothed_equations(
    X: Floats,
    evidence: Evidence,
    weights: Floats,
    taus: Floats,
    bandwidth: float,
    **parts: Any,
) -> Equations:
    """The equations of the smoothed method; ``parts`` are further fields of them."""
    mean_count = weighted_mean(evidence.counts, weights * (evidence.exposure > 0))
    cells = tailed_cells(taus, least_spread(bandwidth, mean_count, evidence.law.dispersion))
    cells = cells._replace(deepest=_DEEPEST)
    smooth = Smoother(smoother(taus, bandwidth))
    return Equations(X, evidence, weights, taus, cells, smooth, **parts)


def cold_start(equations: Equations) -> Floats:
    """A log-normal frailty fit, with the crude rates."""
    rows, member = equations.merged
    weights = np.bincount(member, equations.shares, len(rows))
    given = (equations.X[rows], equations.evidence.only(rows), weights)
    return equations.start(lognormal_curves(*given, equations.taus))


def replicate_tolerance(equations: Equations, curves: Floats) -> float:
    """A replicate need only be accurate next to the standard error.

    Of the counts' variance, let a share s be due to frailty. A plain step covers about s of the
    distance to the fixed point, so it must be that much smaller before the end is near.
    """
    mean_count = weighted_mean(equations.evidence.counts, equations.weights)
    signal = curves[:, 0].var() * mean_count / equations.evidence.law.dispersion
    return max(float(5e-3 * signal / (1 + signal) / np.sqrt(equations.weights.sum())), 1e-5)


def smoothed(problem: Problem) -> Solution:
    """The fixed point of a weighted step, under a prior with tails, and then a smoother."""
    given = (problem.X, problem.evidence, problem.weights, problem.taus)
    equations = smoothed_equations(*given, problem.bandwidth)
    cells, tolerance, curves = equations.cells, TOLERANCE, problem.initial
    if problem.nearby is not None:
        curves, tolerance = problem.nearby, replicate_tolerance(equations, problem.nearby)
    start = cold_start(equations) if curves is None else equations.start(curves)

    if problem.solver is not None:
        # A grid's rounding defeats acceleration, and without it the way takes hundreds of steps.
        near = solve(equations, start, tolerance)
        solution = _on_grid(problem, near.curves, cells, equations.smoother.matrix)
        return solution._replace(converged=solution.converged and near.converged)
    on_step = problem.on_step
    root = solve(
        equations,
        start,
        problem.tolerance or tolerance,
        problem.max_iter or MAX_ITER,
        observe=None if on_step is None else lambda curves: on_step(Step(problem, curves, cells)),
    )
    return Solution(root.curves, root.converged, root.n_iter)


def _on_grid(problem: Problem, curves: Floats, cells: Cells, smooth: Floats) -> Solution:
    """Iterate with the grid solver until the curves move by less than it can resolve."""
    posterior = Posterior(problem.blocks, len(problem.counts), curves, cells)
    midpoints, _ = posterior.discretise(problem.grid_size or len(problem.taus))
    width = np.average(midpoints[:, 1] - midpoints[:, 0], weights=problem.weights)
    limit = problem.max_iter or 100
    for iteration in range(1, limit + 1):
        previous, curves = curves, smooth @ problem.step(curves, cells)
        if np.abs(curves - previous).max() < (problem.tolerance or width / 4):
            return Solution(curves, True, iteration)
    return Solution(curves, False, limit)
