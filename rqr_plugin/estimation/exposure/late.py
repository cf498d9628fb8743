"""A baseline and a hazard of death that go on past follow-up, each at its late rate.

The late rate is the mean slope over the last fifth of the time at risk,

    ρ = Σᵢ ∫ Yᵢ(t) dμ(t) / Σᵢ ∫ Yᵢ(t) dt,    both for t > t₀.

Weighted so, it does not hang on the few subjects who are followed longest.
"""

from dataclasses import dataclass

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.baseline import Baseline, Windows
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.terminal import Terminal

LATE_SHARE = 0.2
# The stretch reaches further back if it must, to hold this many events.
LATE_EVENTS = 20


def _late_parts(
    start: Floats, stop: Floats, weights: Floats, times: Floats, counts: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each window's part after t₀, and its weight divided by all the time at risk there."""
    edges = np.concatenate([start, stop])
    order = np.argsort(edges)
    watched = np.cumsum(np.concatenate([weights, -weights])[order])[:-1]
    so_far = np.append(0.0, np.cumsum(watched * np.diff(edges[order])))
    begins = float(np.interp((1 - LATE_SHARE) * so_far[-1], so_far, edges[order]))
    backwards = np.argsort(-times)
    earlier = times[backwards][np.cumsum(counts[backwards]) > LATE_EVENTS]
    begins = min(begins, earlier[0] if len(earlier) else -np.inf)
    late = stop > begins
    start, stop, weights = np.maximum(start[late], begins), stop[late], weights[late]
    return start, stop, weights / np.sum(weights * (stop - start))


def _past(times: Floats | float, end: Floats | float) -> Floats:
    return np.maximum(np.subtract(times, end), 0.0)


@dataclass(frozen=True)
class ContinuedBaseline(Baseline):
    """μₛ(t) + ρₛ·(t − endₛ) beyond each stratum's end."""

    ends: Floats
    rates: Floats

    def mean_at(self, times: Floats | float, strata: Ints | int = 0) -> Floats:
        """μₛ(t). The two arguments broadcast."""
        return super().mean_at(times, strata) + self.rates[strata] * _past(times, self.ends[strata])

    def window_exposures(self, follow_up: FollowUp, windows: Windows | None = None) -> Floats:
        """The exposure within each window."""
        strata = follow_up.strata[follow_up.window_subject]
        start, stop = (
            np.maximum(times, self.ends[strata])
            for times in (follow_up.window_start, follow_up.window_stop)
        )
        beyond = self.between(start, stop, strata, follow_up.window_z)
        return super().window_exposures(follow_up, windows) + beyond


@dataclass(frozen=True)
class ContinuedTerminal(Terminal):
    """Λ(t) + ρ·(t − end) beyond the last knot."""

    rate: float

    def hazards(self, X: Floats, start: Floats | float, stop: Floats | float) -> Floats:
        """c: the cumulative hazard at a risk of 1. Times broadcast against the rows of ``X``."""
        end = self.timeline.knots[-1]
        beyond = self.rate * (_past(stop, end) - _past(start, end))
        return super().hazards(X, start, stop) + beyond * np.exp(X @ self.coefficients)


def continue_baselines(
    baselines: list[Baseline], follow_up: FollowUp, weights: Floats
) -> list[Baseline]:
    """Continue an estimate and its replicates, each at its own late rates."""
    ends, rates = np.zeros(follow_up.n_strata), np.zeros((len(baselines), follow_up.n_strata))
    for stratum in range(follow_up.n_strata):
        windows = follow_up.strata[follow_up.window_subject] == stratum
        events = windows[follow_up.event_window]
        start, stop, shares = _late_parts(
            follow_up.window_start[windows],
            follow_up.window_stop[windows],
            weights[follow_up.window_subject[windows]],
            follow_up.times[follow_up.event_time[events]],
            (weights[follow_up.event_subject] * follow_up.event_count)[events],
        )
        ends[stratum] = stop.max()
        for own, each in zip(rates, baselines, strict=True):
            own[stratum] = shares @ (each.mean_at(stop, stratum) - each.mean_at(start, stratum))
    return [
        ContinuedBaseline(
            each.timeline, each.mean, each.effects, ends, own, reference=each.reference
        )
        for each, own in zip(baselines, rates, strict=True)
    ]


def continue_terminal(terminal: Terminal, follow_up: FollowUp, weights: Floats) -> Terminal:
    """Continue a hazard of death."""
    exits, died = follow_up.exits, follow_up.died
    start, stop, shares = _late_parts(follow_up.entries, exits, weights, exits[died], weights[died])
    before, after = (terminal.timeline.locate(t).read(terminal.cumulative) for t in (start, stop))
    parts = (terminal.timeline, terminal.cumulative, terminal.coefficients, terminal.link)
    return ContinuedTerminal(*parts, float(shares @ (after - before)))
