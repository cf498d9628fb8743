"""What a model expects of the subjects that it was fitted to."""

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints, changes, chunks
from rqr_plugin.estimation.comparators.gaps import AUTO, counted_until, off_risk_gaps
from rqr_plugin.estimation.likelihood.evidence import NO_EXPOSURE
from rqr_plugin.estimation.likelihood.survival import Survival
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.outcomes import alive_in_steps, cell_risks
from rqr_plugin.prediction.risks import Histories, in_chunks, mean_risk
from rqr_plugin.prediction.time_range import TimeRange

_TIME_STEPS = 400
# Hazards of death are pooled on this grid of their logs.
_LOG_HAZARDS = np.linspace(-25.0, 25.0, 2001)
# Gauss-Legendre points on (0, 1), and their weights.
_POINTS, _POINT_WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + np.array([[1], [0]])) / 2


def fitted_histories(model: Model) -> Histories:
    """The fitted subjects, with all that was seen of them."""
    return Histories.of(model, model.subjects.design.X, model.subjects.follow_up)


def population_mean(model: Model, times: Floats) -> Floats:
    """The mean number of events that really happen by each time, over the fitted subjects.

    That is the average of E[γ ∫ S(u | γ, x) dμₛ(u)], which the nonparametric mean function
    estimates too, unless events end follow-up. As in that function with ``gaps="auto"``, each time
    has the strata, the time-varying covariates and the time off risk of those then followed.
    """
    follow_up, span = model.subjects.follow_up, TimeRange.of(model.subjects)
    within = np.minimum(np.asarray(times, dtype=float), span.last.max())
    steps = np.linspace(follow_up.origin, span.last.max(), _TIME_STEPS)
    # Many events may share a time, and their time off risk must not begin before the step ends.
    marks = [steps, model.some_times(_TIME_STEPS), within, span.first, span.last]
    grid = np.unique(np.concatenate(marks).clip(max=span.last.max()))
    grid = np.append(np.nextafter(grid[0], -np.inf), grid)
    gains = np.diff(model.baseline.mean_at(grid[:, None], np.arange(follow_up.n_strata)), axis=0)
    off_risk = off_risk_gaps(follow_up, model.subjects.weights, AUTO)
    if model.subjects.varying or off_risk.any():
        gains *= _rate_ratios(model, (grid[1:] + grid[:-1]) / 2, off_risk)

    opened = (grid[1:, None] > span.first) | (span.first == follow_up.origin)
    followed = opened & (grid[:-1, None] < span.last)
    risk, alive = _among_living(model, grid, span.first)
    events, before, after = (
        np.sum(followed * each, axis=1) for each in (gains * risk, alive[:-1], alive[1:])
    )
    surviving = np.cumprod(np.divide(after, before, out=np.ones(len(before)), where=before > 0))
    rates = np.divide(events, before, out=np.zeros(len(before)), where=before > 0)
    return np.cumsum(np.append(1.0, surviving[:-1]) * rates)[grid[1:].searchsorted(within)]


def _among_living(model: Model, grid: Floats, opening: Floats) -> tuple[Floats, Floats]:
    """For each stratum, Σ w·E[γ·S] during each step of the grid, and Σ w·E[S] at its points."""
    X, weights, terminal = model.subjects.design.X, model.subjects.weights, model.terminal
    strata, size = model.subjects.follow_up.strata, len(_LOG_HAZARDS)
    if terminal is None:
        everyone = np.tile(np.bincount(strata, weights), (len(grid), 1))
        return np.bincount(strata, weights * mean_risk(model, X)), everyone
    cells, end = model.cells(), grid[-1]
    pooled = np.zeros((2, len(opening) * size))
    for rows in chunks(len(X)):
        risks = cell_risks(model, X[rows], cells)
        logs = np.log(terminal.hazards(X[rows], grid[0], end))[:, None]
        logs = logs + terminal.link * np.log(risks)
        nearest = np.interp(logs, _LOG_HAZARDS, np.arange(size)).round().astype(np.int64)
        masses = weights[rows, None] * cells.masses / cells.masses.sum()
        places = (strata[rows, None] * size + nearest).ravel()
        for total, amounts in zip(pooled, (masses * risks, masses), strict=True):
            total += np.bincount(places, amounts.ravel(), len(total))

    # The hazard is read on a fixed grid, so that memory does not grow with the times asked for.
    coarse = np.linspace(grid[0], end, _TIME_STEPS)
    step = coarse.searchsorted((grid[1:] + grid[:-1]) / 2).clip(1, len(coarse) - 1) - 1
    risks, masses = pooled.reshape(2, -1, size)
    risk, alive = np.empty((len(step), len(opening))), np.empty((len(grid), len(opening)))
    for first in np.unique(opening):
        shares = terminal.hazards(X[:1], first, np.maximum(coarse, first))
        hazards = np.outer(shares / terminal.hazards(X[:1], grid[0], end), np.exp(_LOG_HAZARDS))
        own = opening == first
        risk[:, own] = (alive_in_steps(hazards) @ risks[own].T)[step]
        at_coarse = masses[own] @ np.exp(-hazards).T
        alive[:, own] = np.column_stack([np.interp(grid, coarse, each) for each in at_coarse])
    return risk, alive


