"""A rough fit of the log-normal frailty model, as the default method's starting point."""

import numpy as np
from scipy.special import ndtri

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.likelihood.evidence import Evidence


def lognormal_curves(X: Floats, evidence: Evidence, weights: Floats, taus: Floats) -> Floats:
    """Curves with constant slopes and a normal intercept, by penalised quasi-likelihood.

    Each subject has a log risk of its own, so one extreme count cannot drag the slopes.
    """
    shares, counts, exposure = weights / weights.sum(), evidence.counts, evidence.exposure
    dispersion = evidence.law.dispersion
    log_risk, variance = np.log((counts + 0.5) / exposure), 1.0
    for _ in range(10):
        expected = exposure * np.exp(log_risk)
        response = log_risk + (counts - expected) / expected
        precision = 1 / (variance + dispersion / expected)
        weighted = X.T * (shares * precision)
        location = np.linalg.lstsq(weighted @ X, weighted @ response, rcond=None)[0]
        residual = response - X @ location
        step = X @ location + variance * precision * residual - log_risk
        log_risk = log_risk + np.clip(step, -2.0, 2.0)
        variance *= (shares @ (precision * residual) ** 2) / (shares @ precision)
        # No frailty at all is nearly a fixed point, which the iteration would be slow to leave.
        variance = min(max(variance, 0.1 * dispersion / (shares @ counts)), 9.0)
    curves = np.tile(location, (len(taus), 1))
    curves[:, 0] += np.sqrt(variance) * ndtri(taus)
    return curves
