"""The equations that the smoothed method solves, for one weighting of the subjects.

The unknowns u are the smooth curves B, which make the prior, and then the parameters of
whichever rates are fitted with them. B = S·b, and with R, A and V as in `posterior_means`:

    curves:  Σ wᵢ xᵢ·{Fᵢ(xᵢ'bₖ) − τₖ} = 0 at each level, the paper's (10)
    events:  Σ wᵢ {κ·Rᵢ·∂log eᵢ − observedᵢ} = 0, Breslow's baseline and Cox's score for θ
    deaths:  Σ wᵢ {Aᵢ·∂log cᵢ − observedᵢ} = 0, likewise, and Σ wᵢ Vᵢ = 0 for the link α

The curves can absorb some of the baseline's scale. So exposures use the baseline divided by κ,
the factor by which it has moved in those directions from the crude rates. κ ends near 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.estimation.exposure.pieces import PRIOR_SPREAD, Pieces
from rqr_plugin.estimation.kernels.count_likelihood import CENTRE
from rqr_plugin.estimation.kernels.knots import Cells
from rqr_plugin.estimation.kernels.lanes import to_lanes
from rqr_plugin.estimation.kernels.posterior import Blocks
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.likelihood.survival import Survival
from rqr_plugin.estimation.risk.smoothing import Smoother

# Identical subjects are looked for only where there are this many.
_MERGE_FROM = 3000


class EventRate(NamedTuple):
    """A baseline that is fitted with the curves. log κ is ``absorbed @ (φ − crude φ)``."""

    pieces: Pieces
    absorbed: Floats  # (strata, pieces)
    strata: Ints


class DeathRate(NamedTuple):
    """The hazard of a terminal event. Unless it is ``linked``, α stays at 0."""

    pieces: Pieces
    died: Bools
    linked: bool


class Unknowns(NamedTuple):
    """The parts of u, or their places in it."""

    curves: Any
    events: Any
    deaths: Any
    link: Any


class State(NamedTuple):
    """What the posteriors depend on, at one value of u."""

    curves: Floats
    exposure: Floats
    drift: Floats  # each subject's κ
    hazards: Floats  # c
    blocks: Blocks  # of the distinct subjects that have weight


@dataclass(frozen=True)
class Equations:
    """``events`` and ``deaths``, if given, take over the evidence's exposure and survival."""

    X: Floats
    evidence: Evidence
    weights: Floats
    taus: Floats
    cells: Cells
    smoother: Smoother
    events: EventRate | None = None
    deaths: DeathRate | None = None

    @property
    def exposure(self) -> Floats:
        """Each subject's exposure, or the first guess at it."""
        return self.evidence.exposure

    @cached_property
    def places(self) -> Unknowns:
        """Where each part lies in u."""
        sizes = [
            len(self.taus) * self.X.shape[1],
            0 if self.events is None else len(self.events.pieces.crude),
            0 if self.deaths is None else len(self.deaths.pieces.crude),
            int(self.deaths is not None and self.deaths.linked),
        ]
        ends = np.cumsum(sizes).tolist()
        return Unknowns(*(slice(end - size, end) for end, size in zip(ends, sizes, strict=True)))

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.places.link.stop)

    @property
    def has_rates(self) -> bool:
        """Whether anything is fitted besides the curves."""
        return self.events is not None or self.deaths is not None

    def start(self, curves: Floats) -> Floats:
        """These curves, with the crude rates and no link."""
        rates = [rate.pieces.crude for rate in (self.events, self.deaths) if rate is not None]
        known = np.concatenate([curves.ravel(), *rates])
        return np.append(known, np.zeros(self.size - len(known)))

    @cached_property
    def merged(self) -> tuple[Ints, Ints]:
        """One of each set of identical subjects that have weight, and each subject's set."""
        used = np.flatnonzero(self.weights * self.exposure)
        member, rows = np.zeros(len(self.X), dtype=np.int64), np.arange(len(used))
        member[used] = rows
        if len(used) < _MERGE_FROM or self.has_rates or self.evidence.survival is not None:
            return used, member
        facts = [values[used] for values in (self.evidence.kinds, self.exposure, *self.X.T[1:])]
        sets = pd.factorize(sum(fact * np.sqrt(j + np.pi) for j, fact in enumerate(facts)))[0]
        first = np.zeros(sets.max() + 1, dtype=np.int64)
        first[sets] = rows
        if all(np.array_equal(fact[first[sets]], fact) for fact in facts):
            member[used] = sets
            return used[first], member
        return used, member

    @cached_property
    def shares(self) -> Floats:
        """The subjects' weights, summing to 1 over those with exposure."""
        weights = self.weights * (self.exposure > 0)
        return weights / weights.sum()

    @cached_property
    def _blocks(self) -> Blocks:
        rows, member = self.merged
        shares = np.bincount(member, self.shares, len(rows))
        return self.evidence.only(rows).blocks(self.X[rows], shares)

    @cached_property
    def targets(self) -> Floats:
        """Each level times the mean of x."""
        return np.outer(self.taus, np.einsum("i,ij->j", self.shares, self.X))

    def log_drift(self, u: Floats) -> Floats:
        """Log κ, for each stratum."""
        assert self.events is not None
        pieces = self.events.pieces
        moved = (u[self.places.events] - pieces.crude)[: pieces.size]
        return np.einsum("sj,j->s", self.events.absorbed, moved)

    def state(self, u: Floats) -> State:
        """Work out the curves, exposures and hazards."""
        curves = u[self.places.curves].reshape(len(self.taus), -1)
        exposure, blocks, rows = self.exposure, self._blocks, self.merged[0]
        drift = hazards = np.ones(1)
        if self.events is not None:
            drift = np.exp(self.log_drift(u))[self.events.strata]
            exposure = self.events.pieces.exposures(u[self.places.events]) / drift
            centres = blocks.table[blocks.rows, CENTRE]
            blocks = blocks._replace(offsets=np.log(to_lanes(exposure[rows, None])[:, 0] / centres))
        if self.deaths is not None:
            hazards = self.deaths.pieces.exposures(u[self.places.deaths])
            survival = Survival(hazards, self.deaths.died, u[self.places.link].sum())
            blocks = blocks._replace(survival=to_lanes(survival.only(rows).inputs()))
        return State(curves, exposure, drift, hazards, blocks)

    def rate_residuals(self, u: Floats, state: State, means: Floats) -> Floats:
        """The left sides of the rates' equations, given each subject's R, A and V."""
        shares, total, found = self.shares, self.weights.sum(), []
        for rate, own, risks in self.rates(u, state, means):
            excess = rate.expected(own, shares * risks) - rate.observed(own, shares)
            found.append(excess + rate.prior(own)[0] / total)
        link = u[self.places.link]
        return np.concatenate([*found, link / PRIOR_SPREAD**2 / total - shares @ means[:, 2]])

    def rates(self, u: Floats, state: State, means: Floats) -> list[tuple[Pieces, Floats, Floats]]:
        """Each fitted rate, its parameters, and the posterior mean of what multiplies it."""
        found = []
        if self.events is not None:
            found.append((self.events.pieces, u[self.places.events], means[:, 0] / state.exposure))
        if self.deaths is not None:
            found.append((self.deaths.pieces, u[self.places.deaths], means[:, 1] / state.hazards))
        return found
