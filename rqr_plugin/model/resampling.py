"""Make a fit's replicates: by refitting, or by linearising where the data show that to be safe."""

from functools import partial

import numpy as np
from lifelines.exceptions import ConvergenceWarning

from rqr_plugin.estimation.estimator import Estimate, Estimator
from rqr_plugin.estimation.exposure.timeline import Timeline
from rqr_plugin.estimation.solvers.terms import MapFunction
from rqr_plugin.exceptions import warn
from rqr_plugin.inference.bootstrap import Draw, Parameters, Thinning
from rqr_plugin.inference.linearised import Linearised
from rqr_plugin.inference.replicates import (
    ReplicateFailure,
    describe_failures,
    replicate_outcomes,
    sort_outcomes,
)
from rqr_plugin.inference.workers import local_threads, progress_bar
from rqr_plugin.model.assembly import prepare_refit
from rqr_plugin.model.draws import Draws, in_user_units
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.linearity import doubts_from_data, doubts_from_replicates

RESAMPLING = ("auto", "refit", "linearised")
LINEARISE_FROM = 4000  # subjects

_BAND_TIMES = 200
# Linearised replicates are made this many at a time, or fewer if their weights would fill memory.
_BATCH = 10
_MOST_WEIGHTS = 4_000_000


def _thinning(model: Model) -> Thinning:
    whole = kept = model.baseline.timeline
    if not whole.linear:
        times = [model.some_times(_BAND_TIMES)] * model.subjects.follow_up.n_strata
        kept = Timeline.of(times, linear=False)
    # Read just after each knot, so that the origin has the value before the first event.
    after = kept.knots if kept.linear else np.nextafter(kept.knots, np.inf)
    return Thinning(kept, whole.locate(after, kept.strata))


def _linearise(
    linearised: Linearised, model: Model, count: int, parallel_map: MapFunction, show: bool | None
) -> list[Parameters | ReplicateFailure]:
    outcomes = []
    size = int(np.clip(_MOST_WEIGHTS // model.subjects.follow_up.n, 1, _BATCH))
    batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
    with progress_bar("Bootstrap", count, show) as bar:
        for done in parallel_map(partial(linearised, model.settings.seed), batches):
            outcomes += done
            bar.update(len(done))
    return outcomes


def draw_replicates(
    model: Model, estimator: Estimator, full: Estimate, n_jobs: int | None, show: bool | None
) -> Draws:
    """The replicates that the settings ask for."""
    settings, subjects, thin = model.settings, model.subjects, _thinning(model)
    if subjects.clusters is not None and (clusters := subjects.clusters.max() + 1) < 20:
        warn(f"With only {clusters} clusters, bootstrap intervals tend to be too narrow.")
    insisted, doubt, outcomes = settings.resampling == "linearised", "", None
    large = settings.resampling == "auto" and subjects.weights.sum() >= LINEARISE_FROM

    with local_threads(n_jobs) as parallel_map:
        refit, derivative = prepare_refit(subjects, estimator, full, parallel_map)
        if derivative is None or not estimator.direct:
            if insisted:
                raise ValueError(
                    "There are too many quantiles and covariates to linearise. "
                    'Use resampling="refit".'
                )
            doubt = "this fit cannot be differentiated" if large else ""
        elif insisted or large:
            doubt = doubts_from_data(model, refit)
            if insisted or not doubt:
                linearised = Linearised(estimator.exposures, derivative, refit.resample, thin)
                outcomes = _linearise(linearised, model, settings.n_bootstrap, parallel_map, show)
                doubt = doubt or doubts_from_replicates(
                    model, Draw(refit, thin), linearised.landings, outcomes, parallel_map
                )
    if insisted and doubt:
        warn(f'Linearised standard errors may be wrong here: {doubt}. Use resampling="refit".')

    linear = outcomes is not None and (insisted or not doubt)
    if outcomes is None or not linear:
        given = (settings.n_bootstrap, settings.seed, n_jobs, "Bootstrap", show)
        outcomes = replicate_outcomes(Draw(refit, thin), *given)
    results, failures = sort_outcomes(outcomes)
    if failures:
        warn(describe_failures(failures, settings.n_bootstrap), ConvergenceWarning)
    kept = [in_user_units(result, model.scaling) for result in results]
    return Draws(
        np.array([each.curves for each in kept]).reshape(len(kept), *model.curves.shape),
        [each.baseline for each in kept],
        [each.terminal for each in kept if each.terminal is not None],
        failures,
        linear,
        doubt,
        np.flatnonzero([isinstance(each, Parameters) for each in outcomes]),
    )
