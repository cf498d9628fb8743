"""When a subject with no history is taken to have entered the study.

The curves describe subjects at their entry. If risk bears on death, those still alive later are
a selected group, and how far selected depends on how long ago they entered. A subject known only
to be alive at a time is given the mean entry of those in its stratum who were followed then.
"""

from itertools import pairwise

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.subjects import Subjects

_PERIODS = 50


def counting_starts(
    subjects: Subjects, strata: Ints | None, since: Floats
) -> tuple[Floats, Floats]:
    """For subjects alive at ``since``: when their counting starts, and when they entered.

    Nobody is counted, or dies, before its stratum opens. Without ``strata``, all are one stratum.
    """
    follow_up = subjects.follow_up
    fitted = follow_up.strata
    if strata is None:
        strata, fitted = np.zeros(len(since), dtype=np.int64), np.zeros_like(fitted)
    start, entry = np.empty((2, len(since)))
    for stratum in np.unique(strata):
        own, members = strata == stratum, fitted == stratum
        entries = follow_up.entries[members]
        first = entries.min()
        # As in the fit, a window that opens at the first entry includes the events at that instant.
        start[own] = np.where(since[own] > first, since[own], np.nextafter(first, -np.inf))
        known = _mean_entries(entries, follow_up.exits[members], subjects.weights[members])
        entry[own] = np.minimum(np.interp(since[own], *known), start[own])
    return start, entry


def _mean_entries(entries: Floats, exits: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Rising times, and the mean entry of those followed about then.

    The means are over the time followed in each of some equal periods. Joined by lines, they do
    not jump when a subject, or a whole wave of subjects, enters or leaves.
    """
    times, means = [entries.min()], [entries.min()]
    if np.ptp(entries):
        edges = np.linspace(entries.min(), exits.max(), _PERIODS + 1)
        least = 1e-9 * np.sum(weights * (exits - entries))
        for low, high in pairwise(edges):
            start, stop = entries.clip(low, high), exits.clip(low, high)
            followed = weights * (stop - start)
            if followed.sum() > least:
                times.append(np.average((start + stop) / 2, weights=followed))
                means.append(np.average(entries, weights=followed))
    return np.array(times), np.array(means)
