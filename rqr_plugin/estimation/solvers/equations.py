"""The equations that the smoothed method solves, for one weighting of the subjects.

The unknowns u are the smooth curves B, which make the prior, and then the parameters of
whichever rates are fitted with them. B = S·b, and with R, A and V as in `posterior_means`:

    curves:  Σ wᵢ xᵢ·{Fᵢ(xᵢ'bₖ) − τₖ} = 0 at each quantile, the paper's (10)
    events:  Σ wᵢ {κ·Rᵢ·∂log eᵢ − observedᵢ} = 0, Breslow's baseline and Cox's score for θ
    deaths:  Σ wᵢ {Aᵢ·∂log cᵢ − observedᵢ} = 0, likewise, and Σ wᵢ Vᵢ = 0 for the link α

The curves can absorb some of the baseline's scale. So exposures use the baseline divided by κ,
the factor by which it has moved in those directions from the crude rates. κ ends near 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.estimation.exposure.pieces import Pieces
from rqr_plugin.estimation.kernels.knots import Cells
from rqr_plugin.estimation.kernels.posterior import Blocks
from rqr_plugin.estimation.kernels.rates import Rate, Rates, set_inputs
from rqr_plugin.estimation.kernels.stretches import Stretches
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.likelihood.survival import Survival
from rqr_plugin.estimation.risk.smoothing import Smoother

_NO_ROWS, _NOTHING = np.empty(0, dtype=np.int64), np.empty(0)
_NO_STRETCHES = Stretches(_NO_ROWS, _NO_ROWS, _NOTHING, _NO_ROWS, _NOTHING, np.empty((0, 0)))
_NO_RATE = Rate(_NOTHING, _NO_STRETCHES, _NOTHING, _NO_STRETCHES, *[_NOTHING] * 4)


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
    blocks: Blocks  # of the distinct subjects that have weight
    rates: Rates | None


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
    alike: Ints | None = None  # for each subject, the first that is identical to it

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
        alike = np.arange(len(self.X)) if self.alike is None else self.alike
        rows = np.flatnonzero(np.bincount(alike, self.shares))
        place = np.zeros(len(alike), dtype=np.int64)
        place[rows] = np.arange(len(rows))
        return rows, place[alike]

    @cached_property
    def shares(self) -> Floats:
        """The subjects' weights, summing to 1 over those with exposure."""
        weights = self.weights * (self.exposure > 0)
        return weights / weights.sum()

    @cached_property
    def _blocks(self) -> Blocks:
        rows, member = self.merged
        shares = np.bincount(member, self.shares, len(rows))
        evidence = self.evidence.only(rows)
        if self.deaths is not None:
            survival = Survival(np.ones(len(rows)), self.deaths.died[rows], 0.0)
            evidence = replace(evidence, survival=survival)
        return evidence.blocks(self.X[rows], shares)

    @cached_property
    def targets(self) -> Floats:
        """Each quantile times the mean of x."""
        return np.outer(self.taus, np.einsum("i,ij->j", self.shares, self.X))

    def log_drift(self, u: Floats) -> Floats:
        """Log κ, for each stratum."""
        assert self.events is not None
        pieces = self.events.pieces
        moved = (u[self.places.events] - pieces.crude)[: pieces.size]
        return np.einsum("sj,j->s", self.events.absorbed, moved)

    def state(self, u: Floats) -> State:
        """Work out the curves, exposures and hazards."""
        curves, blocks = u[self.places.curves].reshape(len(self.taus), -1), self._blocks
        if not self.has_rates:
            return State(curves, blocks, None)
        rows, events = self.merged[0], self.events
        of_events, of_deaths = (
            _NO_RATE if own is None else own.pieces.rate(self.shares, rows)
            for own in (events, self.deaths)
        )
        rates = Rates(
            of_events,
            of_deaths,
            self.deaths is not None and self.deaths.linked,
            np.empty((1, 0)) if events is None else np.ascontiguousarray(events.absorbed),
            np.zeros(len(rows), dtype=np.int64) if events is None else events.strata[rows],
            np.ones(1 if events is None else len(events.absorbed)),
            float(self.weights.sum()),
        )
        blocks = blocks._replace(offsets=blocks.offsets.copy(), survival=blocks.survival.copy())
        set_inputs(rates, u[self.places.curves.stop :], blocks)
        return State(curves, blocks, rates)
