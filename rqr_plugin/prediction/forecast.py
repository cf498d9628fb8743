"""The events that subjects will have over a window of time, and whether they will survive it.

Given its risk γ, a subject alive at the window's start is alive at u with the chance
S(u) = exp{−c(u)·γ^α}, and if it lives its count N(u) has the fit's law, with mean γ·e(u). Here e
is its exposure since the window's start, and c its cumulative hazard of death at a risk of 1. So

    expected events by t        = E[γ ∫ S(u) de(u)]
    chance of k or more by t    = E[∫ S(u) dPr{N(u) ≥ k}]

These take the fit as known.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel, gammainc

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.likelihood.counts import CountLaw
from rqr_plugin.estimation.likelihood.survival import Survival
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.cohort import Cohort, time_grid
from rqr_plugin.prediction.paths import Paths
from rqr_plugin.prediction.risks import Histories, in_chunks


@dataclass(frozen=True)
class Forecast:
    """Subjects alive at ``since``. With ``if_alive`` they stay alive, and otherwise they may die.

    Its methods take times shaped (times, 1), or (1, subjects), and return (times, subjects). With
    death, the integrals are sums over ``risk_cells`` cells of log risk and ``time_steps`` steps.
    """

    histories: Histories
    paths: Paths
    since: Floats
    if_alive: bool
    risk_cells: int = 96
    time_steps: int = 48

    @classmethod
    def without_history(cls, model: Model, cohort: Cohort, if_alive: bool) -> "Forecast":
        """Subjects of whom nothing is known but their covariates, and that they are alive."""
        survival, terminal = None, model.terminal
        if terminal is not None:
            hazards = terminal.hazards(cohort.X, cohort.entry, cohort.since)
            survival = Survival.alive(hazards, terminal.link)
        return cls(Histories.none(model, cohort.X, survival), cohort.paths, cohort.since, if_alive)

    @property
    def chunk_size(self) -> int:
        """How many subjects to work on at once. With death, each needs a grid in time and risk."""
        return 500 if self.terminal else 10_000

    @property
    def terminal(self) -> Terminal | None:
        """The hazard that these subjects face, if any."""
        return None if self.if_alive else self.histories.model.terminal

    def only(self, rows: slice) -> "Forecast":
        """Some of the subjects."""
        histories, paths = self.histories.only(rows), self.paths.only(rows)
        return replace(self, histories=histories, paths=paths, since=self.since[rows])

    def exposures(self, times: Floats) -> Floats:
        """The exposure e from ``since`` to each time."""
        return self.paths.exposures(self.histories.model.baseline, self.since, times)

    def hazards(self, times: Floats) -> Floats:
        """The cumulative hazard c from ``since`` to each time."""
        assert self.terminal is not None
        return self.terminal.hazards(self.histories.X, self.since, np.maximum(times, self.since))

    def _by_chunk(self, function: Callable[["Forecast", Floats], Floats], times: Floats) -> Floats:
        def chunk(rows: slice) -> Floats:
            return function(self.only(rows), times if times.shape[1] == 1 else times[:, rows]).T

        return in_chunks(chunk, len(self.since), self.chunk_size).T

    def alive(self, times: Floats) -> Floats:
        """The chance of no terminal event yet."""
        if self.terminal is None:
            return np.ones((len(times), len(self.since)))
        link = self.terminal.link

        def chunk(part: Forecast, times: Floats) -> Floats:
            logs, masses = part.histories.posterior().discretise(self.risk_cells)
            powers = np.exp(link * logs)
            dead = [masses * -np.expm1(-c[:, None] * powers) for c in part.hazards(times)]
            return np.array([1 - each.sum(axis=1) for each in dead]).clip(0)

        return self._by_chunk(chunk, times)

    def events(self, times: Floats) -> Floats:
        """The expected number of events."""
        mean_risk = self.histories.mean_risk()
        if self.terminal is None:
            return mean_risk * self._by_chunk(Forecast.exposures, times)
        # E[γ·S] is E[γ] times the mean of S with each risk weighted by itself. So the long tail
        # of the risks, which a grid would cut off, is all in E[γ], which is exact.
        return mean_risk * self._by_chunk(
            lambda part, times: part._while_alive(lambda _, e: e, times, size_biased=True), times
        )

    def fewer_than(self, count: int, times: Floats) -> Floats:
        """The chance of fewer than ``count`` events, for subjects with no history of events."""
        if self.terminal is None:
            return self._by_chunk(lambda part, times: part._fewer_if_alive(count, times), times)
        at_least = _chance_of_at_least(self.histories.model.law, count)

        def reached(risks: Floats, exposure: Floats) -> Floats:
            return at_least(risks * exposure)

        more = self._by_chunk(lambda part, times: part._while_alive(reached, times), times)
        return (1 - more).clip(0)

    def _fewer_if_alive(self, count: int, times: Floats) -> Floats:
        exposures = self.exposures(times)

        def chunk(rows: slice) -> Floats:
            at, subject = np.divmod(np.arange(*rows.indices(exposures.size)), exposures.shape[1])
            own, exposure = self.histories.only(subject), exposures[at, subject]
            logs = [own.with_counts(m, exposure).log_likelihood() for m in range(count)]
            return np.exp(logs).sum(axis=0)

        chances = in_chunks(chunk, exposures.size).reshape(exposures.shape)
        return np.where(exposures > 0, np.minimum(chances, 1.0), 1.0)

    def _while_alive(
        self, total: Callable[[Floats, Floats], Floats], times: Floats, size_biased: bool = False
    ) -> Floats:
        """E[∫ S(u) d total(γ, e(u))]: how much of the rise in ``total`` comes before death."""
        assert self.terminal is not None
        logs, masses = self.histories.posterior(size_biased=size_biased).discretise(self.risk_cells)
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
        grid = time_grid(self.histories.model, self.since.min(), times.max(), self.time_steps)
        if times.shape[1] > 1:
            return np.minimum(grid[:, None], times), np.array([-1])
        grid = np.union1d(grid, times)
        return grid[:, None], grid.searchsorted(times[:, 0])


def _chance_of_at_least(law: CountLaw, count: int) -> Callable[[Floats], Floats]:
    """The chance of ``count`` events or more, as a function of the expected number."""
    if law.is_poisson:
        return lambda x: -np.expm1(-x) if count == 1 else gammainc(count, x)
    # The law is too slow to evaluate for every subject, risk and time, so it is tabulated. The
    # points are closest about the count, where the chance rises fastest.
    width = min(np.sqrt(law.dispersion / count), 1.0)
    low, high = np.arcsinh(np.array([-25.0, 10.0]) / width)
    means = np.append(0.0, count * np.exp(width * np.sinh(np.linspace(low, high, 4000))))
    chances = np.append(0.0, 1 - law.at_most(count - 1, means[1:]))
    return lambda x: np.interp(x, means, chances)
