"""A rate that is constant on a few pieces of time, and multiplied by exp(z'θ).

Its parameters are φ, the log of each piece's share of the cumulative rate, and then θ. Window w
covers the share Y[w, j] of piece j, so its exposure is exp(z'θ)·Σⱼ Y[w, j]·exp(φⱼ). The events'
baseline and the hazard of a terminal event are both of this form.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.timeline import Timeline

# A dense array while that is small, since sparse ones cost more in overhead; else a sparse one.
Matrix = Any
_MOST_DENSE = 1_000_000

# Each piece has this much of an imaginary event at its crude rate, which keeps φ finite when a
# replicate leaves the piece empty.
PRIOR_EVENTS = 0.05
# Likewise each standardised effect, and the link of death to risk, has a normal prior about 0
# with this spread. That is the information in a twenty-fifth of an event.
PRIOR_SPREAD = 5.0

_MOST_PIECES = 60
_LEAST_EVENTS = 8


def quantile_knots(first: float, last: float, times: Floats, weights: Floats) -> Floats:
    """Cut (first, last] at event times, into pieces with about equal numbers of events.

    More pieces follow the rate better, but each takes up a little of the frailty of the subjects
    seen in it. Their number grows as the cube root of the events, as a histogram's should.
    """
    order, total = np.argsort(times), weights.sum()
    count = int(min(np.ceil(2 * np.cbrt(total) - 1e-9), total // _LEAST_EVENTS, _MOST_PIECES))
    reached = np.cumsum(weights[order]).searchsorted(total * np.arange(1, count) / count - 1e-9)
    cuts = np.unique(times[order][reached])
    return np.concatenate([[first], cuts[(cuts > first) & (cuts < times.max())], [last]])


def dense(matrix: Matrix) -> Floats:
    """The matrix as an ordinary array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _compact(matrix: Matrix) -> Matrix:
    small = matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE
    return dense(matrix) if small else sparse.csr_array(matrix)


def coverage(timeline: Timeline, start: Floats, stop: Floats, strata: Ints | int) -> Matrix:
    """The share of each piece that each interval (start, stop] covers."""
    low, high = timeline.locate(start, strata), timeline.locate(stop, strata)
    bounds = np.append(0, np.cumsum(high.knot - low.knot + 1))
    shares = np.ones(bounds[-1])
    shares[bounds[1:] - 1] = high.share
    shares[bounds[:-1]] -= low.share
    # Each stratum has one knot more than it has pieces.
    pieces = np.arange(bounds[-1]) + np.repeat(low.knot - strata - bounds[:-1], np.diff(bounds))
    return _compact(sparse.csr_array((shares, pieces, bounds), (len(start), timeline.n_pieces)))


def containing(timeline: Timeline, times: Floats, strata: Ints | int) -> Matrix:
    """A 1 for the piece, open on the left, that holds each time."""
    pieces = timeline.locate(np.nextafter(times, -np.inf), strata).knot - strata
    places = (np.ones(len(times)), pieces, np.arange(len(times) + 1))
    return _compact(sparse.csr_array(places, (len(times), timeline.n_pieces)))


class Stretches(NamedTuple):
    """Stretches of time: whose they are, their `coverage` and their covariates."""

    owner: Ints
    cover: Matrix
    z: Floats


