"""Each subject's distribution of log risk, given its count and exposure."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.kernels.incomplete_gamma import count_row
from rqr_plugin.estimation.kernels.lanes import WIDTH
from rqr_plugin.estimation.kernels.posterior import Blocks, evaluate, fill_knots
from rqr_plugin.estimation.risk.prior import Cells


def to_lanes(values: Floats) -> Floats:
    """(subjects, q) as (blocks, q, 8), filled up with copies of the last subject."""
    n, q = values.shape
    padded = np.empty((-(-n // WIDTH) * WIDTH, q))
    padded[:n] = values
    padded[n:] = values[-1]
    return np.ascontiguousarray(padded.reshape(len(padded) // WIDTH, WIDTH, q).transpose(0, 2, 1))


def from_lanes(values: Floats, n: int) -> Floats:
    """The inverse of `to_lanes`."""
    return values.transpose(0, 2, 1).reshape(len(values) * WIDTH, values.shape[1])[:n]


def pack(
    X: Floats,
    counts: Ints,
    exposure: Floats,
    weights: Floats | None = None,
    survival: Floats | None = None,
) -> Blocks:
    """Lay subjects out for the kernels. With a terminal event, give their ``survival_terms``."""
    n = len(counts)
    order = np.minimum(np.arange(-(-n // WIDTH) * WIDTH), n - 1)
    distinct = np.unique(counts)
    shares = np.zeros(len(order))
    shares[:n] = 1 / n if weights is None else weights / weights.sum()
    return Blocks(
        to_lanes(X),
        np.log(exposure / (counts + 1.0))[order].reshape(-1, WIDTH),
        shares.reshape(-1, WIDTH),
        distinct.searchsorted(counts)[order].reshape(-1, WIDTH),
        np.array([count_row(count) for count in distinct.tolist()]),
        np.empty((0, 3, WIDTH)) if survival is None else to_lanes(survival),
    )


def prior_knots(X: Floats, curves: Floats, cells: Cells) -> Floats:
    """The sorted knots of each subject's prior in log risk, shaped (subjects, knots)."""
    x = to_lanes(X)
    knots = np.empty((len(x), len(cells.masses), WIDTH))
    fill_knots(x, np.array(curves, dtype=float, order="C"), cells, knots)
    return from_lanes(knots, len(X))


class LogRisks(ABC):
    """A distribution of log risk for each of ``n`` subjects."""

    n: int

    @abstractmethod
    def cdf(self, points: Floats) -> Floats:
        """The distribution function at log risks shaped (subjects, q)."""

    def quantiles(self, probabilities: Floats) -> Floats:
        """Quantiles of log risk to within 1e-10, shaped (subjects, q)."""
        # Building the posterior costs more than reading it, so each round cuts in eight.
        width, cuts = 128.0, np.arange(1, 8)
        low = np.full((self.n, len(probabilities)), -width / 2)
        while width > 1e-10:
            width /= 8
            points = low[..., None] + width * cuts
            reached = self.cdf(points.reshape(self.n, -1)).reshape(points.shape)
            low += width * (reached < probabilities[:, None]).sum(axis=2)
        return low + width / 2

    def _edges(self, size: int, tail: float) -> Floats:
        low, high = self.quantiles(np.array([tail, 1 - tail])).T
        return np.linspace(low, high, size + 1, axis=1)

    def discretise(self, size: int, tail: float = 1e-4) -> tuple[Floats, Floats]:
        """Midpoints and masses of ``size`` equal cells in log risk, each (subjects, size).

        The cells cover all but ``tail`` at either end, and the end cells take that too.
        """
        edges = self._edges(size, tail)
        return (edges[:, 1:] + edges[:, :-1]) / 2, _masses(self.cdf(edges[:, 1:-1]))


def _masses(cdf: Floats) -> Floats:
    return np.maximum(np.diff(cdf, axis=1, prepend=0.0, append=1.0), 0.0)


@dataclass(frozen=True)
class Posterior(LogRisks):
    """The posteriors of ``n`` subjects under the prior that ``curves`` and ``cells`` define."""

    blocks: Blocks
    n: int
    curves: Floats
    cells: Cells

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        lanes = to_lanes(points)
        likelihood = np.empty((len(lanes), WIDTH))
        curves = np.array(self.curves, dtype=float, order="C")
        evaluate(self.blocks, curves, self.cells, lanes, likelihood)
        return from_lanes(lanes, self.n), likelihood.ravel()[: self.n]

    def cdf(self, points: Floats) -> Floats:
        """The distribution function at log risks shaped (subjects, q)."""
        return self._evaluate(points)[0]

    def log_likelihood(self) -> Floats:
        """The log marginal probability of each subject's count."""
        return self._evaluate(np.empty((self.n, 0)))[1]


class MixedPosterior(LogRisks):
    """The posterior of log risk plus a shift, mixed over several models.

    ``shifts`` and ``log_weights`` are shaped (models, subjects).
    """

    def __init__(self, parts: list[Posterior], shifts: Floats, log_weights: Floats) -> None:
        self.n, self.shifts = parts[0].n, shifts
        shares = softmax(log_weights, axis=0)
        self._parts = list(zip(parts, shares[..., None], shifts[..., None], strict=True))

    def cdf(self, points: Floats) -> Floats:
        """The distribution function at points shaped (subjects, q)."""
        total = np.zeros(points.shape)
        for part, share, shift in self._parts:
            total += share * part.cdf(points - shift)
        return total

    def discretise_parts(self, size: int, tail: float) -> tuple[Floats, list[Floats]]:
        """As `discretise`, with the part of the masses that each model has."""
        edges = self._edges(size, tail)
        masses = [
            share * _masses(part.cdf(edges[:, 1:-1] - shift)) for part, share, shift in self._parts
        ]
        return (edges[:, 1:] + edges[:, :-1]) / 2, masses
