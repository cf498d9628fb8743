"""The variance of a curve at all its times, without a table of subjects by times.

Each subject's influence on the curve is φᵢ(t) = vᵢ(t)'g(t), for a few functions g that all share
and coefficients vᵢ that change only when something happens to the subject. So the variance
Σ φᵢ(t)² is g(t)'·{Σ vᵢ(t)·vᵢ(t)'}·g(t), and the matrix is a running sum of its changes.
"""

import numpy as np

from rqr_plugin.arrays import Floats, Ints, changes
from rqr_plugin.estimation.comparators.risk_sets import SlotRanges, before


class Terms:
    """The shared functions, on ``size`` slots, and the changes in their coefficients."""

    def __init__(self, size: int) -> None:
        self.functions: list[Floats] = [np.ones(size)]
        # Subjects, slots, and the amounts by which the coefficients of some functions change.
        self.changes: list[tuple[Ints, Ints, dict[int, Floats | float]]] = []

    def _position(self, function: Floats | None) -> int:
        if function is None:
            return 0
        if not any(function is known for known in self.functions):
            self.functions.append(function)
        return [function is known for known in self.functions].index(True)

    def add(self, subject: Ints, slot: Ints, amount: Floats, times: Floats | None = None) -> None:
        """From its slot on, each subject has ``amount``, multiplied by the function ``times``."""
        self.changes.append((subject, slot, {self._position(times): amount}))

    def accrue(
        self,
        subject: Ints,
        spans: SlotRanges,
        rate: Floats | float,
        jumps: Floats,
        times: Floats | None = None,
    ) -> None:
        """Likewise, with the amount ``rate``·Σ ``jumps`` over the span's slots so far."""
        total, level = before(jumps), self._position(times)
        rising = self._position(total[1:] if times is None else total[1:] * times)
        for slot, signed in ((spans.first, rate), (spans.last, -rate)):
            self.changes.append((subject, slot, {rising: signed, level: -signed * total[slot]}))


def sum_of_squares(terms: Terms, weights: Floats, clusters: Ints | None) -> Floats:
    """Σ φ(t)² over the clusters, or else over the subjects, at each slot."""
    functions, size = terms.functions, len(terms.functions[0])
    subject, slot = (np.concatenate([change[k] for change in terms.changes]) for k in (0, 1))
    unit = subject if clusters is None else clusters[subject]
    order = np.argsort(unit * (size + 1) + slot)
    unit, slot, weights = unit[order], slot[order], weights[subject[order]]
    heads = np.flatnonzero(changes(unit))
    lengths = np.diff(heads, append=len(unit))

    coefficients = []
    for k in range(len(functions)):
        parts = [np.broadcast_to(by.get(k, 0.0), len(who)) for who, _, by in terms.changes]
        steps = np.concatenate(parts)[order]
        total = before(steps if clusters is None else steps * weights)
        coefficients.append(total[1:] - np.repeat(total[heads], lengths))

    variance = np.zeros(size)
    for j, first in enumerate(coefficients):
        # Without clusters, a frequency weight stands for that many separate subjects.
        first = first * weights if clusters is None else first
        for k in range(j + 1):
            products = first * coefficients[k]
            steps = np.diff(products, prepend=0.0)
            steps[heads] = products[heads]
            total = np.cumsum(np.bincount(slot, steps, size + 1)[:size])
            variance += (1 if j == k else 2) * total * functions[j] * functions[k]
    return np.maximum(variance, 0.0)
