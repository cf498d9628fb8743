"""Tell an event that has lost its time from a row that only describes its subject."""

import numpy as np

from rqr_plugin.arrays import Bools
from rqr_plugin.data.columns.covariates import varies
from rqr_plugin.data.columns.events import read_counts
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
    # But if some subjects without events have no row, a row is not how such a subject is shown.
    all_listed = bool(np.all(rows > 0))
    expected = (only_row | one_each | stacked) & all_listed
    describing = describe_subjects(table, timeless, [*roles.event_cols, *roles.resume_cols])

    sound, doubtful = expected | describing, np.full(len(timeless), tables.separate)
    own_roles = [roles.id_col, roles.terminal_col, *roles.event_cols, *roles.used_up]
    for column in (column for column in table if column.name not in own_roles):
        empty, changing = column.blank[timeless], varies(column, subjects)
        if timeless.all() or column.blank[~timeless].mean() > 0.02:
            continue
        # A detail of events is filled in for them, and is empty for subjects without any. A
        # covariate may happen to be missing in such a row too, but it does not vary.
        if empty.mean() >= 0.25 and (empty.sum() > 1 or changing):
            sound &= column.blank
        elif (
            changing
            or empty.mean() >= 0.25
            or (empty.sum() > 2 and not column.blank[~timeless].any())
        ):
            doubtful |= ~column.blank

    if roles.event_cols:
        status = table[roles.event_name]
        no_event, denied = _statuses_without_time(status, timeless, all_listed)
        sound = (sound | (denied & (only_row | one_each))) & no_event
        doubtful = (doubtful | ~status.blank) & ~denied
    doubtful &= timeless & sound & only_row & ~describing & (not one_each)
    if doubtful.any():
        warn(
            f"Column {roles.time_cols[0]!r} is empty in the only row of "
            f"{subjects_named(subjects.ids_of(doubtful))}, which is taken to mean no events. If "
            "those are events, give each its time. If not, say so with 0 in those rows of the "
            "event column, or of a column 'event' that is 1 in the others."
        )
    return timeless & ~sound


def _statuses_without_time(
    status: Column, timeless: Bools, all_listed: bool
) -> tuple[Bools, Bools]:
    """The rows whose status may mean no event, and those where it surely does."""
    no_event = say_no_event(status, timeless)
    zero = read_counts(status, "count").values == 0
    # A word that no timed row has may be a rare kind of event, unless it is on all these rows.
    one_word = all_listed and len(np.unique(status.codes[timeless])) == 1
    return no_event, no_event & ~status.blank & (zero | one_word)
