"""Carry a terminal event into a converted frame, where it marks the subject's last row only."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints, changes
from rqr_plugin.data.columns.covariates import varies
from rqr_plugin.data.columns.events import read_counts, without_events
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import Column, EventCoding, infer_dtype_keeping_labels
from rqr_plugin.data.deaths import read_death_rows
from rqr_plugin.data.faults import Faults


def death_times(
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
    partly = subjects.having(timed & blank) & subjects.having(timed & marked)
    deaths = np.where(subjects.having(marked), np.inf, np.nan)
    if by_row or varies(column, subjects) or partly.any():
        twice = np.bincount(subjects.codes[marked & timed], minlength=len(deaths)) > 1
        faults.add(
            f"Column {column.name!r} marks more than one terminal event for a subject",
            "Mark only the row at its time, or else every row of each subject that died.",
            subjects.ids[twice],
        )
        deaths[subjects.codes[marked & timed]] = time[marked & timed]
        faults.add(
            f"Column {column.name!r} marks a terminal event that has rows after it",
            "Correct the times, or move the mark to the subject's last row.",
            subjects.ids[subjects.having(time > deaths[subjects.codes]) & ~twice],
        )
    return deaths


def on_last_rows(
    converted: pd.Series,
    subject: Ints,
    original: pd.Series,
    coding: EventCoding,
    subjects: RowSubjects,
) -> pd.Series:
    """The converted column, in which each death's code is on the subject's last row alone."""
    marked: Bools = read_counts(Column(original), coding).values == 1
    holder = np.full(len(subjects.ids), -1)
    holder[subjects.codes[marked]] = np.flatnonzero(marked)
    died, last = holder[subject] >= 0, np.roll(changes(subject), -1)
    # A subject that has a value somewhere, or a sheet that marks deaths alone, leaves no doubt.
    known = ~Column(original).blank
    settled = subjects.having(known)[subject] | bool(np.all(marked[known]))
    both = pd.concat([converted.astype(object), original.astype(object)], ignore_index=True)
    blank = Column(converted).blank
    cleared = np.append((died | (blank & settled)), np.zeros(len(original), dtype=bool))
    both = without_events(infer_dtype_keeping_labels(both), cleared, coding)
    source = np.where(died & last, len(converted) + holder[subject], np.arange(len(converted)))
    return infer_dtype_keeping_labels(both.iloc[source].set_axis(converted.index))
