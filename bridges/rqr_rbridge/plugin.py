"""What the bridge registers through the ``rqr_plugin`` entry point."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from rqr_plugin import hookimpl
from rqr_rbridge.proportional import compare_proportional_intensity
from rqr_rbridge.quantreg import solve_with_rq
from rqr_rbridge.report import Report
from rqr_rbridge.weighted_steps import compare_weighted_steps


def _against_rq(
    fitter: Any, df: pd.DataFrame, exhaustive: bool, fit_args: dict[str, Any]
) -> Report:
    return compare_weighted_steps(fitter, df, exhaustive=exhaustive, **fit_args)


def _against_coxph(
    fitter: Any, df: pd.DataFrame, exhaustive: bool, fit_args: dict[str, Any]
) -> Report:
    return compare_proportional_intensity(df, **fit_args)


@hookimpl
def rqr_solvers() -> dict[str, Callable[..., Any]]:
    """R as a grid solver."""
    return {"r-quantreg": solve_with_rq}


@hookimpl
def rqr_verifiers() -> dict[str, Callable[..., Any]]:
    """Both comparisons, for ``rqr verify``."""
    return {"r-quantreg": _against_rq, "r-coxph": _against_coxph}
