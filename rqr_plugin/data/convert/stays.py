"""Events that last, such as hospital stays, during which no further event can happen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Ints
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.convert.event_log import EventLog
from rqr_plugin.data.convert.event_tables import EventRoles, EventTables
from rqr_plugin.data.convert.log_intervals import Intervals
from rqr_plugin.data.convert.periods import Periods
from rqr_plugin.data.convert.time_off import TimeOff
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import counted, listed, subjects_named, warn


def starts_stay(log: EventLog, roles: EventRoles) -> Bools:
    """The entries that are an admission, or whatever else begins time off risk."""
    is_stay = log.maybe_event & bool(roles.resume_cols)
    if not roles.event_cols:
        return is_stay
    # A status such as "censored" never has an end, and starts no stay.
    codes = pd.factorize(log.status)[0]
    return is_stay & np.isin(codes, codes[~np.isnan(log.resume)])


def transfers_outside(
    log: EventLog, outside: Bools, periods: Periods, died: Bools, ids: pd.Index
) -> Bools:
    """Of the stays that begin ``outside`` follow-up, those that only continue an earlier one.

    A stay may outlast follow-up, and so may its transfers. One after death is still a fault.
    """
    order = np.lexsort((log.time, log.subject))
    covered = np.empty(len(order), dtype=bool)
    covered[order] = TimeOff.of(log.subject[order], log.resume[order]).covers(log.time[order])
    end = RowSubjects(periods.subject, ids).latest(periods.end)[log.subject]
    return outside & covered & ~(died[log.subject] & (log.time > end))


def with_open_stays(
    log: EventLog, is_stay: Bools, periods: Periods, tables: EventTables, faults: Faults
) -> EventLog:
    """The log, in which a last stay with no end lasts for ever."""
    roles, subjects = tables.roles, RowSubjects(log.subject, tables.ids)
    if not roles.resume_cols:
        return log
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
    return replace(log, resume=np.where(unended, np.finfo(float).max / 2, log.resume))


def merged_events(
    intervals: Intervals, log: EventLog, is_stay: Bools, transfers: Bools, ids: pd.Index
) -> Ints:
    """The entries that no longer count, as they came during a stay. A warning says how many.

    ``transfers`` are those outside follow-up, which the intervals do not know of.
    """
    off = np.append(intervals.off_risk, np.flatnonzero(transfers))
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
