"""The hooks a plugin may implement. Each returns a dict from a name to what it provides."""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

PROJECT = "rqr_plugin"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)

Provided = Mapping[str, Callable[..., Any]]


@hookspec
def rqr_fitters() -> Provided | None:
    """Fitter classes, which ``get_fitter`` returns."""


@hookspec
def rqr_methods() -> Provided | None:
    """Methods: ``problem -> curves``, or ``problem -> (curves, converged, n_iter)``."""


@hookspec
def rqr_solvers() -> Provided | None:
    """Grid solvers: ``(X, y, weights, taus) -> coefficients``, shaped (quantiles, covariates)."""


@hookspec
def rqr_baselines() -> Provided | None:
    """Baselines: ``(follow_up, weights) -> mean``, before the first event time and at each."""


@hookspec
def rqr_checks() -> Provided | None:
    """Checks of a fitted quantile model: ``fitter -> (statistic, p, advice)``."""


@hookspec
def rqr_verifiers() -> Provided | None:
    """What ``rqr verify`` runs: ``(fitter, df, exhaustive, fit_args) -> report``.

    A report has ``passed`` and ``print_summary()``.
    """
