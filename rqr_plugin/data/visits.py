"""Tell counts made at visits from events whose times are known."""

import numpy as np

from rqr_plugin.arrays import changes
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.schema import Schema
from rqr_plugin.estimation.exposure.follow_up import FollowUp

# Exact times seldom fall at the end of follow-up, but with twenty visits or fewer, at least this
# share of the events is counted at the last one.
_LAST_VISIT_SHARE = 0.05


def counted_at_visits(follow_up: FollowUp, rows: Rows, schema: Schema) -> bool:
    """Whether rows stop at visits, whose times differ among subjects, and not at events."""
    counted = isinstance(schema.event_coding, str) and schema.event_coding == "count"
    if not counted or follow_up.untimed:
        return False
    with_events, times = rows.count > 0, follow_up.times
    # On a shared schedule, no row with events has someone else's visit inside it.
    inside = times.searchsorted(rows.stop) > times.searchsorted(rows.start, "right")
    if not np.any(inside & with_events):
        return False
    # With exact times, rows end at an event or at a change, and seldom with several events.
    eventless_splits = bool(np.any(~with_events & ~np.roll(changes(rows.subject), -1)))
    several = float(np.mean(rows.count[with_events] > 1))
    if np.average(follow_up.final, weights=follow_up.event_count) > _LAST_VISIT_SHARE:
        return eventless_splits or several > 0.5
    return eventless_splits and several > 0.1
