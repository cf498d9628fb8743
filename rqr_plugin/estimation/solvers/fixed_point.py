"""Solve the `Equations`: the paper's Steps 2 to 4 with a smoother, guided by Newton's method.

The plain step solves the weighted step exactly, smooths it, and takes a Cox step for each rate.
It always makes progress, but slowly where counts say little. So it is multiplied by a guide,

    (1 + δ)·(δ·I + I − ∂T/∂u)⁻¹,

which is Newton's for δ = 0, and Anderson acceleration makes up for the guide's error. A guide
that stops helping is dropped. The stopping rule is the plain step's, whatever the guide.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.advance import (
    ACCURACY,
    MOVED,
    UNSOLVED,
    Iteration,
    advance,
    new_iteration,
    run_curves,
)
from rqr_plugin.estimation.kernels.lanes import WIDTH, from_lanes
from rqr_plugin.estimation.kernels.posterior import MEANS
from rqr_plugin.estimation.kernels.weighted_step import allocate, newton_step, require_solved
from rqr_plugin.estimation.solvers.derivative import Derivative, rate_information, with_link
from rqr_plugin.estimation.solvers.equations import Equations

Observer = Callable[[Floats], None]  # is shown the curves before each step

MAX_ITER = 2000
TOLERANCE = 1e-6

# Beyond these a derivative costs more than it saves, or does not fit in memory.
_MOST_LEVELS = 120
MOST_UNKNOWNS = 6000
# A guide need not be exact, so it is made from about this many subjects.
_SAMPLE = 8000
_MOST_DAMPING = 0.1
# Compiled code cannot be interrupted, so come back after about this many subject-steps.
_BURST = 100_000


class Root(NamedTuple):
    """Where the iteration stopped, and the raw curves less the smooth ones there."""

    u: Floats
    change: Floats
    converged: bool
    n_iter: int

    @property
    def curves(self) -> Floats:
        """The smooth curves."""
        return self.u[: self.change.size].reshape(self.change.shape)

    @property
    def raw(self) -> Floats:
        """The curves before smoothing."""
        return self.curves + self.change


class Nearby(NamedTuple):
    """What a fit to the full data can lend a replicate, besides its start."""

    change: Floats
    guide: Floats | None


def differentiable(equations: Equations) -> bool:
    """Whether the system is small enough for its derivative."""
    return len(equations.taus) <= _MOST_LEVELS and equations.size <= MOST_UNKNOWNS


def least_damping(equations: Equations) -> float:
    """The smallest δ. More covariates make more curves cross, where the derivative jumps."""
    return float(np.clip((equations.X.shape[1] / 120) ** 2, 1e-3, _MOST_DAMPING))


def make_guide(gap: Floats, damping: float) -> Floats | None:
    """The guide, with δ raised while it would lead to a fixed point that repels the plain step."""
    identity = np.eye(len(gap))
    while damping < 1 and np.isfinite(gap).all():
        factors, pivots, singular = lapack.dgetrf(gap + damping * identity)
        flips = np.sum(np.diag(factors) < 0) + np.sum(pivots != np.arange(len(pivots)))
        if flips % 2 == 0 and not singular:
            return (1 + damping) * lapack.dgetrs(factors, pivots, identity)[0]
        damping *= 4
    return None


def _sample(equations: Equations) -> Equations:
    """Evenly spaced subjects in order of count and covariates, where there are many."""
    rows, member = equations.merged
    stride = len(rows) // max(_SAMPLE, 100 * equations.X.shape[1])
    if stride < 2 or equations.has_rates:
        return equations
    X, weights = equations.X[rows], np.bincount(member, equations.shares, len(rows))
    order = np.lexsort((X.sum(axis=1), equations.evidence.counts[rows]))
    # Sampled in proportion to weight, with outlying covariates more likely still.
    sizes = weights * (X**2).sum(axis=1)
    chance = np.minimum(sizes / sizes.mean() / stride, 1.0)
    taken = order[np.diff(np.cumsum(chance[order]).astype(np.int64), prepend=0) > 0]
    sampled = np.zeros(len(equations.X))
    sampled[rows[taken]] = weights[taken] / chance[taken] * equations.weights.sum()
    return replace(equations, weights=sampled)


def _run_with_rates(
    equations: Equations,
    memory: Floats,
    iteration: Iteration,
    u: Floats,
    change: Floats,
    tolerance: float,
    steps: int,
) -> int:
    """As `run_curves`, with rates or flat curves too."""
    (rows, member), status, inverse = equations.merged, iteration.status, None
    means = np.empty((-(-len(rows) // WIDTH), MEANS, WIDTH))
    for step in range(steps):
        state = equations.state(u)
        raw, image = state.curves + change, u.copy()
        status[UNSOLVED] = newton_step(
            state.blocks,
            state.curves,
            equations.cells,
            memory,
            equations.targets,
            raw,
            status[ACCURACY],
            means.ravel(),
        )
        change[:], image[: raw.size] = raw - state.curves, equations.smoother.apply(raw).ravel()
        if equations.has_rates:
            own = from_lanes(means, len(rows))[member]
            # The information changes only while the estimates still move.
            if inverse is None or status[MOVED] > 0.02:
                information = rate_information(equations, u, state, own)
                inverse = np.linalg.inv(with_link(equations, u, state, own, information))
            moves = inverse @ equations.rate_residuals(u, state, own)
            image[raw.size :] -= moves / max(1.0, np.abs(moves).max())
        advance(iteration, u, image, tolerance)
        if status[MOVED] < tolerance or status[UNSOLVED]:
            return step + 1
    return steps


def solve(
    equations: Equations,
    start: Floats,
    tolerance: float = TOLERANCE,
    limit: int = MAX_ITER,
    near: Nearby | None = None,
    observe: Observer | None = None,
    tick: Callable[[int], object] | None = None,
) -> Root:
    """Step from ``start`` until nothing moves by ``tolerance``, at most ``limit`` times.

    ``tick`` is told the number of steps each time that some have been made.
    """
    u, (levels, p) = np.array(start, dtype=float), equations.targets.shape
    change = np.zeros((levels, p)) if near is None else near.change.copy()
    blocks, n = equations.state(u).blocks, len(equations.merged[0])
    memory, iteration = (
        allocate(blocks, equations.cells),
        new_iteration(len(u), None if near is None else near.guide),
    )
    compiled = not equations.has_rates and equations.smoother.flat is None

    # A new guide is due once the steps since the last have cost about as much as it would.
    cost = 6 * min(1, _SAMPLE / n) * (1 + p / 20) + len(u) ** 3 / (500 * n * (30 + p * p / 2))
    done, due, guides = 0, (3 + cost if near is None else 4 * (3 + cost)), 0
    while done < limit and not iteration.status[MOVED] < tolerance:
        if done >= due and differentiable(equations):
            curves = u[: change.size].reshape(change.shape)
            gap = Derivative(_sample(equations), u, curves + change).gap()
            damping = np.clip(2 * iteration.status[MOVED], least_damping(equations), _MOST_DAMPING)
            guide = make_guide(gap, damping)
            iteration, guides = new_iteration(len(u), guide, iteration.status[ACCURACY]), guides + 1
        if done >= due:
            due = done + (6 + cost) * 1.4**guides
        steps = int(min(_BURST // n + 1, limit - done, np.ceil(due - done)))
        if observe is not None:
            observe(u[: change.size].reshape(change.shape).copy())
            steps = 1
        if compiled:
            given = (blocks, equations.cells, memory, equations.targets, equations.smoother.matrix)
            steps = run_curves(*given, iteration, u, change, tolerance, steps)
        else:
            steps = _run_with_rates(equations, memory, iteration, u, change, tolerance, steps)
        require_solved(int(iteration.status[UNSOLVED]))
        done += steps
        if tick is not None:
            tick(steps)
    return Root(u, change, bool(iteration.status[MOVED] < tolerance), done)
