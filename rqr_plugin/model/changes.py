"""How much each slope changes between two quantiles, at each dispersion of a range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.quantiles import interpolation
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
    others, count = [each for each in dispersions if each != own], _PAIRED_REPLICATES
    estimates = np.tile(change(model.curves), (1 + len(others), 1))
    errors, converged = np.tile(standard_errors(draws), (len(estimates), 1)), model.converged
    for row, dispersion in enumerate(others, 1):
        if not shows_frailty_at(model, dispersion):
            # All the quantiles are then one, and a fit would only add noise to that.
            estimates[row] = 0.0
            continue
        fit = at_dispersion(model, dispersion)
        estimates[row], converged = change(fit.curves), converged and fit.converged
        if len(draws) > 1 and not 1 / _NEAR <= dispersion / own <= _NEAR:
            paired = replicated_at(model, dispersion, min(count, len(draws)), n_jobs).draws
            own_errors = np.maximum(standard_errors(draws[:count]), 1e-300)
            ratios = standard_errors(change(paired.curves)) / own_errors
            errors[row] *= np.where(np.isnan(ratios), 1.0, ratios)
    errors[:, model.unbounded(contrasts)] = np.nan
    return Changes(estimates, errors, converged)
