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

from rqr_plugin.arrays import Floats, chunks
from rqr_plugin.estimation.kernels.advance import MOVED, STEPS, Iteration, new_iteration
from rqr_plugin.estimation.kernels.iterate import (
    HESSIAN_STEPS,
    MANY_COVARIATES,
    NEEDS_SUMS,
    UNSOLVED,
    System,
    iterate,
)
from rqr_plugin.estimation.kernels.lanes import WIDTH
from rqr_plugin.estimation.kernels.posterior import ALL_MEANS
from rqr_plugin.estimation.kernels.weighted_step import (
    ACTIVE,
    add_moments,
    allocate,
    new_search,
    require_solved,
)
from rqr_plugin.estimation.solvers.derivative import Derivative
from rqr_plugin.estimation.solvers.equations import Equations
from rqr_plugin.estimation.solvers.terms import MapFunction

Observer = Callable[[Floats], None]  # is shown the curves before each step

MAX_ITER = 2000
TOLERANCE = 1e-6

# Beyond these a derivative costs more than it saves, or does not fit in memory.
_MOST_QUANTILES = 120
MOST_UNKNOWNS = 6000
# A guide need not be exact, so it is made from about this many subjects.
_SAMPLE = 8000
_MOST_DAMPING = 0.1
# Compiled code cannot be interrupted, so come back after about this many subject-steps.
_BURST = 100_000
# A pass over more blocks than this is cut into parts, which threads can share.
_PART = 256
_MOST_PARTS = 16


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
    return len(equations.taus) <= _MOST_QUANTILES and equations.size <= MOST_UNKNOWNS


def least_damping(equations: Equations) -> float:
    """The smallest δ. More covariates make more curves cross, where the derivative jumps."""
    return float(np.clip((equations.X.shape[1] / 120) ** 2, 1e-3, _MOST_DAMPING))


def make_guide(gap: Floats, damping: float) -> Floats | None:
    """The guide, with δ raised while it would lead to a fixed point that repels the plain step."""
    # A large system has a large δ, and so needs few digits.
    kind, size = (np.float32 if damping >= _MOST_DAMPING and len(gap) > 1000 else float), len(gap)
    while damping < 1 and np.isfinite(gap).all():
        damped = gap.astype(kind, order="F")
        damped[np.diag_indices(size)] += damping
        factorise, invert = lapack.get_lapack_funcs(("getrf", "getri"), (damped,))
        factors, pivots, singular = factorise(damped, overwrite_a=True)
        flips = np.sum(np.diag(factors) < 0) + np.sum(pivots != np.arange(size))
        if flips % 2 == 0 and not singular:
            return (1 + damping) * invert(factors, pivots, 64 * size, True)[0].astype(float)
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


def _guide(
    equations: Equations, u: Floats, change: Floats, moved: float, parallel_map: MapFunction
) -> Floats | None:
    """The guide at u, which is trusted less the more the last step ``moved``."""
    if not differentiable(equations):
        return None
    gap = Derivative(
        equations, u, u[: change.size].reshape(change.shape) + change, parallel_map
    ).gap()
    return make_guide(gap, np.clip(2 * moved, least_damping(equations), _MOST_DAMPING))


def _guide_cost(equations: Equations) -> float:
    """How many steps take as long as making a guide. The terms are rough times in microseconds."""
    n, p = len(equations.merged[0]), equations.X.shape[1]
    hessians = p * p / 300 / (HESSIAN_STEPS / 2 if p >= MANY_COVARIATES else 1)
    step = 50 + n * (1 + p / 30 + hessians) + p**3 / 100
    derivative = min(n, max(_SAMPLE, 100 * p)) * (7 + p * p / 11) + equations.size**3 / 12_000
    return (derivative + (6000 if equations.has_rates else 1500)) / step


