"""Read one column, of any dtype, as ids, times, event counts or numbers."""

import datetime
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed, warn

EventCoding = str | Collection[Any]

# Times that differ by less than this share of their size are one time.
ROUNDING = 1e-9

_WORDS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_ISO_DATE = r"\s*\d{4}-\d\d-\d\d"


@dataclass(frozen=True)
class Owners:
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
        blank = np.asarray(values.astype(str).str.strip() == "")
        if blank.any():
            codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
            values = values[~blank]
    return codes, values


def read_ids(column: pd.Series, faults: Faults) -> Owners:
    """Number the subjects."""
    codes, ids = factorize(column)
    if (codes < 0).any():
        faults.add(
            f"Column {column.name!r} has no id in the rows labelled "
            f"{listed(column.index[codes < 0])}",
            "Fill in the ids or remove those rows. If an id is the text 'NA', read the file "
            "with read_events, which keeps it.",
        )
    if not types.is_numeric_dtype(ids.dtype):
        alike = ids.astype(str).str.strip().duplicated(keep=False)
        if alike.any():
            faults.add(
                f"Column {column.name!r} has ids that differ only in type or spacing: "
                f"{listed(map(repr, sorted(ids[alike].tolist(), key=lambda v: str(v).strip())))}",
                "Spell each subject's id one way, as with .astype(str).str.strip().",
            )
    return Owners(codes, ids.rename(column.name))


def read_numbers(column: pd.Series) -> tuple[Floats, Bools]:
    """The column as floats, NaN where missing; and the rows that hold something else."""
    if types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype):
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    codes, values = factorize(column)
    numbers = pd.to_numeric(values.astype(str), errors="coerce").to_numpy(dtype=float)
    if types.is_object_dtype(column.dtype):
        # As text, True and False are not numbers.
        held = values.astype(object)
        numbers = np.select([held == 1, held == 0], [1.0, 0.0], numbers)
    read = np.append(numbers, np.nan)[codes]
    return read, np.isnan(read) & (codes >= 0)


def as_time(column: pd.Series) -> tuple[pd.Series, str]:
    """The column in a plain dtype, and whether it holds "dates", "timedeltas" or "numbers"."""
    if types.is_numeric_dtype(column.dtype):
        return column, "numbers"
    if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        column = column.astype(object)
    present = column.dropna()
    first = present.iloc[0] if len(present) else None
    if isinstance(first, datetime.timedelta):
        read, kind = pd.to_timedelta(column, errors="coerce"), "timedeltas"
    elif isinstance(first, datetime.date) or (
        isinstance(first, str) and present.astype(str).str.match(_ISO_DATE).any()
    ):
        read = pd.to_datetime(column, errors="coerce", utc=True, format="ISO8601")
        kind = "dates"
    else:
        return column, "numbers"
    # Left as they are, values that failed to convert are reported by name.
    return (
        (read, kind) if read.count() == (factorize(column)[0] >= 0).sum() else (column, "numbers")
    )


def read_time(column: pd.Series, owners: Owners, faults: Faults) -> tuple[Floats, Bools]:
    """A numeric time column with its faulty values as NaN, and the rows where it is missing."""
    values, unreadable = read_numbers(column)
    name = f"Column {column.name!r}"
    if unreadable.any():
        faults.add(
            f"{name} has values that are not times: {listed(column[unreadable].unique())}",
            "Give numbers, or convert dates with pandas.to_datetime.",
            owners.of(unreadable),
        )
    missing = np.isnan(values) & ~unreadable
    infinite = np.isinf(values)
    negative = (values < 0) & ~infinite
    if negative.any():
        # A subtraction can leave what should be 0 just below it.
        rounded = negative & (values >= -ROUNDING * values[np.isfinite(values)].max())
        values, negative = np.where(rounded, 0.0, values), negative & ~rounded
    if infinite.any() or negative.any():
        faults.add(
            f"{name} has infinite times",
            "End each row when observation ended.",
            owners.of(infinite),
        )
        faults.add(
            f"{name} has negative times",
            "Measure time from the start of follow-up.",
            owners.of(negative),
        )
        values = np.where(infinite | negative, np.nan, values)
    return values, missing


def check_event_coding(coding: Any) -> None:
    """Refuse an ``event_coding`` that is none of the three forms."""
    named = isinstance(coding, str) and coding in ("binary", "count")
    if not named and not (types.is_list_like(coding) and len(coding)):
        raise ValueError(
            'event_coding must be "binary", "count" or a list of the codes that mean an event, '
            f"such as [1]; got {coding!r}."
        )


def _code(value: Any) -> float | str:
    """One spelling for 1, 1.0, "1", True and " Yes"."""
    text = str(value).strip().casefold()
    try:
        return float(text)
    except ValueError:
        return _WORDS.get(text, text)


def warn_of_unused_codes(column: pd.Series, coding: EventCoding, role: str = "event") -> None:
    """A listed code that never occurs may be misspelt, and its events lost."""
    if isinstance(coding, str):
        return
    values = factorize(column)[1]
    present = {_code(value) for value in values}
    if unused := [code for code in coding if _code(code) not in present]:
        warn(
            f"{role}_coding lists {listed(unused)}, which column {column.name!r} never has. "
            f"Check the spelling against its values: {listed(values, 12)}."
        )


def read_counts(
    column: pd.Series, coding: EventCoding, owners: Owners, faults: Faults
) -> tuple[Floats, Bools]:
    """Each row's number of events, NaN where faulty; and the rows where it is missing."""
    codes, values = factorize(column)
    spelt = [_code(value) for value in values]
    if not isinstance(coding, str):
        wanted = {_code(value) for value in coding}
        counts = [float(code in wanted) for code in spelt]
    else:
        most = 1 if coding == "binary" else np.inf
        counts = [
            code if isinstance(code, float) and code.is_integer() and 0 <= code <= most else np.nan
            for code in spelt
        ]
    read = np.array([*counts, np.nan])[codes]
    if np.isnan(counts).any():
        expected, remedy = "whole numbers of events", "Give 0, 1, 2, ... events in each row."
        if coding == "binary":
            expected = "0 and 1"
            remedy = (
                "For a status column, list the codes that mean an event, as in event_coding=[1]; "
                'for numbers of events, pass event_coding="count".'
            )
        faults.add(
            f"Column {column.name!r} has values other than {expected}: "
            f"{listed(values[np.isnan(counts)])}",
            remedy,
            owners.of(np.isnan(read) & (codes >= 0)),
        )
    return read, codes < 0
