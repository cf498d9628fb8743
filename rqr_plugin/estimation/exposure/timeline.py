"""The times at which a cumulative rate is known, and how to read it between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints


class Places(NamedTuple):
    """Times, each as the knot before it and its share of the way to the next."""

    knot: Ints
    share: Floats | None  # None on a step function

    def read(self, values: Floats) -> Floats:
        """The function with these ``values`` at the knots, which are the last axis."""
        at = values.take(self.knot, axis=-1)
        if self.share is None:
            return at
        return at + self.share * (values.take(self.knot + 1, axis=-1) - at)


@dataclass(frozen=True)
class Timeline:
    """Each stratum's rising knots, end to end. Beyond a stratum's knots a function is flat."""

    knots: Floats
    bounds: Ints  # stratum s has the knots from bounds[s] up to bounds[s + 1]
    linear: bool  # linear between knots, or else a step function that jumps at them

    @classmethod
    def of(cls, knots: list[Floats], *, linear: bool) -> "Timeline":
        """Join the strata's knots."""
        return cls(np.concatenate(knots), np.cumsum([0, *map(len, knots)]), linear)

    @property
    def strata(self) -> Ints:
        """Each knot's stratum."""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    @property
    def n_pieces(self) -> int:
        """The number of stretches between neighbouring knots of one stratum."""
        return len(self.knots) - len(self.bounds) + 1

    def own(self, stratum: int) -> slice:
        """Where a stratum's knots lie."""
        return slice(self.bounds[stratum], self.bounds[stratum + 1])

    def locate(self, times: Floats | float, strata: Ints | int = 0) -> Places:
        """Find times, each in its stratum. The two arguments broadcast."""
        times, strata = np.broadcast_arrays(np.asarray(times, dtype=float), strata)
        knot = np.zeros(times.shape, dtype=np.int64)
        for stratum in range(len(self.bounds) - 1):
            members = ... if len(self.bounds) == 2 else strata == stratum
            # A linear function's last knot is read as the far end of the piece before it.
            inner = self.knots[self.own(stratum)][1 : -1 if self.linear else None]
            knot[members] = self.bounds[stratum] + inner.searchsorted(times[members], "right")
        if not self.linear:
            return Places(knot, None)
        left, right = self.knots[knot], self.knots[knot + 1]
        return Places(knot, np.clip((times - left) / (right - left), 0.0, 1.0))


def step_knots(origin: float, times: Floats) -> Floats:
    """Knots for a step function that is 0 at ``origin`` and may rise just after it.

    Its values are 0, its value before the first of ``times``, and its value at each.
    """
    after = min(np.nextafter(origin, np.inf), times[0])
    return np.concatenate([[np.nextafter(origin, -np.inf), after], times])
