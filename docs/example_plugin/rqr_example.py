"""An example plugin: a check, a grid solver on SciPy's linear programming, and a method."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.stats import norm

from rqr_plugin import hookimpl


def total_events(fitter: Any) -> tuple[float, float, str]:
    """Test whether subjects have, on average, as many events as the fit expects of them."""
    excess = fitter.subjects_["events"] - fitter.subjects_["expected events"]
    z = excess.mean() / excess.sem()
    advice = "If the total is off, predicted means will be too. Compare with MeanCumulativeFitter."
    return z, 2 * norm.sf(abs(z)), advice


def highs(X: np.ndarray, y: np.ndarray, weights: np.ndarray, taus: np.ndarray) -> np.ndarray:
    """Solve each quantile's dual problem, whose multipliers are the coefficients."""
    weights = weights / weights.mean()
    bounds = np.column_stack([np.zeros(len(y)), weights])
    duals = [linprog(-y, A_eq=X.T, b_eq=(1 - tau) * weights @ X, bounds=bounds) for tau in taus]
    return -np.array([dual.eqlin.marginals for dual in duals])


def one_step(problem: Any) -> tuple[np.ndarray, bool, int]:
    """Correct the naive estimate by a single weighted step."""
    return problem.step(problem.naive()), True, 1


@hookimpl
def rqr_checks() -> dict[str, Callable[..., Any]]:
    """Add a row to ``check_assumptions`` and the report."""
    return {"total events": total_events}


@hookimpl
def rqr_solvers() -> dict[str, Callable[..., Any]]:
    """Offer ``solver="highs"``."""
    return {"highs": highs}


@hookimpl
def rqr_methods() -> dict[str, Callable[..., Any]]:
    """Offer ``method="one-step"``."""
    return {"one-step": one_step}
