"""statsmodels' negative binomial regression of the subjects' totals, as a standard analysis.

The model is NB2, with time at risk as the exposure and an intercept for each stratum. statsmodels
takes no weights for it, so its terms of the likelihood are weighted and maximised here.
"""

from typing import Any, NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy.optimize import minimize

from rqr_plugin.arrays import Floats
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.covariates import independent
from rqr_plugin.estimation.comparators.influence import sandwich
from rqr_plugin.estimation.scaling import Scaling
from rqr_plugin.exceptions import DataError
from rqr_plugin.model.estimability import separation
from rqr_plugin.model.mean_curve import independent_units

_MOST_STRATA = 200
# A frailty whose variance is below this changes no result, and its likelihood loses precision.
_LEAST_VARIANCE = 1e-4


class NegativeBinomialFit(NamedTuple):
    """The design's slopes and their standard errors, both NaN where no events bound one."""

    coefficients: Floats
    errors: Floats
    robust: bool  # the errors are, as clusters and sampling weights need
    is_poisson: bool  # the counts show no overdispersion, so the fit is the model's limit


class _Maximum(NamedTuple):
    parameters: Floats
    scores: Floats  # (subjects, parameters)
    information: Floats


def fit_negative_binomial(subjects: Subjects) -> NegativeBinomialFit:
    """Fit the formula's terms. Totals cannot hold time-varying covariates, which are left out."""
    follow_up, size = subjects.follow_up, len(subjects.design.names)
    if follow_up.n_strata > _MOST_STRATA:
        raise DataError(f"It would need an intercept for each of {follow_up.n_strata:,} strata.")
    scaling = Scaling.of(subjects.design.X, subjects.weights)
    strata = follow_up.strata[:, None] == np.arange(1, follow_up.n_strata)
    X = np.hstack([scaling.standardise(subjects.design.X), strata])
    X = X[:, independent(X.T @ X / len(X), 1e-10)]
    # A group without events has a rate of 0, and says nothing of the other coefficients.
    eventless = separation(X, follow_up.counts > 0)
    rows = ~eventless.rows
    kept = independent(X[rows].T @ X[rows] / rows.sum(), 1e-10)
    weights, units = subjects.weights[rows], independent_units(subjects)

    found = _maximise(X[rows][:, kept], follow_up.counts[rows], follow_up.lengths[rows], weights)
    variance = np.linalg.pinv(found.information, hermitian=True)
    if units is not None:
        variance = sandwich(variance @ found.scores.T, weights, units[rows])
    results = np.full((2, len(kept)), np.nan)
    results[:, kept] = np.array([found.parameters, np.sqrt(np.diag(variance))])[:, : kept.sum()]
    results[:, eventless.affects()] = np.nan
    coefficients, errors = results[:, 1:size] / scaling.scale[1:]
    return NegativeBinomialFit(
        coefficients, errors, units is not None, len(found.parameters) == kept.sum()
    )


def _maximise(X: Floats, counts: Any, lengths: Floats, weights: Floats) -> _Maximum:
    """The coefficients and then, unless it is 0, the log of the frailty's variance."""
    # Importing these takes half a second, which only a report should pay.
    from statsmodels.discrete.discrete_model import NegativeBinomialP
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    poisson = GLM(counts, X, Poisson(), exposure=lengths, var_weights=weights).fit()
    means = poisson.fittedvalues
    by_moments = weights @ ((counts - means) ** 2 - counts) / (weights @ means**2)
    if by_moments < _LEAST_VARIANCE:
        scores = X * (counts - means)[:, None]
        return _Maximum(poisson.params, scores, (X.T * weights * means) @ X)

    model, total = NegativeBinomialP(counts, X, exposure=lengths, check_rank=False), weights.sum()

    def natural(parameters: Floats) -> Floats:
        return np.append(parameters[:-1], np.exp(parameters[-1]))

    def scores_at(parameters: Floats) -> Floats:
        scores = model.score_obs(natural(parameters))
        scores[:, -1] *= np.exp(parameters[-1])
        return scores

    def information_at(parameters: Floats) -> Floats:
        slopes, mixed, own = (weights * each for each in model.hessian_factor(natural(parameters)))
        variance = np.exp(parameters[-1])
        edge = variance * mixed @ X
        corner = variance**2 * own.sum() + weights @ scores_at(parameters)[:, -1]
        return -np.block([[(X.T * slopes) @ X, edge[:, None]], [edge, corner]])

    with np.errstate(all="ignore"):
        best = minimize(
            lambda parameters: -weights @ model.loglikeobs(natural(parameters)) / total,
            np.append(poisson.params, np.log(by_moments)),
            method="trust-exact",
            jac=lambda parameters: -weights @ scores_at(parameters) / total,
            hess=lambda parameters: information_at(parameters) / total,
            options={"gtol": 1e-7, "maxiter": 100, "max_trust_radius": 3.0},
        )
    if not np.abs(best.jac).max() < 1e-4:
        raise ConvergenceError("It did not converge.")
    return _Maximum(best.x, scores_at(best.x), information_at(best.x))
