"""The law of a subject's count m, given its expected count x = risk · exposure.

It is the count of a stationary renewal process whose gaps are gamma, with mean 1 and shape
k = 1/φ. Its mean is exactly x, and its variance is near φ·x. The dispersion φ = 1 is Poisson; less
is even spacing, and more is clumping. With Sⱼ the sum of j gaps and T(j) = E(x − Sⱼ)₊,

    Pr(m events or more) = T(m − 1) − T(m),    so    Pr(m) = T(m − 1) − 2·T(m) + T(m + 1).

Where x is above m those terms cancel, so U(j) = E(Sⱼ − x)₊ stands in for T(j). The two differ by
x − j, which has no second difference.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln, pdtr, xlogy

from rqr_plugin.arrays import Floats, Ints

# The dispersions, and the counts, within which the law and its tables have been checked.
LEAST_DISPERSION, MOST_DISPERSION = 0.1, 20.0
MOST_DISPERSED_COUNT = 100_000

# Below this, the incomplete gamma function is near underflow, and its leading term is used.
_TINY = 1e-250


def _log_tail_moment(shape: Floats, y: Floats, upper: Any, order: int) -> Floats:
    """For gamma G, log E(y − G)₊ or, if ``upper``, log E(G − y)₊. Order 0 is that tail's chance."""
    shape, y, upper = np.broadcast_arrays(shape, y, upper)
    tail = np.empty(y.shape)
    tail[upper] = gammaincc(shape[upper], y[upper])
    tail[~upper] = gammainc(shape[~upper], y[~upper])
    with np.errstate(all="ignore"):
        log_term = xlogy(shape, y) - y - gammaln(shape)
        # How fast the tail falls away from y, on the log scale.
        rate = np.where(upper, y - shape + 1, shape - y * shape / (shape + 1))
        leading = log_term - np.log(rate)
        if order == 0:
            return np.where(tail > _TINY, np.log(tail), leading)
        leading += np.log(y) - np.log(rate + 1)
        moment = np.where(upper, shape - y, y - shape) * tail + np.exp(log_term)
        # Far below the mean the two terms cancel, and the next function up does not.
        small = ~upper & (y < shape / 2)
        moment[small] = y[small] * tail[small] - shape[small] * gammainc(shape[small] + 1, y[small])
        return np.where((tail > _TINY) & (moment > _TINY), np.log(moment), leading)


def _log_sum(logs: list[Floats], factors: list[float]) -> Floats:
    """log Σ factor·exp(log), for a sum that is positive but for rounding."""
    top = np.maximum(np.max(logs, axis=0), -1e300)
    total = sum(factor * np.exp(log - top) for log, factor in zip(logs, factors, strict=True))
    return top + np.log(np.maximum(total, 1e-300))


@dataclass(frozen=True)
class CountLaw:
    """The law at one ``dispersion``. The arguments of each method broadcast."""

    dispersion: float = 1.0

    @property
    def is_poisson(self) -> bool:
        """Whether the dispersion is 1."""
        return self.dispersion == 1

    @property
    def excess_after_event(self) -> float:
        """How many more events follow an event than would follow a moment chosen at random."""
        return (self.dispersion - 1) / 2

    def _log_excess(self, gaps: Any, x: Floats, upper: Any) -> Floats:
        """log T(j) or, with ``upper``, log U(j), for j = ``gaps`` from −1 up."""
        k = 1 / self.dispersion
        found = _log_tail_moment(k * np.maximum(gaps, 1), k * x, upper, 1) - np.log(k)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(gaps > 0, found, np.where(upper, -np.inf, np.log(x - gaps)))

    def log_probability(self, count: Any, x: Any) -> Floats:
        """The log of the chance of exactly ``count`` events, where ``x`` are expected."""
        count, x = np.broadcast_arrays(np.atleast_1d(count), np.asarray(x, dtype=float))
        if self.is_poisson:
            return xlogy(count, x) - x - gammaln(count + 1)
        upper = x >= count
        return _log_sum([self._log_excess(count + j, x, upper) for j in (-1, 0, 1)], [1, -2, 1])

    def log_probability_ending(self, count: Any, x: Any) -> Floats:
        """The same for follow-up that the last of those events ended.

        It is x/m times the density of the m-th event at x, which for Poisson events is Pr(m).
        """
        count, x = np.broadcast_arrays(np.atleast_1d(count), np.asarray(x, dtype=float))
        if self.is_poisson:
            return self.log_probability(count, x)
        k, upper = 1 / self.dispersion, x >= count
        # The density is Pr(Sₘ₋₁ ≤ x) − Pr(Sₘ ≤ x), and S₀ is 0.
        earlier, own = (_log_tail_moment(k * j, k * x, upper, 0) for j in (count - 1, count))
        earlier = np.where(count > 1, earlier, np.where(upper, -np.inf, 0.0))
        larger, smaller = np.where(upper, own, earlier), np.where(upper, earlier, own)
        return _log_sum([larger, smaller], [1, -1]) + np.log(x / count)

    def at_most(self, count: Any, x: Any) -> Floats:
        """The chance of ``count`` events or fewer."""
        count, x = np.broadcast_arrays(np.atleast_1d(count), np.asarray(x, dtype=float))
        if self.is_poisson:
            return pdtr(count, x)
        upper = x >= count
        own, following = (np.exp(self._log_excess(count + j, x, upper)) for j in (0, 1))
        return np.clip(following - own + ~upper, 0.0, 1.0)

    def draw(self, x: Floats, rng: np.random.Generator) -> Ints:
        """A random count for each expected count."""
        if self.is_poisson:
            return rng.poisson(x)
        scale = self.dispersion
        # The wait for the first event is a uniform part of a gap that is drawn by its length.
        left = np.ravel(x) - rng.random(np.size(x)) * rng.gamma(1 / scale + 1, scale, np.size(x))
        counts = np.zeros(len(left), dtype=np.int64)
        while len(rows := np.flatnonzero(left >= 0)):
            # So many gaps are all but sure to fit, and can be drawn as one.
            gaps = np.floor(left[rows] - 8 * np.sqrt(scale * left[rows]) - 20 * scale).clip(1)
            counts[rows] += gaps.astype(np.int64)
            left[rows] -= rng.gamma(gaps / scale, scale)
        return counts.reshape(np.shape(x))


POISSON = CountLaw()