def _rate_ratios(model: Model, times: Floats, off_risk: Bools) -> Floats:
    """In each stratum, the mean rate ratio at each time, weighted by the subjects' risks.

    That of a subject who is off risk is 0. ``off_risk`` marks the windows that such time follows.
    """
    follow_up = model.subjects.follow_up
    subject, size = follow_up.window_subject, len(times) + 1
    # Posterior risks, since a path or a time off risk may follow from a subject's events.
    risks = (model.subjects.weights * fitted_histories(model).mean_risk())[subject]

    def summed(values: Floats, until: Floats) -> Floats:
        places = (
            follow_up.strata[subject] * size + times.searchsorted(edges, "right")
            for edges in (follow_up.window_start, until)
        )
        entering, leaving = (np.bincount(at, values, follow_up.n_strata * size) for at in places)
        return np.cumsum((entering - leaving).reshape(-1, size), axis=1)[:, :-1]

    until = counted_until(follow_up, off_risk)
    rates = summed(risks * model.baseline.rate_ratios(follow_up.window_z), follow_up.window_stop)
    seen = summed(np.ones(len(subject)), until) > 0.5
    ratios = np.ones(rates.shape)
    for own, rate, risk, known in zip(ratios, rates, summed(risks, until), seen, strict=True):
        if known.any():
            own[:] = np.interp(times, times[known], rate[known] / risk[known])
    return ratios.T


def expected_by_subject(model: Model) -> Floats:
    """Each fitted subject's expected events over its actual follow-up.

    That is its exposure times its mean risk, given its covariates and whether it survived. But if
    events can change exposure, as when the third ends follow-up, a short exposure is itself a sign
    of high risk. Then each stretch is predicted from the subject's events before it.
    """
    histories = fitted_histories(model)
    if model.study.exposure_may_follow_events:
        return _stretch_by_stretch(histories)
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


def _stretch_by_stretch(histories: Histories) -> Floats:
    """Each subject's expected events, with each stretch predicted from its count so far."""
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
        gained = _poisson_events if model.law.is_poisson else _renewal_events
        low, high = (np.maximum(exposure[rows], NO_EXPOSURE) for exposure in (before, after))
        return gained(Histories.none(model, X, survival), m, low, high)

    return np.bincount(subject, in_chunks(chunk, len(subject)))


def _log_chance(histories: Histories, counts: Ints, exposure: Floats, ending: bool) -> Floats:
    return histories.with_counts(counts, exposure, ending=ending).posterior().log_likelihood()


def _poisson_events(histories: Histories, m: Ints, low: Floats, high: Floats) -> Floats:
    """∫ E[γ | m events in e] de from ``low`` to ``high``: the fall in log E[γ^m·exp(−γe)]."""
    first, last = (_log_chance(histories, m, e, False) - m * np.log(e) for e in (low, high))
    return np.maximum(first - last, 0.0)


def _renewal_events(histories: Histories, m: Ints, low: Floats, high: Floats) -> Floats:
    """The same integral under any law, of the rate of a further event given m so far.

    That rate is the density of event m + 1 at e, over the chance of m events by e. With bursts it
    is steep near e = 0, so the integral is taken over √e.
    """
    total, width = np.zeros(len(m)), np.sqrt(high) - np.sqrt(low)
    for point, weight in zip(_POINTS, _POINT_WEIGHTS, strict=True):
        root = np.sqrt(low) + point * width
        log_ratio = _log_chance(histories, m + 1, root**2, True)
        log_ratio -= _log_chance(histories, m, root**2, False)
        total += weight * 2 * width * (m + 1) / root * np.exp(log_ratio)
    return total
