"""Warn of events whose recorded times are not when they happened, or that end follow-up."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.records import Schema
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.exceptions import subjects_named, warn

REMEDY = "Give the time of each event, and a last row that runs on to the end of follow-up."

# Exact times seldom fall at the end of follow-up. Counts at twenty visits or fewer do this often.
_LAST_VISIT_SHARE = 0.05
# The day numbers that a spreadsheet gives to the dates from 1970 to 2064.
_SERIAL_DATES = (25_569, 60_000)


def _spanning(rows: Rows, times: Floats) -> Ints:
    """The subjects with a count whose row has someone else's event time inside it."""
    inside = times.searchsorted(rows.stop) > times.searchsorted(rows.start, "right")
    return np.unique(rows.subject[inside & (rows.count > 0)])


def warn_of_timing(follow_up: FollowUp, rows: Rows, schema: Schema, ids: pd.Index) -> None:
    """What would bias either fitter. Totals alone are left to each fitter."""
    events, final = f"the events in column {schema.event_col!r}", follow_up.final
    if _SERIAL_DATES[0] <= follow_up.origin and follow_up.ends.max() <= _SERIAL_DATES[1]:
        warn(
            f"Columns {schema.start_col!r} and {schema.stop_col!r} look like a spreadsheet's date "
            "numbers. They are taken as one calendar, with late entry. For time since each "
            "subject's entry, format them as dates."
        )
    if follow_up.untimed or np.ptp(follow_up.ends) == 0:
        return

    if (
        isinstance(schema.event_coding, str)
        and schema.event_coding == "count"
        and np.average(final, weights=follow_up.event_count) > _LAST_VISIT_SHARE
        and len(irregular := _spanning(rows, follow_up.times))
    ):
        warn(
            f"Column {schema.event_col!r} seems to count events between visits whose times differ "
            f"among subjects ({subjects_named(ids[irregular])}). Each count is placed at its "
            "visit, which distorts the baseline, can pass for frailty, and biases the effect of "
            "anything related to the visit times. Give the events' own times, or round the "
            "visits to one schedule."
        )
    elif final.sum() == follow_up.n:
        warn(
            f"Every subject's follow-up ends on one of {events}. If the time after the last event "
            f"is missing, the results are biased. {REMEDY}"
        )
