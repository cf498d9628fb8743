"""Give each interval its values of the columns that change within a subject."""

import numpy as np

from rqr_plugin.arrays import Bools, Ints
from rqr_plugin.data.columns.covariates import varies
from rqr_plugin.data.columns.events import as_number
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.convert.event_log import EventLog, find_in_time
from rqr_plugin.data.convert.event_tables import EventTables
from rqr_plugin.data.convert.log_intervals import Intervals
from rqr_plugin.data.faults import Faults

# Earlier than any time. A row with no time holds a subject's values from the start.
_FROM_THE_START = -np.finfo(float).max


def changing_columns(tables: EventTables) -> list[Column]:
    """The columns of the table of events that have no role, and change within a subject."""
    roles = tables.roles
    taken = [roles.id_col, roles.terminal_col, *roles.event_cols, *roles.used_up]
    columns = (column for column in tables.events if column.name not in taken)
    return [column for column in columns if varies(column, tables.event_subjects)]


def source_rows(intervals: Intervals, log: EventLog, subjects: RowSubjects) -> Ints:
    """The row of the table of events that each interval is made from, or -1 if there is none.

    An interval that only closes a period takes the subject's latest row.
    """
    rows, closing = np.append(log.row, -1)[intervals.entry], intervals.entry < 0
    any_row = np.full(len(subjects.ids), -1)
    any_row[subjects.codes] = np.arange(len(subjects.codes))
    subject, stop = intervals.subject[closing], intervals.stop[closing]
    latest = find_in_time(subject, stop, log.subject, log.time, "backward")
    rows[closing] = np.where(latest >= 0, np.append(log.row, -1)[latest], any_row[subject])
    return rows


def carried_rows(
    column: Column,
    carry: str,
    intervals: Intervals,
    own_rows: Ints,
    log: EventLog,
    subjects: RowSubjects,
    faults: Faults,
) -> Ints:
    """The row whose value of this column holds in each interval. Blank cells are passed over."""
    time, is_event = (
        np.full(len(subjects.codes), _FROM_THE_START),
        np.zeros(len(subjects.codes), dtype=bool),
    )
    time[log.row], is_event[log.row] = log.time, log.maybe_event
    if not is_event.all() and column.blank[~is_event].all():
        # Only events have a value, such as a diagnosis, so it is no state that holds over time.
        return own_rows
    # Where an event and a change share a time, the change has the later value.
    known = np.flatnonzero(~column.blank)
    known = known[np.argsort(~is_event[known], kind="stable")]
    at, direction = (
        (intervals.start, "backward") if carry == "forward" else (intervals.stop, "forward")
    )
    found = find_in_time(intervals.subject, at, subjects.codes[known], time[known], direction)
    rows = np.where(found >= 0, known[found], own_rows)
    if carry == "backward":
        return np.where((intervals.entry >= 0) & ~column.blank[own_rows], own_rows, rows)
    faults.in_column(
        column.name,
        "has no value to carry forward from the start of follow-up",
        "Give each subject a row at its entry, with that value and no event. If the column only "
        "describes events, drop it.",
        subjects.ids[
            np.unique(intervals.subject[(found < 0) & (intervals.stop > intervals.start)])
        ],
    )
    return rows


def changes_during_follow_up(column: Column, log: EventLog, tables: EventTables) -> bool:
    """Whether a column changes anywhere but on the rows that end follow-up."""
    subjects = tables.event_subjects
    codes = subjects.codes.copy()
    codes[log.row[_closing_entries(log, tables)]] = -1
    return varies(column, RowSubjects(codes, subjects.ids))


def looks_like_state(column: Column, log: EventLog, tables: EventTables) -> bool:
    """Whether a changing column may hold a state, such as a dose, and not a detail of each event.

    A detail, such as a diagnosis, is blank or 0 where there is no event, and subjects without
    events have none.
    """
    if log.maybe_event.all():
        return bool(tables.event_subjects.having(~column.blank).all())
    no_event = log.row[~log.maybe_event]
    values = column.values[np.unique(column.codes[no_event[~column.blank[no_event]]])]
    in_between = _closing_entries(log, tables).sum() < len(no_event)
    used = len(values) > 1 or (in_between and any(as_number(value) != 0 for value in values))
    return used and changes_during_follow_up(column, log, tables)


def _closing_entries(log: EventLog, tables: EventTables) -> Bools:
    """The entries that end follow-up, of which there are none if a column gives the end."""
    latest = RowSubjects(log.subject, tables.ids).latest(log.time)
    return (log.time == latest[log.subject]) & ~log.maybe_event & (tables.roles.end_col is None)
