"""Run the estimator and its bootstrap, and tell the user whatever went less than well."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning
from tqdm.auto import tqdm

from rqr_plugin.data.subjects import Subjects
from rqr_plugin.data.timing import REMEDY
from rqr_plugin.estimation.estimator import CollapsedBaseline, Estimate, Estimator
from rqr_plugin.estimation.exposure.timeline import Timeline
from rqr_plugin.estimation.scaling import Scaling
from rqr_plugin.estimation.solvers.methods import naive
from rqr_plugin.estimation.solvers.problem import Step
from rqr_plugin.exceptions import DataError, subjects_named, warn
from rqr_plugin.inference.bootstrap import Draw
from rqr_plugin.inference.replicates import describe_failures, run_replicates
from rqr_plugin.model.draws import Draws
from rqr_plugin.model.fitted import HORIZON_SLACK, Model, build_estimator
from rqr_plugin.model.settings import Settings, initial_curves

Callback = Callable[[Step], None]

_BAND_TIMES = 200


def choose_horizon(subjects: Subjects, horizon: float | None) -> float:
    """The user's horizon if the data reach it; by default the longest follow-up."""
    follow_up = subjects.follow_up
    longest = float(follow_up.window_stop.max())
    if horizon is None:
        return longest
    if horizon < follow_up.times[0]:
        raise DataError(
            f"The horizon, {horizon:g}, comes before the first event, at {follow_up.times[0]:g}. "
            f"Choose one up to {longest:g}, the longest follow-up."
        )
    if horizon > HORIZON_SLACK * longest:
        warn(
            f"The horizon, {horizon:g}, is beyond the longest follow-up, {longest:g}. The "
            "baseline is taken as flat from there, so risks count no events after that time."
        )
    return float(horizon)


def fit_point(
    subjects: Subjects,
    settings: Settings,
    initial: Any,
    callback: Callback | None,
    show_progress: bool,
) -> Model:
    """The point estimate, with no draws yet."""
    _check_timing(subjects)
    scaling = Scaling.of(subjects.design.X, subjects.weights)
    estimator = build_estimator(subjects, settings, scaling)
    if isinstance(initial, str) and initial == "naive":
        initial = _run(replace(estimator, method=naive), subjects, settings).solution.curves
    elif initial is not None:
        initial = scaling.to_internal(initial_curves(initial, subjects.design.names, settings))

    on_step = _with_progress(callback) if show_progress else callback
    solution, baseline, exposure, _ = _run(
        estimator, subjects, settings, initial=initial, on_step=on_step
    )
    if show_progress:
        outcome = "Converged" if solution.converged else "Stopped without converging"
        print(f"{outcome} after {solution.n_iter} iterations.")

    if not exposure.all():
        warn(
            "Subjects whose follow-up covers no event time have no exposure, and are left out: "
            f"{subjects_named(subjects.ids[exposure == 0])}."
        )
    if not solution.converged:
        warn(
            f"The {settings.method!r} method did not converge in {solution.n_iter} iterations, so "
            'the curves may be wrong. Raise fit_options={"max_iter": ...}, or look for a group '
            "with few events or a covariate with extreme values.",
            ConvergenceWarning,
        )
    n, p = subjects.weights.sum(), len(subjects.design.names)
    if n < max(50, 10 * p):
        warn(
            f"There are only {n:g} subjects for {p} coefficient curves. Expect the curves to be "
            "noisy and the intervals rough, above all at the outer levels."
        )
    curves = scaling.to_user(solution.curves)
    return Model(
        subjects,
        settings,
        curves,
        baseline,
        None,
        solution.converged,
        solution.n_iter,
        Draws(np.empty((0, *curves.shape))),
    )


def _with_progress(callback: Callback | None) -> Callback:
    steps = itertools.count(1)

    def report(step: Step) -> None:
        if step.curves is not None and ((done := next(steps)) <= 3 or done % 25 == 0):
            tqdm.write(f"Iteration {done}")
        if callback is not None:
            callback(step)

    return report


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


def _check_timing(subjects: Subjects) -> None:
    """The baseline's shape comes from events that happen before their subject's follow-up ends."""
    follow_up = subjects.follow_up
    share = np.average(
        follow_up.final, weights=follow_up.event_count * subjects.weights[follow_up.event_subject]
    )
    finding = (
        f"the events in column {subjects.schema.event_col!r} fall at the very end of their "
        "subject's follow-up"
    )
    if follow_up.untimed:
        single = (
            " With at most one event a subject, the data say next to nothing of how risk varies: "
            "prefer ProportionalIntensityFitter."
        )
        warn(
            f"All {finding} ({subjects_named(subjects.ids[follow_up.counts > 0])}), so the shape "
            f"of the baseline cannot be estimated, and a constant rate is assumed. {REMEDY}"
            + (single if follow_up.counts.max() == 1 else "")
        )
    elif share > 0.5 and np.ptp(follow_up.ends) > 0:
        warn(
            f"{share:.0%} of {finding}. If events end follow-up, the baseline and the risks are "
            f"biased. {REMEDY}"
        )


def add_bootstrap(model: Model, n_jobs: int | None, show_progress: bool) -> Model:
    """The model with its bootstrap draws."""
    settings, clusters = model.settings, model.subjects.clusters
    if clusters is not None and clusters.max() + 1 < 20:
        warn(f"With only {clusters.max() + 1} clusters, bootstrap intervals tend to be too narrow.")
    timeline = Timeline.of(
        [model.some_times(_BAND_TIMES)] * model.subjects.follow_up.n_strata, linear=False
    )
    results, failures = run_replicates(
        Draw(model.refit(), timeline),
        settings.n_bootstrap,
        settings.seed,
        n_jobs,
        "Bootstrap" if show_progress else None,
    )
    if failures:
        warn(describe_failures(failures, settings.n_bootstrap), ConvergenceWarning)
    curves = np.array([curves for curves, _ in results]).reshape(len(results), *model.curves.shape)
    baselines = [baseline for _, baseline in results]
    return replace(model, draws=Draws(model.scaling.to_user(curves), baselines, (), failures))
