"""The events that subjects will have over a window of time, and whether they will survive it.

Given its risk γ, a subject alive at the window's start is alive at u with the chance
S(u) = exp{−c(u)·γ^α}, and while it lives its events are Poisson with mean γ·e(u). So

    expected events by t        = E[γ ∫ S(u) de(u)]
    chance of k or more by t    = E[∫ S(u) dP{Poisson(γ·e(u)) ≥ k}]

Means and chances take the fit as known. Quantiles of counts also allow for its error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, gammainc, pdtr

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.likelihood.evidence import NO_EXPOSURE
from rqr_plugin.estimation.likelihood.survival import Survival
from rqr_plugin.estimation.risk.posterior import MixedPosterior
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.paths import Paths
from rqr_plugin.prediction.risks import Histories, in_chunks

# With a terminal event, the integrals are sums over cells of log risk and steps of time.
_RISK_CELLS = 96
_TIME_STEPS = 48
_RATE_CELLS = 256
_CHUNK = 500
_NEXT_TO_NONE = 1e-10  # an exposure that has a log, and gives no events


@dataclass(frozen=True)
class Forecast:
    """Subjects alive at ``since``. Unless they are ``mortal``, they stay alive.

    Its methods take times shaped (times, 1), or (1, subjects), and return (times, subjects).
    """

    histories: Histories
    paths: Paths
    since: Floats
    mortal: bool

    @classmethod
    def fresh(cls, model: Model, X: Floats, paths: Paths, since: float, mortal: bool) -> "Forecast":
        """Subjects of whom nothing is known but their covariates, and that they are alive."""
        survival = None
        if mortal and model.terminal is not None:
            # The curves are those of subjects at entry. Survivors to a later time are selected.
            follow_up, weights = model.subjects.follow_up, model.subjects.weights
            when = min(since, follow_up.exits.max())
            present = (follow_up.entries <= when) & (follow_up.exits >= when)
            if present.any():
                entry = np.average(follow_up.entries[present], weights=weights[present])
                hazards = model.terminal.hazards(X, entry, since)
                survival = Survival.alive(hazards, model.terminal.link)
        return cls(Histories.none(model, X, survival), paths, np.full(len(X), since), mortal)

    @property
    def terminal(self) -> Terminal | None:
        """The hazard that these subjects face, if any."""
        return self.histories.model.terminal if self.mortal else None

    def only(self, rows: slice) -> "Forecast":
        """A run of the subjects."""
        parts = (self.histories.only(rows), self.paths.only(rows), self.since[rows])
        return Forecast(*parts, self.mortal)

    def exposures(self, times: Floats) -> Floats:
        """e at each time."""
        return self.paths.exposures(self.histories.model.baseline, self.since, times)

    def hazards(self, times: Floats) -> Floats:
        """c at each time."""
        assert self.terminal is not None
        return self.terminal.hazards(self.histories.X, self.since, np.maximum(times, self.since))

    def _by_chunk(self, function: Callable[["Forecast", Floats], Floats], times: Floats) -> Floats:
        def chunk(rows: slice) -> Floats:
            return function(self.only(rows), times if times.shape[1] == 1 else times[:, rows]).T

        return in_chunks(chunk, len(self.since), _CHUNK if self.terminal else 20 * _CHUNK).T

    def alive(self, times: Floats) -> Floats:
        """The chance of no terminal event yet."""
        if self.terminal is None:
            return np.ones((len(times), len(self.since)))
        link = self.terminal.link

        def chunk(part: Forecast, times: Floats) -> Floats:
            logs, masses = part.histories.posterior().discretise(_RISK_CELLS)
            powers = np.exp(link * logs)
            dead = [masses * -np.expm1(-c[:, None] * powers) for c in part.hazards(times)]
            return np.array([1 - each.sum(axis=1) for each in dead]).clip(0)

        return self._by_chunk(chunk, times)

    def events(self, times: Floats) -> Floats:
        """The expected number of events."""
        mean_risk = self.histories.mean_risk()
        if self.terminal is None:
            return mean_risk * self._by_chunk(Forecast.exposures, times)
        # E[γ·S] is E[γ] times the mean of S given one more event, which keeps the tail exact.
        return mean_risk * self._by_chunk(
            lambda part, times: part._while_alive(lambda _, e: e, times, size_biased=True), times
        )

    def fewer(self, count: int, times: Floats) -> Floats:
        """The chance of fewer than ``count`` events, for subjects with no history of events."""
        if self.terminal is None:
            return self._by_chunk(lambda part, times: part._fewer_if_alive(count, times), times)

        def reached(risks: Floats, exposure: Floats) -> Floats:
            rates = risks * exposure
            return -np.expm1(-rates) if count == 1 else gammainc(count, rates)

        more = self._by_chunk(lambda part, times: part._while_alive(reached, times), times)
        return (1 - more).clip(0)

    def _fewer_if_alive(self, count: int, times: Floats) -> Floats:
        exposures = self.exposures(times)

        def chunk(rows: slice) -> Floats:
            at, subject = np.divmod(np.arange(*rows.indices(exposures.size)), exposures.shape[1])
            ahead = self.histories.only(subject).but(exposure=exposures[at, subject])
            logs = [ahead.but(counts=ahead.counts + m).log_likelihood() for m in range(count)]
            return np.exp(logs).sum(axis=0)

        chances = in_chunks(chunk, exposures.size).reshape(exposures.shape)
        return np.where(exposures > 0, np.minimum(chances, 1.0), 1.0)

    def _while_alive(
        self, total: Callable[[Floats, Floats], Floats], times: Floats, size_biased: bool = False
    ) -> Floats:
        """E[∫ S(u) d total(γ, e(u))]."""
        assert self.terminal is not None
        logs, masses = self.histories.posterior(size_biased=size_biased).discretise(_RISK_CELLS)
        risks, powers = np.exp(logs), np.exp(self.terminal.link * logs)
        grid, wanted = self._steps(times)
        hazards, exposures = self.hazards(grid)[..., None], self.exposures(grid)[..., None]
        gained, before = np.zeros((len(grid), len(logs))), total(risks, exposures[0])
        gained[0] = np.sum(masses * before, axis=1)
        for step in range(1, len(grid)):
            # The mean of S over a step in which c rises evenly.
            rise = hazards[step] - hazards[step - 1]
            alive = np.exp(-hazards[step - 1] * powers) * exprel(-rise * powers)
            after = total(risks, exposures[step])
            gained[step], before = np.sum(masses * alive * (after - before), axis=1), after
        return np.cumsum(gained, axis=0)[wanted]

    def _steps(self, times: Floats) -> tuple[Floats, Floats]:
        """A grid from ``since`` on, and the places of the times in it."""
        follow_up = self.histories.model.subjects.follow_up
        low, high = max(self.since.min(), follow_up.origin), times.max()
        # The second half follows the fitted hazard closely, however far a forecast goes.
        reaches = (high, min(high, max(low, follow_up.exits.max())))
        grid = np.unique([np.linspace(min(low, end), end, _TIME_STEPS + 1) for end in reaches])
        if times.shape[1] > 1:
            return np.minimum(grid[:, None], times), np.array([-1])
        grid = np.union1d(grid, times)
        return grid[:, None], grid.searchsorted(times[:, 0])


def count_quantiles(forecasts: list[Forecast], until: Floats, probabilities: Floats) -> Floats:
    """Quantiles of the events by ``until``, given the same subjects under each plausible model."""

    def chunk(rows: slice) -> Floats:
        rates, masses = _rates([each.only(rows) for each in forecasts], until[rows])
        return np.column_stack([_mixture_quantile(rates, masses, p) for p in probabilities])

    return in_chunks(chunk, len(until), _CHUNK if forecasts[0].terminal else 20 * _CHUNK)


def _rates(forecasts: list[Forecast], until: Floats) -> tuple[Floats, Floats]:
    """The distribution of γ·e at death or ``until``, as rising values and their masses."""
    further = np.array([each.exposures(until[None])[0] for each in forecasts])
    # The models count equally. Weighted by likelihood, one would take all of an outlying subject,
    # and leave no error in the rate ahead.
    posterior = MixedPosterior(
        [each.histories.posterior() for each in forecasts],
        np.log(np.maximum(further, _NEXT_TO_NONE)),
        np.zeros(further.shape),
    )
    estimate, ahead = forecasts[0], further[0, :, None] > 0
    if estimate.terminal is None:
        logs, masses = posterior.discretise(_RATE_CELLS, tail=1e-5)
        return np.exp(logs) * ahead, masses

    # Someone who dies within a step gets the exposure at its middle.
    since = np.maximum(estimate.since, estimate.histories.model.subjects.follow_up.origin)
    grid = np.linspace(np.minimum(since, until), until, _TIME_STEPS // 2 + 1)
    shares = estimate.exposures(grid) / np.maximum(further[0], NO_EXPOSURE)
    shares = np.vstack([(shares[1:] + shares[:-1]) / 2, np.ones(len(until))])
    logs, parts = posterior.discretise_parts(_RISK_CELLS // 2, tail=1e-4)
    alive = np.zeros((len(grid), *logs.shape))
    for each, own, shift in zip(forecasts, parts, posterior.shifts, strict=True):
        assert each.terminal is not None
        powers = np.exp(each.terminal.link * (logs - shift[:, None]))
        alive += own * np.exp(-each.hazards(grid)[..., None] * powers)
    masses = -np.diff(alive, axis=0, append=0.0)
    logs = logs + np.log(np.maximum(shares, NO_EXPOSURE))[..., None]
    logs, masses = _pooled(*(np.hstack(list(values)) for values in (logs, masses)))
    return np.exp(logs) * ahead, masses


def _pooled(logs: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Share each row's masses between the nearest of a few evenly spaced values."""
    high = logs.max(axis=1, keepdims=True)
    # A rate of e⁻⁹ gives no event, as surely as any quantile needs.
    low = np.minimum(np.maximum(logs.min(axis=1, keepdims=True), -9.0), high - 1)
    place = ((logs - low) / (high - low)).clip(0, 1 - 1e-12) * (_RATE_CELLS - 1)
    below = place.astype(np.int64)
    cells = (below + _RATE_CELLS * np.arange(len(logs))[:, None]).ravel()
    size, upper = _RATE_CELLS * len(logs), (masses * (place - below)).ravel()
    pooled = np.bincount(cells, masses.ravel() - upper, size) + np.bincount(cells + 1, upper, size)
    return np.linspace(low[:, 0], high[:, 0], _RATE_CELLS, axis=1), pooled.reshape(len(logs), -1)


def _mixture_quantile(rates: Floats, masses: Floats, probability: float) -> Floats:
    """The least count at which a mixture of Poisson distributions reaches ``probability``."""
    # Start at the mixing distribution's own quantile, then stride outwards and bisect.
    nearest = (np.cumsum(masses, axis=1) < probability).sum(axis=1).clip(max=rates.shape[1] - 1)
    trial = np.floor(rates[np.arange(len(rates)), nearest].clip(max=1e15))
    short, enough = np.full(len(rates), -1.0), np.full(len(rates), np.inf)
    stride = np.ceil(np.sqrt(trial + 1))
    while len(rows := np.flatnonzero(enough - short > 1)):
        reached = np.sum(masses[rows] * pdtr(trial[rows, None], rates[rows]), axis=1) >= probability
        reached |= trial[rows] >= 1e15
        enough[rows[reached]], short[rows[~reached]] = trial[rows[reached]], trial[rows[~reached]]
        middle = np.floor((short + enough) / 2)
        trial = np.where(
            np.isinf(enough),
            short + stride,
            np.where(short < 0, np.maximum(middle, enough - stride), middle),
        )
        stride *= 2
    return enough
