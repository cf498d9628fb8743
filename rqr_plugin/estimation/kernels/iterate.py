"""Run the smoothed method's iteration.

The loop is compiled as a whole. Returning to Python after each step would have bootstrap
threads queue for the interpreter.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.advance import ACCURACY, MOVED, STEPS, Iteration, advance
from rqr_plugin.estimation.kernels.compiled import helper, kernel
from rqr_plugin.estimation.kernels.knots import Cells
from rqr_plugin.estimation.kernels.posterior import Blocks
from rqr_plugin.estimation.kernels.rates import Rates, rate_equations, set_inputs, step_rates
from rqr_plugin.estimation.kernels.weighted_step import (
    ACTIVE,
    KEEP_HESSIANS,
    Search,
    add_moments,
    begin_search,
    update_search,
)

# Why `iterate` has returned.
STOPPED, NEEDS_SUMS, UNSOLVED = range(3)

# With this many covariates, the Hessians are most of a pass. While the curves move little, one set
# serves for several steps.
MANY_COVARIATES, HESSIAN_STEPS = 10, 8
_SMALL_MOVE = 0.02


class System(NamedTuple):
    """The equations of the curves, and room to work in."""

    blocks: Blocks
    cells: Cells
    targets: Floats
    smooth: Floats  # a `Smoother`'s matrix, transposed,
    flat: Floats  # and its projection, which may be empty
    memory: Floats
    means: Floats  # empty unless rates are fitted
    curves: Floats  # those of the step in progress
    change: (
        Floats  # the raw curves less the smooth ones: a good guess at the same for the next step
    )


@helper
def _smooth(system: System, raw: Floats, image: Floats) -> None:
    """As `Smoother.apply`."""
    n_taus, p = raw.shape
    curves, centred = np.zeros((p, n_taus)), np.zeros(p)
    for j in range(p):
        curve = curves[j]
        for other in range(n_taus):
            weights, value = system.smooth[other], raw[other, j]
            centred[j] += value / n_taus
            for k in range(n_taus):
                curve[k] += weights[k] * value
    for k in range(n_taus):
        for i in range(p):
            image[k * p + i] = curves[i, k]
            for j in range(len(system.flat)):
                image[k * p + i] += system.flat[i, j] * (centred[j] - curves[j, k])


@kernel
def iterate(
    system: System,
    rates: Rates | None,
    iteration: Iteration,
    search: Search,
    point: Floats,
    tolerance: float,
    last_step: int,
    in_parts: bool,
) -> int:
    """Move ``point`` on until nothing moves by ``tolerance``, or until step ``last_step`` is made.

    With ``in_parts``, it returns before each pass over the subjects. The caller makes the pass, on
    as many threads as it likes, and calls again.
    """
    blocks, curves, change = system.blocks, system.curves, system.change
    (n_taus, p), status, progress = curves.shape, iteration.status, search.progress
    image, size = np.zeros(len(point)), curves.size
    while True:
        if progress[ACTIVE]:
            if not in_parts:
                add_moments(
                    blocks, curves, system.cells, system.memory, search, search.sums, system.means
                )
            if update_search(search, system.targets, status[ACCURACY]):
                return UNSOLVED
            if progress[ACTIVE] == 0:
                _smooth(system, search.solution, image)
                for k in range(n_taus):
                    for j in range(p):
                        change[k, j] = search.solution[k, j] - curves[k, j]
                if rates is not None:
                    equations = rate_equations(rates, point[size:], blocks, system.means)
                    step_rates(equations, point[size:], image[size:])
                advance(iteration, point, image, tolerance)
        if progress[ACTIVE] == 0:
            if status[MOVED] < tolerance or status[STEPS] >= last_step:
                return STOPPED
            for k in range(n_taus):
                for j in range(p):
                    curves[k, j] = point[k * p + j]
                    search.solution[k, j] = curves[k, j] + change[k, j]
            if rates is not None:
                set_inputs(rates, point[size:], blocks)
            begin_search(search)
            if p >= MANY_COVARIATES and status[MOVED] < _SMALL_MOVE:
                progress[KEEP_HESSIANS] = int(status[STEPS]) % HESSIAN_STEPS
        if in_parts:
            return NEEDS_SUMS
