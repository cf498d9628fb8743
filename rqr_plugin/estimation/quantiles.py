"""The grid of quantiles, and reading curves between its points."""

from operator import length_hint
from typing import Any

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.exceptions import DataError
from rqr_plugin.limits import MAX_QUANTILES

DEFAULT_TAUS = np.arange(1, 50) / 50
# The quantiles that summaries and tests speak of unless told otherwise.
CENTRAL = (0.1, 0.9)
_WIDEST_GAP = 0.05
_SLACK = 1e-9


def as_taus(taus: Any) -> Floats:
    """One quantile or several, as an array of numbers strictly between 0 and 1."""
    if length_hint(taus) > MAX_QUANTILES:
        raise DataError(
            f"taus has {len(taus):,} quantiles; the limit is {MAX_QUANTILES}. "
            "The default 49 are enough."
        )
    try:
        values = np.array(taus, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    # Rounding makes 0.1 + 0.2 the label 0.3.
    values = values.round(12)
    if values.ndim != 1 or len(values) == 0 or not np.all((values > 0) & (values < 1)):
        raise DataError(
            f"taus must be numbers strictly between 0 and 1, such as [0.1, 0.5, 0.9]; got {taus!r}."
        )
    return values


def as_grid(taus: Any) -> Floats:
    """The quantiles to report: the default, or the user's if they rise."""
    values = DEFAULT_TAUS if taus is None else as_taus(taus)
    if np.any(np.diff(values) <= 0):
        raise DataError(
            f"taus must be increasing, with no quantile repeated; got {taus!r}. Sort them."
        )
    return values


def working_grid(taus: Floats) -> Floats:
    """The quantiles to fit: ``taus``, with default quantiles added wherever they leave a wide gap.

    The curves are also each subject's prior, so a few quantiles alone would bias them all.
    """
    edges = np.concatenate([[0.0], taus, [1.0]])
    wide = np.diff(edges)[edges.searchsorted(DEFAULT_TAUS) - 1] > _WIDEST_GAP + _SLACK
    apart = np.abs(DEFAULT_TAUS[:, None] - taus).min(axis=1) > 0.005
    return np.union1d(taus, DEFAULT_TAUS[wide & apart])


def interpolation(grid: Floats, taus: Floats) -> Floats:
    """The matrix that takes a curve on ``grid`` to its piecewise-linear values at ``taus``."""
    outside = (taus < grid[0] - _SLACK) | (taus > grid[-1] + _SLACK)
    if outside.any():
        raise DataError(
            f"The quantile {taus[outside][0]:g} is outside the fitted grid, {grid[0]:g} to "
            f"{grid[-1]:g}. Ask for quantiles within it, or fit again with wider taus."
        )
    place = np.interp(taus, grid, np.arange(len(grid)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(grid))), 0)


def between(grid: Floats, lower: float, upper: float) -> Floats:
    """``lower``, the grid's quantiles in between, and ``upper``."""
    if not lower < upper:
        raise DataError(f"lower must be less than upper; got {lower!r} and {upper!r}.")
    inside = grid[(grid > lower + _SLACK) & (grid < upper - _SLACK)]
    return np.concatenate([[lower], inside, [upper]])


def averaging(grid: Floats, lower: float, upper: float) -> Floats:
    """The weights on ``grid`` that give a piecewise-linear curve's exact mean over a range."""
    points = between(grid, lower, upper)
    rows = interpolation(grid, points)
    return np.diff(points) @ (rows[1:] + rows[:-1]) / (2 * (upper - lower))


def default_range(taus: Floats, lower: float | None, upper: float | None) -> tuple[float, float]:
    """A range of quantiles: by default 0.1 to 0.9, or as much of that as ``taus`` span."""
    first, last = float(taus[0]), float(taus[-1])
    if first < CENTRAL[1] and last > CENTRAL[0]:
        first, last = max(first, CENTRAL[0]), min(last, CENTRAL[1])
    return first if lower is None else lower, last if upper is None else upper
