"""Read the column that marks a terminal event."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.values import ROUNDING, EventCoding, RowSubjects, read_counts
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.intervals import Rows
from rqr_plugin.exceptions import listed


def read_marks(
    column: pd.Series, coding: EventCoding, owners: RowSubjects, faults: Faults
) -> tuple[Bools, Bools]:
    """The rows that mark a terminal event, and those where the column is missing."""
    marks, missing = read_counts(column, coding, owners, Faults())
    odd = np.isnan(marks) & ~missing
    if not odd.any():
        return marks == 1, missing
    values = column[odd].unique()
    remedy = "List the codes that mean the terminal event, as in terminal_coding=[2]."
    if len(values) > 8 or column.dtype.kind in "mM":
        remedy = (
            "If these are the times of the terminal event, end follow-up at them, and give a "
            "column that is 1 on the row that ends there and 0 elsewhere."
        )
    faults.add(
        f"Column {column.name!r} has values other than 0 and 1: {listed(values)}",
        remedy,
        owners.of(odd),
    )
    # Under the wrong coding, what is marked would only lead to false faults.
    return np.zeros(len(odd), dtype=bool), np.zeros(len(odd), dtype=bool)


def read_deaths(
    column: pd.Series,
    coding: EventCoding,
    stop: Floats,
    rows: Rows,
    owners: RowSubjects,
    faults: Faults,
) -> tuple[Floats, Bools]:
    """Each subject's time of death or NaN, and the frame's rows where the column is missing."""
    name, n = f"Column {column.name!r}", len(owners.ids)
    marked, missing = read_marks(column, coding, owners, faults)
    marked &= owners.codes >= 0
    twice = np.bincount(owners.codes[marked], minlength=n) > 1
    faults.add(
        f"{name} marks more than one terminal event for a subject",
        "Mark only the row that ends in it. If the column says whether the subject ever died, "
        "set it to 0 in all but the subject's last row, as the converters do when they are "
        "given terminal_col.",
        faults.unexplained(owners.ids[twice]),
    )
    deaths, ends = np.full(n, np.nan), np.zeros(n)
    deaths[owners.codes[marked]] = stop[marked]
    np.maximum.at(ends, rows.subject, rows.stop)
    deaths = np.where(np.abs(deaths - ends) <= 2 * ROUNDING * ends, ends, deaths)
    after = owners.marked(stop > np.append(deaths, np.nan)[owners.codes] * (1 + 2 * ROUNDING))
    faults.add(
        f"{name} marks a terminal event that has rows after it",
        "Remove the rows after it or, if it came later, move the mark to the subject's last row.",
        faults.unexplained(owners.ids[after & ~twice]),
    )
    return deaths, missing
