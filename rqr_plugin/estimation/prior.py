"""A subject's risk distribution as cells between sorted knots, each uniform in the risk."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.compiled import helper
from rqr_plugin.estimation.lanes import any_less, load, maximum, minimum, spread, store

# Coinciding knots are a point mass. A cell this narrow in log risk stands in for it, which
# keeps the weighted step differentiable.
POINT_WIDTH = 1e-7

# An exponential tail in log risk has a finite mean only if its scale is below 1. At this
# scale the mean beyond the last knot is three times that knot.
MAX_UPPER_SCALE = 2 / 3

_FARTHEST = 60.0

# Where a tail's knots sit, as falls in the log of the tail's probability. Fitting only asks
# on which side of a quantile a subject lies. Prediction must follow it far into the tail.
_FITTING_FALLS = np.array([0.4, 0.9, 1.5, 2.3, 3.4, 5.0, 7.0])
_PREDICTION_FALLS = np.cumsum(0.2 * 1.05 ** np.arange(60))


class Cells(NamedTuple):
    """What the priors of all subjects share. Cell j ends at knot j; cell 0 starts at risk 0."""

    masses: Floats  # (knots,)
    least_gaps: Floats  # (levels,): how far each knot lies above the one before, at least
    falls: Floats  # (knots in one tail,)
    lower_reach: int  # the lower tail's scale is the width of this many cells,
    lower_divisor: float  # divided by this
    upper_reach: int
    upper_divisor: float


def paper_cells(taus: Floats) -> Cells:
    """The published prior: a first cell down to 0, and no mass above the last knot."""
    gaps = np.full(len(taus), POINT_WIDTH)
    return Cells(np.diff(taus, prepend=0.0), gaps, np.empty(0), 0, 1.0, 0, 1.0)


def tailed_cells(taus: Floats, least_spread: float = 0.0, *, far: bool = False) -> Cells:
    """The prior with exponential tails in log risk beyond both end knots.

    Knots lie at least as far apart as a normal's with standard deviation ``least_spread``.
    """
    cells = _unit_cells(np.asarray(taus, dtype=float).tobytes(), far)
    return cells._replace(least_gaps=np.maximum(least_spread * cells.least_gaps, POINT_WIDTH))


# Every replicate of a fit asks for the same ones.
@lru_cache(maxsize=4)
def _unit_cells(levels: bytes, far: bool) -> Cells:
    taus = np.frombuffer(levels)
    falls = _PREDICTION_FALLS if far else _FITTING_FALLS
    shares = -np.diff(np.exp(-falls), prepend=1.0)
    masses = np.concatenate(
        [
            taus[0] * np.exp(-falls[-1:]),
            taus[0] * shares[::-1],
            np.diff(taus),
            (1 - taus[-1]) * shares,
        ]
    )
    z = ndtri(taus)
    return Cells(masses, np.diff(z, prepend=z[0]), falls, *_reach(taus), *_reach(1 - taus[::-1]))


def _reach(tail: Floats) -> tuple[int, float]:
    # The outermost cell alone gives a noisy slope, so go in to three times its probability.
    cells = min(int(np.searchsorted(tail, 3 * tail[0] - 1e-9)), len(tail) - 1)
    # Divided by this, a normal curve's rise over those cells is its mean excess beyond the
    # end knot. The slope in log probability would overstate it, and with it the mean risk.
    z = -ndtri(tail)
    excess = np.exp(-(z[0] ** 2) / 2) / np.sqrt(2 * np.pi) / tail[0] - z[0]
    return cells, float((z[0] - z[cells]) / excess)


@helper
def place_knots(x: Floats, first_row: int, curves: Floats, cells: Cells, knots: Floats) -> None:
    """Fill ``knots`` with the sorted log-risk knots of the eight subjects at ``first_row``."""
    levels, p = curves.shape
    low = len(cells.falls)
    high = low + levels - 1
    for k in range(levels):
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
    for k in range(1, levels):
        knot = load(knots, low + k)
        added = added + maximum(cells.least_gaps[k] - (knot - previous), 0.0)
        moved = moved + added
        store(knots, low + k, knot + added)
        previous = knot
    moved = moved / levels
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
