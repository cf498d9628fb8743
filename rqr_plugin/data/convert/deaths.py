"""Carry a terminal event into a converted frame, where it marks the subject's last row only."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints, changes
from rqr_plugin.data.columns.covariates import varies
from rqr_plugin.data.columns.values import (
    EventCoding,
    RowSubjects,
    factorize,
    marks,
    narrowed,
    unmarked,
)
from rqr_plugin.data.deaths import read_marks
from rqr_plugin.data.faults import Faults


def death_times(
    column: pd.Series,
    coding: EventCoding,
    time: Floats,
    by_row: bool,
    owners: RowSubjects,
    faults: Faults,
) -> Floats:
    """When each subject died: NaN if it did not, and infinity for the end of its follow-up.

    Unless it is known to be ``by_row``, a column that never varies within a subject says who died.
    """
    marked, _ = read_marks(column, coding, owners, faults)
    timed, blank = ~np.isnan(time), factorize(column)[0] < 0
    partly = owners.marked(timed & blank) & owners.marked(timed & marked)
    deaths = np.where(owners.marked(marked), np.inf, np.nan)
    if by_row or varies(column, owners) or partly.any():
        twice = np.bincount(owners.codes[marked & timed], minlength=len(deaths)) > 1
        faults.add(
            f"Column {column.name!r} marks more than one terminal event for a subject",
            "Mark only the row at its time, or else every row of each subject that died.",
            owners.ids[twice],
        )
        deaths[owners.codes[marked & timed]] = time[marked & timed]
        faults.add(
            f"Column {column.name!r} marks a terminal event that has rows after it",
            "Correct the times, or move the mark to the subject's last row.",
            owners.ids[owners.marked(time > deaths[owners.codes]) & ~twice],
        )
    return deaths


def on_last_rows(
    converted: pd.Series,
    subject: Ints,
    original: pd.Series,
    coding: EventCoding,
    owners: RowSubjects,
) -> pd.Series:
    """The converted column, in which each death's code is on the subject's last row alone."""
    marked: Bools = marks(original, coding) == 1
    holder = np.full(len(owners.ids), -1)
    holder[owners.codes[marked]] = np.flatnonzero(marked)
    died, last = holder[subject] >= 0, np.roll(changes(subject), -1)
    # A subject that has a value somewhere, or a sheet that marks deaths alone, leaves no doubt.
    known = factorize(original)[0] >= 0
    settled = owners.marked(known)[subject] | bool(np.all(marked[known]))
    both = pd.concat([converted.astype(object), original.astype(object)], ignore_index=True)
    blank = factorize(converted)[0] < 0
    cleared = np.append((died | (blank & settled)), np.zeros(len(original), dtype=bool))
    both = unmarked(narrowed(both), cleared, coding)
    source = np.where(died & last, len(converted) + holder[subject], np.arange(len(converted)))
    return narrowed(both.iloc[source].set_axis(converted.index))
