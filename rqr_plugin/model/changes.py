"""How much each slope changes between two quantiles, at each dispersion of a range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.levels import interpolation
from rqr_plugin.inference.intervals import standard_errors
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.fitting import at_dispersion
from rqr_plugin.model.other_dispersions import replicated_at, shows_frailty_at

# The same resamples are fitted under both dispersions, so few give the ratio of their errors.
_PAIRED_REPLICATES = 30
# A dispersion within this factor of the fit's own changes the standard errors by little.
_NEAR = 1.25


class Changes(NamedTuple):
    """Both arrays are shaped (dispersions, contrasts), with the fit's own dispersion first."""

    estimates: Floats
    errors: Floats
    converged: bool


def slope_changes(
    model: Model,
    contrasts: Floats,
    lower: float,
    upper: float,
    dispersions: Sequence[float],
    n_jobs: int | None,
) -> Changes:
    """Each row of ``contrasts`` at the quantile ``upper``, less the same at ``lower``."""
    low, high = interpolation(model.settings.grid, np.array([lower, upper]))

    def change(curves: Floats) -> Floats:
        return (high - low) @ curves @ contrasts.T

    own, draws = model.settings.dispersion, change(model.draws.curves)
    others = [each for each in dispersions if each != own]
    fits = [model, *(at_dispersion(model, each) for each in others)]
    errors, count = np.tile(standard_errors(draws), (len(fits), 1)), _PAIRED_REPLICATES
    for row, dispersion in enumerate(others, 1):
        near = 1 / _NEAR <= dispersion / own <= _NEAR
        if len(draws) < 2 or near or not shows_frailty_at(model, dispersion):
            continue
        paired = replicated_at(model, dispersion, min(count, len(draws)), n_jobs).draws
        ratios = standard_errors(change(paired.curves)) / np.maximum(
            standard_errors(draws[:count]), 1e-300
        )
        errors[row] *= np.where(np.isnan(ratios), 1.0, ratios)
    errors[:, model.unbounded(contrasts)] = np.nan
    estimates = np.array([change(fit.curves) for fit in fits])
    return Changes(estimates, errors, all(fit.converged for fit in fits))
