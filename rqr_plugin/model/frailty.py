"""A score test that counts vary no more than the proportional intensity model allows."""

import numpy as np
from scipy import stats

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.andersen_gill import determined, maximise
from rqr_plugin.estimation.comparators.covariates import window_covariates
from rqr_plugin.estimation.comparators.homogeneity import score_moments
from rqr_plugin.estimation.comparators.partial_likelihood import Evaluation, PartialLikelihood
from rqr_plugin.estimation.comparators.poisson import poisson_expected
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.model.study_design import StudyDesign


def frailty_score(subjects: Subjects) -> tuple[float, float]:
    """The standardised score for a frailty variance of zero, and its one-sided p-value.

    The score is Σ {(m − e)² − m}, for counts m and their expectations e without frailty. The null
    lies on the boundary, where the bootstrap is not valid but this score is. Data that cannot
    show frailty, such as one event at most and no covariates, give 0 and 1.
    """
    follow_up, weights = subjects.follow_up, subjects.weights
    x = window_covariates(follow_up, subjects.design.X, weights).values
    moments = None
    if follow_up.only_totals or follow_up.event_since is not None:
        by_window = poisson_expected(follow_up, x, weights)
    else:
        adaptive = StudyDesign.of(subjects).risk_sets_may_follow_events
        likelihood, state = _andersen_gill(follow_up, x, weights, pool=not adaptive)
        by_window = state.expected
        if adaptive:
            moments = score_moments(likelihood, state)
    counts, expected = follow_up.counts, np.bincount(follow_up.window_subject, by_window)
    terms = (counts - expected) ** 2 - counts

    # Fitting takes a share of the residuals' variance, which is given back to the score.
    to_baselines, to_covariates = _taken_by_fit(follow_up, x, by_window, weights)
    if moments is None:
        # These are the second and third cumulants for Poisson counts. With few events a subject
        # the score is skewed, so its reference matches both.
        variance, third = 2 * weights @ expected**2, weights @ (8 * expected**3 + 4 * expected**2)
    else:
        # This variance is large when the score is, which takes the skew away.
        (to_baselines, variance), third = moments, 0.0
        # The covariates take their share of whatever variance the follow-up leaves.
        to_covariates *= variance / (2 * weights @ expected**2)
    if not variance > 0:
        return 0.0, 1.0
    effect = _design_effect(terms, expected, weights, subjects.clusters)
    statistic = (weights @ terms + to_baselines + to_covariates) / np.sqrt(variance * effect)
    skewness = third / variance**1.5 * np.sqrt(effect)
    return float(statistic), float(stats.pearson3.sf(statistic, skewness))


def _andersen_gill(
    follow_up: FollowUp, x: Floats, weights: Floats, pool: bool
) -> tuple[PartialLikelihood, Evaluation]:
    """The fit with Breslow's ties, of those covariates that the risk sets determine."""
    likelihood = PartialLikelihood(follow_up, x, weights, efron=False, pool=pool)
    state = likelihood.at(np.zeros(len(x)))
    if not (kept := determined(likelihood, state)).all():
        return _andersen_gill(follow_up, x[kept], weights, pool)
    return likelihood, maximise(likelihood, np.zeros(len(x)), state).state


def _taken_by_fit(
    follow_up: FollowUp, x: Floats, by_window: Floats, weights: Floats
) -> tuple[float, float]:
    """Σ e·h, where h is the leverage in a Poisson regression: on the strata, and then on x."""
    subject, strata = follow_up.window_subject, follow_up.strata
    expected = np.bincount(subject, by_window)
    totals = np.maximum(np.bincount(strata, weights * expected), 1e-300)
    x, slopes = x.copy(), np.empty((len(x), follow_up.n))
    for j, row in enumerate(x):
        sums = np.bincount(strata[subject], weights[subject] * by_window * row)
        row -= (sums / totals)[strata[subject]]
        slopes[j] = np.bincount(subject, by_window * row)
    information = (x * (weights[subject] * by_window)) @ x.T
    shares = np.linalg.lstsq(information, (slopes * weights) @ slopes.T, rcond=1e-12)[0]
    return float(weights @ (expected**2 / totals[strata])), float(np.trace(shares))


def _design_effect(
    terms: Floats, expected: Floats, weights: Floats, clusters: Ints | None
) -> float:
    """How many times larger the score's variance is for the dependence within clusters."""
    if clusters is None:
        return 1.0
    # Frailty gives each term a mean in proportion to e², which is no dependence.
    terms = terms - expected**2 * (weights @ terms) / (weights @ expected**2)
    totals, n = np.bincount(clusters, weights * terms), weights.sum()
    between = totals @ totals * len(totals) / (len(totals) - 1)
    return max(1.0, float(between / max(weights @ terms**2 * n / (n - 1), 1e-300)))
