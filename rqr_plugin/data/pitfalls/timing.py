"""Follow-up that always ends on an event, as it does when the last rows are missing."""

import numpy as np

from rqr_plugin.data.schema import Schema
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.exceptions import warn

REMEDY = "Give the time of each event, and a last row that runs on to the end of follow-up."


def warn_of_timing(follow_up: FollowUp, schema: Schema) -> None:
    """Warn if every subject's last row is an event. Each fitter deals with totals itself."""
    events, final = f"the events in column {schema.event_col!r}", follow_up.final
    if follow_up.untimed or np.ptp(follow_up.ends) == 0:
        return

    if final.sum() == follow_up.n and follow_up.event_since is None:
        warn(
            f"Every subject's follow-up ends on one of {events}. If the time after the last event "
            f"is missing, the results are biased. {REMEDY} Each subject without events needs such "
            "a row too."
        )
