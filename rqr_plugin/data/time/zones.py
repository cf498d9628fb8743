"""Go from the reading of a local clock to the instant that it stands for.

Both are microseconds since 1970. An offset is the reading less the instant in UTC.
"""

import datetime
from dataclasses import dataclass

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.data.time.dates import as_datetimes, microseconds


@dataclass(frozen=True)
class Zone:
    """A time zone. Text gives only offsets such as +09:00, so it may be known by those alone."""

    tz: datetime.tzinfo | None
    readings: Floats  # sorted readings whose ``offsets`` are known
    offsets: Floats

    @classmethod
    def of(cls, tz: datetime.tzinfo | None, instants: Floats, offsets: Floats) -> "Zone | None":
        """The zone of a column, or None if none of its values has one."""
        known = ~np.isnan(instants + offsets)
        if not known.any():
            return None
        readings, first = np.unique((instants + offsets)[known], return_index=True)
        offsets = offsets[known][first]
        if tz is None and np.ptp(offsets) == 0:
            tz = datetime.timezone(datetime.timedelta(microseconds=offsets[0]))
        return cls(tz, readings, offsets)

    def instants(self, readings: Floats) -> Floats:
        """When clocks in this zone showed these readings."""
        if self.tz is None:
            # Each takes the offset of the nearest known reading.
            middles = (self.readings[1:] + self.readings[:-1]) / 2
            return readings - self.offsets[middles.searchsorted(readings)]
        # An hour that the clocks show twice is taken as its first, and one they skip as its end.
        first = np.ones(len(readings), dtype=bool)
        zoned = as_datetimes(readings).dt.tz_localize(
            self.tz, ambiguous=first, nonexistent="shift_forward"
        )
        return microseconds(zoned.dt.tz_convert(None))
