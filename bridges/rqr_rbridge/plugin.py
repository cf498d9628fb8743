"""What the bridge registers through the ``rqr_plugin`` entry point."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import pandas as pd

from rqr_plugin import MeanCumulativeFitter, hookimpl
from rqr_rbridge.mean_cumulative import TITLE, NoEventTimesError, compare_mean_cumulative
from rqr_rbridge.proportional import compare_proportional_intensity
from rqr_rbridge.quantreg import solve_with_rq
from rqr_rbridge.report import Report, Skipped
from rqr_rbridge.weighted_steps import compare_weighted_steps


def _against_rq(
    fitter: Any, df: pd.DataFrame, exhaustive: bool, fit_args: dict[str, Any]
) -> Report:
    return compare_weighted_steps(fitter, df, exhaustive=exhaustive, **fit_args)


def _against_coxph(
    fitter: Any, df: pd.DataFrame, exhaustive: bool, fit_args: dict[str, Any]
) -> Report:
    return compare_proportional_intensity(df, **fit_args)


def _against_survfit(
    fitter: Any, df: pd.DataFrame, exhaustive: bool, fit_args: dict[str, Any]
) -> Report | Skipped:
    taken = signature(MeanCumulativeFitter.fit).parameters
    try:
        return compare_mean_cumulative(df, **{k: v for k, v in fit_args.items() if k in taken})
    except NoEventTimesError as error:
        return Skipped(TITLE, str(error))


@hookimpl
def rqr_solvers() -> dict[str, Callable[..., Any]]:
    """R as a grid solver."""
    return {"r-quantreg": solve_with_rq}


@hookimpl
def rqr_verifiers() -> dict[str, Callable[..., Any]]:
    """The three comparisons, for ``rqr verify``."""
    return {"r-quantreg": _against_rq, "r-coxph": _against_coxph, "r-survfit": _against_survfit}
