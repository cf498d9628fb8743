"""The exact weighted step, the paper's Step 3: solve Σ xᵢ{Fᵢ(xᵢ'b) − τ} = 0, its (10), at every τ.

The left side is the gradient of a convex function. All quantiles share each pass over the
subjects, and a quantile leaves the passes once it is solved.
"""

from typing import NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.kernels.cholesky import solve_in_place
from rqr_plugin.estimation.kernels.compiled import helper, kernel
from rqr_plugin.estimation.kernels.knots import Cells
from rqr_plugin.estimation.kernels.lanes import WIDTH, load, scratch, spread, store
from rqr_plugin.estimation.kernels.posterior import (
    Blocks,
    build,
    fitted_values,
    posterior_means,
    read,
    room_for,
    view,
)

# The gradient, in probability, at which a step counts as exact.
EXACT = 1e-7

_KEPT_BLOCKS = 256
# Blocks are added up this many at a time, since with many covariates the sums outgrow the cache.
_GROUP = 8
_MAX_PASSES = 5000
_LONGEST_STEP = 1.0

# A quantile's line search: its length so far, the slope where it began, the lengths known to be
# too short and too long, and the smallest gradient seen.
_LENGTH, _SLOPE, _SHORT, _LONG, _BEST = range(5)
# How many quantiles are still unsolved, how many passes have been made, and whether the next
# pass may leave the Hessians as they are.
ACTIVE, PASSES, KEEP_HESSIANS = range(3)


class Search(NamedTuple):
    """One weighted step in progress. Row r of ``trials`` and ``sums`` is for ``quantiles[r]``."""

    solution: Floats
    directions: Floats
    lines: Floats  # each quantile's line search
    quantiles: Ints  # those still unsolved come first
    trials: Floats
    sums: Floats  # see `add_moments`
    hessians: Floats  # each quantile's latest, as a lower triangle
    progress: Ints


