"""Tests that slopes do not change with the quantile, for each and for all together."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.quantiles import averaging, between, interpolation
from rqr_plugin.inference.intervals import standard_errors, wald


class Constancy(NamedTuple):
    """One entry a slope, then the joint test. A test rejects outside (``below``, ``above``)."""

    statistic: Any
    p: Any
    below: Any
    above: Any

    def entry(self, index: int) -> "Constancy":
        """One of the tests, with a number in place of each array."""
        return Constancy(*(float(values[index]) for values in self))


NOTHING_TO_TEST = Constancy(0.0, 1.0, -np.inf, np.inf)


class TestedCurves(NamedTuple):
    """Curves shaped (quantiles, slopes), and draws about them with one more axis in front."""

    grid: Floats
    slopes: Floats
    draws: Floats


# From the fields of `TestedCurves` to the tests.
Statistic = Callable[[Floats, Floats, Floats], Constancy]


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


def weakest_between(
    statistic: Statistic, fits: Sequence[TestedCurves], entry: int
) -> list[Constancy]:
    """Between each two neighbouring fits, the test where it is weakest, unless that is at an end.

    The curves are taken to move in a straight line from one fit to the next, and so are their
    draws, which come from the same resamples. A statistic then has one minimum along the way.
    """
    found = []
    for first, second in pairwise(fits):
        test = partial(_test_between, statistic, first, second, entry)

        def size(share: float, test: Callable[[float], Constancy] = test) -> float:
            return float(abs(test(share).statistic))

        at_first, at_second = size(0.0), size(1.0)
        if size(1e-3 if at_first < at_second else 1 - 1e-3) < min(at_first, at_second):
            search = minimize_scalar(size, bounds=(0, 1), method="bounded", options={"xatol": 1e-3})
            found.append(test(search.x))
    return found


def _test_between(
    statistic: Statistic, first: TestedCurves, second: TestedCurves, entry: int, share: float
) -> Constancy:
    count = min(len(first.draws), len(second.draws))
    slopes = (1 - share) * first.slopes + share * second.slopes
    draws = (1 - share) * first.draws[:count] + share * second.draws[:count]
    return statistic(first.grid, slopes, draws).entry(entry)
