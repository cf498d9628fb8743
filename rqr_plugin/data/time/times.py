"""A column of times once it has been read, and arithmetic on it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import ROUNDING
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.time.zones import Zone

# Dates and timedeltas are held in microseconds, which a float keeps exactly.
DAY = 86_400e6


@dataclass(frozen=True)
class Times:
    """One column of times. ``values`` is NaN where it is ``missing``, and where it is faulty."""

    name: Hashable
    values: Floats
    missing: Bools
    kind: str  # "numbers", "dates" or "timedeltas"
    digits: bool = False  # dates that were written as numbers
    zone: Zone | None = None  # if there is one, ``values`` are in UTC
    offsets: Floats | float = np.nan  # from UTC; NaN for a date that has no zone

    def since(self, origin: Floats | float) -> Floats:
        """The time since an origin of the same kind; in days, unless they are plain numbers."""
        elapsed = self.values - origin
        return elapsed if self.kind == "numbers" else elapsed / DAY

    @property
    def readings(self) -> Floats:
        """The dates as local clocks showed them."""
        return self.values + np.nan_to_num(self.offsets)

    @property
    def at_midnight(self) -> Bools:
        """Which values are dates at the very start of a local day."""
        return (self.readings % DAY == 0) & (self.kind == "dates")

    @property
    def has_time_of_day(self) -> bool:
        """Whether these are dates of which some are not at midnight."""
        return self.kind == "dates" and bool(np.any(self.readings % DAY > 0))

    def days_later(self, days: int) -> "Times":
        """The same time of day so many dates later, even if the clocks change in between."""
        later = self.readings + days * DAY
        if self.zone is None:
            return replace(self, values=later)
        instants = self.zone.instants(later)
        return replace(self, values=instants, offsets=later - instants)

    def in_zone(self, zone: Zone) -> "Times":
        """These dates, with any that have no zone of their own read in this one."""
        zone, unzoned = self.zone or zone, np.isnan(self.offsets)
        if self.kind != "dates" or not np.any(unzoned):
            return self
        values = np.where(unzoned, zone.instants(self.values), self.values)
        return replace(self, values=values, zone=zone, offsets=self.readings - values)


def elapsed(
    values: Floats, name: Hashable, remedy: str, subjects: RowSubjects, faults: Faults
) -> Floats:
    """Times since an origin, with negative ones reported and made NaN."""
    negative = values < 0
    if not negative.any():
        return values
    # A subtraction can leave what should be 0 just below it.
    rounded = negative & (values >= -ROUNDING * np.nanmax(values))
    faults.in_column(name, "has negative times", remedy, subjects.ids_of(negative & ~rounded))
    return np.where(rounded, 0.0, np.where(negative, np.nan, values))
