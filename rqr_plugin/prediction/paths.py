"""What sets a subject's exposure at any time: its stratum and its time-varying covariates."""

from dataclasses import dataclass

import numpy as np

from rqr_plugin.arrays import Floats, Ints, changes
from rqr_plugin.estimation.exposure.baseline import Baseline

BEFORE = -1.0  # a time before every origin


@dataclass(frozen=True)
class Paths:
    """Each subject's time-varying covariates, as steps sorted by subject and start.

    A step's values hold until its subject's next step, and those of the last step for ever.
    """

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

    def only(self, rows: slice | Ints) -> "Paths":
        """The paths of some of the subjects."""
        kept = np.arange(*rows.indices(len(self.strata))) if isinstance(rows, slice) else rows
        first, after = self.subject.searchsorted(kept), self.subject.searchsorted(kept, "right")
        subject = np.repeat(np.arange(len(kept)), after - first)
        steps = np.arange(len(subject)) + (after - np.cumsum(after - first))[subject]
        return Paths(self.strata[kept], subject, self.start[steps], self.z[steps])

    def exposures(self, baseline: Baseline, since: Floats, times: Floats) -> Floats:
        """The exposure from each subject's ``since`` to ``times``, shaped (times, subjects).

        A first step reaches back to ``since``. ``times`` has one column, or one for each subject.
        """
        heads, strata = changes(self.subject), self.strata[self.subject]
        if heads.all() and times.shape[1] == 1:
            # The subjects share their times, so the baseline is read once for each stratum.
            means = baseline.mean_at(times, np.arange(strata.max() + 1))[:, strata]
            gained = (means - baseline.mean_at(since, strata)) * baseline.rate_ratios(self.z)
            return np.where(times > since, gained, 0.0)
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
