"""Resample subjects or clusters by changing their weights, and redo the whole estimate."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.estimator import Estimate, Estimator
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.exposure.timeline import Places, Timeline
from rqr_plugin.estimation.solvers.exposures import CollapsedBaseline
from rqr_plugin.inference.replicates import ReplicateFailure

_MOST_POOLS = 1000


class Signs(NamedTuple):
    """Draws of a sum over subjects with its signs flipped: ``draws @ pools.T @ terms``."""

    pools: sparse.csr_array  # (subjects, pools)
    draws: Floats  # (draws, pools), with mean 0 and variance 1


class Resampler:
    """Draws the weights of one replicate."""

    def __init__(self, subjects: Subjects, X: Floats) -> None:
        follow_up, weights, clusters = subjects.follow_up, subjects.weights, subjects.clusters
        # Units are lined up by their data, so that ids and row order do not change the draws.
        timing = np.bincount(follow_up.event_subject, follow_up.event_time, follow_up.n)
        ranks = [np.unique(key.round(9), return_inverse=True)[1] for key in X.T[:0:-1]]
        order = np.lexsort((weights.round(9), *ranks, follow_up.ends, timing, follow_up.counts))
        if clusters is None:
            self._unit, self._sizes = np.argsort(order), subjects.copies[order]
            self._factor = weights / subjects.copies
        else:
            first_seen = np.unique(clusters[order], return_index=True)[1]
            self._unit = np.argsort(np.argsort(first_seen))[clusters]
            self._sizes, self._factor = np.ones(len(first_seen)), weights

    def __call__(self, rng: np.random.Generator) -> Floats:
        """Each subject's weight."""
        total = self._sizes.sum()
        return rng.multinomial(int(total), self._sizes / total)[self._unit] * self._factor

    def signs(self, rng: np.random.Generator, count: int) -> Signs:
        """Random signs for the independent units. Where these are many, some share a sign."""
        units = len(self._sizes)
        pools = min(units, _MOST_POOLS)
        pool = rng.permutation(units) % pools
        # A unit with frequency weight w stands for w signs, whose sum has variance w.
        own = rng.choice([-1.0, 1.0], units) * np.sqrt(self._sizes)
        cells = (np.arange(len(self._unit)), pool[self._unit])
        members = sparse.csr_array((own[self._unit] * self._factor, cells))
        sizes = np.bincount(pool, self._sizes).round().clip(1).astype(np.int64)
        heads, shared = rng.integers(0, 2, (count, pools)), sizes > 1
        heads[:, shared] = rng.binomial(sizes[shared], 0.5, (count, shared.sum()))
        return Signs(members, (2 * heads - sizes) / np.sqrt(sizes))


@dataclass(frozen=True)
class Refit:
    """One bootstrap replicate. ``groups`` are the categories that must keep some events."""

    estimator: Estimator
    full: Estimate
    resample: Resampler
    groups: dict[str, Bools]

    def __call__(self, rng: np.random.Generator) -> tuple[Floats, Estimate]:
        """The weights drawn, and the estimate under them."""
        weights = self.resample(rng)
        self.require_information(weights, self.estimator.follow_up.counts)
        try:
            estimate = self.estimator.run(weights, self.full)
        except CollapsedBaseline:
            raise ReplicateFailure("had a baseline that collapsed to zero") from None
        if not estimate.solution.converged:
            raise ReplicateFailure("did not converge")
        return weights, estimate

    def require_information(self, weights: Floats, counts: Ints) -> None:
        """Fail if these subjects and counts leave some coefficient undetermined."""
        drawn = weights > 0
        with_events = drawn & (counts > 0)
        if not with_events.any():
            raise ReplicateFailure("had no events")
        for name, members in self.groups.items():
            if not (members & with_events).any():
                if not (members & drawn).any():
                    raise ReplicateFailure(f"lost the category {name}")
                if self.estimator.follow_up.counts[members].any():
                    raise ReplicateFailure(f"had no events in the category {name}")
        X = self.estimator.X[drawn]
        if np.linalg.eigvalsh(X.T @ X)[0] < 1e-11 * len(X):
            raise ReplicateFailure("had collinear covariates")


class Parameters(NamedTuple):
    """All that predictions need of one fit or replicate."""

    curves: Floats
    baseline: Baseline
    terminal: Terminal | None


@dataclass(frozen=True)
class Thinning:
    """Keeps a replicate's baseline at the knots of ``timeline`` only."""

    timeline: Timeline
    places: Places

    def __call__(self, curves: Floats, baseline: Baseline, terminal: Terminal | None) -> Parameters:
        """What a fit keeps of a replicate."""
        kept = replace(baseline, timeline=self.timeline, mean=self.places.read(baseline.mean))
        return Parameters(curves, kept, terminal)


@dataclass(frozen=True)
class Draw:
    """One refitted replicate, as a fit keeps it."""

    refit: Refit
    thin: Thinning

    def __call__(self, rng: np.random.Generator) -> Parameters:
        """Its curves, baseline and hazard of death."""
        _, estimate = self.refit(rng)
        return self.thin(estimate.solution.curves, estimate.baseline, estimate.terminal)
