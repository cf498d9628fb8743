"""Tests that slopes do not change with the level, for each and for all together."""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.levels import averaging, between, interpolation
from rqr_plugin.inference.intervals import standard_errors, wald


class Constancy(NamedTuple):
    """One entry a slope, then the joint test. A test rejects outside (``below``, ``above``)."""

    statistic: Floats
    p: Floats
    below: Floats
    above: Floats


def nothing_to_test(slopes: int) -> Constancy:
    """Tests that cannot reject."""
    return Constancy(*np.outer([0, 1, -np.inf, np.inf], np.ones(slopes + 1)))


def _upper_tail(statistic: Floats, null: Floats, alpha: float) -> tuple[Floats, Floats]:
    """The p-value, and the value above which it is at most ``alpha``."""
    p = (1 + (null >= statistic).sum(axis=0)) / (len(null) + 1)
    rank = int(alpha * (len(null) + 1) + 1e-9)
    padded = np.vstack([np.sort(null, axis=0), np.full(null.shape[1], np.inf)])
    return p, padded[max(len(null) - rank, 0)]


def half_range(
    grid: Floats, slopes: Floats, draws: Floats, lower: float, upper: float, n: float, alpha: float
) -> Constancy:
    """The paper's statistic: how far the lower half of a curve lies from its overall mean."""
    middle = (lower + upper) / 2
    contrast = averaging(grid, lower, middle) - averaging(grid, lower, upper)
    contrast *= np.sqrt(n) * (middle - lower)
    statistic, null = contrast @ slopes, contrast @ (draws - slopes)
    p_above, above = _upper_tail(statistic, null, alpha / 2)
    p_below, below = _upper_tail(-statistic, -null, alpha / 2)

    joint, joint_p, critical, _ = wald(statistic, null, alpha)
    return Constancy(
        np.append(statistic, joint),
        np.append(np.minimum(2 * np.minimum(p_above, p_below), 1.0), joint_p),
        np.append(-below, -np.inf),
        np.append(above, critical),
    )


def supremum(
    grid: Floats, slopes: Floats, draws: Floats, lower: float, upper: float, alpha: float
) -> Constancy:
    """The largest distance of a curve from its mean, in standard errors. It sees any shape."""
    contrast = interpolation(grid, between(grid, lower, upper)) - averaging(grid, lower, upper)
    null = contrast @ draws
    errors = np.maximum(standard_errors(null), 1e-300)
    statistic = (np.abs(contrast @ slopes) / errors).max(axis=0)
    null = (np.abs(null - null.mean(axis=0)) / errors).max(axis=1)
    statistic, null = (
        np.append(statistic, statistic.max()),
        np.column_stack([null, null.max(axis=1)]),
    )
    p, above = _upper_tail(statistic, null, alpha)
    return Constancy(statistic, p, np.full(len(p), -np.inf), above)
