"""A rate that is constant on a few pieces of time, and multiplied by exp(z'θ).

Its parameters are φ, the log of each piece's share of the cumulative rate, and then θ. Window w
covers the share Y[w, j] of piece j, so its exposure is exp(z'θ)·Σⱼ Y[w, j]·exp(φⱼ). The events'
baseline and the hazard of a terminal event are both of this form.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.timeline import Timeline
from rqr_plugin.estimation.kernels.rates import Rate
from rqr_plugin.estimation.kernels.stretches import Stretches, integrate_rate

# A dense array while that is small, since sparse ones cost more in overhead; else a sparse one.
Matrix = Any
_MOST_DENSE = 1_000_000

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


def stretches(
    timeline: Timeline,
    subject: Ints,
    start: Floats,
    stop: Floats,
    strata: Ints | int,
    z: Floats,
    *,
    events: bool = False,
) -> Stretches:
    """The intervals (start, stop]. For ``events``, an instant stands for its whole piece."""
    instant, just_before = start >= stop, np.nextafter(stop, -np.inf)
    first, low = timeline.locate(np.where(instant, just_before, start), strata)
    last = timeline.locate(just_before, strata).knot
    assert low is not None
    left, right = timeline.knots[last], timeline.knots[last + 1]
    high = np.where(instant, float(events), np.clip((stop - left) / (right - left), 0.0, 1.0))
    # Each stratum has one knot more than it has pieces.
    return Stretches(
        subject, first - strata, low * ~instant, last - strata, high, z.copy(order="C")
    )


def _take(stretches: Stretches, rows: Ints) -> Stretches:
    return Stretches(*(values.take(rows, axis=0) for values in stretches))


def _cover(stretches: Stretches, size: int) -> Matrix:
    """The share of each piece that each stretch covers."""
    lengths = stretches.last - stretches.first + 1
    bounds = np.append(0, np.cumsum(lengths))
    shares = np.ones(bounds[-1])
    shares[bounds[1:] - 1] = stretches.high
    shares[bounds[:-1]] -= stretches.low
    pieces = np.arange(bounds[-1]) + np.repeat(stretches.first - bounds[:-1], lengths)
    return _compact(sparse.csr_array((shares, pieces, bounds), (len(lengths), size)))


@dataclass(frozen=True)
class Pieces:
    """The windows and events of the subjects. An event may be known only to lie in a stretch."""

    timeline: Timeline
    windows: Stretches
    events: Stretches
    counts: Floats  # of each of the events
    weights: Floats  # the data's own, of each subject

    @property
    def size(self) -> int:
        """The number of pieces."""
        return self.timeline.n_pieces

    @cached_property
    def strata(self) -> Ints:
        """Each piece's stratum."""
        return np.delete(self.timeline.strata, self.timeline.bounds[:-1])

    @cached_property
    def _window_cover(self) -> Matrix:
        return _cover(self.windows, self.size)

    @cached_property
    def _event_cover(self) -> Matrix:
        return _cover(self.events, self.size)

    @cached_property
    def crude(self) -> Floats:
        """The parameters with no frailty and no effects."""
        cover = self._event_cover
        seen = (self.counts * self.weights[self.events.subject] / cover.sum(axis=1)) @ cover
        watched = self.weights[self.windows.subject] @ self._window_cover
        return np.append(np.log(seen / watched), np.zeros(self.windows.z.shape[1]))

    @cached_property
    def _vague(self) -> tuple[Ints, Stretches]:
        """The events that could lie in more than one piece."""
        rows = np.flatnonzero(self.events.first < self.events.last)
        return rows, _take(self.events, rows)._replace(z=np.empty((len(rows), 0)))

    def rate(self, weights: Floats, kept: Ints) -> Rate:
        """For the kernels: everyone's events under these weights, and the windows of those kept."""
        place = np.full(len(weights), -1)
        place[kept] = np.arange(len(kept))
        windows = self.windows._replace(subject=place[self.windows.subject])
        windows = _take(windows, np.flatnonzero(windows.subject >= 0))
        (rows, vague), counts = self._vague, self.counts * weights[self.events.subject]
        vague_counts, sums = counts[rows], np.einsum("e,eq->q", counts, self.events.z)
        counts[rows] = 0.0
        observed = np.concatenate([np.bincount(self.events.first, counts, self.size), sums])
        room = (np.zeros(size) for size in (len(windows.z), len(windows.z), len(kept)))
        return Rate(self.crude, windows, observed, vague, vague_counts, *room)

    def cumulative(self, parameters: Floats) -> Floats:
        """The cumulative rate at the timeline's knots."""
        bounds, masses = self.timeline.bounds, np.exp(parameters[: self.size])
        cumulative = np.zeros(bounds[-1])
        for stratum, (first, end) in enumerate(pairwise(bounds.tolist())):
            np.cumsum(masses[first - stratum : end - stratum - 1], out=cumulative[first + 1 : end])
        return cumulative

    @staticmethod
    def _integrals(stretches: Stretches, parameters: Floats) -> tuple[Floats, Floats]:
        factors, integrals = np.empty((2, len(stretches.z)))
        integrate_rate(stretches, np.ascontiguousarray(parameters), factors, integrals)
        return factors, integrals

    def exposures(self, parameters: Floats) -> Floats:
        """Each subject's exposure e."""
        parts = self._integrals(self.windows, parameters)[1]
        return np.bincount(self.windows.subject, parts, len(self.weights))

    def event_rates(self, parameters: Floats) -> Floats:
        """The rate's integral over each event's stretch."""
        return self._integrals(self.events, parameters)[1]

    def _shares(self, parameters: Floats) -> Matrix:
        """How each event is spread over the pieces: in proportion to the rate."""
        masses, cover = np.exp(parameters[: self.size]), self._event_cover
        return cover * masses[None, :] * (1 / (cover @ masses))[:, None]

    def events_by_piece(self) -> Floats:
        """The data's weighted events in each piece, at the crude rates."""
        return (self.counts * self.weights[self.events.subject]) @ self._shares(self.crude)

    def lost_information(self, parameters: Floats, weights: Floats) -> Floats:
        """The derivative of the observed events, which is 0 unless some are spread over pieces."""
        lost = np.zeros((len(parameters),) * 2)
        if len(self._vague[0]):
            shares, counts = self._shares(parameters), self.counts * weights[self.events.subject]
            crossed = dense(shares.T @ (shares * counts[:, None]))
            lost[: self.size, : self.size] = np.diag(counts @ shares) - crossed
        return lost

    def _by_subject(self, stretches: Stretches, factors: Floats, parts: list[Any]) -> Matrix:
        places = (stretches.subject, np.arange(len(factors)))
        total = sparse.csr_array((factors, places), shape=(len(self.weights), len(factors)))
        if not sparse.issparse(parts[0]):
            return _compact(total @ np.hstack(parts))
        return _compact(sparse.hstack([total @ sparse.csr_array(part) for part in parts]))

    def log_gradients(self, parameters: Floats) -> Matrix:
        """∂log eᵢ, with a row for each subject."""
        windows, masses = self.windows, np.exp(parameters[: self.size])
        factors, exposures = self._integrals(windows, parameters)
        totals = np.maximum(np.bincount(windows.subject, exposures, len(self.weights)), 1e-100)
        parts = [self._window_cover * masses[None, :], windows.z * (exposures / factors)[:, None]]
        return self._by_subject(windows, factors / totals[windows.subject], parts)

    def own_events(self, parameters: Floats) -> Matrix:
        """Each subject's events in each piece, and the sum of z over them."""
        return self._by_subject(self.events, self.counts, [self._shares(parameters), self.events.z])
