"""Give each interval its values of the columns that change within a subject."""

import numpy as np

from rqr_plugin.arrays import Ints
from rqr_plugin.data.columns.covariates import varies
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


def changes_before_last_row(column: Column, log: EventLog, subjects: RowSubjects) -> bool:
    """Whether a column changes anywhere but on the row that ends a subject's follow-up."""
    closing = (
        log.time == RowSubjects(log.subject, subjects.ids).latest(log.time)[log.subject]
    ) & ~log.maybe_event
    codes = subjects.codes.copy()
    codes[log.row[closing]] = -1
    return varies(column, RowSubjects(codes, subjects.ids))


def looks_like_state(column: Column, log: EventLog, subjects: RowSubjects) -> bool:
    """Whether a changing column takes several values in rows that are no events, as a dose does."""
    codes = column.codes[log.row[~log.maybe_event]]
    return len(np.unique(codes[codes >= 0])) > 1 and changes_before_last_row(column, log, subjects)
