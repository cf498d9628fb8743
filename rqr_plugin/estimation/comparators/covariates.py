"""The covariates of a proportional model, standardised, with a value for each window.

A window is an unbroken stretch of a subject's follow-up in which no covariate changes.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.estimation.exposure.follow_up import FollowUp


class Covariates(NamedTuple):
    """The terms that the strata leave to be estimated, centred within strata and scaled."""

    values: Floats  # (kept terms, windows)
    scale: Floats  # of each kept term
    kept: Bools  # of all the terms: those of X after the intercept, then the time-varying


def window_covariates(follow_up: FollowUp, X: Floats, weights: Floats) -> Covariates:
    """Join the fixed and the time-varying covariates. ``X`` has the intercept first."""
    subject = follow_up.window_subject
    values = np.vstack([X.T[1:].take(subject, axis=1), follow_up.window_z.T])
    strata, weights = follow_up.strata[subject], weights[subject]
    spread, totals = np.ptp(values, axis=1), np.bincount(strata, weights)
    for row in values:
        row -= (np.bincount(strata, weights * row) / totals)[strata]
    # A stratum without events says nothing of any coefficient.
    informed = np.bincount(follow_up.strata, follow_up.counts)[strata] > 0
    values *= informed
    products = (values * weights) @ values.T / weights.sum()
    scale = np.sqrt(np.diag(products))
    scale = np.where(scale > 1e-9 * spread, scale, np.inf)
    kept = independent(products / np.outer(scale, scale), 1e-10)
    return Covariates(values[kept] / scale[kept, None], scale[kept], kept)


def independent(products: Floats, tolerance: float) -> Bools:
    """Which terms are not collinear with those kept before them, from their cross-products.

    A term is kept if its residual sum of squares on the earlier ones exceeds ``tolerance``.
    """
    rest, kept = products.copy(), np.zeros(len(products), dtype=bool)
    for j in range(len(rest)):
        if rest[j, j] > tolerance:
            kept[j] = True
            rest -= np.outer(rest[j], rest[j]) / rest[j, j]
    return kept
