"""Confidence intervals for predictions from covariates, from the fit's replicates."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from rqr_plugin.arrays import Floats
from rqr_plugin.inference.intervals import normal, standard_errors
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.cohort import Cohort
from rqr_plugin.prediction.forecast import Forecast
from rqr_plugin.prediction.replicates import replicate_batches, replicate_models
from rqr_plugin.prediction.risks import risk_quantiles

EVENTS, NO_EVENT, ALIVE = "cumulative_events", "survival_function", "alive"

# Only the replicates' spread is used, and a coarse grid's error is nearly the same in each.
_RISK_CELLS, _TIME_STEPS = 24, 12


def predict(forecast: Forecast, outcome: str, times: Floats) -> Floats:
    """One of the three outcomes, shaped (times, subjects)."""
    if outcome == NO_EVENT:
        return forecast.fewer_than(1, times[:, None])
    return (forecast.events if outcome == EVENTS else forecast.alive)(times[:, None])


def prediction_errors(
    model: Model, cohort: Cohort, outcome: str, times: Floats, if_alive: bool, extrapolate: bool
) -> Floats:
    """Standard errors. They are NaN without replicates, and where only the prior sets a value."""
    count, shape = len(model.draws), (len(times), len(cohort.X))
    if count < 2:
        return np.full(shape, np.nan)
    # Welford's running sums, since all the replicates' predictions together may not fit in memory.
    mean, squares = np.zeros((2, *shape))
    for indices in replicate_batches(model):
        replicates = replicate_models(model, indices, extrapolate)
        for index, replicate in zip(indices, replicates, strict=True):
            forecast = Forecast.without_history(replicate, cohort, if_alive)
            coarse = replace(forecast, risk_cells=_RISK_CELLS, time_steps=_TIME_STEPS)
            change = predict(coarse, outcome, times) - mean
            mean += change / (index + 1)
            squares += change**2 * index / (index + 1)
    unbounded = (cohort.without_deaths if outcome == ALIVE else cohort.without_events)(model)
    return np.where(unbounded, np.nan, np.sqrt(squares / (count - 1)))


def bounds(estimate: Floats, errors: Floats, outcome: str, alpha: float) -> tuple[Floats, Floats]:
    """Normal bounds for the log of an expected count, or for log(−log) of a chance.

    The errors are taken to that scale by the delta method, as a replicate's own value may be 0.
    """
    with np.errstate(all="ignore"):
        scale = estimate if outcome == EVENTS else -estimate * np.log(estimate)
        relative = np.where(scale > 0, errors / scale, 0 * errors)
        factor = np.exp(np.minimum(ndtri(1 - alpha / 2) * relative, 100.0))
    if outcome == EVENTS:
        return estimate / factor, estimate * factor
    unknown = 0 * errors  # 1 to the power NaN would be 1
    return estimate**factor + unknown, estimate ** (1 / factor) + unknown


def risk_quantile_bounds(model: Model, X: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Bounds for risk at the reported quantiles, normal in its log, as (quantiles, subjects)."""
    logs = [
        np.log(risk_quantiles(replace(model, curves=curves), X, model.taus))
        for curves in (model.curves, *model.draws.curves)
    ]
    errors = np.where(model.unbounded(X), np.nan, standard_errors(np.array(logs)[1:]))
    lower, upper = np.exp(normal(logs[0], errors, alpha))
    return lower, upper
