"""An example plugin: a grid solver on SciPy's linear programming, and a one-step method."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linprog

from rqr_plugin import hookimpl


def highs(X: np.ndarray, y: np.ndarray, weights: np.ndarray, taus: np.ndarray) -> np.ndarray:
    """Solve each level's dual problem, whose multipliers are the coefficients."""
    weights = weights / weights.mean()
    bounds = np.column_stack([np.zeros(len(y)), weights])
    duals = [linprog(-y, A_eq=X.T, b_eq=(1 - tau) * weights @ X, bounds=bounds) for tau in taus]
    return -np.array([dual.eqlin.marginals for dual in duals])


def one_step(problem: Any) -> tuple[np.ndarray, bool, int]:
    """Correct the naive estimate by a single weighted step."""
    return problem.step(problem.naive()), True, 1


@hookimpl
def rqr_solvers() -> dict[str, Callable[..., Any]]:
    """Offer ``solver="highs"``."""
    return {"highs": highs}


@hookimpl
def rqr_methods() -> dict[str, Callable[..., Any]]:
    """Offer ``method="one-step"``."""
    return {"one-step": one_step}