class _Stepper:
    """Holds the compiled iteration's arrays, and shares large passes among threads."""

    def __init__(
        self, equations: Equations, u: Floats, change: Floats, parallel_map: MapFunction
    ) -> None:
        _, blocks, self._rates = equations.state(u)
        count, smoother = len(blocks.x), equations.smoother
        self._system = System(
            blocks,
            equations.cells,
            equations.targets,
            np.ascontiguousarray(smoother.matrix.T),
            np.empty((0, 0)) if smoother.flat is None else np.ascontiguousarray(smoother.flat),
            # Most steps need one pass, so posteriors are quicker built again than kept.
            allocate(blocks, equations.cells, 1),
            np.empty((count * equations.has_rates, ALL_MEANS * WIDTH)),
            np.empty_like(change),
            change,
        )
        self._search, self._map = new_search(change), parallel_map
        # The parts are the same for any number of threads, and so is their sum.
        parts = min(1 << int(np.log2(max(count / _PART, 1))), _MOST_PARTS)
        self._parts = chunks(count, -(-count // parts))

    def _sums(self, part: slice) -> Floats:
        system, search = self._system, self._search
        blocks, sums = system.blocks.part(part), np.zeros_like(search.sums)
        memory = allocate(blocks, system.cells, 1)
        add_moments(blocks, system.curves, system.cells, memory, search, sums, system.means[part])
        return sums

    def run(self, iteration: Iteration, u: Floats, tolerance: float, last_step: int) -> None:
        """Move ``u`` on, until it has converged or that step has been made."""
        search, in_parts = self._search, len(self._parts) > 1
        given = (self._system, self._rates, iteration, search, u, tolerance, last_step, in_parts)
        while (outcome := iterate(*given)) == NEEDS_SUMS:
            search.sums[:] = sum(self._map(self._sums, self._parts))
        require_solved(search.progress[ACTIVE] if outcome == UNSOLVED else 0)


def solve(
    equations: Equations,
    start: Floats,
    tolerance: float = TOLERANCE,
    limit: int = MAX_ITER,
    near: Nearby | None = None,
    observe: Observer | None = None,
    tick: Callable[[int], object] | None = None,
    parallel_map: MapFunction = map,
) -> Root:
    """Step from ``start`` until nothing moves by ``tolerance``, at most ``limit`` times.

    ``tick`` is told the number of steps each time that some have been made.
    """
    u, (n_taus, p) = np.array(start, dtype=float), equations.targets.shape
    change = np.zeros((n_taus, p)) if near is None else near.change.copy()
    guide = None if near is None else near.guide
    if near is None and observe is None and (sample := _sample(equations)) is not equations:
        # Most of the way can be gone on a sample, whose guide then serves for the rest.
        u, change, *_ = solve(sample, u, 1e-3, limit, parallel_map=parallel_map)
        guide = _guide(sample, u, change, 0.0, parallel_map)
    stepper, n = _Stepper(equations, u, change, parallel_map), len(equations.merged[0])
    iteration = new_iteration(len(u), guide)

    # A new guide is due once the steps since the last have cost about as much as it would.
    cost = _guide_cost(equations)
    done, due, guides = 0, (3 + cost if near is None and guide is None else 4 * (3 + cost)), 0
    while done < limit and not iteration.status[MOVED] < tolerance:
        if done >= due and differentiable(equations):
            guide = _guide(_sample(equations), u, change, iteration.status[MOVED], parallel_map)
            iteration, guides = new_iteration(len(u), guide, iteration), guides + 1
        if done >= due:
            due = done + (6 + cost) * 1.4**guides
        steps = int(min(_BURST // n + 1, limit - done, np.ceil(due - done)))
        if observe is not None:
            observe(u[: change.size].reshape(change.shape).copy())
            steps = 1
        stepper.run(iteration, u, tolerance, done + steps)
        steps, done = int(iteration.status[STEPS]) - done, int(iteration.status[STEPS])
        if tick is not None:
            tick(steps)
    return Root(u, change, bool(iteration.status[MOVED] < tolerance), done)
