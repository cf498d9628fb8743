"""Each subject's distribution of log risk, given its count and exposure."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.lanes import WIDTH, from_lanes, to_lanes
from rqr_plugin.estimation.kernels.posterior import Blocks, evaluate, fill_knots
from rqr_plugin.estimation.likelihood.evidence import NO_EXPOSURE, Evidence
from rqr_plugin.estimation.risk.prior import Cells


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

    @classmethod
    def of(
        cls,
        X: Floats,
        evidence: Evidence,
        curves: Floats,
        cells: Cells,
        *,
        size_biased: bool = False,
    ) -> "Posterior":
        """Given this evidence. With ``size_biased``, each risk is weighted by itself."""
        return cls(evidence.blocks(X, size_biased=size_biased), len(X), curves, cells)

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


def posterior_mean(X: Floats, evidence: Evidence, curves: Floats, cells: Cells) -> Floats:
    """Each subject's mean risk, given the evidence."""
    plain, biased = (
        Posterior.of(X, evidence, curves, cells, size_biased=size_biased).log_likelihood()
        for size_biased in (False, True)
    )
    return np.exp(biased - plain) / np.maximum(evidence.exposure, NO_EXPOSURE)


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
