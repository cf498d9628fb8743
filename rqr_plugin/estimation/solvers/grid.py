"""The weighted step as an ordinary weighted quantile regression."""

from collections.abc import Callable

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.risk.posterior import Posterior

GridSolver = Callable[[Floats, Floats, Floats, Floats], Floats]
Regression = tuple[Floats, Floats, Floats]


def grid_regression(X: Floats, weights: Floats, posterior: Posterior, size: int) -> Regression:
    """(X, y, weights) with ``size`` rows a subject: its cells' midpoints and masses."""
    midpoints, masses = posterior.discretise(size)
    return np.repeat(X, size, axis=0), midpoints.ravel(), (weights[:, None] * masses).ravel()


def statsmodels_solver(X: Floats, y: Floats, weights: Floats, taus: Floats) -> Floats:
    """Solve with statsmodels' ``QuantReg``, which is iterative and so only approximate."""
    # Imported here because it adds half a second to every start otherwise.
    from statsmodels.regression.quantile_regression import QuantReg

    # QuantReg ignores weights. The check loss is homogeneous, so scaling rows is equivalent.
    scale = weights[weights > 0] / weights.mean()
    model = QuantReg(y[weights > 0] * scale, X[weights > 0] * scale[:, None])
    # It also computes a covariance that we do not use, and that can divide by zero.
    with np.errstate(all="ignore"):
        return np.array([model.fit(q=tau, max_iter=20_000, p_tol=1e-6).params for tau in taus])
