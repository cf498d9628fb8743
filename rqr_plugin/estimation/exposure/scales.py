"""What fixes the scale of each stratum's baseline.

The paper's (2) sets μ to 1 at the horizon, since the intercept could absorb any other scale.
With strata, the same holds for each contrast between them that the formula can express. The
other contrasts stay in the baselines, as in a stratified Cox model.
"""

from dataclasses import dataclass, replace

import numpy as np

from rqr_plugin.arrays import Floats, Ints


@dataclass(frozen=True)
class Scales:
    """Linear maps of a vector ℓ that holds one log scale for each stratum."""

    absorbed: Floats  # (strata, strata): the part of ℓ that the formula can express,
    coefficients: Floats  # (covariates, strata): the coefficients that express it,
    free: Floats  # (strata, free contrasts): and a basis for the rest

    @classmethod
    def of(cls, X: Floats, strata: Ints, weights: Floats) -> "Scales":
        """Find which combinations of the strata's indicators are columns' combinations too."""
        if not strata.any():
            return cls(np.ones((1, 1)), np.eye(X.shape[1], 1), np.empty((1, 0)))
        root = np.sqrt(np.bincount(strata, weights))
        crossed = np.array([np.bincount(strata, weights * column) for column in X.T])
        regression = np.linalg.solve((X.T * weights) @ X, crossed)
        explained, vectors = np.linalg.eigh(crossed.T @ regression / np.outer(root, root))
        whole = explained > 1 - 1e-8
        absorbed = (vectors[:, whole] / root[:, None]) @ (vectors[:, whole].T * root)
        free = vectors[:, ~whole] / root[:, None] * np.sqrt(weights.sum())
        return cls(absorbed, regression @ absorbed, free)

    @property
    def in_formula(self) -> bool:
        """Whether some coefficient besides the intercept compares strata."""
        return len(self.free) - self.free.shape[1] > 1

    def set_by(self, sizes: Floats) -> "Scales":
        """The same contrasts, with each stratum's say in their scale in proportion to its size.

        A stratum of size 0 has a say only in a contrast that no other takes part in.
        """
        span = np.linalg.svd(self.absorbed)[0][:, : len(self.free) - self.free.shape[1]]
        weighted = span.T * (sizes / sizes.sum() + 1e-9)
        absorbed = span @ np.linalg.solve(weighted @ span, weighted)
        return replace(self, absorbed=absorbed, coefficients=self.coefficients @ absorbed)

    def from_counts(
        self, X: Floats, strata: Ints, counts: Ints, exposure: Floats, weights: Floats
    ) -> Floats:
        """The free log scales, for baselines whose shapes came from event times alone.

        They are the strata's effects in a Poisson regression of the counts.
        """
        totals = [np.bincount(strata, weights * values) for values in (counts, exposure)]
        crude = np.log((totals[0] + 0.05) / np.maximum(totals[1], 1e-100))
        offset, design = exposure * np.exp(crude)[strata], np.column_stack([X, self.free[strata]])
        effects = np.zeros(design.shape[1])
        for _ in range(50):
            expected = weights * offset * np.exp(design @ effects)
            # The ridge keeps a stratum finite when a replicate leaves it no events.
            information = (design.T * expected) @ design + 1e-3 * np.eye(len(effects))
            score = (weights * counts - expected) @ design - 1e-3 * effects
            step = np.linalg.solve(information, score)
            effects += step / max(1.0, np.abs(design @ step).max())
            if np.abs(step).max() < 1e-9:
                break
        return crude + self.free @ effects[X.shape[1] :]
