"""Intervals for curves shaped (quantiles, covariates), from draws with one more axis in front."""

import numpy as np
from scipy.special import fdtrc, fdtri, ndtri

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


def wald(estimate: Floats, draws: Floats, alpha: float) -> tuple[float, float, float, int]:
    """Test a vector against 0: the statistic, p, the critical value and the degrees of freedom.

    Hotelling's reference allows for the covariance being estimated from few draws.
    """
    count, q = draws.shape
    if count <= q:
        return np.nan, np.nan, np.nan, q
    scale = np.maximum(standard_errors(draws), 1e-300)
    correlation = np.atleast_2d(np.cov(draws / scale, rowvar=False))
    # Contrasts may repeat one another, as a − b, b − c and a − c do.
    q = max(int(np.linalg.matrix_rank(correlation, 1e-10, hermitian=True)), 1)
    inverse = np.linalg.pinv(correlation, 1e-10, hermitian=True)
    statistic = float((estimate / scale) @ inverse @ (estimate / scale))
    unit = q * (count - 1) / (count - q)
    p, critical = fdtrc(q, count - q, statistic / unit), unit * fdtri(q, count - q, 1 - alpha)
    return statistic, float(p), float(critical), q
