"""Read a column that says whether, or how often, an event happened in each row."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.text import Labelled, is_missing_code, tidy
from rqr_plugin.data.columns.values import Column, EventCoding, infer_dtype_keeping_labels
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed

_WORDS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
# Value labels that deny an event, and that affirm one.
_DENIAL = re.compile(r"(?i)(?:no|not|none)(?:$|[ ,])|censor|alive$")
_AFFIRMATION = re.compile(r"(?i)yes\b")
# The names of columns in which 1 means censoring, and so no event.
CENSORING = re.compile(r"(?i)cnsr|(?<!un)(?<!not.)(?<!li)cens(?:or|$|[^a-z])")


@dataclass(frozen=True)
class Counts:
    """Each row's number of events. It is NaN where the cell is ``missing``, or is `invalid`."""

    values: Floats
    missing: Bools

    @property
    def invalid(self) -> Bools:
        """The rows with a value that the coding does not allow."""
        return np.isnan(self.values) & ~self.missing


def check_event_coding(coding: Any) -> None:
    """Refuse an ``event_coding`` that is none of the three forms."""
    named = isinstance(coding, str) and coding in ("binary", "count")
    if not named and not (types.is_list_like(coding) and len(coding)):
        raise ValueError(
            'event_coding must be "binary", "count" or a list of the codes that mean an event, '
            f"such as [1]; got {coding!r}."
        )


def normal_code(value: Any) -> float | str:
    """A code in a form that can be compared: 1, 1.0, "1", True and " Yes" all give 1.0."""
    text = tidy(str(value)).casefold()
    try:
        return float(text)
    except ValueError:
        return _WORDS.get(text, text)


def is_listed(value: Any, codes: Collection[Any]) -> bool:
    """Whether a list of codes has this value. A value label matches by text or by number."""
    names = {normal_code(value)}
    if isinstance(value, Labelled):
        names = {value.code, tidy(value).casefold()}
        # The code "yes" must not match the number 1, whose label may be "no".
        codes = [c for c in codes if tidy(str(c)).casefold() not in _WORDS or c == value]
    return any(names & {normal_code(code), tidy(str(code)).casefold()} for code in codes)


def as_number(value: Any) -> float:
    """The number of events that a value stands for when no codes are listed, or NaN."""
    code = normal_code(value)
    if isinstance(code, float):
        return code
    return value.code if isinstance(value, Labelled) and not contradicts_code(value) else np.nan


def contradicts_code(value: Any) -> bool:
    """Whether this is a value label such as "No relapse" for 1, or "Yes" for 0."""
    if not isinstance(value, Labelled):
        return False
    return bool((_DENIAL if value.code else _AFFIRMATION).match(value))


def read_counts(column: Column, coding: EventCoding) -> Counts:
    """Each row's number of events. Nothing is reported: see `report_invalid_counts`."""
    if isinstance(coding, str) and column.dtype in (np.int64, np.float64, bool):
        read = column.series.to_numpy(dtype=float)
        if np.all((read == 0) | (read == 1)):
            return Counts(read, np.zeros(len(read), dtype=bool))
    values = column.values
    missing = np.array([is_missing_code(v) or tidy(v) == "." for v in values] + [True])
    if isinstance(coding, str):
        most = 1 if coding == "binary" else np.inf
        counts = [
            n if n.is_integer() and 0 <= n <= most else np.nan for n in map(as_number, values)
        ]
    else:
        counts = [float(is_listed(value, coding)) for value in values]
    return Counts(np.where(missing, np.nan, [*counts, np.nan])[column.codes], missing[column.codes])


def report_invalid_counts(
    column: Column, coding: EventCoding, counts: Counts, subjects: RowSubjects, faults: Faults
) -> None:
    """Report the values of the event column that its coding does not allow."""
    if not (invalid := counts.invalid).any():
        return
    expected, remedy = "whole numbers of events", "Give 0, 1, 2, ... events in each row."
    if coding == "binary":
        expected = "0 and 1"
        remedy = (
            "For a status column, list the codes that mean an event, as in event_coding=[1]; "
            'for numbers of events, pass event_coding="count". If a code means death, also '
            "give this column as terminal_col, and list that code in terminal_coding."
        )
        if CENSORING.search(str(column.name)) and np.any(counts.values == 0):
            remedy = "If 0 means an event and the rest censoring, pass event_coding=[0]."
    values = column.values[np.unique(column.codes[invalid])]
    if any(map(contradicts_code, values)):
        events = [str(value) for value in column.values if not _DENIAL.match(str(value))]
        remedy = (
            "Its labels and its numbers disagree on which rows are events. List the labels that "
            f"mean an event, as in event_coding={events[:1]!r}; or its numbers, if those are right."
        )
    faults.in_column(
        column.name,
        f"has values other than {expected}: {listed(values)}",
        remedy,
        subjects.ids_of(invalid),
    )


def no_event_code(series: pd.Series, coding: EventCoding) -> Any:
    """A code that ``coding`` does not count: the column's own, if it is clear which, or else 0."""
    codes = series.drop_duplicates()
    uncounted = list(codes[read_counts(Column(codes), coding).values == 0])
    zeros = [code for code in uncounted if as_number(code) == 0]
    if zeros or len(uncounted) == 1:
        return (zeros or uncounted)[0]
    if not isinstance(coding, str) and is_listed(0, coding):
        return next(code for code in range(1, len(coding) + 1) if not is_listed(code, coding))
    return False if types.is_bool_dtype(series.dtype) else 0


def without_events(series: pd.Series, rows: Bools, coding: EventCoding) -> pd.Series:
    """The column with a code for no event in these rows."""
    if not rows.any():
        return series
    code = no_event_code(series, coding)
    return infer_dtype_keeping_labels(series.astype(object).mask(rows, code))
