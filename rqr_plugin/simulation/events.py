"""The times of simulated subjects' events."""

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.simulation.cohort import Cohort, by_stratum

# A very clumped process has gaps too short for floating point, and its events would coincide.
_LEAST_GAP = 1e-7


def event_times(
    cohort: Cohort, dispersion: float, rng: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """Each row's stretch, each stretch's last row, which has no event, and each row's stop."""
    stretches = cohort.stretches
    stretch, shares = (
        _poisson(cohort.expected, rng)
        if dispersion == 1
        else _renewal(stretches.subject, cohort.expected, dispersion, rng)
    )
    last = np.cumsum(np.bincount(stretch)) - 1
    means = cohort.floor[stretch] + shares * cohort.rise[stretch]
    stop = by_stratum(cohort.inverses, cohort.strata[stretches.subject][stretch], means)
    stop = stop.clip(stretches.start[stretch], stretches.stop[stretch])
    stop[last] = stretches.stop
    return stretch, last, stop


def _poisson(expected: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each row's stretch, and the share of the stretch's expected count that has passed by then."""
    rows = rng.poisson(expected) + 1
    stretch, last = np.repeat(np.arange(len(rows)), rows), np.cumsum(rows) - 1
    # Given its count, a stretch's event times are sorted uniform draws on the baseline's
    # scale. Normalised sums of exponentials give those without sorting.
    running = np.cumsum(rng.exponential(size=len(stretch)))
    running -= np.append(0.0, running[last[:-1]])[stretch]
    return stretch, running / running[last][stretch]


def _renewal(
    subject: Ints, expected: Floats, dispersion: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """The same for a stationary process with gamma gaps, which runs on through all the stretches.

    The stretches' expected counts are laid end to end, and each subject's events along its part.
    """
    edges, heads = np.append(0.0, np.cumsum(expected)), np.unique(subject, return_index=True)[1]
    starts, ends = edges[heads], edges[np.append(heads[1:], len(subject))]
    # The wait for the first event is a uniform part of a gap that is drawn by its length.
    first = rng.random(len(heads)) * rng.gamma(1 / dispersion + 1, dispersion, len(heads))
    latest = starts + first
    found = [latest[latest < ends]]
    while (going := latest < ends).any():
        latest, ends = latest[going], ends[going]
        sizes = np.ceil(ends - latest + dispersion).astype(np.int64)
        owner, last = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - 1
        running = np.cumsum(rng.gamma(1 / dispersion, dispersion, len(owner)) + _LEAST_GAP)
        positions = running + (latest - np.append(0.0, running[last[:-1]]))[owner]
        found.append(positions[positions < ends[owner]])
        latest = positions[last]

    positions = np.concatenate(found)
    stretch = edges.searchsorted(positions, "right") - 1
    shares = np.append((positions - edges[stretch]) / expected[stretch], np.ones(len(expected)))
    stretch = np.append(stretch, np.arange(len(expected)))
    order = np.lexsort((shares, stretch))
    return stretch[order], shares[order]
