"""Read a column as labels: the names of categories, strata or clusters."""

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Bools, Ints
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject, report_two_spellings
from rqr_plugin.data.columns.text import is_missing_code, merge_alike
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.faults import Faults


def read_labels(column: Column) -> tuple[Ints, pd.Index]:
    """Each row's position among the labels, and the labels. Invisible space makes no new one."""
    if types.is_numeric_dtype(column.values.dtype):
        return column.codes, column.values
    return merge_alike(column.codes, column.values)


def subject_labels(
    column: Column, subjects: RowSubjects, remedy: str, faults: Faults
) -> tuple[Ints, pd.Index]:
    """Each subject's position among the labels, or -1; and the labels.

    ``remedy`` is the advice if a subject has several.
    """
    codes, labels = read_labels(column)
    if not column.is_numeric and len(report_two_spellings(column.name, labels, "label", faults)):
        # A subject that has both spellings is no second fault.
        faults = Faults()
    each = one_per_subject(np.where(codes < 0, np.nan, codes), subjects, column, remedy, faults)
    return np.nan_to_num(each, nan=-1).astype(np.int64), labels


def has_missing_code(column: Column) -> Bools:
    """The rows with a program's code for a missing value, such as .a or #N/A."""
    if column.is_numeric:
        return np.zeros(len(column.series), dtype=bool)
    return np.array([*map(is_missing_code, column.values.tolist()), False])[column.codes]


def without_missing_codes(column: Column) -> Column:
    """The column, with missing values in the rows that `has_missing_code` finds."""
    rows = has_missing_code(column)
    return Column(column.series.mask(rows)) if rows.any() else column
