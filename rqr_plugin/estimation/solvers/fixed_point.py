"""The smoothed method's iteration: an exact step, a smoother, and acceleration.

The loop is compiled as a whole. Returning to Python after each step would have bootstrap
threads queue for the interpreter.
"""

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.anderson import History, empty_history, extrapolate
from rqr_plugin.estimation.kernels.compiled import kernel
from rqr_plugin.estimation.kernels.posterior import Blocks, allocate
from rqr_plugin.estimation.kernels.weighted_step import EXACT, newton_step, require_solved
from rqr_plugin.estimation.risk.prior import Cells
from rqr_plugin.estimation.solvers.problem import Problem, Solution, Step

# Compiled code cannot be interrupted, so come back after about this many subject-iterations.
_BURST = 100_000

_ACCURACY, _RESIDUAL, _UNSOLVED = range(3)


def fixed_point(
    problem: Problem, start: Floats, cells: Cells, smooth: Floats, tolerance: float
) -> Solution:
    """Iterate until no coefficient moves by ``tolerance``."""
    blocks, limit = problem.blocks, problem.max_iter or 2000
    memory, history = allocate(blocks, cells), empty_history(start.size)
    curves, change = np.array(start, dtype=float, order="C"), np.zeros(start.shape)
    status = np.array([1e-3, np.inf, 0.0])
    done = 0
    while done < limit and status[_RESIDUAL] >= tolerance:
        steps = min(_BURST // len(problem.counts) + 1, limit - done)
        if problem.on_step is not None:
            problem.on_step(Step(problem, curves.copy(), cells))
            steps = 1
        done += _iterate(
            blocks,
            cells,
            memory,
            problem.targets,
            smooth,
            history,
            curves,
            change,
            status,
            tolerance,
            steps,
        )
        require_solved(int(status[_UNSOLVED]))
    return Solution(curves, bool(status[_RESIDUAL] < tolerance), done)


@kernel
def _iterate(
    blocks: Blocks,
    cells: Cells,
    memory: Floats,
    targets: Floats,
    smooth: Floats,
    history: History,
    curves: Floats,
    change: Floats,
    status: Floats,
    tolerance: float,
    steps: int,
) -> int:
    """Advance ``curves`` by at most ``steps`` iterations, and return how many were made."""
    levels, p = curves.shape
    stepped, point, image = np.zeros((levels, p)), np.zeros(levels * p), np.zeros(levels * p)
    for step in range(steps):
        # The last step's change is a good guess at this one's.
        for k in range(levels):
            for j in range(p):
                stepped[k, j] = curves[k, j] + change[k, j]
        status[_UNSOLVED] = newton_step(
            blocks, curves, cells, memory, targets, stepped, status[_ACCURACY]
        )

        residual = 0.0
        for k in range(levels):
            for j in range(p):
                value = 0.0
                for other in range(levels):
                    value += smooth[k, other] * stepped[other, j]
                point[k * p + j], image[k * p + j] = curves[k, j], value
                change[k, j] = stepped[k, j] - curves[k, j]
                if abs(value - curves[k, j]) > residual:
                    residual = abs(value - curves[k, j])
        status[_RESIDUAL] = residual
        finished = residual < tolerance or status[_UNSOLVED] > 0
        if not finished:
            extrapolate(history, point, image)
        for k in range(levels):
            for j in range(p):
                curves[k, j] = image[k * p + j]
        if finished:
            return step + 1

        # Early steps can be rough. They tighten even if the residual does not fall, since
        # their own error may be what holds it up.
        accuracy = 0.85 * status[_ACCURACY] if 0.85 * status[_ACCURACY] < residual else residual
        status[_ACCURACY] = accuracy if accuracy > EXACT else EXACT
    return steps
