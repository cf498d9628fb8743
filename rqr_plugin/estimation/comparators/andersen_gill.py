"""The proportional intensity model, rate = exp(x(t)'b)·dμₛ(t), by partial likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.estimation.comparators.covariates import independent, window_covariates
from rqr_plugin.estimation.comparators.influence import sandwich
from rqr_plugin.estimation.comparators.partial_likelihood import Evaluation, PartialLikelihood
from rqr_plugin.estimation.exposure.follow_up import FollowUp


@dataclass(frozen=True)
class ProportionalFit:
    """Results in the data's units, without an intercept. ``expected`` is each subject's count.

    A term that the strata absorb has NaN for its coefficient and its variances. One whose
    coefficient heads for infinity keeps its last value, and has NaN for its variances.
    """

    coefficients: Floats
    model_variance: Floats
    robust_variance: Floats
    log_likelihood: float
    expected: Floats
    converged: bool
    n_iter: int

    @property
    def infinite(self) -> Bools:
        """Which coefficients head for infinity, as that of a group with no events does."""
        return ~np.isnan(self.coefficients) & np.isnan(np.diag(self.robust_variance))


class Maximum(NamedTuple):
    """Where Newton's method ended, and which coefficients were then heading for infinity."""

    coefficients: Floats
    state: Evaluation
    converged: bool
    n_iter: int
    infinite: Bools


def determined(likelihood: PartialLikelihood, state: Evaluation) -> Bools:
    """Which covariates are neither constant nor collinear within the risk sets."""
    return independent(state.information, 1e-11 * likelihood.events.sum())


def maximise(
    likelihood: PartialLikelihood,
    coefficients: Floats,
    state: Evaluation,
    max_iter: int = 50,
    tolerance: float = 1e-9,
) -> Maximum:
    """Newton's method with step halving, from coefficients and the evaluation there."""
    n_iter = 0
    while True:
        step = np.linalg.lstsq(state.information, state.score, rcond=1e-15)[0]
        longest = np.abs(step).max(initial=0.0)
        # A long step that promises no gain means that a coefficient is heading for infinity.
        unbounded = longest > 1e-3 and step @ state.score < 1e-9
        if longest < tolerance or unbounded or n_iter == max_iter:
            infinite = unbounded & (np.abs(step) > 1e-3 * longest)
            return Maximum(coefficients, state, bool(longest < tolerance), n_iter, infinite)
        n_iter += 1
        step *= min(1.0, 2 / longest)
        floor = state.log_likelihood - 1e-12 * abs(state.log_likelihood)
        for _ in range(40):
            with np.errstate(all="ignore"):
                trial = likelihood.at(coefficients + step)
            if floor <= trial.log_likelihood < np.inf and np.isfinite(trial.information).all():
                coefficients, state = coefficients + step, trial
                break
            step /= 2


def fit_proportional(
    follow_up: FollowUp,
    X: Floats,
    weights: Floats,
    clusters: Ints | None,
    *,
    copies: Floats | None = None,
    efron: bool = True,
    initial: Floats | None = None,
    max_iter: int = 50,
    tolerance: float = 1e-9,
) -> ProportionalFit:
    """Fit the columns of ``X`` after its intercept, and then the time-varying covariates.

    ``copies`` is as in `PartialLikelihood`, and ``clusters`` as in `sandwich`.
    Raises ``numpy.linalg.LinAlgError`` if the risk sets do not determine the coefficients.
    """
    x, scale, kept = window_covariates(follow_up, X, weights)
    likelihood = PartialLikelihood(follow_up, x, weights, efron=efron, copies=copies)
    start = np.zeros(len(scale)) if initial is None else initial[kept] * scale
    state = likelihood.at(start)
    if not determined(likelihood, state).all():
        raise np.linalg.LinAlgError("singular information")
    found, state, converged, n_iter, infinite = maximise(
        likelihood, start, state, max_iter, tolerance
    )

    # The sandwich of Lin, Wei, Yang and Ying: I⁻¹·(Σ U·U')·I⁻¹, with one U for each cluster.
    variance = np.linalg.inv(state.information)
    robust = sandwich(variance @ likelihood.score_residuals(state), weights, clusters)
    # The sandwich stays small as a coefficient runs off, which would give it a tiny p-value.
    unknown = np.where(infinite[:, None] | infinite, np.nan, 0.0)

    coefficients, variances = np.full(len(kept), np.nan), np.full((2, *kept.shape * 2), np.nan)
    coefficients[kept] = found / scale
    for whole, part in zip(variances, (variance, robust), strict=True):
        whole[np.ix_(kept, kept)] = part / np.outer(scale, scale) + unknown
    return ProportionalFit(
        coefficients=coefficients,
        model_variance=variances[0],
        robust_variance=variances[1],
        log_likelihood=state.log_likelihood,
        expected=np.bincount(follow_up.window_subject, state.expected, follow_up.n),
        converged=converged,
        n_iter=n_iter,
    )
