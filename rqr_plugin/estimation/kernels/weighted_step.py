"""The exact weighted step: solve ``mean(x * (F(x'b) - tau)) = 0`` at every level.

The left side is the gradient of a convex function. All levels share each pass over the
subjects, and a level leaves the passes once it is solved.
"""

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.cholesky import solve_in_place
from rqr_plugin.estimation.kernels.compiled import helper, kernel
from rqr_plugin.estimation.kernels.knots import Cells
from rqr_plugin.estimation.kernels.posterior import Blocks, moments

# The gradient, in probability, at which a step counts as exact.
EXACT = 1e-7

_MAX_PASSES = 5000
_LONGEST_STEP = 1.0

# A level's line search: its length so far, the slope where it began, the lengths known to be
# too short and too long, and the smallest gradient seen.
_LENGTH, _SLOPE, _SHORT, _LONG, _BEST = range(5)


@helper
def _newton_direction(
    sums: Floats, row: int, gradient: Floats, hessian: Floats, step: Floats
) -> float:
    """Fill ``step``, held to a safe length, and return its largest entry."""
    p = len(gradient)
    term = p
    for i in range(p):
        for j in range(i + 1):
            hessian[i, j] = sums[row, term]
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
def _next_length(search: Floats, k: int, slope: float) -> float:
    """Bracket the minimum along the line, where the slope changes sign."""
    length = search[k, _LENGTH]
    if slope < 0:
        search[k, _SHORT] = length
    else:
        search[k, _LONG] = length
    if search[k, _LONG] == np.inf:
        return 4 * length
    if length == 1.0:
        return 0.9 * search[k, _SLOPE] / (search[k, _SLOPE] - slope)
    # Point masses make the slope jump, and only bisection is sure to land on a jump.
    return (search[k, _SHORT] + search[k, _LONG]) / 2


@kernel
def newton_step(
    blocks: Blocks,
    curves: Floats,
    cells: Cells,
    memory: Floats,
    targets: Floats,
    solution: Floats,
    tolerance: float,
) -> int:
    """Move ``solution`` from a first guess to the root, and count the levels left unsolved.

    ``targets[k]`` is ``taus[k]`` times the mean of x. A level is solved when its gradient is
    within ``tolerance``; it then takes one last Newton step, which needs no pass.
    """
    levels, p = solution.shape
    directions, search = np.zeros((levels, p)), np.zeros((levels, 5))
    trials, sums = np.zeros((levels, p)), np.zeros((levels, p + p * (p + 1) // 2))
    gradient, step, hessian = np.zeros(p), np.zeros(p), np.zeros((p, p))
    active = np.zeros(levels)
    for k in range(levels):
        active[k] = k
        search[k, _BEST] = np.inf

    count = levels
    for passes in range(_MAX_PASSES):
        for row in range(count):
            k = int(active[row])
            for j in range(p):
                trials[row, j] = solution[k, j] + search[k, _LENGTH] * directions[k, j]
        moments(blocks, curves, cells, memory, passes == 0, trials[:count], sums)

        # A rough line search is quickest, but can zigzag for ever across a point mass. A level
        # that is slow gets one that lands on it.
        window = 0.8 if passes < 12 else 1e-3
        remaining = 0
        for row in range(count):
            k = int(active[row])
            size = slope = 0.0
            for j in range(p):
                gradient[j] = sums[row, j] - targets[k, j]
                size += gradient[j] * gradient[j]
                slope += gradient[j] * directions[k, j]
            size = np.sqrt(size)
            if not size < np.inf:
                return levels

            # Either test guarantees progress: the first in the gradient, the second downhill.
            if (
                size <= tolerance
                or size < 0.7 * search[k, _BEST]
                or window * search[k, _SLOPE] <= slope <= 0
            ):
                longest = _newton_direction(sums, row, gradient, hessian, step)
                solved = size <= tolerance and longest <= 100 * tolerance
                slope = 0.0
                for j in range(p):
                    solution[k, j] = trials[row, j] + (step[j] if solved else 0.0)
                    directions[k, j] = step[j]
                    slope += gradient[j] * step[j]
                # A long step from a vanishing gradient only crosses a flat stretch.
                if solved or size <= tolerance / 100:
                    continue
                search[k, _LENGTH], search[k, _SLOPE] = 1.0, slope
                search[k, _SHORT], search[k, _LONG] = 0.0, np.inf
                if size < search[k, _BEST]:
                    search[k, _BEST] = size
            else:
                search[k, _LENGTH] = _next_length(search, k, slope)
            active[remaining] = k
            remaining += 1
        count = remaining
        if count == 0:
            break
    return count


def require_solved(unsolved: int) -> None:
    """Raise if `newton_step` left any level unsolved."""
    if unsolved:
        raise ConvergenceError(
            f"The weighted step could not be solved at {unsolved} levels. Look for a group with "
            "almost no events or subjects, and merge it with another."
        )
