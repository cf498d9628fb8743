"""Read the column that marks a terminal event."""

import numpy as np

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.events import read_counts
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import ROUNDING, Column, EventCoding
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.intervals import Rows
from rqr_plugin.exceptions import listed


def read_death_rows(
    column: Column, coding: EventCoding, subjects: RowSubjects, faults: Faults
) -> tuple[Bools, Bools]:
    """The rows that mark a terminal event, and those where the column is missing."""
    counts = read_counts(column, coding)
    if not (invalid := counts.invalid).any():
        return counts.values == 1, counts.missing
    values = column.series[invalid].unique()
    remedy = "List the codes that mean the terminal event, as in terminal_coding=[2]."
    if len(values) > 8 or column.dtype.kind in "mM":
        remedy = (
            "If these are the times of the terminal event, end follow-up at them, and give a "
            "column that is 1 on the row that ends there and 0 elsewhere."
        )
    problem = f"has values other than 0 and 1: {listed(values)}"
    faults.in_column(column.name, problem, remedy, subjects.ids_of(invalid))
    # Deaths read under the wrong coding would only lead to false faults.
    return np.zeros(len(invalid), dtype=bool), np.zeros(len(invalid), dtype=bool)


def read_deaths(
    column: Column,
    coding: EventCoding,
    stop: Floats,
    rows: Rows,
    subjects: RowSubjects,
    faults: Faults,
) -> tuple[Floats, Bools]:
    """Each subject's time of death or NaN, and the frame's rows where the column is missing."""
    n = len(subjects.ids)
    marked, missing = read_death_rows(column, coding, subjects, faults)
    marked &= subjects.codes >= 0
    twice = np.bincount(subjects.codes[marked], minlength=n) > 1
    faults.in_column(
        column.name,
        "marks more than one terminal event for a subject",
        "Mark only the row that ends in it. If the column says whether the subject ever died, "
        "set it to 0 in all but the subject's last row, as the converters do when they are "
        "given terminal_col.",
        faults.unexplained(subjects.ids[twice]),
    )
    deaths, ends = np.full(n, np.nan), np.zeros(n)
    deaths[subjects.codes[marked]] = stop[marked]
    np.maximum.at(ends, rows.subject, rows.stop)
    deaths = np.where(np.abs(deaths - ends) <= 2 * ROUNDING * ends, ends, deaths)
    after = subjects.having(stop > np.append(deaths, np.nan)[subjects.codes] * (1 + 2 * ROUNDING))
    faults.in_column(
        column.name,
        "marks a terminal event that has rows after it",
        "Remove the rows after it or, if it came later, move the mark to the subject's last row.",
        faults.unexplained(subjects.ids[after & ~twice]),
    )
    return deaths, missing
