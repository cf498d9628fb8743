"""Read one column, of any dtype, as ids, labels, event counts or numbers."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns.text import Labelled, is_missing_code, tidy
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed, warn

EventCoding = str | Collection[Any]

# Times that differ by less than this share of their size are one time.
ROUNDING = 1e-9

_WORDS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
# The names of columns in which 1 means no event.
CENSORING = re.compile(r"(?i)cnsr|(?<!un)(?<!not.)(?<!li)cens(?:or|$|[^a-z])")


@dataclass(frozen=True)
class RowSubjects:
    """Which subject each row belongs to; -1 where the id is missing."""

    codes: Ints
    ids: pd.Index

    def marked(self, rows: Bools | Ints) -> Bools:
        """For each subject, whether it has one of these rows."""
        marked = np.zeros(len(self.ids) + 1, dtype=bool)
        marked[self.codes[rows]] = True
        return marked[:-1]

    def of(self, rows: Bools | Ints) -> pd.Index:
        """The ids that these rows belong to."""
        return self.ids[self.marked(rows)]


def factorize(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the distinct values by first appearance; missing and blank ones get -1."""
    codes, values = pd.factorize(column)
    if not types.is_numeric_dtype(values.dtype):
        blank = np.array([tidy(value) == "" for value in values.tolist()], dtype=bool)
        if blank.any():
            codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
            values = values[~blank]
    return codes, values


def read_labels(column: pd.Series) -> tuple[Ints, pd.Index]:
    """As `factorize`, with labels that differ only in invisible space as one."""
    codes, values = factorize(column)
    if types.is_numeric_dtype(values.dtype):
        return codes, values
    merged, labels = pd.factorize(
        pd.Index([tidy(v) for v in values.tolist()], dtype=object, tupleize_cols=False)
    )
    return np.append(merged, -1)[codes], labels


def codes_as_missing(column: pd.Series) -> pd.Series:
    """The column without the marks, such as .a and #N/A, that programs write for no value."""
    if types.is_numeric_dtype(column.dtype):
        return column
    codes = [value for value in factorize(column)[1].tolist() if is_missing_code(value)]
    return column.mask(column.isin(codes).to_numpy()) if codes else column


def read_ids(column: pd.Series, faults: Faults) -> RowSubjects:
    """Number the subjects."""
    codes, ids = factorize(column)
    if (codes < 0).any():
        faults.add(
            f"Column {column.name!r} has no id in the rows labelled "
            f"{listed(column.index[codes < 0])}",
            "Fill in the ids, and remove only rows that belong to no subject. If an id is the "
            "text 'NA', read the file with read_events, which keeps it.",
        )
    if not types.is_numeric_dtype(ids.dtype):
        alike = ids.astype(str).str.strip().duplicated(keep=False)
        if alike.any():
            faults.add(
                f"Column {column.name!r} has ids that differ only in type or spacing: "
                f"{listed(map(repr, sorted(ids[alike].tolist(), key=lambda v: str(v).strip())))}",
                "Spell each subject's id one way, as with .astype(str).str.strip().",
            )
            faults.mark_inconsistent(ids[alike])
        elif not "".join(map(str, ids.tolist())).isascii():
            merged, looks = read_labels(pd.Series(ids))
            if len(looks) < len(ids):
                codes, ids = np.append(merged, -1)[codes], looks
    return RowSubjects(codes, ids.rename(column.name))


def read_numbers(column: pd.Series) -> tuple[Floats, Bools]:
    """The column as floats, NaN where missing; and the rows that hold something else."""
    if types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype):
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    codes, values = factorize(column)
    text = [str(v.code if isinstance(v, Labelled) else tidy(v)) for v in values.tolist()]
    numbers = pd.to_numeric(pd.Index(text, dtype=object), errors="coerce").to_numpy(dtype=float)
    if types.is_object_dtype(column.dtype):
        # As text, True and False are not numbers.
        held = values.astype(object)
        numbers = np.select([held == 1, held == 0], [1.0, 0.0], numbers)
    read = np.append(numbers, np.nan)[codes]
    return read, np.isnan(read) & (codes >= 0)


def check_event_coding(coding: Any) -> None:
    """Refuse an ``event_coding`` that is none of the three forms."""
    named = isinstance(coding, str) and coding in ("binary", "count")
    if not named and not (types.is_list_like(coding) and len(coding)):
        raise ValueError(
            'event_coding must be "binary", "count" or a list of the codes that mean an event, '
            f"such as [1]; got {coding!r}."
        )


