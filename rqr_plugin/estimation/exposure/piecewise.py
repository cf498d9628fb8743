"""The events' baseline and the hazard of death as `Pieces`, and the baseline's conditional fit."""

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.baseline import Baseline, locate_windows
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.pieces import Pieces, dense, quantile_knots, stretches
from rqr_plugin.estimation.exposure.timeline import Timeline
from rqr_plugin.estimation.kernels.rates import (
    PRIOR_EVENTS,
    PRIOR_SPREAD,
    rate_equation,
    set_exposures,
)

# A risk is for time-varying covariates at 0. But a calendar year of 0 gives risks such as 1e-40,
# so where 0 is this many standard deviations from the data, the nearest value seen stands for it.
_FAR_FROM_ZERO = 8.0


def death_pieces(follow_up: FollowUp, X: Floats, weights: Floats) -> Pieces:
    """The hazard of the terminal event, from each entry to exit, with the slopes of ``X``."""
    entries, exits, dead = follow_up.entries, follow_up.exits, np.flatnonzero(follow_up.died)
    knots = quantile_knots(follow_up.origin, exits.max(), exits[dead], weights[dead])
    timeline, z = Timeline.of([knots], linear=True), X[:, 1:]
    alive = stretches(timeline, np.arange(len(X)), entries, exits, 0, z)
    deaths = stretches(timeline, dead, exits[dead], exits[dead], 0, z[dead], events=True)
    return Pieces(timeline, alive, deaths, np.ones(len(dead)), weights)


class Piecewise:
    """The events' rate. Its covariates are centred and scaled, which `baseline` undoes.

    Unless events are Poisson, one that ends follow-up also hides the excess, or the lull, that
    would have come after it. It then counts for ``hidden`` more, in the rate and in R alike.
    """

    def __init__(self, follow_up: FollowUp, weights: Floats, hidden: float = 0.0) -> None:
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
        since = times if follow_up.event_since is None else follow_up.event_since
        at_events = (whose, since, times, strata[whose], z[follow_up.event_window])
        self.pieces = Pieces(
            timeline,
            stretches(timeline, owner, start, stop, strata[owner], z),
            stretches(timeline, *at_events, events=True),
            follow_up.event_count + hidden * follow_up.final,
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
        rates = np.log(pieces.event_rates(parameters))
        prior = PRIOR_EVENTS * np.sum(logs - np.exp(logs - pieces.crude[: pieces.size]))
        prior -= np.sum((effects / PRIOR_SPREAD) ** 2) / 2
        return float(
            np.sum(pieces.counts * weights[events.subject] * rates)
            - np.sum(weights * self._counts * np.log(pieces.exposures(parameters)))
            + prior
        )

    def conditional(self, weights: Floats) -> Baseline:
        """Fit the rate with each subject's risk at count / exposure, by Newton's method."""
        pieces, counts = self.pieces, weights * self._counts
        parameters, damping = pieces.crude, 1e-3
        best = self._log_likelihood(parameters, weights)
        rate = pieces.rate(weights, np.arange(len(weights)))
        for _ in range(200):
            set_exposures(rate, parameters)
            equation = rate_equation(rate, parameters, counts, np.empty((0, 0)), 1.0)
            excess, whole = equation.excess, equation.information()
            gradients = pieces.log_gradients(parameters)
            hessian = (
                whole
                - dense(gradients.T @ (gradients * counts[:, None]))
                - pieces.lost_information(parameters, weights)
            )
            if np.any(
                (np.diag(hessian) - PRIOR_SPREAD**-2 <= 1e-10 * np.diag(whole))[pieces.size :]
            ):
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