@dataclass(frozen=True)
class Pieces:
    """The windows and events of ``n`` subjects. An event may be known only to lie in a span."""

    timeline: Timeline
    n: int
    windows: Stretches
    events: Stretches
    counts: Floats  # of each of the events
    crude: Floats  # the parameters with no frailty and no effects

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        windows: Stretches,
        events: Stretches,
        counts: Floats,
        weights: Floats,
    ) -> "Pieces":
        """Work out the crude rates under the subjects' weights."""
        shares = counts * weights[events.owner] / events.cover.sum(axis=1)
        seen, watched = shares @ events.cover, weights[windows.owner] @ windows.cover
        crude = np.append(np.log(seen / watched), np.zeros(windows.z.shape[1]))
        return cls(timeline, len(weights), windows, events, counts, crude)

    @property
    def size(self) -> int:
        """The number of pieces."""
        return self.timeline.n_pieces

    @cached_property
    def strata(self) -> Ints:
        """Each piece's stratum."""
        return np.delete(self.timeline.strata, self.timeline.bounds[:-1])

    @cached_property
    def _by_piece(self) -> tuple[Matrix, Matrix]:
        return self.windows.cover.T, self.events.cover.T

    @cached_property
    def spread_out(self) -> bool:
        """Whether some events could lie in more than one piece."""
        return bool((self.events.cover > 0).sum() > len(self.counts))

    def cumulative(self, parameters: Floats) -> Floats:
        """The cumulative rate at the timeline's knots."""
        bounds, masses = self.timeline.bounds, np.exp(parameters[: self.size])
        parts = np.split(masses, bounds[1:-1] - np.arange(1, len(bounds) - 1))
        return np.concatenate([np.append(0.0, np.cumsum(part)) for part in parts])

    def _parts(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """exp(φ), and each window's exp(z'θ) and exposure."""
        masses = np.exp(parameters[: self.size])
        factors = np.exp(np.einsum("wq,q->w", self.windows.z, parameters[self.size :]))
        return masses, factors, factors * (self.windows.cover @ masses)

    def exposures(self, parameters: Floats) -> Floats:
        """Each subject's exposure e."""
        return np.bincount(self.windows.owner, self._parts(parameters)[2], self.n)

    def observed(self, parameters: Floats, weights: Floats) -> Floats:
        """The events in each piece, and the sum of z over them.

        A count at a visit is spread over its span in proportion to the rate.
        """
        masses, events = np.exp(parameters[: self.size]), self.events
        counts = self.counts * weights[events.owner]
        by_piece = masses * (self._by_piece[1] @ (counts / (events.cover @ masses)))
        return np.append(by_piece, np.einsum("e,eq->q", counts, events.z))

    def expected(self, parameters: Floats, risks: Floats) -> Floats:
        """Σ rᵢ·∂eᵢ, which is what `observed` should be for the weighted ``risks`` r."""
        (masses, factors, exposures), own = self._parts(parameters), risks[self.windows.owner]
        by_piece = masses * (self._by_piece[0] @ (own * factors))
        return np.append(by_piece, np.einsum("w,wq->q", own * exposures, self.windows.z))

    def prior(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The priors' part of expected less observed, and the derivative of that."""
        expected = PRIOR_EVENTS * np.exp(parameters - self.crude)[: self.size]
        effects = parameters[self.size :]
        ridge = np.full(len(effects), PRIOR_SPREAD**-2)
        return np.append(expected - PRIOR_EVENTS, ridge * effects), np.append(expected, ridge)

    def information(self, parameters: Floats, risks: Floats) -> Floats:
        """Σ rᵢ·∂²eᵢ: the derivative of `expected`."""
        (masses, factors, exposures), z = self._parts(parameters), self.windows.z
        own = risks[self.windows.owner]
        sums = self._by_piece[0] @ (
            np.column_stack([np.ones(len(z)), z]) * (own * factors)[:, None]
        )
        sums *= masses[:, None]
        cross = sums[:, 1:]
        return np.block([[np.diag(sums[:, 0]), cross], [cross.T, (z.T * (own * exposures)) @ z]])

    def lost_information(self, parameters: Floats, weights: Floats) -> Floats:
        """The derivative of `observed`, which is 0 unless events are spread out."""
        lost = np.zeros((len(parameters),) * 2)
        if self.spread_out:
            shares, counts = self._shares(parameters), self.counts * weights[self.events.owner]
            crossed = dense(shares.T @ (shares * counts[:, None]))
            lost[: self.size, : self.size] = np.diag(counts @ shares) - crossed
        return lost

    def _shares(self, parameters: Floats) -> Matrix:
        masses, cover = np.exp(parameters[: self.size]), self.events.cover
        return cover * masses[None, :] * (1 / (cover @ masses))[:, None]

    def _by_subject(self, spans: Stretches, factors: Floats, parts: list[Any]) -> Matrix:
        places = (spans.owner, np.arange(len(factors)))
        total = sparse.csr_array((factors, places), shape=(self.n, len(factors)))
        if not sparse.issparse(parts[0]):
            return _compact(total @ np.hstack(parts))
        return _compact(sparse.hstack([total @ sparse.csr_array(part) for part in parts]))

    def log_gradients(self, parameters: Floats) -> Matrix:
        """∂log eᵢ, with a row for each subject."""
        (masses, factors, exposures), windows = self._parts(parameters), self.windows
        totals = np.maximum(np.bincount(windows.owner, exposures, self.n), 1e-100)
        parts = [windows.cover * masses[None, :], windows.z * (exposures / factors)[:, None]]
        return self._by_subject(windows, factors / totals[windows.owner], parts)

    def own_events(self, parameters: Floats) -> Matrix:
        """Each subject's part of `observed`."""
        return self._by_subject(self.events, self.counts, [self._shares(parameters), self.events.z])
