"""Run the estimator, and tell the user whatever went less than well."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.estimator import Estimate, Estimator
from rqr_plugin.estimation.scaling import Scaling
from rqr_plugin.estimation.solvers.exposures import CollapsedBaseline
from rqr_plugin.estimation.solvers.methods import naive
from rqr_plugin.estimation.solvers.problem import Step
from rqr_plugin.exceptions import subjects_named
from rqr_plugin.inference.bootstrap import Parameters
from rqr_plugin.inference.workers import local_threads, one_blas_thread, progress_bar
from rqr_plugin.model.assembly import build_estimator
from rqr_plugin.model.cautions import check_varying_covariates, warn_of_weaknesses
from rqr_plugin.model.draws import Draws, in_user_units
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.resampling import draw_replicates
from rqr_plugin.model.settings import Settings, initial_curves


def fit_model(
    subjects: Subjects,
    settings: Settings,
    initial: Any,
    callback: Callable[[Step], None] | None,
    n_jobs: int | None,
    show_progress: bool | None,
) -> Model:
    """The point estimate and its replicates."""
    check_varying_covariates(subjects)
    scaling = Scaling.of(subjects.design.X, subjects.weights)
    estimator = build_estimator(subjects, settings, scaling)
    with (
        local_threads(n_jobs) as threads,
        progress_bar("Fitting", None, show_progress, "step") as bar,
    ):
        if isinstance(initial, str) and initial == "naive":
            start = replace(estimator, method=naive, direct=False)
            initial = _run(start, subjects, settings).solution.curves
        elif initial is not None:
            initial = scaling.to_internal(initial_curves(initial, subjects.design.names, settings))
        found = _run(
            estimator,
            subjects,
            settings,
            initial=initial,
            on_step=callback,
            tick=bar.update,
            parallel_map=threads,
        )
    solution = found.solution
    if show_progress:
        outcome = "Converged" if solution.converged else "Stopped without converging"
        print(f"{outcome} after {solution.n_iter} iterations.")
    model = _as_model(subjects, settings, found, scaling)
    warn_of_weaknesses(model)
    if not settings.n_bootstrap:
        return model
    if estimator.solves_system and found.root is None:
        found = model.estimate(estimator)
    return replace(model, draws=draw_replicates(model, estimator, found, n_jobs, show_progress))


def at_dispersion(model: Model, dispersion: float) -> Model:
    """The point estimate from the same data and settings, under another law for the counts.

    It gives no warnings, so the caller must look at ``converged``.
    """
    if dispersion == model.settings.dispersion:
        return model
    if dispersion not in model.other_dispersions:
        settings = replace(model.settings, dispersion=dispersion, n_bootstrap=0)
        estimator = build_estimator(model.subjects, settings, model.scaling)
        with one_blas_thread():
            found = _run(estimator, model.subjects, settings)
        model.other_dispersions[dispersion] = _as_model(
            model.subjects, settings, found, model.scaling
        )
    return model.other_dispersions[dispersion]


def _as_model(subjects: Subjects, settings: Settings, found: Estimate, scaling: Scaling) -> Model:
    solution = found.solution
    point = in_user_units(Parameters(solution.curves, found.baseline, found.terminal), scaling)
    none = Draws(np.empty((0, *point.curves.shape)))
    return Model(subjects, settings, *point, solution.converged, solution.n_iter, none)


def _run(estimator: Estimator, subjects: Subjects, settings: Settings, **options: Any) -> Estimate:
    try:
        return estimator.run(subjects.weights, **options)
    except CollapsedBaseline as collapse:
        ids = subjects.ids[collapse.subjects]
        whom = f"for {len(ids):,} subjects with events ({subjects_named(ids)})"
        remedy = (
            "Check that the rows give the times of events, not just totals at the end of follow-up."
            if settings.baseline == "nelson-aalen"
            else 'Use baseline="nelson-aalen".'
        )
        raise ConvergenceError(
            f"The {settings.baseline} baseline collapses to zero "
            f"{whom if len(ids) else 'at the horizon'}: at some time, nobody still "
            f"followed had had an earlier event. {remedy}"
        ) from None
