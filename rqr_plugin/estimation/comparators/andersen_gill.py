"""The proportional intensity model by partial likelihood.

Covariates are fixed within a subject, so every sum over a risk set is a running sum over
window ends, and one evaluation costs the same as reading the rows once per covariate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.kernels.compiled import kernel
from rqr_plugin.estimation.scaling import Scaling


@dataclass(frozen=True)
class ProportionalFit:
    """Results in the data's units, without an intercept. ``expected`` is each subject's count."""

    coefficients: Floats
    model_variance: Floats
    robust_variance: Floats
    log_likelihood: float
    expected: Floats
    converged: bool
    n_iter: int


class _Evaluation(NamedTuple):
    log_likelihood: float
    score: Floats
    information: Floats
    expected: Floats
    risk: Floats
    sums: Floats  # see _tie_sums
    watched: Floats  # (covariates, times): risk-weighted sums of x over the risk set,
    tied: Floats  # and over the subjects with an event then


@kernel
def _tie_sums(events: Floats, watched: Floats, tied: Floats, efron: bool, sums: Floats) -> float:
    """For each time, sum 1/D, f/D, 1/D², f/D² and f²/D² over its events; return the sum of log D.

    The j-th of d tied events has f = j/d under Efron's rule and 0 under Breslow's, and
    D = watched - f * tied.
    """
    logs = 0.0
    for t in range(len(events)):
        terms = int(events[t]) if efron else 1
        repeats = events[t] / terms
        for j in range(terms):
            f = j / terms
            inverse = 1 / (watched[t] - f * tied[t])
            logs -= repeats * np.log(inverse)
            sums[0, t] += repeats * inverse
            sums[1, t] += repeats * inverse * f
            sums[2, t] += repeats * inverse * inverse
            sums[3, t] += repeats * inverse * inverse * f
            sums[4, t] += repeats * inverse * inverse * f * f
    return logs


class _PartialLikelihood:
    def __init__(self, follow_up: FollowUp, X: Floats, weights: Floats, efron: bool) -> None:
        self.follow_up, self.X, self.weights, self.efron = follow_up, X, weights, efron
        self.events = follow_up.events_by_time(weights)

    def _with_event(self, values: Floats) -> Floats:
        follow_up = self.follow_up
        return np.bincount(follow_up.event_time, values[follow_up.event_subject], len(self.events))

    def _while_at_risk(self, watched: Floats, tied: Floats) -> Floats:
        """Per subject: ``watched`` summed over its windows, less ``tied`` at its own events."""
        follow_up = self.follow_up
        own = np.bincount(follow_up.event_subject, tied[follow_up.event_time], follow_up.n)
        return follow_up.while_watched(watched) - own

    def at(self, coefficients: Floats) -> _Evaluation:
        X, weights, follow_up = self.X, self.weights, self.follow_up
        linear = X @ coefficients
        linear -= linear.max()
        risk = np.exp(linear)
        weighted = X.T * (weights * risk)
        shape = (len(coefficients), len(self.events))
        watched = np.array([follow_up.at_risk(row) for row in weighted]).reshape(shape)
        tied = np.array([self._with_event(row) for row in weighted]).reshape(shape)

        sums = np.zeros((5, len(self.events)))
        total = weights * risk
        logs = _tie_sums(
            self.events, follow_up.at_risk(total), self._with_event(total), self.efron, sums
        )
        expected = risk * self._while_at_risk(sums[0], sums[1])
        information = (
            (X.T * (weights * expected)) @ X
            - (sums[2] * watched - sums[3] * tied) @ watched.T
            + (sums[3] * watched - sums[4] * tied) @ tied.T
        )
        log_likelihood = float((weights * follow_up.counts) @ linear - logs)
        score = (weights * (follow_up.counts - expected)) @ X
        return _Evaluation(log_likelihood, score, information, expected, risk, sums, watched, tied)

    def score_residuals(self, state: _Evaluation) -> Floats:
        """Each subject's share of the score, shaped (subjects, covariates)."""
        follow_up, sums = self.follow_up, state.sums
        residuals = self.X * (follow_up.counts - state.expected)[:, None]
        for j, (watched, tied) in enumerate(zip(state.watched, state.tied, strict=True)):
            mean = (sums[0] * watched - sums[1] * tied) / self.events
            own = follow_up.event_count * mean[follow_up.event_time]
            residuals[:, j] -= np.bincount(follow_up.event_subject, own, follow_up.n)
            residuals[:, j] += state.risk * self._while_at_risk(
                sums[2] * watched - sums[3] * tied, sums[3] * watched - sums[4] * tied
            )
        return residuals


def fit_proportional(
    follow_up: FollowUp,
    X: Floats,
    weights: Floats,
    clusters: Ints | None,
    *,
    efron: bool = True,
    initial: Floats | None = None,
    max_iter: int = 50,
    tolerance: float = 1e-9,
) -> ProportionalFit:
    """Maximise the partial likelihood by Newton's method. ``X`` has the intercept first.

    Raises ``numpy.linalg.LinAlgError`` if the risk sets do not determine the coefficients.
    """
    scaling = Scaling.of(X, weights)
    scale = scaling.scale[1:]
    likelihood = _PartialLikelihood(follow_up, scaling.standardise(X)[:, 1:], weights, efron)
    coefficients = np.zeros(len(scale)) if initial is None else initial * scale
    state = likelihood.at(coefficients)
    if np.any(np.linalg.eigvalsh(state.information) < 1e-11 * likelihood.events.sum()):
        raise np.linalg.LinAlgError("singular information")

    n_iter = 0
    while True:
        step = np.linalg.solve(state.information, state.score)
        longest = np.abs(step).max(initial=0.0)
        # A coefficient on its way to infinity keeps its stride while the gain vanishes.
        unbounded = longest > 1e-3 and step @ state.score < 1e-9
        if longest < tolerance or unbounded or n_iter == max_iter:
            break
        n_iter += 1
        step *= min(1.0, 2 / longest)
        floor = state.log_likelihood - 1e-12 * abs(state.log_likelihood)
        for _ in range(40):
            with np.errstate(all="ignore"):
                trial = likelihood.at(coefficients + step)
            if floor <= trial.log_likelihood < np.inf:
                coefficients, state = coefficients + step, trial
                break
            step /= 2

    variance = np.linalg.inv(state.information)
    influence = likelihood.score_residuals(state) @ variance / scale
    if clusters is None:
        # A frequency weight stands for separate subjects, not for one with more say.
        influence *= np.sqrt(weights)[:, None]
    else:
        totals = np.zeros((clusters.max() + 1, len(scale)))
        np.add.at(totals, clusters, influence * weights[:, None])
        influence = totals
    return ProportionalFit(
        coefficients=coefficients / scale,
        model_variance=variance / np.outer(scale, scale),
        robust_variance=influence.T @ influence,
        log_likelihood=state.log_likelihood,
        expected=state.expected,
        converged=bool(longest < tolerance),
        n_iter=n_iter,
    )
