"""Where a fit's exposures come from, and how they join the curves in one system.

Conditional exposures come first, from the timing of events given each subject's count. Joint
ones are solved for with the curves. Either way the system is solved on a scale where a typical
risk is 1, which is steadier than the horizon's, and is moved to the horizon's exactly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.piecewise import Piecewise
from rqr_plugin.estimation.exposure.scales import Scales
from rqr_plugin.estimation.exposure.steps import Steps
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.exposure.timeline import Places
from rqr_plugin.estimation.solvers.equations import DeathRate, Equations, EventRate

# Below this share of the whole baseline, an exposure is zero in all but name.
_LEAST_EXPOSURE = 1e-14


class CollapsedBaseline(ConvergenceError):
    """The baseline gives no exposure to ``subjects``, although they have events."""

    def __init__(self, subjects: Ints) -> None:
        super().__init__("The baseline collapsed to zero.")
        self.subjects = subjects


class Start(NamedTuple):
    """A baseline that is 1 at the horizon, and the same exposures on the system's scale.

    Adding ``shift`` takes the system's curves to the horizon's scale.
    """

    baseline: Baseline
    exposure: Floats
    working: Floats
    shift: Floats


@dataclass(frozen=True)
class Exposures:
    """The fitted subjects' rates. ``X`` is standardised, and ``weights`` are the data's own."""

    follow_up: FollowUp
    X: Floats
    weights: Floats
    horizon: float
    scales: Scales
    rates: Steps | Piecewise
    joint: bool
    deaths: DeathRate | None

    @cached_property
    def events(self) -> EventRate | None:
        """The baseline as part of the system, if it is joint."""
        if not self.joint:
            return None
        assert isinstance(self.rates, Piecewise)
        pieces = self.rates.pieces
        seen = pieces.observed(pieces.crude, self.weights)[: pieces.size]
        means = seen * (pieces.strata == np.arange(self.follow_up.n_strata)[:, None])
        means /= means.sum(axis=1, keepdims=True)
        return EventRate(pieces, self.scales.absorbed @ means, self.follow_up.strata)

    def _by_stratum(self, values: Floats | Ints) -> Floats:
        if self.follow_up.n_strata == 1:
            return np.einsum("i,i->", self.weights, values)[None]
        return np.bincount(self.follow_up.strata, self.weights * values)

    @cached_property
    def _totals(self) -> Floats:
        return self._by_stratum(self.follow_up.counts)

    def _divided(self, baseline: Baseline, divisors: Floats) -> Baseline:
        return replace(baseline, mean=baseline.mean / divisors[self._knot_strata])

    @cached_property
    def _knot_strata(self) -> Ints:
        return self.rates.timeline.strata

    @cached_property
    def _horizon(self) -> Places:
        return self.rates.timeline.locate(self.horizon, np.arange(self.follow_up.n_strata))

    def start(self, weights: Floats) -> Start:
        """The conditional exposures under these weights; for a joint fit, the crude ones."""
        if self.events is not None:
            return self._crude
        follow_up, baseline = self.follow_up, self.rates.conditional(weights)
        strata, exposure = follow_up.strata, baseline.exposures(follow_up, self.rates.windows)
        least = _LEAST_EXPOSURE * baseline.mean[baseline.timeline.bounds[1:] - 1]
        divisors = self._horizon.read(baseline.mean)
        if exposure.min() <= least.max() or np.any(divisors <= least):
            exposure[exposure <= least[strata]] = 0.0
            stranded = np.flatnonzero((exposure == 0) & (weights * follow_up.counts > 0))
            if len(stranded) or np.any(divisors <= least):
                raise CollapsedBaseline(stranded)
        if self.scales.free.shape[1]:
            logs = self.scales.from_counts(
                self.X, strata, follow_up.counts, exposure / divisors[strata], weights
            )
            divisors = divisors * np.exp(self.scales.absorbed @ logs - logs)
        exposure /= divisors[strata]
        logs = np.log(self._totals / self._by_stratum(exposure))
        working = exposure * np.exp(self.scales.absorbed @ logs)[strata]
        shift = self.scales.coefficients @ logs
        return Start(self._divided(baseline, divisors), exposure, working, shift)

    @cached_property
    def _crude(self) -> Start:
        assert self.events is not None
        baseline, shift = self._at_horizon(self.events.pieces.crude, np.zeros(len(self._totals)))
        exposure = baseline.exposures(self.follow_up, self.rates.windows)
        return Start(
            baseline, exposure, self.events.pieces.exposures(self.events.pieces.crude), shift
        )

    def _at_horizon(self, parameters: Floats, log_drift: Floats) -> tuple[Baseline, Floats]:
        assert isinstance(self.rates, Piecewise)
        baseline = self.rates.baseline(parameters)
        logs = np.log(self._horizon.read(baseline.mean))
        divided = self._divided(baseline, np.exp(self.scales.absorbed @ logs))
        return divided, self.scales.coefficients @ (logs - log_drift)

    def read(
        self, equations: Equations, u: Floats, start: Start
    ) -> tuple[Floats, Baseline, Terminal | None]:
        """The system's unknowns as curves, a baseline and a hazard on the horizon's scale."""
        places, baseline, shift, terminal = equations.places, start.baseline, start.shift, None
        if self.events is not None:
            baseline, shift = self._at_horizon(u[places.events], equations.log_drift(u))
        if self.deaths is not None:
            pieces, own, link = self.deaths.pieces, u[places.deaths], float(u[places.link].sum())
            effects = np.append(0.0, own[pieces.size :]) - link * shift
            terminal = Terminal(pieces.timeline, pieces.cumulative(own), effects, link)
        return u[places.curves].reshape(-1, len(shift)) + shift, baseline, terminal
