"""The knots of eight subjects' priors: their fitted quantiles, sorted, kept apart, with tails."""

import math
from typing import NamedTuple

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.compiled import helper
from rqr_plugin.estimation.kernels.lanes import any_less, load, maximum, minimum, spread, store

# An exponential tail in log risk has a finite mean only if its scale is below 1. At this
# scale the mean beyond the last knot is three times that knot.
MAX_UPPER_SCALE = 2 / 3

_FARTHEST = 60.0


class Cells(NamedTuple):
    """What the priors of all subjects share. Cell j ends at knot j; cell 0 starts at risk 0."""

    masses: Floats  # (knots,)
    least_gaps: Floats  # (quantiles,): how far each knot lies above the one before, at least
    falls: Floats  # (knots in one tail,)
    lower_reach: int  # the lower tail's scale is the width of this many cells,
    lower_divisor: float  # divided by this
    upper_reach: int
    upper_divisor: float
    deepest: float = math.inf  # see `lowest_risk`


@helper
def place_knots(x: Floats, first_row: int, curves: Floats, cells: Cells, knots: Floats) -> None:
    """Fill ``knots`` with the sorted log-risk knots of the eight subjects at ``first_row``."""
    n_taus, p = curves.shape
    low = len(cells.falls)
    high = low + n_taus - 1
    for k in range(n_taus):
        knot = spread(0.0)
        for j in range(p):
            knot = knot + load(x, first_row + j) * curves[k, j]
        # Fitted quantiles cross, but seldom far, so insertion sorts them in about one sweep.
        at = low + k
        while at > low and any_less(knot, load(knots, at - 1)):
            previous = load(knots, at - 1)
            store(knots, at, maximum(previous, knot))
            knot = minimum(previous, knot)
            at -= 1
        store(knots, at, knot)

    # Widen the cells that are too narrow, then move all knots back to keep their mean.
    previous = load(knots, low)
    added = moved = spread(0.0)
    for k in range(1, n_taus):
        knot = load(knots, low + k)
        added = added + maximum(cells.least_gaps[k] - (knot - previous), 0.0)
        moved = moved + added
        store(knots, low + k, knot + added)
        previous = knot
    moved = moved / n_taus
    for at in range(low, high + 1):
        store(knots, at, load(knots, at) - moved)

    bottom, top = load(knots, low), load(knots, high)
    lower_scale = (load(knots, low + cells.lower_reach) - bottom) / cells.lower_divisor
    upper_scale = (top - load(knots, high - cells.upper_reach)) / cells.upper_divisor
    upper_scale = minimum(upper_scale, MAX_UPPER_SCALE)
    for j in range(low):
        store(knots, low - 1 - j, bottom - lower_scale * cells.falls[j])
        store(knots, high + 1 + j, top + upper_scale * cells.falls[j])

    # An outlying covariate can throw knots beyond what exp can tell apart. Bring them back,
    # still in order.
    size = high + low + 1
    if any_less(load(knots, 0), 1 - _FARTHEST) or any_less(_FARTHEST - 1, load(knots, size - 1)):
        for at in range(size):
            knot = maximum(load(knots, at), at / size - _FARTHEST)
            store(knots, at, minimum(knot, at / size + _FARTHEST - 1))
