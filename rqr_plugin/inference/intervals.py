"""Intervals for curves shaped (levels, covariates), from draws with one more axis in front."""

import numpy as np
from scipy.special import ndtri

from rqr_plugin.arrays import Floats


def standard_errors(draws: Floats) -> Floats:
    """The draws' standard deviation, or NaN if there are not two of them."""
    return draws.std(axis=0, ddof=1) if len(draws) > 1 else np.full(draws.shape[1:], np.nan)


def normal(estimate: Floats, errors: Floats, alpha: float) -> tuple[Floats, Floats]:
    """The estimate, plus and minus a normal quantile times its standard error."""
    margin = ndtri(1 - alpha / 2) * errors
    return estimate - margin, estimate + margin


def percentile(draws: Floats, alpha: float) -> tuple[Floats, Floats]:
    """The draws' own quantiles."""
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
    return lower, upper


def simultaneous(estimate: Floats, draws: Floats, alpha: float) -> tuple[Floats, Floats]:
    """A band that holds a covariate's whole curve: the normal one, widened by the sup-t rule."""
    errors = standard_errors(draws)
    largest = (np.abs(draws - estimate) / np.maximum(errors, 1e-300)).max(axis=1)
    margin = np.quantile(largest, 1 - alpha, axis=0, method="weibull") * errors
    return estimate - margin, estimate + margin
