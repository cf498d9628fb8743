"""Read a column as numbers, and tell numbers with a few odd values from labels."""

import re

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject
from rqr_plugin.data.columns.labels import read_labels
from rqr_plugin.data.columns.text import PLACEHOLDER, Labelled, tidy
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed, subjects_named, warn

# Text with more distinct numbers than this is a measurement, and not a set of categories.
_MOST_CATEGORIES = 12
_RANGE = re.compile(r"(\d+) ?(?:(?:-|–|to) ?(\d+)|\+)")
_FORMATTED_NUMBER = re.compile(r"[+-]?\d[\d.,' ]*%?")
_AS_LABELS = "If they are labels, use astype('category'), or C() in the formula."


def read_numbers(column: Column) -> tuple[Floats, Bools]:
    """The column as floats, NaN where missing; and the rows that hold something else."""
    if column.is_numeric and not types.is_complex_dtype(column.dtype):
        numbers = column.series.to_numpy(dtype=float, na_value=np.nan)
        return numbers, np.zeros(len(numbers), dtype=bool)
    text = [str(v.code if isinstance(v, Labelled) else tidy(v)) for v in column.values.tolist()]
    numbers = pd.to_numeric(pd.Index(text, dtype=object), errors="coerce").to_numpy(dtype=float)
    if types.is_object_dtype(column.dtype):
        # True and False are 1 and 0, although their text is no number.
        held = column.values.astype(object)
        numbers = np.select([held == 1, held == 0], [1.0, 0.0], numbers)
    read = np.append(numbers, np.nan)[column.codes]
    return read, np.isnan(read) & (column.codes >= 0)


def read_weights(column: Column, sampling: bool, subjects: RowSubjects, faults: Faults) -> Floats:
    """Each subject's weight. Unless they are ``sampling`` weights, they count subjects."""
    values, unreadable = read_numbers(column)
    allowed = np.isfinite(values) & (values > 0) & (sampling | (values == np.round(values)))
    invalid = unreadable | ~(allowed | np.isnan(values))
    remedy = "Remove subjects of weight 0."
    if not sampling:
        remedy = (
            "A frequency weight is the number of identical subjects that one stands for. For "
            f'survey or inverse-probability weights, pass weights_type="sampling". {remedy}'
        )
    faults.in_column(
        column.name,
        f"has weights that are not positive {'whole ' * (not sampling)}numbers",
        remedy,
        subjects.ids_of(invalid),
    )
    return one_per_subject(values, subjects, column, "Give each subject one weight.", faults)


def holds_numbers(column: Column, subjects: RowSubjects, drop: bool, faults: Faults) -> bool:
    """Whether a column of text is one of numbers. If so, its other values are reported.

    With ``drop``, text that stands for a missing value gives a warning and is no fault.
    """
    codes, labels = read_labels(column)
    text = pd.Index([str(label) for label in labels], dtype=object)
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    numeric, name = ~np.isnan(numbers), column.name
    formatted = np.array([bool(_FORMATTED_NUMBER.fullmatch(v)) for v in text], dtype=bool)
    if (formatted & ~numeric).sum() > max(_MOST_CATEGORIES, len(text) / 4):
        faults.in_column(
            name,
            f"holds numbers as text, such as {text[formatted & ~numeric][0]}",
            f"Write them with a decimal point and no other marks. {_AS_LABELS}",
        )
        return True
    if not numeric.any():
        return False
    if numeric.all():
        if len(text) > _MOST_CATEGORIES:
            remedy = f"Convert it with pandas.to_numeric. {_AS_LABELS}"
            faults.in_column(name, "holds numbers as text", remedy)
        return len(text) > _MOST_CATEGORIES

    odd, rows = text[~numeric], np.append(~numeric, False)[codes]
    placeholders = all(PLACEHOLDER.fullmatch(label) for label in odd)
    mostly_numbers = subjects.having(rows).sum() < subjects.having(codes >= 0).sum() / 2
    measured = numeric.sum() > _MOST_CATEGORIES or (
        numeric.sum() > 4 and np.any(numbers[numeric] % 1)
    )
    problem, ids = f"holds numbers as text, beside {listed(odd)}", subjects.ids_of(rows).unique()
    if placeholders and drop:
        warn(f"Column {name!r} {problem}, which are taken as missing: {subjects_named(ids)}.")
    elif placeholders:
        remedy = 'Correct those, or fit with missing="drop" to take them as missing.'
        faults.in_column(name, problem, f"{remedy} {_AS_LABELS}", ids)
    elif measured and (mostly_numbers or numeric.mean() > 0.8):
        remedy = "Put a number in place of each, and convert the column with pandas.to_numeric."
        faults.in_column(name, problem, f"{remedy} {_AS_LABELS}", ids)
    else:
        if mostly_numbers and not all(_is_range(label, numbers) for label in odd):
            warn(
                f"Column {name!r} has {listed(odd)} among numbers ({subjects_named(ids)}), so each "
                "value is a category. For one slope, put a number in place of each, and convert "
                f"the column with pandas.to_numeric. {_AS_LABELS}"
            )
        return False
    return True


def _is_range(label: str, numbers: Floats) -> bool:
    """Whether this is a category of an ordinal scale, as 1-2 and 4+ are beside 0 and 3."""
    ends = _RANGE.fullmatch(label)
    return bool(
        ends and not np.any((numbers >= int(ends[1])) & (numbers <= float(ends[2] or "inf")))
    )
