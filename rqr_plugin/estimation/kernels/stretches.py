"""Sums over stretches of time, for a rate that is constant on pieces and multiplied by exp(z'θ).

The rate's parameters are φ, the log of its integral over each piece, and then θ.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.kernels.compiled import helper, kernel


class Stretches(NamedTuple):
    """Each runs from the share ``low`` of its ``first`` piece to ``high`` of its ``last``."""

    subject: Ints
    first: Ints
    low: Floats
    last: Ints
    high: Floats
    z: Floats  # (stretches, covariates)


@kernel
def integrate_rate(stretches: Stretches, parameters: Floats, factors: Floats, out: Floats) -> None:
    """Fill ``factors`` with each stretch's exp(z'θ), and ``out`` with the rate's integral."""
    first, last, z = stretches.first, stretches.last, stretches.z
    size = len(parameters) - z.shape[1]
    masses, before = np.zeros(size), np.zeros(size + 1)
    for j in range(size):
        masses[j] = np.exp(parameters[j])
        before[j + 1] = before[j] + masses[j]
    for w in range(len(first)):
        linear = 0.0
        for q in range(z.shape[1]):
            linear += z[w, q] * parameters[size + q]
        factors[w] = np.exp(linear) if z.shape[1] else 1.0
        # The ends are kept apart from the running total, whose rounding could swamp a short one.
        if first[w] == last[w]:
            covered = (stretches.high[w] - stretches.low[w]) * masses[first[w]]
        else:
            covered = (1 - stretches.low[w]) * masses[first[w]] + stretches.high[w] * masses[
                last[w]
            ]
            covered += before[last[w]] - before[first[w] + 1]
        out[w] = factors[w] * covered


@helper
def add_by_piece(stretches: Stretches, parameters: Floats, values: Floats, out: Floats) -> None:
    """Add to each piece the sum of ``values`` times the part of its mass that is covered."""
    first, last, size = stretches.first, stretches.last, len(out)
    ends, changes = np.zeros(size), np.zeros(size)
    for w in range(len(first)):
        ends[first[w]] -= values[w] * stretches.low[w]
        ends[last[w]] += values[w] * stretches.high[w]
        changes[first[w]] += values[w]
        changes[last[w]] -= values[w]
    covering = 0.0
    for j in range(size):
        covering += changes[j]
        out[j] += (covering + ends[j]) * np.exp(parameters[j])
