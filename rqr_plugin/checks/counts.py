"""Checks calibrated by simulating counts from the fitted model and fitting it again."""

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from rqr_plugin.arrays import Floats, Ints, chunks
from rqr_plugin.estimation.risk.posterior import prior_knots
from rqr_plugin.estimation.risk.prior import Cells
from rqr_plugin.inference.bootstrap import Refit
from rqr_plugin.inference.replicates import ReplicateFailure

_MOST_BINS = 20

# Quantiles count as crossed if sorting moves one of them this far in log risk.
CROSSING = 0.05


def count_bins(counts: Ints, weights: Floats) -> Ints:
    """The lowest count of each bin. Bins hold about equal numbers, and the last is open."""
    order = np.argsort(counts)
    shares = np.cumsum(weights[order]) / weights.sum()
    cuts = np.append(np.arange(1, _MOST_BINS) / _MOST_BINS, 0.99)
    edges = counts[order][shares.searchsorted(cuts)]
    # With few distinct counts, each gets its own bin.
    return np.union1d(np.arange(edges[-1] + 2) if edges[-1] < _MOST_BINS else [0], edges)


@dataclass(frozen=True)
class CountChecks:
    """The fit of the counts, and the crossing of quantiles. Curves are on the internal scale."""

    refit: Refit
    weights: Floats
    cells: Cells
    bins: Ints
    central: slice  # the levels at which crossings are counted

    def observed(self, counts: Ints, weights: Floats) -> Floats:
        """The number of subjects in each bin."""
        return np.bincount(self.bins.searchsorted(counts, "right") - 1, weights, len(self.bins))

    def _cell_ends(self, curves: Floats, subjects: Ints | slice) -> tuple[Floats, Floats]:
        """The expected count at the bottom and the top of each subject's cells."""
        X, exposure = self.refit.estimator.X[subjects], self.refit.full.exposure[subjects]
        top = np.exp(prior_knots(X, curves, self.cells)) * exposure[:, None]
        return np.column_stack([np.zeros(len(top)), top[:, :-1]]), top

    def expected(self, curves: Floats) -> Floats:
        """The number of subjects that ``curves`` predict for each bin."""
        # Pool all subjects' rates on one fine scale, where the Poisson has constant spread.
        step = np.sqrt(2.0 * self.bins[-1] + 50) / 2000
        pooled = np.zeros(2002)
        for subjects in chunks(len(self.weights)):
            bottom, top = self._cell_ends(curves, subjects)
            masses = np.outer(self.weights[subjects], self.cells.masses).ravel()
            for node in (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3)):
                place = np.minimum(np.sqrt(bottom + node * (top - bottom)) / step + 0.5, 2001)
                pooled += np.bincount(place.astype(np.int64).ravel(), masses, 2002)
        below = pdtr(self.bins[1:, None] - 1, (step * np.arange(2002)) ** 2) @ pooled / pooled.sum()
        return np.diff(below, prepend=0.0, append=1.0).clip(0) * self.weights.sum()

    def crossing(self, curves: Floats) -> tuple[float, float]:
        """The share of subjects whose quantiles cross, and their mean shift when sorted."""
        X, share, distance = self.refit.estimator.X, 0.0, 0.0
        for rows in chunks(len(X)):
            fitted = X[rows] @ curves[self.central].T
            moved = np.abs(np.sort(fitted, axis=1) - fitted)
            share += self.weights[rows] @ (moved.max(axis=1) > CROSSING)
            distance += self.weights[rows] @ moved.mean(axis=1)
        return float(share / self.weights.sum()), float(distance / self.weights.sum())

    def statistics(self, curves: Floats, counts: Ints, weights: Floats) -> Floats:
        """The Freeman-Tukey distance of the rootogram, and the mean crossing."""
        misfit = 4 * np.sum(
            (np.sqrt(self.observed(counts, weights)) - np.sqrt(self.expected(curves))) ** 2
        )
        return np.array([misfit, self.crossing(curves)[1]])

    def __call__(self, rng: np.random.Generator) -> Floats:
        """The statistics of one simulated data set."""
        full, estimator = self.refit.full, self.refit.estimator
        # Subjects that shared a weight had the same count, but their copies need not.
        subjects = np.repeat(np.arange(len(self.weights)), self.weights.astype(np.int64))
        chances = self.cells.masses / self.cells.masses.sum()
        counts = np.empty(len(subjects), dtype=np.int64)
        for rows in chunks(len(subjects)):
            bottom, top = self._cell_ends(full.solution.curves, subjects[rows])
            at = np.arange(len(top)), rng.choice(len(chances), len(top), p=chances)
            counts[rows] = rng.poisson(rng.uniform(bottom[at], top[at]).clip(max=1e7))

        self.refit.require_information(self.weights, np.bincount(subjects, counts).astype(np.int64))
        pairs, weights = np.unique(counts * len(self.weights) + subjects, return_counts=True)
        counts, subjects = np.divmod(pairs, len(self.weights))
        solution = estimator.fit_counts(
            subjects, counts, full.exposure[subjects], 1.0 * weights, nearby=full.solution.curves
        )
        if not solution.converged:
            raise ReplicateFailure("did not converge")
        return self.statistics(solution.curves, counts, 1.0 * weights)
