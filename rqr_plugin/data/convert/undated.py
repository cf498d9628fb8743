"""Tell an event that has lost its time from a row that only describes its subject."""

import numpy as np

from rqr_plugin.arrays import Bools
from rqr_plugin.data.columns.covariates import varies
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.convert.baseline_rows import describe_subjects, say_no_event
from rqr_plugin.data.convert.event_tables import EventTables
from rqr_plugin.exceptions import subjects_named, warn


def undated_events(tables: EventTables, timeless: Bools) -> Bools:
    """Which of the ``timeless`` rows are events. Those that are in doubt give a warning."""
    roles, table, subjects = tables.roles, tables.events, tables.event_subjects
    if not timeless.any():
        return timeless
    rows = np.bincount(subjects.codes, minlength=len(subjects.ids))
    blanks = np.bincount(subjects.codes[timeless], minlength=len(subjects.ids))
    # A row with no time is expected as a subject's only row, as one row for every subject, or
    # throughout a wide table that was stacked.
    only_row, one_each = rows[subjects.codes] == 1, bool(np.all(blanks[rows > 0] == 1))
    stacked = np.ptp(rows) == 0 and not roles.event_cols and np.any(blanks == rows)
    expected = only_row | one_each | stacked
    no_event, denied = np.ones(len(timeless), dtype=bool), np.zeros(len(timeless), dtype=bool)
    if roles.event_cols:
        status = table[roles.event_name]
        no_event = say_no_event(status, timeless)
        denied = no_event & ~status.blank
    # If some subjects without events have no row, then a row is not how such a subject is shown.
    expected &= bool(np.all(rows > 0))

    own_roles = [roles.id_col, roles.terminal_col, *roles.event_cols, *roles.used_up]
    others = [column for column in table if column.name not in own_roles]
    describing = describe_subjects(table, timeless, [*roles.event_cols, *roles.resume_cols])
    sound = expected | describing
    for column in others:
        if _describes_events(column, timeless, subjects):
            sound &= column.blank
    sound = (sound | (denied & (only_row | one_each))) & no_event

    doubtful = timeless & sound & only_row & ~denied & ~describing & (not one_each)
    if not tables.separate:
        changing = [~c.blank for c in others if not c.blank[doubtful].any() and varies(c, subjects)]
        doubtful &= bool(changing)
    if doubtful.any():
        warn(
            f"Column {roles.time_cols[0]!r} is empty in the only row of "
            f"{subjects_named(subjects.ids_of(doubtful))}, which is taken to mean no events. If "
            "those are events, give each its time. If not, say so with a column 'event' that is 0 "
            "in those rows and 1 in the others."
        )
    return timeless & ~sound


def _describes_events(column: Column, timeless: Bools, subjects: RowSubjects) -> bool:
    """Whether the column is filled in for events, and left empty for subjects without any."""
    if timeless.all() or column.blank[~timeless].mean() > 0.02:
        return False
    empty = column.blank[timeless]
    # A covariate too may be missing in one row with no time, but it does not vary.
    return bool(empty.mean() >= 0.25 and (empty.sum() > 1 or varies(column, subjects)))
