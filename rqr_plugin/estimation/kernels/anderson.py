"""Anderson acceleration: jump to where the last few steps of an iteration are heading."""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.cholesky import solve_in_place
from rqr_plugin.estimation.kernels.compiled import kernel

_MEMORY = 10
_RIDGE = 1e-8
_LONGEST_JUMP = 0.3
_GROWTH = 2.0


class History(NamedTuple):
    """What an iteration remembers. The last row of each matrix is the newest value, and the
    others are differences between successive ones."""

    residuals: Floats
    images: Floats
    gram: Floats
    steps: Floats  # one number: how many steps are remembered


def empty_history(size: int) -> History:
    """The history of an iteration on ``size`` numbers that has not begun."""
    rows = (_MEMORY + 1, size)
    return History(np.zeros(rows), np.zeros(rows), np.zeros((_MEMORY, _MEMORY)), np.zeros(1))


@kernel
def extrapolate(history: History, point: Floats, image: Floats) -> None:
    """Given that ``point`` maps to ``image``, replace ``image`` by the next point to try."""
    residuals, images, gram = history.residuals, history.images, history.gram
    steps = int(history.steps[0])
    memory, size = len(gram), len(point)
    slot = (steps - 1) % memory
    norm = previous = 0.0
    for i in range(size):
        residual = image[i] - point[i]
        norm += residual * residual
        previous += residuals[memory, i] * residuals[memory, i]
        residuals[slot, i] = residual - residuals[memory, i]
        images[slot, i] = image[i] - images[memory, i]
        residuals[memory, i], images[memory, i] = residual, image[i]
    # A residual that grew means the old steps no longer describe the map: forget them.
    if steps == 0 or norm > _GROWTH**2 * previous:
        history.steps[0] = 1
        return
    history.steps[0] = steps + 1

    used = steps if steps < memory else memory
    system, mix = np.zeros((memory, memory)), np.zeros(memory)
    for a in range(used):
        product = projection = 0.0
        for i in range(size):
            product += residuals[a, i] * residuals[slot, i]
            projection += residuals[a, i] * residuals[memory, i]
        gram[a, slot] = gram[slot, a] = product
        mix[a] = projection
    for a in range(used):
        for b in range(a + 1):
            system[a, b] = gram[a, b]
        system[a, a] *= 1 + _RIDGE
    solve_in_place(system, mix, used)

    jump = np.zeros(size)
    for a in range(used):
        for i in range(size):
            jump[i] -= mix[a] * images[a, i]
    longest, along = _LONGEST_JUMP, 0.0
    for i in range(size):
        along += jump[i] * residuals[memory, i]
        if abs(jump[i]) > longest:
            longest = abs(jump[i])
    # A jump against the iteration heads for a fixed point that repels it, such as knots that
    # have merged. Going the other way escapes as quickly.
    factor = (_LONGEST_JUMP if along >= 0 else -_LONGEST_JUMP) / longest
    for i in range(size):
        image[i] += factor * jump[i]
