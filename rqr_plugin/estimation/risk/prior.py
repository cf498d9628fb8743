"""A subject's risk distribution as cells between sorted knots, each uniform in the risk."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.knots import Cells

# Coinciding knots are a point mass. A cell this narrow in log risk stands in for it, which
# keeps the weighted step differentiable.
POINT_WIDTH = 1e-7

# Where a tail's knots sit, as falls in the log of the tail's probability. Fitting only asks
# on which side of a quantile a subject lies. Prediction must follow it far into the tail.
_FITTING_FALLS = np.array([0.4, 0.9, 1.5, 2.3, 3.4, 5.0, 7.0])
_PREDICTION_FALLS = np.cumsum(0.2 * 1.05 ** np.arange(60))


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
def _unit_cells(grid_bytes: bytes, far: bool) -> Cells:
    taus = np.frombuffer(grid_bytes)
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
