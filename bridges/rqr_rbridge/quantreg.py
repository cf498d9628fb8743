"""Weighted quantile regression by R's ``quantreg::rq``."""

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_rbridge.session import call


def solve_with_rq(X: Floats, y: Floats, weights: Floats, taus: Floats) -> Floats:
    """A grid solver. What would crash or mislead rq's Fortran is refused here."""
    X, y, weights, taus = (np.asarray(values, dtype=float) for values in (X, y, weights, taus))
    if X.ndim != 2 or X.size == 0 or y.shape != (len(X),) or weights.shape != y.shape:
        raise ValueError("X must be a matrix, with one y and one weight for each of its rows.")
    if not (
        np.isfinite(X).all()
        and np.isfinite(weights).all()
        and weights.min() >= 0
        and weights.max() > 0
    ):
        raise ValueError("X and the weights must be finite, and the weights not negative or all 0.")
    # Outside this range rq returns the whole quantile process, in memory quadratic in the rows.
    if taus.ndim != 1 or not np.all((taus > 0) & (taus < 1)):
        raise ValueError("taus must be quantiles strictly between 0 and 1.")

    # rq's tolerances are absolute, so tiny weights would give wrong answers.
    used = weights > 0
    X, y, weights = X[used], y[used], weights[used] / weights[used].mean()
    if np.linalg.matrix_rank(X * weights[:, None]) < X.shape[1]:
        raise ValueError("The covariates are collinear among the rows that have weight.")
    return call("rq", X, y, weights, taus)["coefficients"].reshape(len(taus), X.shape[1])
