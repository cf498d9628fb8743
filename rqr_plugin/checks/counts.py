"""Checks calibrated by simulating counts from the fitted model and fitting it again.

Exposures and weights are held as they are. So are deaths: each subject's risk is drawn given its
survival.
"""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rqr_plugin.arrays import Floats, Ints, chunks
from rqr_plugin.checks.samples import Counts, all_counts, in_common_exposure, sampled
from rqr_plugin.data.design.identifiability import groups
from rqr_plugin.estimation.estimator import Estimate
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.quantiles import CENTRAL
from rqr_plugin.estimation.risk.posterior import Posterior, prior_knots
from rqr_plugin.estimation.risk.prior import Cells
from rqr_plugin.estimation.solvers.problem import Solution
from rqr_plugin.inference.bootstrap import Refit, Resampler
from rqr_plugin.inference.replicates import ReplicateFailure, run_replicates
from rqr_plugin.inference.workers import one_blas_thread
from rqr_plugin.model.assembly import build_estimator
from rqr_plugin.model.fitted import Model

REPLICATES = 99
# After each of these numbers of simulations, they stop if both checks are settled.
_STAGES = (19, 39, 59)
# A check has passed once this many simulations are as extreme as the data.
_PASSED = 4
# A simulated fit stops here. Going on would move its statistics by a few per cent at most, and
# where there is little frailty it would take ten times as long.
_TOLERANCE = 3e-4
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
class CountFit:
    """Counts and the curves fitted to them, on the internal scale."""

    refit: Refit
    data: Counts
    curves: Floats
    cells: Cells
    bins: Ints
    central: slice  # the quantiles at which crossings are counted

    def _by_bin(self, values: Floats) -> Floats:
        places = self.bins.searchsorted(self.data.counts, "right") - 1
        return np.bincount(places, values, len(self.bins))

    def observed(self) -> Floats:
        """The number of subjects in each bin."""
        return self._by_bin(self.data.weights)

    def _cells(self, data: Counts, rows: slice) -> tuple[Floats, Floats, Floats]:
        """The expected count at both ends of each subject's cells, and their masses."""
        X, evidence = self.refit.estimator.X[data.subjects[rows]], data.evidence.only(rows)
        knots = prior_knots(X, self.curves, self.cells)
        top = np.exp(knots) * evidence.exposure[:, None]
        masses = np.broadcast_to(self.cells.masses / self.cells.masses.sum(), top.shape)
        if evidence.survival is not None:
            survival = Evidence.without_counts(len(X), evidence.survival)
            below = Posterior.of(X, survival, self.curves, self.cells).cdf(knots)
            masses = np.diff(below, axis=1, prepend=0.0).clip(0)
        return np.column_stack([np.zeros(len(top)), top[:, :-1]]), top, masses

    def expected(self) -> Floats:
        """The number of subjects that the curves predict for each bin."""
        # Pool all subjects' rates on one fine scale, where the Poisson has constant spread.
        step, weights = np.sqrt(2.0 * self.bins[-1] + 50) / 2000, self.data.weights
        pooled = np.zeros(2002)
        for rows in chunks(len(weights)):
            bottom, top, masses = self._cells(self.data, rows)
            masses = (weights[rows, None] * masses).ravel()
            for node in (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3)):
                place = np.minimum(np.sqrt(bottom + node * (top - bottom)) / step + 0.5, 2001)
                pooled += np.bincount(place.astype(np.int64).ravel(), masses, 2002)
        # Most of the scale is empty when counts are small.
        used = np.flatnonzero(pooled)
        at_most = self.data.evidence.law.at_most(self.bins[1:, None] - 1, (step * used) ** 2)
        below = at_most @ pooled[used] / pooled.sum()
        return np.diff(below, prepend=0.0, append=1.0).clip(0) * weights.sum()

    def crossing(self) -> tuple[float, float]:
        """The share of subjects whose quantiles cross, and their mean shift when sorted."""
        weights, share, distance = self.data.weights, 0.0, 0.0
        for rows in chunks(len(weights)):
            fitted = self.refit.estimator.X[self.data.subjects[rows]] @ self.curves[self.central].T
            moved = np.abs(np.sort(fitted, axis=1) - fitted)
            share += weights[rows] @ (moved.max(axis=1) > CROSSING)
            distance += weights[rows] @ moved.mean(axis=1)
        return float(share / weights.sum()), float(distance / weights.sum())

    def statistics(self) -> Floats:
        """The Freeman-Tukey distance of the rootogram, and the mean crossing."""
        observed, squared = self.observed(), self.data.weights**2 / self.data.copies
        # Sampling weights multiply a bin's variance by their typical size in it, which may depend
        # on the count. One subject of the usual weight is added, for the bins that are empty.
        usual = squared.sum() / observed.sum()
        inflation = (self._by_bin(squared) + usual**2) / (observed + usual)
        misfit = 4 * np.sum((np.sqrt(observed) - np.sqrt(self.expected())) ** 2 / inflation)
        return np.array([misfit, self.crossing()[1]])

    def fitted_to(self, data: Counts, **options: float) -> "CountFit":
        """The fit of other counts, starting from these curves."""
        size = len(self.refit.estimator.X)
        totals = (np.bincount(data.subjects, each, size) for each in (data.weights, data.counts))
        self.refit.require_information(*totals)
        solution = self.refit.estimator.fit_counts(
            data.subjects, data.evidence, data.weights, nearby=self.curves, **options
        )
        if not solution.converged:
            raise ReplicateFailure("did not converge")
        return replace(self, data=data, curves=solution.curves)

    def __call__(self, rng: np.random.Generator) -> Floats:
        """The statistics of one simulated data set."""
        # The subjects behind one frequency weight share a count, but their simulated ones differ.
        data = self.data.one_by_one()
        bottom, top, masses = self._cells(data, slice(None))
        cell = np.sum(masses.cumsum(axis=1)[:, :-1] < rng.random((len(top), 1)), axis=1)
        at = np.arange(len(top)), cell
        counts = data.evidence.law.draw(rng.uniform(bottom[at], top[at]).clip(max=1e7), rng)
        data = data.with_counts(counts, data.evidence.exposure)
        # Another method's tolerance is on a scale of its own.
        options = {"tolerance": _TOLERANCE} if self.refit.estimator.direct else {}
        return self.fitted_to(data, **options).statistics()