def spelling(value: Any) -> float | str:
    """One spelling for 1, 1.0, "1", True and " Yes"."""
    text = tidy(str(value)).casefold()
    try:
        return float(text)
    except ValueError:
        return _WORDS.get(text, text)


def _names(value: Any) -> set[float | str]:
    """What a list of codes may call this value. A value label goes by its number too."""
    if isinstance(value, Labelled):
        return {value.code, tidy(value).casefold()}
    return {spelling(value)}


def _is_listed(value: Any, codes: Collection[Any]) -> bool:
    if isinstance(value, Labelled):
        codes = [c for c in codes if tidy(str(c)).casefold() not in _WORDS or c == value]
    return any(_names(value) & {spelling(code), tidy(str(code)).casefold()} for code in codes)


def warn_of_unused_codes(column: pd.Series, coding: EventCoding, role: str = "event") -> None:
    """A listed code that never occurs may be misspelt, and its events lost."""
    if isinstance(coding, str):
        return
    values = factorize(column)[1]
    if unused := [code for code in coding if not any(_is_listed(v, [code]) for v in values)]:
        warn(
            f"{role}_coding lists {listed(unused)}, which column {column.name!r} never has. "
            f"Check the spelling against its values: {listed(values, 12)}."
        )


def read_counts(
    column: pd.Series, coding: EventCoding, owners: RowSubjects, faults: Faults
) -> tuple[Floats, Bools]:
    """Each row's number of events, NaN where faulty; and the rows where it is missing."""
    if isinstance(coding, str) and column.dtype in (np.int64, np.float64, bool):
        read = column.to_numpy(dtype=float)
        if np.all((read == 0) | (read == 1)):
            return read, np.zeros(len(read), dtype=bool)
    codes, values = factorize(column)
    lost = np.array([is_missing_code(v) or tidy(v) == "." for v in values] + [True])
    if not isinstance(coding, str):
        counts = [float(_is_listed(value, coding)) for value in values]
    else:
        spelt = [
            v.code if isinstance(v, Labelled) and isinstance(spelling(v), str) else spelling(v)
            for v in values
        ]
        most = 1 if coding == "binary" else np.inf
        counts = [
            code if isinstance(code, float) and code.is_integer() and 0 <= code <= most else np.nan
            for code in spelt
        ]
    odd = np.isnan(counts) & ~lost[:-1]
    read = np.where(lost, np.nan, [*counts, np.nan])[codes]
    if odd.any():
        expected, remedy = "whole numbers of events", "Give 0, 1, 2, ... events in each row."
        if coding == "binary":
            expected = "0 and 1"
            remedy = (
                "For a status column, list the codes that mean an event, as in event_coding=[1]; "
                'for numbers of events, pass event_coding="count". If a code means death, also '
                "give this column as terminal_col, and list that code in terminal_coding."
            )
            if CENSORING.search(str(column.name)) and 0 in spelt:
                remedy = "If 0 means an event and the rest censoring, pass event_coding=[0]."
        faults.add(
            f"Column {column.name!r} has values other than {expected}: {listed(values[odd])}",
            remedy,
            owners.of(np.isnan(read) & ~lost[codes]),
        )
    return read, lost[codes]


def marks(column: pd.Series, coding: EventCoding) -> Floats:
    """As `read_counts`, for a column whose faults are reported elsewhere."""
    return read_counts(
        column, coding, RowSubjects(np.full(len(column), -1), pd.Index([])), Faults()
    )[0]


def narrowed(column: pd.Series) -> pd.Series:
    """As ``infer_objects``, but value labels keep their numbers, which pandas 3 would drop."""
    labelled = column.dtype == object and any(isinstance(v, Labelled) for v in column.unique())
    return column if labelled else column.infer_objects()


def unmarked(column: pd.Series, rows: Bools, coding: EventCoding) -> pd.Series:
    """The column with a code in these rows that ``coding`` does not count: 0, if it may be."""
    codes = column.drop_duplicates()
    quiet = sorted(codes[marks(codes, coding) == 0], key=lambda code: spelling(code) != 0)
    code = quiet[0] if quiet else False if types.is_bool_dtype(column.dtype) else 0
    return narrowed(column.astype(object).mask(rows, code)) if rows.any() else column
