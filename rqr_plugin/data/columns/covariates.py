"""Read a covariate as numbers or as categories, with one value for each subject."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject, per_subject
from rqr_plugin.data.columns.labels import (
    has_missing_code,
    read_labels,
    subject_labels,
    without_missing_codes,
)
from rqr_plugin.data.columns.numbers import holds_numbers, read_numbers
from rqr_plugin.data.columns.text import tidy
from rqr_plugin.data.columns.values import Column, Table
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.pitfalls.letter_case import warn_of_letter_case
from rqr_plugin.exceptions import listed, subjects_named, warn

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


def varies(column: Column, subjects: RowSubjects) -> bool:
    """Whether some subject has more than one value."""
    if column.is_numeric:
        values = read_numbers(column)[0]
    else:
        values = np.where(column.blank, np.nan, read_labels(column)[0])
    return bool(per_subject(values, subjects)[1].any())


def fill_fixed_columns(
    table: Table, subjects: RowSubjects, skip: Collection[Hashable]
) -> pd.DataFrame:
    """The frame with each fixed covariate on all of a subject's rows, so that any row can go."""
    df = table.df.copy(deep=False)
    for place, column in enumerate(table):
        if column.name in skip or not column.blank.any() or varies(column, subjects):
            continue
        known = ~column.blank
        row_with_value = np.full(len(subjects.ids) + 1, -1)
        row_with_value[subjects.codes[known]] = np.flatnonzero(known)
        source = row_with_value[subjects.codes]
        source = np.where(known | (source < 0), np.arange(len(df)), source)
        df.isetitem(place, column.series.array.take(source))
    return df


def read_covariate(
    column: Column,
    subjects: RowSubjects,
    remedy: str,
    faults: Faults,
    *,
    labels: bool = False,
    drop: bool = False,
) -> Floats | pd.Categorical:
    """Each subject's value. ``remedy`` is the advice if a subject has several.

    With ``labels``, text is known to be categories. With ``drop``, text that stands for a
    missing value is one, and no fault.
    """
    dtype = column.dtype
    held = types.infer_dtype(column.series) if types.is_object_dtype(dtype) else ""
    if column.is_numeric or held in _NUMERIC_OBJECTS:
        return _finite_numbers(column, subjects, remedy, faults)
    if dtype.kind in "mM" or held.startswith(("date", "time")):
        faults.in_column(
            column.name,
            "holds dates or times, which cannot be a covariate",
            "Convert it to a number, or leave it out with a formula.",
        )
        return np.zeros(len(subjects.ids))

    declared, before = isinstance(dtype, pd.CategoricalDtype), len(faults)
    if not (declared or labels):
        if holds_numbers(column, subjects, drop, faults):
            # One fault is enough for a column whose text could not all be read.
            further = faults if len(faults) == before else Faults()
            return _finite_numbers(column, subjects, remedy, further)
        _report_missing_codes(column, subjects, drop, faults)
        column = without_missing_codes(column)
    codes, found = subject_labels(column, subjects, remedy, faults)
    if declared:
        categories = pd.Index([tidy(label) for label in dtype.categories.tolist()]).unique()
    else:
        found = pd.Index(found.astype(str), dtype=object)
        categories = found.unique().sort_values()
        if not labels and len(faults) == before:
            warn_of_letter_case(column.name, categories)
    positions = np.append(categories.get_indexer(found), -1)
    return pd.Categorical.from_codes(positions[codes], categories=pd.Index(categories.tolist()))


def _finite_numbers(column: Column, subjects: RowSubjects, remedy: str, faults: Faults) -> Floats:
    values = read_numbers(column)[0]
    if (infinite := np.isinf(values)).any():
        faults.in_column(
            column.name,
            "has infinite values",
            "Replace them with finite ones.",
            subjects.ids_of(infinite),
        )
        values = np.where(subjects.having(infinite)[subjects.codes], 0.0, values)
    return one_per_subject(values, subjects, column, remedy, faults)


def _report_missing_codes(
    column: Column, subjects: RowSubjects, drop: bool, faults: Faults
) -> None:
    rows = has_missing_code(column)
    if not rows.any():
        return
    problem = f"has {listed(column.series[rows].unique().tolist())} among its labels"
    ids = subjects.ids_of(rows).unique()
    if drop:
        warn(f"Column {column.name!r} {problem}, taken as missing: {subjects_named(ids)}.")
    else:
        remedy = 'Correct them, or fit with missing="drop" to take them as missing.'
        faults.in_column(column.name, problem, remedy, ids)
