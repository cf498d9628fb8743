"""Warn of events whose recorded times are not when they happened, or that end follow-up."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import changes
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.records import Records
from rqr_plugin.data.schema import Schema
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.exceptions import warn

REMEDY = "Give the time of each event, and a last row that runs on to the end of follow-up."

# Exact times seldom fall at the end of follow-up. Counts at twenty visits or fewer do this often.
_LAST_VISIT_SHARE = 0.05
# The day numbers that a spreadsheet gives to the dates from 1970 to 2064.
_SERIAL_DATES = (25_569, 60_000)


def counted_at_visits(follow_up: FollowUp, rows: Rows, schema: Schema) -> bool:
    """Whether a row's stop is a visit, on a schedule of its own, and not when its events fell."""
    counted = isinstance(schema.event_coding, str) and schema.event_coding == "count"
    if not counted or follow_up.untimed:
        return False
    with_events, times = rows.count > 0, follow_up.times
    # On a shared schedule, no row with events has someone else's visit inside it.
    inside = times.searchsorted(rows.stop) > times.searchsorted(rows.start, "right")
    if not np.any(inside & with_events):
        return False
    # With exact times, rows end at an event or at a change, and seldom with several events.
    quiet = bool(np.any(~with_events & ~np.roll(changes(rows.subject), -1)))
    several = float(np.mean(rows.count[with_events] > 1))
    if np.average(follow_up.final, weights=follow_up.event_count) > _LAST_VISIT_SHARE:
        return quiet or several > 0.5
    return quiet and several > 0.1


def warn_of_counters(records: Records) -> None:
    """Warn of a time-varying column that rises by one after each event, and at no other time."""
    rows = records.rows
    same = ~changes(rows.subject)[1:]
    for name, column in records.varying.items():
        values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float)
        rises, events = np.diff(values[rows.source])[same], rows.count[:-1][same]
        if events.any() and np.mean(rises == events) > 0.95 and rises[events > 0].mean() > 0.5:
            warn(
                f"Column {name!r} only counts each subject's past events. Subjects at high risk "
                "have had more, so its coefficient mixes frailty with any effect of an event, and "
                "it takes over part of the other covariates' effects. Leave it out, unless that "
                "is the model that you mean."
            )


def warn_of_timing(follow_up: FollowUp, schema: Schema) -> None:
    """What would bias any fitter. Totals alone, and counts at visits, are left to each."""
    events, final = f"the events in column {schema.event_col!r}", follow_up.final
    if _SERIAL_DATES[0] <= follow_up.origin and follow_up.ends.max() <= _SERIAL_DATES[1]:
        warn(
            f"Columns {schema.start_col!r} and {schema.stop_col!r} look like a spreadsheet's date "
            "numbers. They are taken as one calendar, with late entry. For time since each "
            "subject's entry, format them as dates."
        )
    if follow_up.untimed or np.ptp(follow_up.ends) == 0:
        return

    if final.sum() == follow_up.n and follow_up.event_since is None:
        warn(
            f"Every subject's follow-up ends on one of {events}. If the time after the last event "
            f"is missing, the results are biased. {REMEDY}"
        )
