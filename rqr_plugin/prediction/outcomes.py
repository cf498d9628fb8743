"""Expected events and survival at one time, quickly enough for every subject and replicate.

These are the integrals of ``forecast.py``, summed over the cells of the prior. With death, a risk γ
enters S(u) only through h = log c + α·log γ, where c is the cumulative hazard over the whole
window. So ∫ S(u) de(u) is worked out on one grid of h, and read off for each risk.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from rqr_plugin.arrays import Floats, Ints, chunks
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.risk.posterior import prior_knots
from rqr_plugin.estimation.risk.prior import Cells
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.cohort import Cohort, time_grid
from rqr_plugin.prediction.risks import mean_risk

_TIME_STEPS = 48
# Below this grid nobody dies, and above it everybody dies at once.
_LOG_HAZARDS = np.linspace(-10.0, 20.0, 241)
_CHUNK = 2000


class Question(NamedTuple):
    """What is asked of each subject: its outcomes by ``time``, over all risks or at some quantiles.

    ``quantiles`` are positions in the fit's grid. With ``if_alive``, events are counted as if
    nobody died.
    """

    time: float
    if_alive: bool
    quantiles: Ints | None = None


def expected_outcomes(model: Model, cohort: Cohort, question: Question, cells: Cells) -> Floats:
    """Expected events and, with death, the chance of living: (subjects, 1 or 2, quantiles or 1)."""
    cohort, kinds = cohort.distinct
    runs = chunks(len(cohort.X), _CHUNK)
    parts = [cohort] if len(runs) == 1 else [cohort.only(rows) for rows in runs]
    return np.concatenate([_outcomes(model, part, question, cells) for part in parts])[kinds]


def _outcomes(model: Model, cohort: Cohort, question: Question, cells: Cells) -> Floats:
    X, terminal, (time, if_alive, quantiles) = cohort.X, model.terminal, question
    exposure = cohort.paths.exposures(model.baseline, cohort.since, np.array([[time]])).T
    if quantiles is not None:
        risks = np.exp(X @ model.curves[quantiles].T)
    elif terminal is None:
        risks = mean_risk(model, X, cells)[:, None]
    else:
        risks = cell_risks(model, X, cells)
    if terminal is None:
        return (risks * exposure)[:, None]

    hazards = terminal.hazards(X, cohort.since, np.maximum(time, cohort.since))
    log_powers = terminal.link * np.log(risks)
    logs = np.log(np.maximum(hazards, 1e-300))[:, None] + log_powers
    events = risks * (
        exposure if if_alive else _exposure_alive(model, terminal, cohort, time, logs)
    )
    outcomes = np.stack([events, np.exp(-np.exp(np.minimum(logs, 100.0)))], axis=1)
    if quantiles is not None:
        return outcomes
    masses = np.broadcast_to(cells.masses, risks.shape)
    if (survived := terminal.hazards(X, cohort.entry, cohort.since)).any():
        # Each risk counts by its chance of having lived from entry to the window's start.
        lived = survived[:, None] * np.exp(np.minimum(log_powers, 100.0))
        masses = masses * np.exp(lived.min(axis=1, keepdims=True) - lived)
    return (np.einsum("ioc,ic->io", outcomes, masses) / masses.sum(axis=1)[:, None])[..., None]


def cell_risks(model: Model, X: Floats, cells: Cells) -> Floats:
    """The mean risk in each cell of each subject's prior."""
    edges = np.exp(prior_knots(X, model.curves, cells))
    return edges - np.diff(edges, axis=1, prepend=0.0) / 2


def alive_in_steps(hazards: Floats) -> Floats:
    """The mean chance of being alive during each step, from cumulative hazards down the rows."""
    return np.exp(-hazards[:-1]) * exprel(-np.diff(hazards, axis=0))


def _exposure_alive(
    model: Model, terminal: Terminal, cohort: Cohort, time: float, logs: Floats
) -> Floats:
    """∫ S(u) de(u), at each subject's values ``logs`` of h."""
    grid = time_grid(model, cohort.since.min(), time, _TIME_STEPS)
    exposures = cohort.paths.exposures(model.baseline, cohort.since, grid[:, None])
    gains, table = (
        np.diff(exposures, axis=0, prepend=0.0).T,
        np.empty((len(logs), len(_LOG_HAZARDS))),
    )
    for since in np.unique(cohort.since):
        hazards = terminal.hazards(cohort.X[:1], since, np.maximum(np.append(since, grid), since))
        shares = hazards / max(hazards[-1], 1e-300)
        own = cohort.since == since
        table[own] = gains[own] @ alive_in_steps(np.outer(shares, np.exp(_LOG_HAZARDS)))
    size, spacing = len(_LOG_HAZARDS), _LOG_HAZARDS[1] - _LOG_HAZARDS[0]
    place = ((logs - _LOG_HAZARDS[0]) / spacing).clip(0, size - 1 - 1e-9)
    below = place.astype(np.int64)
    place -= below
    below += size * np.arange(len(logs))[:, None]
    lower = table.take(below)
    return lower + place * (table.take(below + 1) - lower)
