"""Cox's partial likelihood for recurrent events, with its derivatives and residuals.

    log L = Σ over events of {x'b − log Σ exp(x'b)},

where the inner sum runs over the windows of the event's stratum that cover its time. One
evaluation costs the same as reading the windows and the events once for each covariate.

A slot is an event time within a stratum, or a run of them with one risk set. D is an event's
denominator, the inner sum. A sum over a slot's events weights each by their mean weight.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.comparators.risk_sets import risk_sets
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.kernels.compiled import kernel


class Evaluation(NamedTuple):
    """The likelihood at some coefficients. S is Σ exp(x'b)·x, over a risk set or over a tie."""

    log_likelihood: float
    score: Floats
    information: Floats
    risk: Floats  # by window: exp(x'b), on any scale
    expected: Floats  # by window: the expected number of events
    hazard: Floats  # by slot: Σ 1/D over its events, the baseline's jump
    curvature: Floats  # by slot: Σ 1/D² over its events
    watched: Floats  # (covariates, slots): S over the risk set
    tied: Floats  # (covariates, tied slots): S over the windows with an event then
    tie_sums: Floats  # (5, tied slots): the sums that `_tie_sums` makes


@kernel
def _tie_sums(sizes: Floats, events: Floats, watched: Floats, tied: Floats, sums: Floats) -> float:
    """For each time, sum 1/D, f/D, 1/D², f/D² and f²/D² over its events; return the sum of log D.

    By Efron's rule, the j-th of d tied events has f = j/d and D = watched − f·tied, where
    ``watched`` is Σ exp(x'b) over the risk set and ``tied`` that over the tie. ``sizes`` is d, and
    ``events`` is the sum of the d weights.
    """
    logs = 0.0
    for t in range(len(events)):
        weight = events[t] / sizes[t]
        for j in range(int(sizes[t])):
            f = j / sizes[t]
            inverse = 1 / (watched[t] - f * tied[t])
            logs -= weight * np.log(inverse)
            term = weight * inverse
            sums[0, t] += term
            sums[1, t] += term * f
            sums[2, t] += term * inverse
            sums[3, t] += term * inverse * f
            sums[4, t] += term * inverse * f * f
    return logs


class PartialLikelihood:
    """The likelihood of covariates ``x``, shaped (covariates, windows), given subjects' weights.

    Event times that share a risk set are one slot if ``pool``, which changes no estimate and
    saves most of the work when subjects have several events. ``copies`` is how many subjects each
    one stands for, and so sets the size of a tie; by default it is the weight.
    """

    def __init__(
        self,
        follow_up: FollowUp,
        x: Floats,
        weights: Floats,
        *,
        efron: bool,
        pool: bool = True,
        copies: Floats | None = None,
    ) -> None:
        self.follow_up, self.x = follow_up, x
        self.weights = weights[follow_up.window_subject]
        self.windows, self.event_slot = risk_sets(follow_up)
        window, count = follow_up.event_window, follow_up.event_count
        self.counts = np.bincount(window, count, len(self.weights))
        self.events = np.bincount(self.event_slot, self.weights[window] * count, self.windows.size)

        # Breslow's rule gives tied events one denominator, so only Efron's looks at the ties.
        sizes = self.events
        if efron and copies is not None:
            sizes = np.bincount(
                self.event_slot, copies[follow_up.event_subject] * count, len(sizes)
            )
        is_tie = (sizes > 1) & efron
        self._tie_sizes = sizes[is_tie]
        if pool:
            self.windows, new = self.windows.pooled(np.flatnonzero(is_tie))
            self.event_slot = new.take(self.event_slot)
            self.events = np.bincount(new[:-1], self.events)
            is_tie = np.bincount(new[:-1][is_tie], minlength=self.windows.size) > 0
        in_tie = np.flatnonzero(is_tie[self.event_slot])
        self._ties, self._untied = np.flatnonzero(is_tie), np.where(is_tie, 0.0, self.events)
        self._tie_window = window[in_tie]
        self._tie = (np.cumsum(is_tie) - 1)[self.event_slot[in_tie]]

    def _while_at_risk(self, watched: Floats, tied: Floats) -> Floats:
        """By window: ``watched`` summed over its slots, less ``tied`` at its own tied events."""
        own = np.bincount(self._tie_window, tied[self._tie], len(self.weights))
        return self.windows.by_span(watched) - own

    def at(self, coefficients: Floats) -> Evaluation:
        """Evaluate the likelihood and its first two derivatives."""
        x, weights, ties = self.x, self.weights, self._ties
        linear = coefficients @ x
        linear -= linear.max()
        risk = np.exp(linear)
        terms = np.empty((len(x) + 1, len(risk)))
        np.multiply(weights, risk, out=terms[0])
        np.multiply(x, terms[0], out=terms[1:])
        watched = self.windows.by_slot(terms)
        tied = np.array(
            [np.bincount(self._tie, row[self._tie_window], len(ties)) for row in terms], dtype=float
        )

        sums = np.zeros((5, len(ties)))
        logs = _tie_sums(self._tie_sizes, self.events[ties], watched[0, ties], tied[0], sums)
        logs += self._untied @ np.log(watched[0])
        hazard = self.events / watched[0]
        curvature = hazard / watched[0]
        hazard[ties], curvature[ties] = sums[0], sums[2]
        watched, tied = watched[1:], tied[1:]

        expected = risk * self._while_at_risk(hazard, sums[1])
        # I = Σ over events of {S(xx')/D − S·S'/D²}, with S = watched − f·tied.
        crossed = (sums[3] * watched[:, ties]) @ tied.T
        information = (
            (x * (weights * expected)) @ x.T
            - (curvature * watched) @ watched.T
            + (crossed + crossed.T)
            - (sums[4] * tied) @ tied.T
        )
        value = float((weights * self.counts) @ linear - logs)
        score = x @ (weights * (self.counts - expected))
        return Evaluation(
            value, score, information, risk, expected, hazard, curvature, watched, tied, sums
        )

    def score_residuals(self, state: Evaluation) -> Floats:
        """Each subject's ∫ {x − x̄(t)} dM(t), shaped (covariates, subjects)."""
        follow_up, sums, ties = self.follow_up, state.tie_sums, self._ties
        residuals = np.empty((len(self.x), follow_up.n))
        for j, (x, watched, tied) in enumerate(zip(self.x, state.watched, state.tied, strict=True)):
            mean, drift = state.hazard * watched, state.curvature * watched
            mean[ties] -= sums[1] * tied
            drift[ties] -= sums[3] * tied
            own = follow_up.event_count * (mean / self.events).take(self.event_slot)
            by_window = (
                x * (self.counts - state.expected)
                - np.bincount(follow_up.event_window, own, len(x))
                + state.risk * self._while_at_risk(drift, sums[3] * watched[ties] - sums[4] * tied)
            )
            residuals[j] = np.bincount(follow_up.window_subject, by_window, follow_up.n)
        return residuals
