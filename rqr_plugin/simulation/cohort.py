"""Everything about simulated subjects but their events: risks, deaths and time at risk."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.exceptions import DataError
from rqr_plugin.limits import MAX_SIMULATED_ROWS
from rqr_plugin.simulation.request import LINK, Mean, Request, evaluate, require_rising

# Up to this many stretches can all be drawn in the time that a refusal may take.
_CHEAP, _PILOT = 300_000, 30_000


@dataclass(frozen=True)
class Stretches:
    """Spans of time at risk over which no covariate changes, by subject and then by time."""

    subject: Ints
    start: Floats
    stop: Floats
    fatal: Bools
    switches: Floats  # when each z turns to 1, shaped (subjects, time-varying covariates)

    def z(self, column: int) -> Bools:
        """One time-varying covariate in each stretch."""
        return self.switches[self.subject, column] <= self.start


@dataclass(frozen=True)
class Cohort:
    """Subjects, and for each stretch the baseline's start and rise and the mean count."""

    table: pd.DataFrame
    risks: Floats
    strata: Ints
    inverses: list[Mean]
    stretches: Stretches
    floor: Floats
    rise: Floats
    expected: Floats


def draw_cohort(request: Request, rng: np.random.Generator) -> Cohort:
    """Draw the subjects, unless they would have more rows than the limit."""
    each = 1 + len(request.time_varying)
    if request.n > _CHEAP // each:
        _refuse_from_a_pilot(request, _PILOT // each + 100)
    cohort = _draw(request, rng)
    _require_within_limit(len(cohort.expected) + cohort.expected.sum())
    return cohort


def by_stratum(functions: list[Mean], strata: Ints, values: Floats) -> Floats:
    """Put each value through its stratum's function."""
    if len(functions) == 1:
        return np.asarray(functions[0](values), dtype=float)
    results = np.empty(len(values))
    for code, function in enumerate(functions):
        results[strata == code] = function(values[strata == code])
    return results


def _draw(request: Request, rng: np.random.Generator) -> Cohort:
    table, curves = request.table(rng), request.design.curves
    X = np.column_stack([np.ones(len(table)), table.to_numpy(dtype=float)])
    # log γᵢ = xᵢ'β(Uᵢ) with Uᵢ uniform, so that the τ-quantile of log γ is x'β(τ).
    log_risks = np.sum(X * evaluate(curves, rng.random(len(X)).clip(1e-12), X.shape[1]), axis=1)
    require_rising(curves, X)
    entries, ends = request.windows(rng)
    strata = request.strata_of(table, rng)
    means, inverses = request.baselines(ends.max())

    deaths = np.full(len(X), np.inf)
    if request.terminal is not None:
        linear = np.zeros(len(X))
        for name, effect in request.terminal.items():
            linear += effect * (log_risks if name == LINK else table[name].to_numpy(dtype=float))
        deaths = _deaths(linear, ends, request.terminal_share, rng)
    # Three in four of those who are followed to the end have switched by then.
    switches = rng.uniform(0, 4 / 3 * ends.max(), (len(X), len(request.time_varying)))
    stretches = _cut(entries, ends, deaths, switches)

    own = strata[stretches.subject]
    floor = np.where(stretches.start > 0, by_stratum(means, own, stretches.start), 0.0)
    rise = by_stratum(means, own, stretches.stop) - floor
    with np.errstate(over="ignore", invalid="ignore"):
        # A stretch's mean count is γᵢ·exp(z'θ)·{μ(stop) − μ(start)}.
        risks = np.exp(log_risks)
        expected = risks[stretches.subject] * rise
        for column, effect in enumerate(request.time_varying.values()):
            expected *= np.exp(effect * stretches.z(column))
    return Cohort(table, risks, strata, inverses, stretches, floor, rise, expected)


def _deaths(linear: Floats, ends: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Times with the hazard exp(c + linear), where c has this share expected to die in time."""
    log_total = linear + np.log(ends)

    def excess(c: float) -> float:
        return float(np.mean(-np.expm1(-np.exp(np.minimum(c + log_total, 50))))) - share

    each = np.log(-np.log1p(-share))
    c = brentq(excess, each - log_total.max() - 1, each - log_total.min() + 1)
    return rng.exponential(size=len(ends)) * np.exp(np.clip(-c - linear, -100, 100))


def _cut(entries: Floats, ends: Floats, deaths: Floats, switches: Floats) -> Stretches:
    """Split follow-up at the switches. A subject who dies before its entry has no stretch."""
    exits = np.minimum(ends, deaths)
    inner = np.sort(switches, axis=1).clip(entries[:, None], exits[:, None])
    edges = np.column_stack([np.minimum(entries, exits), inner, exits])
    subject, piece = np.nonzero(edges[:, 1:] > edges[:, :-1])
    start, stop = edges[subject, piece], edges[subject, piece + 1]
    return Stretches(subject, start, stop, stop == deaths[subject], switches)


def _refuse_from_a_pilot(request: Request, size: int) -> None:
    """Refuse what a few subjects show to be past the limit, before all of them take up memory."""
    # A stream of its own leaves the caller's as it was.
    rng = np.random.default_rng(0)
    pilot = _draw(replace(request, sample=rng.integers(request.n, size=size)), rng)
    drawn = np.bincount(pilot.stretches.subject, 1 + pilot.expected, size)
    rows = np.fmin(drawn, MAX_SIMULATED_ROWS)
    # Both are lower bounds on the mean. The second is the closer one if the tail is heavy.
    least = max(
        values.mean() - 5 * values.std() / np.sqrt(size)
        for values in (rows, np.minimum(rows, np.quantile(rows, 0.99)))
    )
    if least * request.n > MAX_SIMULATED_ROWS:
        _require_within_limit(drawn.mean() * request.n)


def _require_within_limit(rows: float) -> None:
    if not rows <= MAX_SIMULATED_ROWS:
        raise DataError(
            f"This would simulate about {rows:.3g} rows; the limit is {MAX_SIMULATED_ROWS:,}. "
            "Lower n or the risks, or cap a heavy tail."
        )
