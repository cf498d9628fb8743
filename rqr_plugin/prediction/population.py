"""What a model expects of the subjects that it was fitted to."""

import numpy as np
from scipy.special import exprel

from rqr_plugin.arrays import Floats, Ints, changes, chunks
from rqr_plugin.estimation.likelihood.evidence import NO_EXPOSURE, Evidence
from rqr_plugin.estimation.likelihood.survival import Survival
from rqr_plugin.estimation.risk.posterior import prior_knots
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.replicates import continued
from rqr_plugin.prediction.risks import Histories, in_chunks, mean_risk

_TIME_STEPS = 400
# Hazards of death are pooled on this grid of their logs.
_LOG_HAZARDS = np.linspace(-25.0, 25.0, 2001)


def fitted_histories(model: Model) -> Histories:
    """The fitted subjects, with all that was seen of them."""
    return Histories.of(model, model.subjects.design.X, model.subjects.follow_up)


def population_mean(model: Model, times: Floats) -> Floats:
    """The mean number of events that really happen by each time, over the fitted subjects.

    That is the average of E[γ ∫ S(u | γ, x) dμₛ(u)] from the origin on, which the nonparametric
    mean function also estimates unless events end follow-up. A stratum that ends before the others
    goes on at its late rate, and time-varying covariates are as among those watched at each time.
    """
    follow_up, times = model.subjects.follow_up, np.asarray(times, dtype=float)
    within = np.minimum(times, follow_up.exits.max())
    grid = np.union1d(np.linspace(follow_up.origin, follow_up.exits.max(), _TIME_STEPS), within)
    grid = np.append(np.nextafter(grid[0], -np.inf), grid)
    baseline, strata = continued([model])[0].baseline, np.arange(follow_up.n_strata)
    gains = np.diff(baseline.mean_at(grid[:, None], strata), axis=0)
    if model.subjects.varying:
        gains *= _rate_ratios(model, (grid[1:] + grid[:-1]) / 2)
    total = np.cumsum(np.sum(gains * _living_risk(model, grid), axis=1))
    return total[grid[1:].searchsorted(within)] / model.subjects.weights.sum()


def _living_risk(model: Model, grid: Floats) -> Floats:
    """Σ w·E[γ·S] over each stratum, during each step of the grid."""
    X, weights, terminal = model.subjects.design.X, model.subjects.weights, model.terminal
    strata, size = model.subjects.follow_up.strata, len(_LOG_HAZARDS)
    if terminal is None:
        return np.bincount(strata, weights * mean_risk(model, X))
    cells, end = model.cells(), grid[-1]
    pooled = np.zeros((strata.max() + 1) * size)
    for rows in chunks(len(X)):
        edges = np.exp(prior_knots(X[rows], model.curves, cells))
        risks = edges - np.diff(edges, axis=1, prepend=0.0) / 2
        logs = np.log(terminal.hazards(X[rows], grid[0], end))[:, None]
        logs = logs + terminal.link * np.log(risks)
        nearest = np.interp(logs, _LOG_HAZARDS, np.arange(size)).round().astype(np.int64)
        amounts = weights[rows, None] * risks * cells.masses / cells.masses.sum()
        places = strata[rows, None] * size + nearest
        pooled += np.bincount(places.ravel(), amounts.ravel(), len(pooled))
    # The hazard is read on a fixed grid, so that memory does not grow with the times asked for.
    coarse = np.linspace(grid[0], end, _TIME_STEPS)
    shares = terminal.hazards(X[:1], grid[0], coarse) / terminal.hazards(X[:1], grid[0], end)
    hazards = np.outer(shares, np.exp(_LOG_HAZARDS))
    alive = np.exp(-hazards[:-1]) * exprel(-np.diff(hazards, axis=0))
    step = coarse.searchsorted((grid[1:] + grid[:-1]) / 2).clip(1, len(alive)) - 1
    return (alive @ pooled.reshape(-1, size).T)[step]


