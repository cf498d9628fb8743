"""What a model's data would show under another dispersion: frailty, and replicates."""

import warnings
from dataclasses import replace

from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from rqr_plugin.inference.workers import one_blas_thread
from rqr_plugin.model.assembly import build_estimator
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.fitting import at_dispersion
from rqr_plugin.model.frailty import DETECTABLE, frailty_score
from rqr_plugin.model.memory import once_per_model
from rqr_plugin.model.resampling import draw_replicates


@once_per_model
def _frailty_p_values(model: Model) -> dict[float, float]:
    return {}


@once_per_model
def _replicated(model: Model) -> dict[tuple[float, int], Model]:
    return {}


def frailty_p_at(model: Model, dispersion: float) -> float:
    """The frailty test's p-value under this dispersion."""
    if dispersion == model.settings.dispersion:
        return model.frailty[1]
    known = _frailty_p_values(model)
    if dispersion not in known:
        known[dispersion] = frailty_score(model.subjects, dispersion)[1]
    return known[dispersion]


def shows_frailty_at(model: Model, dispersion: float) -> bool:
    """Whether counts vary more than this dispersion alone would make them."""
    return frailty_p_at(model, dispersion) <= DETECTABLE


def replicated_at(model: Model, dispersion: float, count: int, n_jobs: int | None) -> Model:
    """The fit under this dispersion, with the first ``count`` of the model's own resamples."""
    if dispersion == model.settings.dispersion:
        return model
    known = _replicated(model)
    if (dispersion, count) not in known:
        point = at_dispersion(model, dispersion)
        point = replace(point, settings=replace(point.settings, n_bootstrap=count))
        estimator = build_estimator(point.subjects, point.settings, point.scaling)
        with one_blas_thread():
            estimate = point.estimate(estimator)
        with warnings.catch_warnings():
            # The model's own fit has already warned of whatever is wrong with these resamples.
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", StatisticalWarning)
            draws = draw_replicates(point, estimator, estimate, n_jobs, False)
        known[dispersion, count] = replace(point, draws=draws)
    return known[dispersion, count]
