"""Three summaries of a mean function up to one time, with each subject's influence on them.

They are the mean m(t); its area ∫ m(u) du; and the rate while alive, m(t) / ∫ S(u) du, where S is
the chance of being alive. The integrals run from the first entry to t.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.comparators.mean_function import MeanEstimate

SUMMARIES = ("mean", "area", "rate while alive")


class Summaries(NamedTuple):
    """In the order of ``SUMMARIES``."""

    values: Floats
    influence: Floats  # (summaries, subjects), and 0 for a subject outside the group


def summarise(found: MeanEstimate, time: float, members: Floats) -> Summaries:
    """Summarise the mean of the subjects whose ``members`` is 1. Past its end a curve is flat."""
    times, n = found.times, len(members)
    # Each summary is a weighted sum of a curve's values, and so is its influence.
    lengths = np.diff(np.minimum(times, time), append=time)
    at_time = np.zeros(len(times))
    last = times.searchsorted(time, "right") - 1
    at_time[last], area = 1.0, lengths.copy()
    if found.linear:
        covered = lengths[:-1] / np.diff(times)
        moved = lengths[:-1] * covered / 2
        area[:-1] -= moved
        area[1:] += moved
        if last < len(covered):
            at_time[last : last + 2] = 1 - covered[last], covered[last]

    mean, lived = at_time @ found.mean, lengths @ found.alive
    on_mean, on_lived = found.on_mean.on_sum(at_time, n), found.on_alive.on_sum(lengths, n)
    on_rate = (on_mean - on_lived * mean / lived) / lived
    return Summaries(
        np.array([mean, area @ found.mean, mean / lived]),
        np.array([on_mean, found.on_mean.on_sum(area, n), on_rate]) * members,
    )
