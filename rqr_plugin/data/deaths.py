"""Read the column that marks a terminal event, or gives its time."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.events import read_counts
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject
from rqr_plugin.data.columns.values import ROUNDING, Column, EventCoding
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.time.origins import RowTimes
from rqr_plugin.data.time.reading import holds_dates
from rqr_plugin.data.time.times import DAY, Times
from rqr_plugin.exceptions import counted, listed, subjects_named, warn

# A column with more distinct values than this holds no status codes.
_MOST_CODES = 8


def read_death_rows(
    column: Column, coding: EventCoding, subjects: RowSubjects, faults: Faults
) -> tuple[Bools, Bools]:
    """The rows that mark a terminal event, and those where the column is missing."""
    counts = read_counts(column, coding)
    if not (invalid := counts.invalid).any():
        return counts.values == 1, counts.missing
    values = column.series[invalid].unique()
    remedy = "List the codes that mean the terminal event, as in terminal_coding=[2]."
    if len(values) > _MOST_CODES:
        remedy = (
            "If these are the times of the terminal event, leave the other subjects' cells empty; "
            "or give a column that is 1 on the row that ends there and 0 elsewhere."
        )
    elif counts.missing.any():
        remedy += " If they are its times, end follow-up at them, and give 1 for those subjects."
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


def holds_death_times(column: Column, coding: EventCoding) -> bool:
    """Whether the column says when subjects died, and is blank for those who did not."""
    if not isinstance(coding, str):
        return False
    if not column.is_numeric:
        return holds_dates(column)
    values = column.values.to_numpy(dtype=float)
    # Codes are a few whole numbers, smaller than any year or day number. A 0 means alive.
    coded = len(values) <= _MOST_CODES and not np.any(values % 1) and np.any(values < 1900)
    return len(values) > 0 and not coded and not np.any(values == 0)


def read_death_times(
    column: Column, death: Times, times: RowTimes, subjects: RowSubjects, faults: Faults
) -> Floats:
    """As `read_deaths`, from a column of times. A subject dies where its last row stops."""
    stop = times.columns[1]
    died = one_per_subject(death.values, subjects, column, "Give each subject one.", faults)
    end = subjects.latest(stop.values)
    at_end = np.isclose(died, end, rtol=2 * ROUNDING * (death.kind == "numbers"), atol=0)
    if death.kind == "dates":
        # Either may be a plain date, which stands for the whole of its day.
        at_end |= subjects.latest(death.readings) // DAY == subjects.latest(stop.readings) // DAY
    faults.in_column(
        column.name,
        "has a terminal event that has rows after it",
        "End the subject's last row at that time, or correct it.",
        faults.unexplained(subjects.ids[(died < end) & ~at_end]),
    )
    warn_of_later_deaths(column.name, subjects.ids[(died > end) & ~at_end])
    return np.where(at_end, subjects.latest(times.stop), np.nan)


def warn_of_later_deaths(name: Hashable, ids: pd.Index) -> None:
    """Say which subjects died after their follow-up had ended, and so count as censored."""
    if len(ids):
        warn(
            f"Column {name!r} has {counted(len(ids), 'terminal event')} after the end of follow-up "
            f"({subjects_named(ids)}), so those subjects are censored alive. If they were watched "
            "until then, extend their follow-up."
        )