def _rate_ratios(model: Model, times: Floats) -> Floats:
    """The mean of exp(z'θ) in each stratum, over the risk that is watched at each time."""
    follow_up = model.subjects.follow_up
    owner, size = follow_up.window_subject, len(times) + 1
    # Posterior risks, since a path may follow from a subject's events.
    risks = (model.subjects.weights * fitted_histories(model).mean_risk())[owner]
    enters, leaves = (
        follow_up.strata[owner] * size + times.searchsorted(edges, "right")
        for edges in (follow_up.window_start, follow_up.window_stop)
    )

    def watched(values: Floats) -> Floats:
        steps = [np.bincount(at, values, follow_up.n_strata * size) for at in (enters, leaves)]
        return np.cumsum((steps[0] - steps[1]).reshape(-1, size), axis=1)[:, :-1]

    scaled = risks * model.baseline.rate_ratios(follow_up.window_z)
    ratios = []
    for top, bottom, count in zip(*map(watched, (scaled, risks, np.ones(len(owner)))), strict=True):
        seen = count > 0.5
        ratios.append(
            np.interp(times, times[seen], top[seen] / bottom[seen])
            if seen.any()
            else np.ones(len(times))
        )
    return np.column_stack(ratios)


def expected_by_subject(model: Model) -> Floats:
    """Each fitted subject's expected events over its actual follow-up.

    That is its exposure times its mean risk, given its covariates and whether it survived. But if
    events can change exposure, as when the third ends follow-up, a short exposure is itself a sign
    of high risk. Then each stretch is predicted from the subject's events before it.
    """
    histories = fitted_histories(model)
    if model.study.exposure_may_follow_events:
        return _step_by_step(histories)
    return (
        Histories.none(model, histories.X, histories.evidence.survival).mean_risk()
        * histories.exposure
    )


def expected_events(model: Model) -> float:
    """The total that the model expects, to compare with the total observed."""
    return float(model.subjects.weights @ expected_by_subject(model))


def _stretches(model: Model) -> tuple[Ints, Floats, Floats]:
    """The subject of each stretch between events, and the exposure and time at its end."""
    follow_up = model.subjects.follow_up
    least, most = model.baseline.before_events(follow_up)
    counts = follow_up.event_count
    entry = np.repeat(np.arange(len(counts)), counts)
    # Events that share a time, or a visit, are spread evenly over the exposure that it holds.
    rank = np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry]
    exposure = least[entry] + (most - least)[entry] * (rank + 1) / (counts[entry] + 1)
    subject = np.append(follow_up.event_subject[entry], np.arange(follow_up.n))
    order = np.argsort(subject, kind="stable")
    times = np.append(follow_up.times[follow_up.event_time[entry]], follow_up.ends)
    return subject[order], np.append(exposure, model.exposure)[order], times[order]


def _step_by_step(histories: Histories) -> Floats:
    """Σ ∫ E[γ | the past] de. After m events that is the fall in log E[γ^m·exp(−γe)]."""
    model, entries = histories.model, histories.model.subjects.follow_up.entries
    subject, after, stop = _stretches(model)
    first = changes(subject)
    counts = np.arange(len(subject)) - np.flatnonzero(first)[subject]
    before = np.where(first, 0.0, np.roll(after, 1))
    start = np.where(first, entries[subject], np.roll(stop, 1))

    def chunk(rows: slice) -> Floats:
        X, m, survival = histories.X[subject[rows]], counts[rows], None
        if model.terminal is not None:
            # Survival is taken as it stands in the middle of the stretch.
            middle = (start[rows] + stop[rows]) / 2
            hazards = model.terminal.hazards(X, entries[subject[rows]], middle)
            survival = Survival.alive(hazards, model.terminal.link)
        past, logs = Histories(model, X, Evidence(m, before[rows], survival=survival)), []
        for exposure in (before[rows], after[rows]):
            exposure = np.maximum(exposure, NO_EXPOSURE)
            chance = past.with_exposure(exposure).posterior().log_likelihood()
            logs.append(chance - m * np.log(exposure))
        return np.maximum(logs[0] - logs[1], 0.0)

    return np.bincount(subject, in_chunks(chunk, len(subject)))
