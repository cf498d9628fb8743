"""Where a fit's exposures come from, and how they join the curves in one system.

Conditional exposures come first, from the timing of events given each subject's count. Joint
ones are solved for with the curves. Either way the system is solved on a scale where a typical
risk is 1, which is steadier than the horizon's, and is moved to the horizon's exactly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Bools, Floats, Ints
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

# A stratum helps to fix the scale if it is watched for this share of the time that the longest is.
_LEAST_COVERAGE = 0.9


class CollapsedBaseline(ConvergenceError):
    """The baseline gives no exposure to ``subjects``, although they have events."""

    def __init__(self, subjects: Ints) -> None:
        super().__init__("The baseline collapsed to zero.")
        self.subjects = subjects


class Start(NamedTuple):
    """A baseline that is 1 at the horizon, and the same exposures on the system's scale.

    Adding ``shift`` takes the system's curves to the horizon's scale, which ``scales`` fix.
    """

    baseline: Baseline
    exposure: Floats
    working: Floats
    shift: Floats
    scales: Scales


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
        seen = pieces.events_by_piece()
        means = seen * (pieces.strata == np.arange(self.follow_up.n_strata)[:, None])
        means /= means.sum(axis=1, keepdims=True)
        return EventRate(pieces, self.scales.absorbed @ means, self.follow_up.strata)

    @cached_property
    def alike(self) -> Ints:
        """For each subject, the first whose covariates, count and follow-up are the same."""
        follow_up, timeline = self.follow_up, self.rates.timeline
        # Two follow-ups that differ have different exposures under almost any rates.
        rng = np.random.default_rng(0)
        if isinstance(self.rates, Piecewise):
            exposure = self.rates.pieces.exposures(rng.random(len(self.rates.pieces.crude)))
        else:
            baseline = Baseline(timeline, rng.random(len(timeline.knots)).cumsum(), np.empty(0))
            exposure = baseline.exposures(follow_up, self.rates.windows)
        ended = np.bincount(follow_up.event_subject, follow_up.final, follow_up.n)
        facts = [follow_up.counts, exposure, follow_up.strata, ended, *self.X.T[1:]]
        if self.deaths is not None:
            facts += [follow_up.entries, follow_up.exits, follow_up.died]
        sets = pd.factorize(sum(fact * np.sqrt(j + np.pi) for j, fact in enumerate(facts)))[0]
        everyone, first = np.arange(follow_up.n), np.zeros(sets.max() + 1, dtype=np.int64)
        first[sets[::-1]] = everyone[::-1]
        same = np.logical_and.reduce([fact[first[sets]] == fact for fact in facts])
        return np.where(same, first[sets], everyone)

    def _by_stratum(self, values: Floats | Ints) -> Floats:
        if self.follow_up.n_strata == 1:
            return np.einsum("i,i->", self.weights, values)[None]
        return np.bincount(self.follow_up.strata, self.weights * values)

    @cached_property
    def _totals(self) -> Floats:
        return self._by_stratum(self.follow_up.counts)

    def _divided(self, baseline: Baseline, divisors: Floats) -> Baseline:
        each = divisors if len(divisors) == 1 else divisors[self._knot_strata]
        return replace(baseline, mean=baseline.mean * (1 / each))

    @cached_property
    def _knot_strata(self) -> Ints:
        return self.rates.timeline.strata

    @cached_property
    def _horizon(self) -> Places:
        return self.rates.timeline.locate(self.horizon, np.arange(self.follow_up.n_strata))

    @cached_property
    def _covers_horizon(self) -> Bools:
        """Which strata are watched for long enough to say how many events the horizon brings."""
        follow_up = self.follow_up
        first, last = np.full((2, follow_up.n_strata), [[np.inf], [-np.inf]])
        np.fmin.at(first, follow_up.strata, follow_up.entries)
        np.fmax.at(last, follow_up.strata, follow_up.ends)
        watched = np.minimum(last, self.horizon) - first
        return watched >= _LEAST_COVERAGE * watched.max()

    @cached_property
    def _own_scales(self) -> Scales:
        if self._covers_horizon.all():
            return self.scales
        return self.scales.set_by(self._by_stratum(np.ones(len(self.X))) * self._covers_horizon)

    def _scales(self, weights: Floats) -> Scales:
        """What fixes the scale at the horizon. A stratum that a replicate has lost has no say."""
        if not self.scales.free.shape[1]:
            return self.scales
        strata = self.follow_up.strata
        kept = np.bincount(strata, weights * self.follow_up.counts) > 0
        if kept.all():
            return self._own_scales
        sizes = np.bincount(strata, weights) * kept
        covering = sizes * self._covers_horizon
        return self.scales.set_by(covering if covering.any() else sizes)

    def start(self, weights: Floats) -> Start:
        """The conditional exposures under these weights; for a joint fit, the crude ones."""
        scales = self._scales(weights)
        if self.events is not None:
            return self._crude._replace(scales=scales)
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
            # A stratum that a replicate has lost keeps the scale that its own data give it.
            lost = np.bincount(strata, weights * follow_up.counts)[strata] == 0
            given = (follow_up.counts, exposure / divisors[strata])
            logs = scales.from_counts(self.X, strata, *given, np.where(lost, self.weights, weights))
            divisors = divisors * np.exp(scales.absorbed @ logs - logs)
        exposure /= divisors[strata]
        logs = np.log(self._totals / self._by_stratum(exposure))
        working = exposure * np.exp(scales.absorbed @ logs)[strata]
        shift = scales.coefficients @ logs
        return Start(self._divided(baseline, divisors), exposure, working, shift, scales)

    @cached_property
    def _crude(self) -> Start:
        assert self.events is not None
        pieces, scales = self.events.pieces, self._own_scales
        baseline, shift = self._at_horizon(pieces.crude, np.zeros(len(self._totals)), scales)
        exposure = baseline.exposures(self.follow_up, self.rates.windows)
        return Start(baseline, exposure, pieces.exposures(pieces.crude), shift, scales)

    def _at_horizon(
        self, parameters: Floats, log_drift: Floats, scales: Scales
    ) -> tuple[Baseline, Floats]:
        assert isinstance(self.rates, Piecewise)
        baseline = self.rates.baseline(parameters)
        logs = np.log(np.maximum(self._horizon.read(baseline.mean), 1e-100))
        divided = self._divided(baseline, np.exp(scales.absorbed @ logs))
        return divided, scales.coefficients @ (logs - log_drift)

    def read(
        self, equations: Equations, u: Floats, start: Start
    ) -> tuple[Floats, Baseline, Terminal | None]:
        """The system's unknowns as curves, a baseline and a hazard on the horizon's scale."""
        places, baseline, shift, terminal = equations.places, start.baseline, start.shift, None
        if self.events is not None:
            baseline, shift = self._at_horizon(
                u[places.events], equations.log_drift(u), start.scales
            )
        if self.deaths is not None:
            pieces, own, link = self.deaths.pieces, u[places.deaths], float(u[places.link].sum())
            effects = np.append(0.0, own[pieces.size :]) - link * shift
            terminal = Terminal(pieces.timeline, pieces.cumulative(own), effects, link)
        return u[places.curves].reshape(-1, len(shift)) + shift, baseline, terminal
