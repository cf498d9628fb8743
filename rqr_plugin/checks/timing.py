"""Checks on follow-up and event times, whose scores have mean 0 if the model holds.

Both depend on the estimated baseline, so their errors come from the bootstrap.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from rqr_plugin.arrays import Floats, chunks
from rqr_plugin.estimation.estimator import Estimate
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.risk.posterior import Posterior, pack, prior_knots
from rqr_plugin.estimation.risk.prior import Cells
from rqr_plugin.inference.bootstrap import Refit


def event_positions(follow_up: FollowUp, estimate: Estimate) -> Floats:
    """How far through its subject's exposure each event falls: uniform under the model."""
    least, most = estimate.baseline.before_events(follow_up)
    return (least + most) / 2 / np.maximum(estimate.exposure[follow_up.event_subject], 1e-300)


@dataclass(frozen=True)
class TimingChecks:
    """Scores for follow-up related to risk, and then for each covariate's baseline shape."""

    refit: Refit
    cells: Cells

    def risk_ranks(self, estimate: Estimate) -> Floats:
        """Each subject's posterior mean rank among those like it, less its prior mean."""
        estimator, curves, cells = self.refit.estimator, estimate.solution.curves, self.cells
        counts, exposure = estimator.follow_up.counts, np.maximum(estimate.exposure, 1e-30)
        levels = np.cumsum(cells.masses) / cells.masses.sum()
        ranks = np.empty(len(counts))
        for rows in chunks(len(counts)):
            X = estimator.X[rows]
            posterior = Posterior(pack(X, counts[rows], exposure[rows]), len(X), curves, cells)
            ranks[rows] = (levels - posterior.cdf(prior_knots(X, curves, cells))) @ cells.masses
        return ranks

    def follow_up_ranks(self, weights: Floats) -> Floats:
        """The rank of each end of follow-up, less what the covariates predict of it."""
        X, root = self.refit.estimator.X, np.sqrt(weights)
        ranks = rankdata(self.refit.estimator.follow_up.ends) / len(X)
        return ranks - X @ np.linalg.lstsq(X * root[:, None], ranks * root, rcond=None)[0]

    def scores(self, weights: Floats, estimate: Estimate) -> Floats:
        """The scores of one weighting of the subjects."""
        follow_up, X = self.refit.estimator.follow_up, self.refit.estimator.X[:, 1:]
        shares = weights / weights.sum()
        related = shares @ (self.follow_up_ranks(weights) * self.risk_ranks(estimate))

        lateness = follow_up.event_count * (event_positions(follow_up, estimate) - 0.5)
        lateness[weights[follow_up.event_subject] == 0] = 0.0
        # Dividing by the root of the count keeps a few busy subjects from deciding the test.
        root = np.sqrt(np.maximum(follow_up.counts, 1))
        lateness = np.bincount(follow_up.event_subject, lateness, follow_up.n) / root
        centred = X - np.average(X, axis=0, weights=shares * follow_up.counts / root)
        return np.append(related, (shares * lateness) @ centred)

    def __call__(self, rng: np.random.Generator) -> Floats:
        """The scores of one bootstrap replicate."""
        return self.scores(*self.refit(rng))
