"""A score test that counts vary no more than they would if no subject were frailer than another."""

from functools import lru_cache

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
from rqr_plugin.estimation.likelihood.counts import CountLaw
from rqr_plugin.model.study_design import StudyDesign

# The data show frailty if the test's p-value is at most this.
DETECTABLE = 0.05

# The expected counts at which a law's moments are summed. Beyond them, they keep their proportions.
_TABULATED = np.concatenate([np.geomspace(1e-3, 0.25, 10), np.geomspace(0.3, 200, 40)])


def frailty_score(subjects: Subjects, dispersion: float = 1.0) -> tuple[float, float]:
    """The standardised score for a frailty variance of zero, and its one-sided p-value.

    Without frailty, let a count m have the mean e and the variance v. The score is the sum of
    (m − e)² − v − b·(m − e), where b makes it uncorrelated with m − e, so that fitting e hardly
    moves it. For Poisson counts, that is (m − e)² − m. The null lies on the boundary, where the
    bootstrap is not valid but this score is. Data that cannot show frailty, such as one event at
    most and no covariates, give 0 and 1.
    """
    follow_up, weights = subjects.follow_up, subjects.weights
    x = window_covariates(follow_up, subjects.design.X, weights).values
    study, moments = StudyDesign.of(subjects), None
    if follow_up.only_totals or follow_up.event_since is not None:
        by_window = poisson_expected(follow_up, x, weights)
    else:
        adaptive = study.risk_sets_may_follow_events
        likelihood, state = _andersen_gill(follow_up, x, weights, pool=not adaptive)
        by_window = state.expected
        if adaptive:
            moments = score_moments(likelihood, state)
    expected = np.bincount(follow_up.window_subject, by_window)
    noise, slope, second, third = _term_moments(expected, dispersion)
    residuals = follow_up.counts - expected
    if dispersion != 1 and (ended := study.ends_on_event(follow_up)) is not None:
        # Just after an event, a renewal process is this far ahead of its mean on average.
        residuals -= ended * (1 - dispersion) / 2
    terms = residuals**2 - noise - slope * residuals

    # A sampling weight enters a variance squared, and a frequency weight as it is.
    per_copy = weights / subjects.copies
    variance, third = (weights * per_copy) @ second, (weights * per_copy**2) @ third
    # Fitting takes a share of the residuals' variance, which is given back to the score.
    to_baselines, to_covariates = _taken_by_fit(follow_up, x, by_window, weights, per_copy)
    if moments is not None:
        # Take the share of a Poisson score's variance that this follow-up leaves. That is large
        # when the score is, which takes the skew away.
        left = moments[1] / (2 * weights @ expected**2)
        to_baselines = moments[0] * np.average(per_copy, weights=weights * expected**2)
        to_covariates, variance, third = to_covariates * left, variance * left, 0 * third
    if not variance > 0:
        return 0.0, 1.0
    taken = (to_baselines + to_covariates) * (weights @ noise) / (weights @ expected)
    effect = _design_effect(terms, expected, second, weights, per_copy, subjects.clusters)
    statistic = (weights @ terms + taken) / np.sqrt(variance * effect)
    # With few events a subject the score is skewed, so its reference matches that too.
    skewness = third / variance**1.5 * np.sqrt(effect)
    return float(statistic), float(stats.pearson3.sf(statistic, skewness))


def _term_moments(expected: Floats, dispersion: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Each subject's v and b, and the second and third cumulants of its term in the score."""
    e = expected
    if dispersion == 1:
        return e, np.ones(len(e)), 2 * e**2, 8 * e**3 + 4 * e**2
    at = np.log(np.maximum(e, 1e-300))
    v, b, second, third = (np.interp(at, np.log(_TABULATED), row) for row in _ratios(dispersion))
    return v * e, b, second * (e**2 + e), third * (e**3 + e)


@lru_cache(maxsize=16)
def _ratios(dispersion: float) -> Floats:
    """Those moments at the tabulated means e, divided by e, 1, e² + e and e³ + e."""
    law, found = CountLaw(dispersion), []
    for e in _TABULATED:
        reach = 10 * np.sqrt(dispersion * e) + 25 * dispersion + 5
        counts = np.arange(max(int(e - reach), 0), int(e + reach))
        chances, residuals = np.exp(law.log_probability(counts, e)), counts - e
        v = chances @ residuals**2
        b = chances @ residuals**3 / v
        terms = residuals**2 - v - b * residuals
        found.append([v / e, b, chances @ terms**2 / (e**2 + e), chances @ terms**3 / (e**3 + e)])
    return np.transpose(found)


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
    follow_up: FollowUp, x: Floats, by_window: Floats, weights: Floats, per_copy: Floats
) -> tuple[float, float]:
    """How much a Poisson regression shrinks the squared residuals: by the strata, and then by x.

    Without sampling weights that is Σ e·h, where h is the leverage. With them, it is twice the
    covariance of the fitted values with the counts, less their variance.
    """
    subject, strata = follow_up.window_subject, follow_up.strata
    expected, squared = np.bincount(subject, by_window), weights * per_copy
    totals = np.maximum(np.bincount(strata, weights * expected), 1e-300)
    typical = (np.bincount(strata, squared * expected) / totals)[strata]
    to_strata = (weights * (2 * per_copy - typical)) @ (expected**2 / totals[strata])

    x, slopes = x.copy(), np.empty((len(x), follow_up.n))
    for j, row in enumerate(x):
        sums = np.bincount(strata[subject], weights[subject] * by_window * row)
        row -= (sums / totals)[strata[subject]]
        slopes[j] = np.bincount(subject, by_window * row)
    inverse = np.linalg.pinv((x * (weights[subject] * by_window)) @ x.T, 1e-12)
    covariance = inverse @ (x * (squared[subject] * by_window)) @ x.T @ inverse
    to_covariates = 2 * np.sum(inverse * ((slopes * squared) @ slopes.T))
    to_covariates -= np.sum(covariance * ((slopes * weights) @ slopes.T))
    return float(to_strata), float(to_covariates)


def _design_effect(
    terms: Floats,
    expected: Floats,
    variances: Floats,
    weights: Floats,
    per_copy: Floats,
    clusters: Ints | None,
) -> float:
    """How many times larger the score's variance is for the way that subjects were sampled.

    Subjects in a cluster may depend on one another, and sampling weights on the counts.
    """
    # Frailty gives each term a mean in proportion to e², which is neither of those.
    terms = terms - expected**2 * (weights @ terms) / (weights @ expected**2)
    squares, n = weights * terms**2 + 1e-300, weights.sum()
    seen, assumed = (np.average(per_copy, weights=w) for w in (squares, weights * variances))
    effect = max(1.0, float(seen / assumed))
    if clusters is None:
        return effect
    totals = np.bincount(clusters, weights * terms)
    between = totals @ totals * len(totals) / (len(totals) - 1)
    return effect * max(1.0, float(between / (per_copy @ squares * n / (n - 1))))
