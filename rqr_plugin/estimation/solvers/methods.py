"""The three methods: ways to go from a `Problem` to coefficient curves."""

from dataclasses import replace

import numpy as np

from rqr_plugin.arrays import Floats, weighted_mean
from rqr_plugin.estimation.risk.lognormal import lognormal_curves
from rqr_plugin.estimation.risk.posterior import Posterior
from rqr_plugin.estimation.risk.prior import Cells, paper_cells, tailed_cells
from rqr_plugin.estimation.risk.smoothing import smoother
from rqr_plugin.estimation.solvers.fixed_point import fixed_point
from rqr_plugin.estimation.solvers.problem import Problem, Solution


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


def least_spread(bandwidth: float, mean_count: float) -> float:
    """The smallest standard deviation of log risk that a smoothed prior may have.

    A prior with no spread is a fixed point wherever it lies, so with no frailty the slopes
    would stay where they started. This floor is below the spread that the counts can detect.
    """
    return bandwidth / 3 / float(np.sqrt(mean_count))


def smoothed(problem: Problem) -> Solution:
    """The fixed point of a weighted step, under a prior with tails, and then a smoother."""
    mean_count = weighted_mean(problem.counts, problem.weights)
    cells = tailed_cells(problem.taus, least_spread(problem.bandwidth, mean_count))
    smooth = smoother(problem.taus, problem.bandwidth)
    tolerance = 1e-6
    if problem.nearby is not None:
        curves = problem.nearby
        tolerance = _replicate_tolerance(problem, curves, mean_count)
    elif problem.initial is not None:
        curves = problem.initial
    else:
        curves = lognormal_curves(
            problem.X, problem.counts, problem.exposure, problem.weights, problem.taus
        )

    if problem.solver is None:
        return fixed_point(problem, curves, cells, smooth, problem.tolerance or tolerance)
    # A grid's rounding defeats acceleration, and without it the way takes hundreds of steps.
    unseen = replace(problem, on_step=None, max_iter=None)
    near = fixed_point(unseen, curves, cells, smooth, tolerance)
    solution = _on_grid(problem, near.curves, cells, smooth)
    return solution._replace(converged=solution.converged and near.converged)


def _replicate_tolerance(problem: Problem, curves: Floats, mean_count: float) -> float:
    """A replicate need only be accurate next to the standard error.

    A step covers about the share of the distance left that frailty has in the counts'
    variance, so with little frailty a small step does not mean that the end is near.
    """
    signal = np.var(curves[:, 0]) * mean_count
    return max(float(5e-3 * signal / (1 + signal) / np.sqrt(problem.weights.sum())), 1e-5)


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
