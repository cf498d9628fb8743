"""A score test that counts vary no more than the proportional intensity model allows."""

import numpy as np
from scipy import stats

from rqr_plugin.arrays import Floats, Ints


def poisson_means(X: Floats, counts: Ints, lengths: Floats, weights: Floats) -> Floats:
    """The expected counts with no frailty and a constant rate, for data without event times."""
    # Imported here because it adds half a second to every start otherwise.
    from statsmodels.genmod.api import GLM, families

    return GLM(counts, X, families.Poisson(), exposure=lengths, freq_weights=weights).fit().mu


def overdispersion(
    X: Floats, counts: Ints, expected: Floats, weights: Floats
) -> tuple[float, float]:
    """The standardised score for a frailty variance of zero, and its one-sided p-value.

    The null lies on the boundary, where the bootstrap is not valid but this score is.
    """
    leverage = expected * np.einsum(
        "ij,ij->i", X @ np.linalg.pinv((X.T * (weights * expected)) @ X), X
    )
    # Fitting the mean takes a share of the residual variance, which the last term gives back.
    score = weights @ ((counts - expected) ** 2 - counts + leverage * expected)
    variance = 2 * weights @ expected**2
    statistic = float(score / np.sqrt(variance))
    # With few events a subject the score is skewed, so match its third moment too.
    skewness = weights @ (8 * expected**3 + 4 * expected**2) / variance**1.5
    return statistic, float(stats.pearson3.sf(statistic, skewness))
