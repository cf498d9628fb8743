"""What sets a subject's exposure at any time: its stratum and its time-varying covariates."""

from dataclasses import dataclass

import numpy as np

from rqr_plugin.arrays import Floats, Ints, changes
from rqr_plugin.estimation.exposure.baseline import Baseline

BEFORE = -1.0  # a time before every origin


@dataclass(frozen=True)
class Paths:
    """Steps, sorted by subject and start. Each holds until its subject's next, or for ever."""

    strata: Ints  # each subject's
    subject: Ints
    start: Floats
    z: Floats  # (steps, time-varying covariates)

    @classmethod
    def constant(cls, strata: Ints, z: Floats) -> "Paths":
        """One step for each subject."""
        return cls(strata, np.arange(len(strata)), np.full(len(strata), BEFORE), z)

    @property
    def begins(self) -> Floats:
        """The start of each subject's first step."""
        return self.start[changes(self.subject)]

    def only(self, rows: slice) -> "Paths":
        """The paths of a run of subjects."""
        first, stop, _ = rows.indices(len(self.strata))
        own = slice(*self.subject.searchsorted([first, stop]))
        return Paths(self.strata[rows], self.subject[own] - first, self.start[own], self.z[own])

    def exposures(self, baseline: Baseline, since: Floats, times: Floats) -> Floats:
        """The exposure from each subject's ``since`` to ``times``, shaped (times, subjects).

        A first step reaches back to ``since``. ``times`` has one column, or one for each subject.
        """
        heads, strata = changes(self.subject), self.strata[self.subject]
        times = np.maximum(times, since)
        if heads.all():
            return baseline.between(since, times, self.strata, self.z)
        start = np.maximum(np.where(heads, BEFORE, self.start), since[self.subject])
        stop = np.where(np.roll(heads, -1), start, np.roll(start, -1))
        gained = baseline.between(start, stop, strata, self.z)
        earlier = np.cumsum(gained) - gained
        earlier -= earlier[heads][self.subject]
        # Complex numbers sort by their real part first, so this finds each time's own step.
        keys = np.arange(len(since)) + 1j * times
        step = (self.subject + 1j * start).searchsorted(keys, "right") - 1
        return earlier[step] + baseline.between(start[step], times, self.strata, self.z[step])
