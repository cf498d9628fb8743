"""Choose the next point of the smoothed method's iteration, given where a plain step leads."""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.anderson import History, empty_history, extrapolate
from rqr_plugin.estimation.kernels.compiled import helper
from rqr_plugin.estimation.kernels.weighted_step import EXACT

# How exactly to solve the next step, how far the last moved, how many steps have been made, the
# least squared move under the present guide, and how many more steps may fail to beat that.
ACCURACY, MOVED, STEPS, _BEST, _PATIENCE = range(5)

_ROUGHEST = 3e-3
_TRIES = 3
_LONGEST_EXTRA = 0.3


class Iteration(NamedTuple):
    """An iteration in progress. ``guide`` turns a plain step into Newton's; it may be empty."""

    status: Floats
    history: History
    guide: Floats
    best: Floats  # (2, unknowns): the best point under the guide, and its image


def new_iteration(size: int, guide: Floats | None, last: Iteration | None = None) -> Iteration:
    """An iteration with no history, which may carry on from the ``last`` under a new guide."""
    status = np.array([_ROUGHEST, np.inf, 0.0, np.inf, 0 if guide is None else _TRIES])
    if last is not None:
        status[[ACCURACY, STEPS]] = last.status[[ACCURACY, STEPS]]
    guide = np.empty((0, 0)) if guide is None else np.ascontiguousarray(guide.T)
    return Iteration(status, empty_history(size), guide, np.zeros((2, size)))


@helper
def advance(iteration: Iteration, point: Floats, image: Floats, tolerance: float) -> None:
    """Given that the plain step takes ``point`` to ``image``, move ``point`` on."""
    status, best, size = iteration.status, iteration.best, len(point)
    moved = squared = 0.0
    for i in range(size):
        squared += (image[i] - point[i]) ** 2
        if abs(image[i] - point[i]) > moved:
            moved = abs(image[i] - point[i])
    status[STEPS] += 1
    status[MOVED] = moved if squared < np.inf else np.inf
    # Early steps may be solved roughly. The accuracy tightens even while the curves move no
    # less, since the steps' own error may be what moves them.
    accuracy = _ROUGHEST * np.exp(-status[STEPS] / 30)
    accuracy = accuracy if accuracy < 4 * moved else 4 * moved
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