@dataclass(frozen=True)
class CountChecks:
    """``statistics`` and ``p`` are for the counts and then the crossing."""

    statistics: Floats
    p: Floats
    shown: CountFit  # whose rootogram is drawn
    crossing_share: float
    sample: int | None  # how many subjects were tested, if not all
    common_exposure: bool  # whether the counts were taken over one exposure for all
    failures: dict[str, int]


def _central(model: Model) -> slice:
    grid = model.settings.grid
    return slice(grid.searchsorted(CENTRAL[0]), grid.searchsorted(CENTRAL[1], "right"))


def own_fit(model: Model) -> CountFit:
    """The model's curves, with the counts that they were fitted to."""
    subjects, data = model.subjects, all_counts(model)
    estimator = build_estimator(subjects, model.settings, model.scaling)
    curves = model.scaling.to_internal(model.curves)
    refit = Refit(
        estimator,
        Estimate(Solution(curves), model.baseline, model.exposure),
        Resampler(subjects, estimator.X),
        groups(subjects.design),
    )
    bins = count_bins(data.counts, data.weights)
    return CountFit(refit, data, curves, model.cells(far=False), bins, _central(model))


def fit_to_test(model: Model, own: CountFit) -> CountFit:
    """The model's own fit, or that of a sample of its counts, or of counts in a common exposure."""
    rng = np.random.default_rng(model.settings.seed + 2)
    data = sampled(model, rng)
    if model.study.events_change_exposure:
        data = in_common_exposure(model, data, rng)
    elif data.copies.sum() == own.data.copies.sum():
        return own
    with one_blas_thread():
        return replace(own, bins=count_bins(data.counts, data.weights)).fitted_to(data)


def _settled(found: Floats, null: Floats, threshold: float) -> bool:
    """Whether more simulations could change neither verdict at this threshold."""
    passed = (null >= found).sum(axis=0) >= max(_PASSED, 2 * threshold * len(null))
    # A failure is left with a p-value of at most half the threshold, so that it reads as clear.
    failed = (found > 1.5 * null.max(axis=0, initial=0)) & (2 / (len(null) + 1) <= threshold)
    return bool(np.all(passed | failed))


def check_counts(
    model: Model, threshold: float, n_jobs: int | None, show_progress: bool
) -> CountChecks:
    """Read both statistics against those of up to `REPLICATES` simulated data sets."""
    own, unknown = own_fit(model), np.full(2, np.nan)
    share = own.crossing()[0]
    try:
        tested = fit_to_test(model, own)
    except ReplicateFailure as failure:
        return CountChecks(unknown, unknown, own, share, None, False, {str(failure): REPLICATES})
    found, null, failures = tested.statistics(), np.empty((0, 2)), Counter[str]()
    stages = [0, *(stage for stage in _STAGES if stage < REPLICATES), REPLICATES]
    for number, (first, last) in enumerate(pairwise(stages)):
        if first == last or _settled(found, null, threshold):
            break
        seed = model.settings.seed + 1 + 2 * number
        results, failed = run_replicates(
            tested, last - first, seed, n_jobs, "Simulating", show_progress
        )
        null = np.vstack([null, *results])
        failures.update(failed)
    p = (1 + (null >= found).sum(axis=0)) / (len(null) + 1) if len(null) else unknown
    size, common = int(tested.data.copies.sum()), model.study.events_change_exposure
    sample = size if size < own.data.copies.sum() else None
    return CountChecks(found, p, tested if common else own, share, sample, common, failures)


def nearest_to_crossing(model: Model, share: float) -> tuple[Floats, Floats, Floats]:
    """The central quantiles, and two mean curves of log risk.

    The first is over all the subjects, and the second over this share of them whose quantiles are
    nearest to crossing.
    """
    X, weights, central = model.subjects.design.X, model.subjects.weights, _central(model)
    curves, closeness = model.curves[central], np.empty(len(X))
    for rows in chunks(len(X)):
        fitted = X[rows] @ curves.T
        moved = np.abs(np.sort(fitted, axis=1) - fitted).mean(axis=1)
        closeness[rows] = np.where(moved > 0, moved, fitted[:, 0] - fitted[:, -1])
    order = np.argsort(-closeness)
    worst = order[: 1 + weights[order].cumsum().searchsorted(share * weights.sum())]
    means = (np.average(X[who], axis=0, weights=weights[who]) for who in (order, worst))
    return model.settings.grid[central], curves @ next(means), curves @ next(means)
