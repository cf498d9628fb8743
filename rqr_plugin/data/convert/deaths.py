"""Find when subjects died in any layout, and mark that on their last converted rows."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints, changes
from rqr_plugin.data.columns.covariates import varies
from rqr_plugin.data.columns.events import read_counts, without_events
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject
from rqr_plugin.data.columns.values import Column, EventCoding, infer_dtype_keeping_labels
from rqr_plugin.data.convert.event_log import EventLog
from rqr_plugin.data.convert.event_tables import EventTables
from rqr_plugin.data.convert.time_scale import ONE_EACH, TimeScale
from rqr_plugin.data.deaths import read_death_rows
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import warn


def marked_deaths(
    column: Column,
    coding: EventCoding,
    time: Floats,
    by_row: bool,
    subjects: RowSubjects,
    faults: Faults,
) -> Floats:
    """When each subject died: NaN if it did not, and infinity for the end of its follow-up.

    Unless it is known to be ``by_row``, a column that never varies within a subject says who died.
    """
    marked, _ = read_death_rows(column, coding, subjects, faults)
    timed, blank = ~np.isnan(time), column.blank
    marked_among_blanks = subjects.having(timed & blank) & subjects.having(timed & marked)
    deaths = np.where(subjects.having(marked), np.inf, np.nan)
    if by_row or varies(column, subjects) or marked_among_blanks.any():
        twice = np.bincount(subjects.codes[marked & timed], minlength=len(deaths)) > 1
        faults.in_column(
            column.name,
            "marks more than one terminal event for a subject",
            "Mark only the row at its time, or else every row of each subject that died.",
            subjects.ids[twice],
        )
        deaths[subjects.codes[marked & timed]] = time[marked & timed]
        faults.in_column(
            column.name,
            "marks a terminal event that has rows after it",
            "Correct the times, or move the mark to the subject's last row.",
            subjects.ids[subjects.having(time > deaths[subjects.codes]) & ~twice],
        )
    return deaths


def on_last_rows(
    converted: pd.Series,
    subject: Ints,
    died: Bools,
    original: Column,
    coding: EventCoding,
    subjects: RowSubjects,
) -> pd.Series:
    """The converted column, with the code for death on the last row of each subject that ``died``.

    ``subject`` is that of each converted row, and ``subjects`` those of the ``original`` column.
    """
    marked, known = read_counts(original, coding).values == 1, ~original.blank
    marked_row = np.full(len(subjects.ids), -1)
    marked_row[subjects.codes[marked]] = np.flatnonzero(marked)
    # A blank means "alive" if the subject has a value in another row, or has no row in the table
    # that holds the column, or if the column marks nothing but deaths.
    settled = subjects.having(known) | ~subjects.having(~known) | bool(np.all(marked[known]))
    cleared = (marked_row >= 0)[subject] | (Column(converted).blank & settled[subject])

    both = pd.concat([converted.astype(object), original.series.astype(object)], ignore_index=True)
    cleared = np.append(cleared, np.zeros(len(marked), dtype=bool))
    both = without_events(infer_dtype_keeping_labels(both), cleared, coding)
    last = died[subject] & np.roll(changes(subject), -1)
    source = np.where(last, len(converted) + marked_row[subject], np.arange(len(converted)))
    return infer_dtype_keeping_labels(both.iloc[source].set_axis(converted.index))


def read_deaths_given(
    tables: EventTables, scale: TimeScale, log: EventLog, faults: Faults
) -> Floats:
    """As `marked_deaths`, from a terminal column of any form in either table."""
    roles, logged = tables.roles, RowSubjects(log.subject, tables.ids)
    name, coding = roles.terminal_col, roles.terminal_coding
    if name is None:
        return np.full(len(tables.ids), np.nan)
    if roles.status_codes_death:
        status = Column(pd.Series(log.status, dtype=log.status.dtype, name=name))
        faults.in_column(
            name,
            "has the code for death on a row that starts a stay",
            "Give that row the code of an event, and mark the deaths in a column of their own.",
            logged.ids_of((read_counts(status, coding).values == 1) & (log.resume > log.time)),
        )
        return marked_deaths(status, coding, log.time, True, logged, faults)

    column, subjects = tables.locate(name)
    if scale.has_death_times:
        times = scale.through(name, logged.latest(log.earliest)[subjects.codes])
        return one_per_subject(times, subjects, column, ONE_EACH, faults)
    if subjects is not tables.event_subjects:
        deaths = marked_deaths(column, coding, scale.at(roles.end_col), False, subjects, faults)
        return np.where(np.isnan(deaths), np.nan, np.inf)
    if roles.wide:
        return marked_deaths(
            column, coding, np.full(len(subjects.codes), np.nan), False, subjects, faults
        )

    time, resume = np.full((2, len(subjects.codes)), np.nan)
    time[log.row], resume[log.row] = log.time, log.resume
    marked = read_counts(column, coding).values == 1
    # A flag in a table of stays is about the stay, unless it is on several of a subject's stays.
    by_stay = bool(roles.resume_cols) and tables.separate
    by_stay &= np.bincount(subjects.codes[marked], minlength=1).max() <= 1
    deaths = marked_deaths(column, coding, time, by_stay, subjects, faults)
    if roles.resume_cols:
        # A stay that ends in death ends with it; if it is open, at the end of follow-up.
        fatal = marked & np.isfinite(deaths)[subjects.codes] & ~np.isnan(time)
        is_event = np.isin(np.arange(len(time)), log.row[log.maybe_event])
        ends = np.where(np.isnan(resume), np.where(is_event, np.inf, time), resume)
        deaths[subjects.codes[fatal]] = ends[fatal]
    elif not roles.event_cols and np.isfinite(deaths).any() and not faults:
        warn(
            f"The rows that {name!r} marks count as events too, since there is no event column. "
            "If they are only deaths, add one that is 0 in those rows."
        )
    return deaths


def terminal_column(
    out: pd.DataFrame, subject: Ints, died: Bools, tables: EventTables, scale: TimeScale
) -> pd.Series:
    """The result's terminal column, given the ``subject`` of each of its rows."""
    name, coding = tables.roles.terminal_col, tables.roles.terminal_coding
    if scale.has_death_times:
        return pd.Series(1 * (died[subject] & np.roll(changes(subject), -1)))
    original, subjects = tables.locate(name)
    return on_last_rows(out[name], subject, died, original, coding, subjects)
