"""Evidence, from the data at hand, that linearised replicates would not match refitted ones.

Each function returns its reason, as a clause, or nothing if it finds none.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy.special import ndtri

from rqr_plugin.arrays import Floats, weighted_mean
from rqr_plugin.estimation.quantiles import interpolation
from rqr_plugin.estimation.solvers.methods import least_spread
from rqr_plugin.estimation.solvers.terms import MapFunction
from rqr_plugin.inference.bootstrap import Draw, Parameters, Refit
from rqr_plugin.inference.intervals import standard_errors
from rqr_plugin.inference.linearised import REFITS
from rqr_plugin.inference.replicates import ReplicateFailure, stream
from rqr_plugin.model.fitted import Model

_LEAST_CLUSTERS = 30
_LEAST_MEMBERS = 50  # of a category, with events
_LEAST_SPREAD = 8.0  # of log risk, in its own standard errors

# A refit may lie this many standard errors from its linearised form, in root mean square. If the
# difference is unrelated to the replicate, that changes the standard error by 8%.
_MOST_APART = 0.4
_MOST_STRETCH = 0.15


def doubts_from_data(model: Model, refit: Refit) -> str:
    """What speaks against linearising before any replicate is made."""
    subjects = model.subjects
    if not model.converged:
        return "the fit did not converge"
    if subjects.clusters is not None and (count := subjects.clusters.max() + 1) < _LEAST_CLUSTERS:
        return f"there are only {count} clusters"
    with_events = subjects.weights * (subjects.follow_up.counts > 0)
    for name, members in refit.groups.items():
        if (count := with_events @ members) < _LEAST_MEMBERS:
            return f"only {count:g} subjects in the category {name} have events"
    return ""


def doubts_from_replicates(
    model: Model,
    draw: Draw,
    landings: dict[int, Floats],
    outcomes: Sequence[Parameters | ReplicateFailure],
    parallel_map: MapFunction,
) -> str:
    """What the linearised ``outcomes`` show, and a few of them when they are refitted."""
    made = [outcome for outcome in outcomes if isinstance(outcome, Parameters)]
    if len(made) < len(outcomes):
        return "some replicates failed"
    if _little_frailty(model, np.array([each.curves for each in made])):
        return "the data show little or no frailty"

    def refit(index: int) -> Parameters:
        full = draw.refit.full
        assert full.root is not None
        nearer = replace(draw.refit, full=full._replace(root=full.root._replace(u=landings[index])))
        return replace(draw, refit=nearer)(stream(model.settings.seed, index))

    try:
        refits = list(parallel_map(refit, range(min(REFITS, len(made)))))
    except (ReplicateFailure, ConvergenceError):
        return "a replicate failed when it was refitted"
    linear, exact = _reported(model, made), _reported(model, refits)
    errors = np.maximum(standard_errors(linear), 1e-300)
    centre = linear.mean(axis=0)
    linear, exact = (linear[: len(exact)] - centre) / errors, (exact - centre) / errors

    # Pooled over quantiles, since four refits say little about any one of them.
    apart = np.sqrt(np.mean((exact - linear) ** 2, axis=(0, 1)))
    stretch = np.sum(exact * linear) / np.sum(linear**2)
    if apart.max() > _MOST_APART or not abs(stretch - 1) <= _MOST_STRETCH:
        return f"refitted replicates differ from them by {apart.max():.2f} standard errors"
    return ""


def _little_frailty(model: Model, draws: Floats) -> bool:
    """Whether the spread of log risk is near 0 or its floor, where the fit is far from linear."""
    subjects, settings = model.subjects, model.settings
    low, high = interpolation(settings.grid, np.array([0.2, 0.8]))
    across = (high - low) / (2 * ndtri(0.8))
    spread = across @ model.scaling.to_internal(model.curves)[:, 0]
    mean_count = weighted_mean(subjects.follow_up.counts, subjects.weights)
    floor = least_spread(settings.bandwidth, mean_count, settings.dispersion)
    return bool(spread < max(2 * floor, _LEAST_SPREAD * np.std(draws[:, :, 0] @ across)))


def _reported(model: Model, replicates: Sequence[Parameters]) -> Floats:
    """The curves from τ = 0.2 to 0.9, and the other effects: (replicates, quantiles, effects)."""
    rows = interpolation(model.settings.grid, np.arange(2, 10) / 10)
    found = []
    for curves, baseline, terminal in replicates:
        others = [*baseline.effects]
        if terminal is not None:
            others += [*terminal.coefficients[1:], terminal.link]
        found.append(np.hstack([rows @ curves, np.tile(others, (len(rows), 1))]))
    return np.array(found)
