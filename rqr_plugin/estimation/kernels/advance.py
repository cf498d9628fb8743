"""Choose the next point of the smoothed method's iteration, and run it for the curves alone.

The loop is compiled as a whole. Returning to Python after each step would have bootstrap
threads queue for the interpreter.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.anderson import History, empty_history, extrapolate
from rqr_plugin.estimation.kernels.compiled import kernel
from rqr_plugin.estimation.kernels.knots import Cells
from rqr_plugin.estimation.kernels.posterior import Blocks
from rqr_plugin.estimation.kernels.weighted_step import EXACT, newton_step

# How exactly to solve the next step, how far the last moved, how many levels it left unsolved,
# the least squared move under the present guide, and how many more steps may fail to beat that.
ACCURACY, MOVED, UNSOLVED, _BEST, _PATIENCE = range(5)

_TRIES = 3
_LONGEST_EXTRA = 0.3


class Iteration(NamedTuple):
    """An iteration in progress. ``guide`` turns a plain step into Newton's; it may be empty."""

    status: Floats
    history: History
    guide: Floats
    best: Floats  # (2, unknowns): the best point under the guide, and its image


def new_iteration(size: int, guide: Floats | None, accuracy: float = 1e-3) -> Iteration:
    """A iteration with no history."""
    status = np.array([accuracy, np.inf, 0.0, np.inf, 0 if guide is None else _TRIES])
    guide = np.empty((0, 0)) if guide is None else np.ascontiguousarray(guide.T)
    return Iteration(status, empty_history(size), guide, np.zeros((2, size)))


@kernel
def advance(iteration: Iteration, point: Floats, image: Floats, tolerance: float) -> None:
    """Given that the plain step takes ``point`` to ``image``, move ``point`` on."""
    status, best, size = iteration.status, iteration.best, len(point)
    moved = squared = 0.0
    for i in range(size):
        squared += (image[i] - point[i]) ** 2
        if abs(image[i] - point[i]) > moved:
            moved = abs(image[i] - point[i])
    status[MOVED] = moved if squared < np.inf else np.inf
    # Early steps may be solved roughly. The accuracy tightens even while the curves move no
    # less, since the steps' own error may be what moves them.
    accuracy = 0.85 * status[ACCURACY] if 0.85 * status[ACCURACY] < moved else moved
    status[ACCURACY] = accuracy if accuracy > EXACT else EXACT

    if moved >= tolerance and status[_PATIENCE] > 0:
        status[_PATIENCE] -= 1
        if squared < 0.8 * status[_BEST]:
            status[_BEST], status[_PATIENCE] = squared, _TRIES
            for i in range(size):
                best[0, i], best[1, i] = point[i], image[i]
        elif status[_PATIENCE] == 0:
            # The derivative does not hold this far out. Go on plainly from the best point.
            iteration.history.steps[0] = 0
            for i in range(size):
                point[i], image[i] = best[0, i], best[1, i]
    if moved >= tolerance and status[_PATIENCE] > 0:
        extra, longest = np.zeros(size), _LONGEST_EXTRA
        for j in range(size):
            step, column = image[j] - point[j], iteration.guide[j]
            for i in range(size):
                extra[i] += column[i] * step
            extra[j] -= step
        for i in range(size):
            if abs(extra[i]) > longest:
                longest = abs(extra[i])
        for i in range(size):
            image[i] += extra[i] * _LONGEST_EXTRA / longest
    if moved >= tolerance:
        extrapolate(iteration.history, point, image)
    for i in range(size):
        point[i] = image[i]


@kernel
def run_curves(
    blocks: Blocks,
    cells: Cells,
    memory: Floats,
    targets: Floats,
    smooth: Floats,
    iteration: Iteration,
    point: Floats,
    change: Floats,
    tolerance: float,
    steps: int,
) -> int:
    """Move ``point`` on by at most ``steps`` steps, and return how many were made.

    ``change`` is the raw curves less the smooth ones, a good guess at the same for the next step.
    """
    (levels, p), status = change.shape, iteration.status
    curves, raw, image = np.zeros((levels, p)), np.zeros((levels, p)), np.zeros(levels * p)
    for step in range(steps):
        for k in range(levels):
            for j in range(p):
                curves[k, j] = point[k * p + j]
                raw[k, j] = curves[k, j] + change[k, j]
        status[UNSOLVED] = newton_step(
            blocks, curves, cells, memory, targets, raw, status[ACCURACY], image[:0]
        )
        for k in range(levels):
            for j in range(p):
                value = 0.0
                for other in range(levels):
                    value += smooth[k, other] * raw[other, j]
                image[k * p + j], change[k, j] = value, raw[k, j] - curves[k, j]
        advance(iteration, point, image, tolerance)
        if status[MOVED] < tolerance or status[UNSOLVED] > 0:
            return step + 1
    return steps
