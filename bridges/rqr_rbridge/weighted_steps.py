"""Hand a fit's weighted problems to ``rq``, and compare the solutions."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, Ints
from rqr_rbridge.quantreg import solve_with_rq
from rqr_rbridge.report import Report
from rqr_rbridge.session import versions

TOLERANCES = {"objective gap": 1e-8, "coefficient gap": 1e-6, "newton imbalance": 1e-6}

# Two different solutions whose objectives agree this well are both optimal.
_TIED = 1e-12
_QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def compare_weighted_steps(
    fitter: Any, df: pd.DataFrame, *, exhaustive: bool = False, **fit_args: Any
) -> Report:
    """Run a fit and check its weighted quantile regressions against ``quantreg::rq``.

    R solves each step on the grid. It is compared with the fitter's grid solver, which is
    ``simplex`` if the fitter uses Newton's method, and with the exact Newton step.

    Parameters
    ----------
    fitter : RecurrentQuantileFitter
        A copy is fitted, without a bootstrap.
    df : pandas.DataFrame
        The data.
    exhaustive : bool, default False
        Check every iteration and quantile. The default checks the naive start and the first,
        middle and last iterations, at the quantiles nearest 0.1, 0.3, 0.5, 0.7 and 0.9.
    **fit_args
        Passed to the fitter's ``fit``.

    Returns
    -------
    Report
        With ``passed``, ``table``, ``tolerances``, ``versions`` and ``print_summary()``. In the
        table, iteration 0 is the naive start, and coefficients are of standardised covariates.

    Raises
    ------
    ImportError
        If R, its packages or rpy2 are missing. The message says what to install.

    Examples
    --------
    >>> from rqr_plugin import RecurrentQuantileFitter, simulate
    >>> from rqr_rbridge import compare_weighted_steps
    >>> compare_weighted_steps(RecurrentQuantileFitter(), simulate(n=80, random_state=0)).passed
    True
    """
    found = versions()
    steps = _record_steps(fitter, df, fit_args)
    last, taus = len(steps) - 1, steps[0].problem.taus
    iterations = (
        range(len(steps)) if exhaustive else sorted({0, min(1, last), (last + 1) // 2, last})
    )
    checked = (
        np.arange(len(taus))
        if exhaustive
        else np.unique(np.abs(taus[:, None] - _QUANTILES).argmin(axis=0))
    )
    table = pd.concat(
        {i: _compare(steps[i], checked) for i in iterations}, names=["iteration"]
    ).reset_index()

    worst = table.assign(**{"coefficient gap": table["coefficient gap"].where(table["unique"])})
    summaries = dict.fromkeys([*TOLERANCES, "newton distance"], "max") | {
        "unique": "sum",
        "passed": "sum",
    }
    scope = (
        f"Checked {len(checked)} of {len(taus)} quantiles in the naive start (0) and "
        f"{len(iterations) - 1} of {last} iterations. Below are the largest gaps; coefficients "
        "count where the solution is unique. Newton's distance from R is the grid's own error."
    )
    return Report(
        table,
        dict(TOLERANCES),
        found,
        "Weighted steps against quantreg::rq",
        scope,
        worst.groupby("iteration").agg(summaries),
    )


def _record_steps(fitter: Any, df: pd.DataFrame, fit_args: dict[str, Any]) -> list[Any]:
    """The fit's steps, with the naive start first even if the method does not use it."""
    steps: list[Any] = []
    options = dict(fit_args.get("fit_options") or {})
    users = options.get("callback")

    def record(step: Any) -> None:
        steps.append(step)
        if users is not None:
            users(step)

    fitter = copy.copy(fitter)
    fitter.n_bootstrap = 0
    fitter.fit(df, **(fit_args | {"fit_options": options | {"callback": record}}))
    if not steps:
        raise ValueError(
            f"The method {fitter.method!r} made no weighted steps, so there is nothing to compare."
        )
    return [steps[0].naive_start(), *(step for step in steps if step.curves is not None)]


def _compare(step: Any, checked: Ints) -> pd.DataFrame:
    X, y, weights = step.regression()
    taus = step.problem.taus[checked]
    # Ours solves every quantile, as in the fit, where each starts from the one before.
    ours, exact = step.solve(X, y, weights, step.problem.taus)[checked], step.exact()[checked]
    rows = []
    for tau, mine, theirs, newton in zip(
        taus, ours, solve_with_rq(X, y, weights, taus), exact, strict=True
    ):
        objective, r_objective = (_loss(y - X @ b, weights, tau) for b in (mine, theirs))
        # The floor is for a perfect fit, whose objective of 0 cannot be divided by.
        gap = abs(objective - r_objective) / max(r_objective, 1e-6 * weights.sum())
        distance = np.abs(mine - theirs).max()
        row = {
            "objective": objective,
            "R objective": r_objective,
            "objective gap": gap,
            "coefficients": mine,
            "R coefficients": theirs,
            "coefficient gap": distance,
            "unique": not (gap <= _TIED and distance > TOLERANCES["coefficient gap"]),
            "newton distance": np.nan if step.curves is None else np.abs(newton - theirs).max(),
            "newton imbalance": np.nan
            if step.curves is None
            else _imbalance(step.problem.X, y, weights, newton, tau),
        }
        failed = {name for name, limit in TOLERANCES.items() if row[name] > limit}
        rows.append(
            row
            | {
                "passed": bool(np.isfinite(gap))
                and failed <= (set() if row["unique"] else {"coefficient gap"})
            }
        )
    return pd.DataFrame(rows, pd.Index(taus, name="tau"))


def _loss(residuals: Floats, weights: Floats, tau: float) -> float:
    return float(np.sum(weights * residuals * (tau - (residuals < 0))))


def _imbalance(X: Floats, y: Floats, weights: Floats, solution: Floats, tau: float) -> float:
    """How far ``solution`` is from solving the grid's equation, beyond what the grid explains.

    The grid misplaces only the mass of the cell that a subject's fitted value falls in.
    """
    y, weights = y.reshape(len(X), -1), weights.reshape(len(X), -1) / weights.sum()
    fitted = (X @ solution)[:, None]
    score = (weights * (tau - (y < fitted))).sum(axis=1) @ X
    slack = weights[np.arange(len(X)), np.abs(y - fitted).argmin(axis=1)] @ np.abs(X)
    return float(np.maximum(np.abs(score) - slack, 0).max())
