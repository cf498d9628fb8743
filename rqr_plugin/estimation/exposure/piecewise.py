"""The events' baseline and the hazard of death as `Pieces`, and the baseline's conditional fit."""

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.baseline import Baseline, locate_windows
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.pieces import (
    PRIOR_EVENTS,
    PRIOR_SPREAD,
    Pieces,
    Stretches,
    containing,
    coverage,
    dense,
    quantile_knots,
)
from rqr_plugin.estimation.exposure.timeline import Timeline

# A risk is for time-varying covariates at 0. But a calendar year of 0 gives risks such as 1e-40,
# so where 0 is this many standard deviations from the data, the nearest value seen stands for it.
_FAR_FROM_ZERO = 8.0


def death_pieces(follow_up: FollowUp, X: Floats, weights: Floats) -> Pieces:
    """The hazard of the terminal event, from each entry to exit, with the slopes of ``X``."""
    entries, exits, dead = follow_up.entries, follow_up.exits, np.flatnonzero(follow_up.died)
    knots = quantile_knots(follow_up.origin, exits.max(), exits[dead], weights[dead])
    timeline, z = Timeline.of([knots], linear=True), X[:, 1:]
    alive = Stretches(np.arange(len(X)), coverage(timeline, entries, exits, 0), z)
    deaths = Stretches(dead, containing(timeline, exits[dead], 0), z[dead])
    return Pieces.of(timeline, alive, deaths, np.ones(len(dead)), weights)


class Piecewise:
    """The events' rate. Its covariates are centred and scaled, which `baseline` undoes."""

    def __init__(self, follow_up: FollowUp, weights: Floats) -> None:
        self._counts = follow_up.counts
        owner, start, stop = follow_up.window_subject, follow_up.window_start, follow_up.window_stop
        times, whose = follow_up.times[follow_up.event_time], follow_up.event_subject
        strata, events = follow_up.strata, follow_up.event_count * weights[whose]
        knots = []
        for stratum in range(follow_up.n_strata):
            own, watched = strata[whose] == stratum, strata[owner] == stratum
            span = start[watched].min(), stop[watched].max()
            # Totals say nothing of the baseline's shape, so the rate is taken as constant.
            knots.append(
                np.array(span)
                if follow_up.untimed
                else quantile_knots(*span, times[own], events[own])
            )
        self.timeline = timeline = Timeline.of(knots, linear=True)
        self.windows = locate_windows(timeline, follow_up)

        z, shares = follow_up.window_z, weights[owner] * (stop - start)
        self._centre = shares @ z / shares.sum()
        self._scale = np.sqrt(shares @ (z - self._centre) ** 2 / shares.sum())
        self._scale[self._scale == 0] = 1.0
        nearest = np.clip(0.0, z.min(axis=0), z.max(axis=0))
        self._reference = np.where(np.abs(nearest) > _FAR_FROM_ZERO * self._scale, nearest, 0.0)
        z = (z - self._centre) / self._scale
        cover = containing(timeline, times, strata[whose])
        if follow_up.event_since is not None:
            spans = coverage(timeline, follow_up.event_since, times, strata[whose])
            cover = spans + cover * (spans.sum(axis=1) == 0)[:, None]
        self.pieces = Pieces.of(
            timeline,
            Stretches(owner, coverage(timeline, start, stop, strata[owner]), z),
            Stretches(whose, cover, z[follow_up.event_window]),
            1.0 * follow_up.event_count,
            weights,
        )

    def baseline(self, parameters: Floats) -> Baseline:
        """The baseline at the time-varying covariates' reference values, and their effects."""
        effects = parameters[self.pieces.size :] / self._scale
        mean = self.pieces.cumulative(parameters) * np.exp(
            (self._reference - self._centre) @ effects
        )
        return Baseline(self.timeline, mean, effects, reference=self._reference)

    def _log_likelihood(self, parameters: Floats, weights: Floats) -> float:
        """Of the events' times and covariates, given each subject's count."""
        pieces, events = self.pieces, self.pieces.events
        logs, effects = parameters[: pieces.size], parameters[pieces.size :]
        rates = np.log(events.cover @ np.exp(logs)) + events.z @ effects
        prior = np.sum(PRIOR_EVENTS * logs - pieces.prior(parameters)[1][: pieces.size])
        prior -= np.sum((effects / PRIOR_SPREAD) ** 2) / 2
        return float(
            np.sum(pieces.counts * weights[events.owner] * rates)
            - np.sum(weights * self._counts * np.log(pieces.exposures(parameters)))
            + prior
        )

    def conditional(self, weights: Floats) -> Baseline:
        """Fit the rate with each subject's risk at count / exposure, by Newton's method."""
        pieces, counts = self.pieces, weights * self._counts
        parameters, damping = pieces.crude, 1e-3
        best = self._log_likelihood(parameters, weights)
        for _ in range(200):
            risks, (prior, curvature) = (
                counts / pieces.exposures(parameters),
                pieces.prior(parameters),
            )
            excess = (
                pieces.expected(parameters, risks) - pieces.observed(parameters, weights) + prior
            )
            gradients = pieces.log_gradients(parameters)
            whole = pieces.information(parameters, risks) + np.diag(curvature)
            hessian = (
                whole
                - dense(gradients.T @ (gradients * counts[:, None]))
                - pieces.lost_information(parameters, weights)
            )
            if np.any((np.diag(hessian) - curvature <= 1e-10 * np.diag(whole))[pieces.size :]):
                break
            step = -np.linalg.solve(hessian + damping * whole, excess)
            if np.abs(step).max() < 1e-7 and damping <= 1e-3:
                return self.baseline(parameters + step)
            trial = parameters + step / max(1.0, np.abs(step).max() / 2)
            reached = self._log_likelihood(trial, weights)
            if reached >= best - 1e-12 * abs(best):
                parameters, best, damping = trial, reached, max(damping / 10, 1e-9)
            else:
                damping *= 10
        raise ConvergenceError(
            "The conditional baseline cannot be estimated. It compares times within a subject, so "
            "each time-varying covariate must change within subjects who have events, with events "
            'on both sides. Use baseline="joint".'
        )
