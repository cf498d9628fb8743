"""Find the period of observation of each event, and refuse or count those that have none."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Ints
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import ROUNDING
from rqr_plugin.data.convert.event_log import MOMENT, EventLog, find_in_time
from rqr_plugin.data.convert.event_tables import EventRoles, EventTables
from rqr_plugin.data.convert.periods import Periods, too_early
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import counted, subjects_named, warn


def place_in_periods(log: EventLog, periods: Periods, roles: EventRoles) -> tuple[EventLog, Ints]:
    """The log, and the period of each entry; -1 for one that is in none.

    An event with a plain date, on the day of an entry that has a time of day, moves to that time.
    """
    earliest = log.time if roles.end_col is None else log.earliest
    ends = periods.end * (1 + ROUNDING)
    period = find_in_time(log.subject, earliest, periods.subject, ends, "forward")
    entry, end = periods.entry[period], periods.end[period]
    latest = log.time + (1 - MOMENT) * log.whole_day + ROUNDING * end
    inside = (period >= 0) & (latest >= entry)
    time = np.where(inside, np.clip(log.time, entry, end), log.time)
    return replace(log, time=time), np.where(inside, period, -1)


def report_outside(
    outside: EventLog, periods: Periods, died: Bools, tables: EventTables, faults: Faults
) -> None:
    """Refuse entries that are in none of their subject's periods, by where they fall."""
    roles, subjects = tables.roles, RowSubjects(periods.subject, tables.ids)
    early = outside.time < subjects.earliest(periods.entry)[outside.subject]
    late = outside.time > subjects.latest(periods.end)[outside.subject]
    dead = died[outside.subject]
    drop = 'To leave out the events outside follow-up, pass outside="drop".'
    cases = [
        (early, *too_early(roles)),
        (late & ~dead, f"has times after {roles.end_col!r}", "Correct one of the two."),
        (late & dead, "has times after the subject's death", "Correct one of the two."),
        (~early & ~late, "has times between two periods of observation", "Correct them."),
    ]
    for k, name in enumerate(roles.time_cols):
        for where, problem, remedy in cases:
            ids = tables.ids[np.unique(outside.subject[where & (outside.column == k)])]
            faults.in_column(name, problem, f"{remedy} {drop}", ids)


def warn_of_dropped(outside: EventLog, log: EventLog, ids: pd.Index) -> None:
    """Count the entries that are left out for being outside follow-up."""
    if not len(outside.time):
        return
    events, others = outside.maybe_event.sum(), np.sum(~outside.maybe_event)
    fact = f"Left out {events:,} of {counted(log.maybe_event.sum(), 'event')}"
    fact += f", and {counted(others, 'other row')}," if others else ""
    warn(
        f"{fact} for being outside follow-up: {subjects_named(ids[np.unique(outside.subject)])}.",
        UserWarning,
    )
