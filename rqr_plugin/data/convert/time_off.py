"""Take the time after an event, such as a hospital stay or a washout, out of the time at risk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints, changes
from rqr_plugin.data.columns.values import ROUNDING


@dataclass(frozen=True)
class TimeOff:
    """How time off risk bears on rows that are sorted by subject and time."""

    source: Ints  # the earlier row whose time off ends last, or -1 if there is none
    until: Floats  # when that time off ends, or minus infinity

    @classmethod
    def of(cls, subject: Ints, resume: Floats) -> "TimeOff":
        """``resume`` is when the subject is at risk again after each row; NaN for no time off."""
        resume = np.where(np.isnan(resume), -np.inf, resume)
        running = pd.Series(resume).groupby(subject).cummax().to_numpy()
        first = changes(subject)
        until = np.where(first, -np.inf, np.roll(running, 1))
        source = np.maximum.accumulate(np.where(resume == running, np.arange(len(resume)), -1))
        return cls(np.where(np.isfinite(until), np.roll(source, 1), -1), until)

    def covers(self, stop: Floats) -> Bools:
        """The rows that stop during time off, or just as it ends."""
        return stop <= self.until * (1 + ROUNDING)

    def delays(self, start: Floats) -> Bools:
        """The rows that start during time off."""
        return start * (1 + ROUNDING) < self.until