def new_search(guess: Floats) -> Search:
    """A search that has not begun, with a copy of this first guess."""
    (n_taus, p), solution = guess.shape, np.array(guess, dtype=float, order="C")
    return Search(
        solution,
        np.zeros((n_taus, p)),
        np.zeros((n_taus, 5)),
        np.zeros(n_taus, dtype=np.int64),
        np.zeros((n_taus, p)),
        np.zeros((n_taus, p + p * (p + 1) // 2)),
        np.zeros((n_taus, p * (p + 1) // 2)),
        np.zeros(3, dtype=np.int64),
    )


def allocate(blocks: Blocks, cells: Cells, most: int = _KEPT_BLOCKS) -> Floats:
    """Room for the posteriors of the first blocks, a row each. The others share the last row.

    Only as many as fit in the processor's cache are kept between passes. The rest are built
    again, so memory does not grow with subjects times quantiles.
    """
    row = WIDTH * room_for.py_func(len(cells.masses))  # type: ignore[attr-defined]
    shape = (min(len(blocks.x), most), row)
    raw = np.empty(shape[0] * shape[1] + WIDTH)
    first = -(raw.__array_interface__["data"][0] // 8) % WIDTH
    return raw[first : first + shape[0] * shape[1]].reshape(shape)


@kernel
def add_moments(
    blocks: Blocks,
    curves: Floats,
    cells: Cells,
    memory: Floats,
    search: Search,
    out: Floats,
    means: Floats,
) -> None:
    """Sum ``x F(x'b)`` and the lower triangle of ``x x' f(x'b)`` for each unsolved trial b.

    After a search's first pass, ``memory`` must be as that left it. Unless it is empty, the first
    pass also fills ``means`` (blocks, means · 8) with the `posterior_means`.
    """
    trials, fresh = search.trials[: search.progress[ACTIVE]], search.progress[PASSES] == 0
    count, p = trials.shape
    x, size = blocks.x, len(cells.masses)
    terms = p if search.progress[KEEP_HESSIANS] else out.shape[1]
    points, cdf, density = scratch(count), scratch(_GROUP * count), scratch(_GROUP * count)
    products, sums, last = scratch(_GROUP), scratch(count * terms), len(memory) - 1
    for first in range(0, len(x), _GROUP):
        members = _GROUP if first + _GROUP <= len(x) else len(x) - first
        for g in range(members):
            block, at = first + g, g * count * WIDTH
            work = view(memory[block if block < last else last], size)
            if fresh or (block >= last and len(x) > len(memory)):
                build(blocks, block, curves, cells, work)
            if fresh and len(means):
                posterior_means(blocks, block, work, cells, means[block])
            fitted_values(x, block, trials, points)
            read(blocks, block, work, size, count, points, cdf[at:], density[at:])
        for g in range(members, _GROUP):
            store(products, g, spread(0.0))

        term = p
        for i in range(p):
            # Column -1 stands for the gradient's term, which has no second factor.
            for j in range(-1, i + 1 if terms > p else 0):
                for g in range(members):
                    row = (first + g) * p
                    product = load(blocks.weights, first + g) * load(x, row + i)
                    store(products, g, product if j < 0 else product * load(x, row + j))
                values, at = (cdf, i * count) if j < 0 else (density, term * count)
                term += j >= 0
                for k in range(count):
                    total = load(sums, at + k)
                    for g in range(_GROUP):
                        total = total + load(values, g * count + k) * load(products, g)
                    store(sums, at + k, total)

    for k in range(count):
        for term in range(terms):
            out[k, term] = 0.0
            for lane in range(WIDTH):
                out[k, term] += sums[(term * count + k) * WIDTH + lane]


@helper
def _newton_direction(
    hessians: Floats, k: int, gradient: Floats, hessian: Floats, step: Floats
) -> float:
    """Fill ``step``, held to a safe length, and return its largest entry."""
    p = len(gradient)
    term = 0
    for i in range(p):
        for j in range(i + 1):
            hessian[i, j] = hessians[k, term]
            term += 1
        # Where no subject has density, the ridge turns the step into steepest descent.
        hessian[i, i] += 1e-10
        step[i] = -gradient[i]
    solve_in_place(hessian, step, p)
    longest = 0.0
    for i in range(p):
        if abs(step[i]) > longest:
            longest = abs(step[i])
    if longest > _LONGEST_STEP:
        for i in range(p):
            step[i] *= _LONGEST_STEP / longest
    return longest


@helper
def _next_length(lines: Floats, k: int, slope: float) -> float:
    """Bracket the minimum along the line, where the slope changes sign."""
    length = lines[k, _LENGTH]
    if slope < 0:
        lines[k, _SHORT] = length
    else:
        lines[k, _LONG] = length
    if lines[k, _LONG] == np.inf:
        return 4 * length
    if length == 1.0:
        return 0.9 * lines[k, _SLOPE] / (lines[k, _SLOPE] - slope)
    # Point masses make the slope jump, and only bisection is sure to land on a jump.
    return (lines[k, _SHORT] + lines[k, _LONG]) / 2


@helper
def begin_search(search: Search) -> None:
    """Start from ``search.solution``, with every quantile unsolved."""
    n_taus, p = search.solution.shape
    for k in range(n_taus):
        search.quantiles[k] = k
        search.lines[k, _LENGTH], search.lines[k, _SLOPE] = 0.0, 0.0
        search.lines[k, _BEST] = np.inf
        for j in range(p):
            search.trials[k, j], search.directions[k, j] = search.solution[k, j], 0.0
    search.progress[ACTIVE], search.progress[PASSES] = n_taus, 0


@helper
def update_search(search: Search, targets: Floats, tolerance: float) -> bool:
    """Given the sums at the trials, choose the next trials. Return whether the search has failed.

    ``targets[k]`` is ``taus[k]`` times the mean of x. A quantile is solved when its gradient is
    within ``tolerance``; it then takes one last Newton step, which needs no pass.
    """
    solution, directions, lines, quantiles, trials, sums, hessians, progress = search
    p = solution.shape[1]
    gradient, step, hessian = np.zeros(p), np.zeros(p), np.zeros((p, p))
    # A rough line search is quickest, but can zigzag for ever across a point mass. A quantile
    # that is slow gets one that lands on it.
    window = 0.8 if progress[PASSES] < 12 else 1e-3
    remaining = 0
    for row in range(progress[ACTIVE]):
        k = quantiles[row]
        if not progress[KEEP_HESSIANS]:
            for term in range(hessians.shape[1]):
                hessians[k, term] = sums[row, p + term]
        size = slope = 0.0
        for j in range(p):
            gradient[j] = sums[row, j] - targets[k, j]
            size += gradient[j] * gradient[j]
            slope += gradient[j] * directions[k, j]
        size = np.sqrt(size)
        if not size < np.inf:
            return True

        # Either test guarantees progress: the first in the gradient, the second downhill.
        if (
            size <= tolerance
            or size < 0.7 * lines[k, _BEST]
            or window * lines[k, _SLOPE] <= slope <= 0
        ):
            longest = _newton_direction(hessians, k, gradient, hessian, step)
            solved = size <= tolerance and longest <= 100 * tolerance
            slope = 0.0
            for j in range(p):
                solution[k, j] = trials[row, j] + (step[j] if solved else 0.0)
                directions[k, j] = step[j]
                slope += gradient[j] * step[j]
            # Where no subject has density the root is not unique, and any point will do.
            if solved or size <= tolerance / 100:
                continue
            lines[k, _LENGTH], lines[k, _SLOPE] = 1.0, slope
            lines[k, _SHORT], lines[k, _LONG] = 0.0, np.inf
            if size < lines[k, _BEST]:
                lines[k, _BEST] = size
        else:
            lines[k, _LENGTH] = _next_length(lines, k, slope)
        quantiles[remaining] = k
        for j in range(p):
            trials[remaining, j] = solution[k, j] + lines[k, _LENGTH] * directions[k, j]
        remaining += 1
    progress[ACTIVE], progress[KEEP_HESSIANS] = remaining, 0
    progress[PASSES] += 1
    return remaining > 0 and progress[PASSES] >= _MAX_PASSES


@kernel
def newton_step(
    blocks: Blocks, curves: Floats, cells: Cells, memory: Floats, targets: Floats, search: Search
) -> int:
    """Move ``search.solution`` to the exact root, and count the quantiles left unsolved."""
    begin_search(search)
    no_means, failed = np.zeros((0, 0)), False
    while search.progress[ACTIVE] and not failed:
        add_moments(blocks, curves, cells, memory, search, search.sums, no_means)
        failed = update_search(search, targets, EXACT)
    return int(search.progress[ACTIVE])


def require_solved(unsolved: int) -> None:
    """Raise if `newton_step` left any quantile unsolved."""
    if unsolved:
        raise ConvergenceError(
            f"The weighted step could not be solved at {unsolved} quantiles. Look for a group with "
            "almost no events or subjects, and merge it with another."
        )
