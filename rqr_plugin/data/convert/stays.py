"""Events that last, such as hospital stays, during which no further event can happen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Ints
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.convert.event_log import EventLog
from rqr_plugin.data.convert.event_tables import EventTables
from rqr_plugin.data.convert.log_intervals import Intervals
from rqr_plugin.data.convert.periods import Periods
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import counted, listed, subjects_named, warn


def with_open_stays(
    log: EventLog, periods: Periods, tables: EventTables, faults: Faults
) -> tuple[EventLog, Bools]:
    """The log, in which a last stay with no end lasts for ever; and which entries start a stay."""
    roles, subjects = tables.roles, RowSubjects(log.subject, tables.ids)
    if not roles.resume_cols:
        return log, np.zeros(len(log.time), dtype=bool)
    # A status such as "censored" never has an end, and starts no stay.
    codes = pd.factorize(log.status)[0]
    is_stay = log.maybe_event
    if roles.event_cols:
        is_stay = is_stay & np.isin(codes, codes[~np.isnan(log.resume)])
    end = RowSubjects(periods.subject, tables.ids).latest(periods.end)[log.subject]
    unended = is_stay & np.isnan(log.resume) & (log.time < end)
    last = log.time == subjects.latest(np.where(is_stay, log.time, np.nan))[log.subject]
    for k, name in enumerate(roles.resume_cols):
        faults.in_column(
            name,
            "has missing times, for events that are not their subject's last",
            "Give the time at which the subject was at risk again. For an event that took no time, "
            "that is the event's own.",
            subjects.ids_of(unended & ~last & (log.column == k)),
        )
    faults.raise_if_any()
    if unended.any():
        warn(
            f"Column {listed(map(repr, roles.resume_cols))} has no time for the last event of "
            f"{subjects_named(subjects.ids_of(unended))}, so that stay is taken to last until "
            "follow-up ends. If it ended sooner, give the time."
        )
    return replace(log, resume=np.where(unended, np.finfo(float).max / 2, log.resume)), is_stay


def merged_events(intervals: Intervals, log: EventLog, is_stay: Bools, ids: pd.Index) -> Ints:
    """The entries that no longer count, as they came during a stay. A warning says how many."""
    off = intervals.off_risk
    # A status that starts no stay may be a death, if it ends follow-up.
    merged = off[is_stay[off] | (log.maybe_event[off] & ~np.isin(off, intervals.entry))]
    if len(merged):
        events = len(np.union1d(merged, np.flatnonzero(is_stay)))
        warn(
            f"Merged {len(merged):,} of {events:,} events into an earlier stay that they overlap "
            "or touch, as a transfer does, which leaves "
            f"{counted(events - len(merged), 'episode')}: "
            f"{subjects_named(ids[np.unique(log.subject[merged])])}.",
            UserWarning,
        )
    return merged
