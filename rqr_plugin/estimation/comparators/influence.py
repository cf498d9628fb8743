"""Each subject's influence on a curve at all its times, without a table of subjects by times.

A subject's influence φᵢ(t) is the derivative of the curve with respect to its weight, and the
curve's robust variance is Σ φᵢ(t)². Here φᵢ(t) = vᵢ(t)'g(t), for a few functions g that all share
and coefficients vᵢ that change only when something happens to the subject. So the variance is
g(t)'·{Σ vᵢ(t)·vᵢ(t)'}·g(t), and the matrix is a running sum of its changes.

A slot is a position among the curve's times.
"""

import numpy as np

from rqr_plugin.arrays import Floats, Ints, changes
from rqr_plugin.estimation.comparators.risk_sets import SlotRanges, before


class Influence:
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

    def add(self, subject: Ints, slot: Ints, amount: Floats, factor: Floats | None = None) -> None:
        """Add ``amount``, multiplied by the function ``factor``, from each subject's slot on."""
        self.changes.append((subject, slot, {self._position(factor): amount}))

    def accrue(
        self,
        subject: Ints,
        spans: SlotRanges,
        rate: Floats | float,
        jumps: Floats,
        factor: Floats | None = None,
    ) -> None:
        """Add ``rate``·``factor``·Σ ``jumps``, summed over the slots of each span so far."""
        total, flat = before(jumps), self._position(factor)
        rising = self._position(total[1:] if factor is None else total[1:] * factor)
        for slot, signed in ((spans.first, rate), (spans.last, -rate)):
            self.changes.append((subject, slot, {rising: signed, flat: -signed * total[slot]}))

    def on_sum(self, multipliers: Floats, n: int) -> Floats:
        """Each of ``n`` subjects' influence on the sum over slots of ``multipliers``·curve."""
        from_slot_on = [before((multipliers * each)[::-1])[::-1] for each in self.functions]
        total = np.zeros(n)
        for subject, slot, amounts in self.changes:
            for k, amount in amounts.items():
                total += np.bincount(subject, amount * from_slot_on[k][slot], n)
        return total

    def variance(self, weights: Floats, clusters: Ints | None) -> Floats:
        """Σ φ(t)² over the clusters, or else over the subjects, at each slot."""
        functions, size = self.functions, len(self.functions[0])
        subject, slot = (np.concatenate([change[k] for change in self.changes]) for k in (0, 1))
        unit = subject if clusters is None else clusters[subject]
        order = np.argsort(unit * (size + 1) + slot)
        unit, slot, weights = unit[order], slot[order], weights[subject[order]]
        heads = np.flatnonzero(changes(unit))
        lengths = np.diff(heads, append=len(unit))

        coefficients = []
        for k in range(len(functions)):
            parts = [np.broadcast_to(by.get(k, 0.0), len(who)) for who, _, by in self.changes]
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


def sandwich(influence: Floats, weights: Floats, clusters: Ints | None) -> Floats:
    """The robust covariance of some estimates, from influences shaped (estimates, subjects).

    Without clusters, a weight stands for that many separate subjects. For sampling weights, make
    each subject a cluster.
    """
    if clusters is None:
        return (influence * weights) @ influence.T
    totals = np.zeros((len(influence), clusters.max() + 1))
    for total, row in zip(totals, influence, strict=True):
        total += np.bincount(clusters, weights * row)
    return totals @ totals.T
