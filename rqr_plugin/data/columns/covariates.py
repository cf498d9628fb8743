"""Reduce a column that describes subjects to one value for each."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.columns.odd_values import among_numbers, warn_of_case
from rqr_plugin.data.columns.text import tidy
from rqr_plugin.data.columns.values import (
    RowSubjects,
    codes_as_missing,
    factorize,
    read_labels,
    read_numbers,
)
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed, subjects_named, warn

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


def one_each(
    values: Floats, owners: RowSubjects, column: pd.Series, remedy: str, faults: Faults
) -> Floats:
    """Each subject's value, from whichever of its rows have one; NaN if none has.

    ``column`` is what the values were read from, for the message if they vary.
    """
    each = np.full(len(owners.ids) + 1, np.nan)
    each[owners.codes] = values
    if np.array_equal(each[owners.codes], values):
        return each[:-1]
    known = ~np.isnan(values)
    each[owners.codes[known]] = values[known]
    varies = known & ~np.isclose(each[owners.codes], values, rtol=1e-12, atol=0)
    if len(ids := faults.unexplained(owners.of(varies))):
        held = column[known & (owners.codes == owners.ids.get_loc(ids[0]))].drop_duplicates()
        shown = listed(repr(v) if isinstance(v, str) else v for v in held)
        faults.add(
            f"Column {column.name!r} varies within a subject",
            f"For example, id {ids[0]} has {shown}. {remedy}",
            ids,
        )
    return each[:-1]


def varies(column: pd.Series, owners: RowSubjects) -> bool:
    """Whether some subject has more than one value."""
    found = Faults()
    if types.is_numeric_dtype(column.dtype):
        one_each(read_numbers(column)[0], owners, column, "", found)
    else:
        label_codes(column, owners, "", found)
    return bool(found)


def filled_in(df: pd.DataFrame, owners: RowSubjects, skip: Collection[Hashable]) -> pd.DataFrame:
    """The frame with each fixed covariate on all of a subject's rows, so that rows can go."""
    df = df.copy(deep=False)
    for place, (name, column) in enumerate(df.items()):
        if name in skip or (types.is_numeric_dtype(column.dtype) and not column.hasnans):
            continue
        known = factorize(column)[0] >= 0
        if not known.all() and not varies(column, owners):
            holder = np.full(len(owners.ids) + 1, -1)
            holder[owners.codes[known]] = np.flatnonzero(known)
            source = holder[owners.codes]
            source = np.where(known | (source < 0), np.arange(len(df)), source)
            df.isetitem(place, column.array.take(source))
    return df


def label_codes(
    column: pd.Series, owners: RowSubjects, remedy: str, faults: Faults
) -> tuple[Ints, pd.Index]:
    """Each subject's label as a position among the distinct labels, -1 if it has none."""
    codes, labels = read_labels(column)
    each = one_each(np.where(codes < 0, np.nan, codes), owners, column, remedy, faults)
    return np.nan_to_num(each, nan=-1).astype(np.int64), labels


def subject_weights(
    column: pd.Series, sampling: bool, owners: RowSubjects, faults: Faults
) -> Floats:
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
    faults.add(
        f"Column {column.name!r} has weights that are not positive {'whole ' * (not sampling)}"
        "numbers",
        remedy,
        owners.of(invalid),
    )
    return one_each(values, owners, column, "Give each subject one weight.", faults)


def subject_covariate(
    column: pd.Series,
    owners: RowSubjects,
    remedy: str,
    faults: Faults,
    *,
    labels: bool = False,
    drop: bool = False,
) -> Floats | pd.Categorical:
    """A covariate as numbers or as categories. ``remedy`` is the advice if it varies.

    With ``labels``, text is known to be categories. With ``drop``, text that stands for a
    missing value is one, and no fault.
    """
    name, dtype = f"Column {column.name!r}", column.dtype
    held = types.infer_dtype(column) if types.is_object_dtype(dtype) else ""
    if types.is_numeric_dtype(dtype) or held in _NUMERIC_OBJECTS:
        return _numbers(column, owners, remedy, faults)
    if dtype.kind in "mM" or held.startswith(("date", "time")):
        faults.add(
            f"{name} holds dates or times, which cannot be a covariate",
            "Convert it to a number, or leave it out with a formula.",
        )
        return np.zeros(len(owners.ids))

    declared, before = isinstance(dtype, pd.CategoricalDtype), len(faults)
    if not (declared or labels):
        if among_numbers(column, owners, drop, faults):
            return _numbers(column, owners, remedy, faults if len(faults) == before else Faults())
        column = _without_missing_codes(column, owners, drop, faults)
    codes, found = label_codes(column, owners, remedy, faults)
    if declared:
        levels = pd.Index([tidy(level) for level in dtype.categories.tolist()]).unique()
    else:
        found = pd.Index(found.astype(str), dtype=object)
        levels = found.unique().sort_values()
        if not labels and len(faults) == before:
            warn_of_case(name, levels)
    positions = np.append(levels.get_indexer(found), -1)
    return pd.Categorical.from_codes(positions[codes], categories=pd.Index(levels.tolist()))


def _numbers(column: pd.Series, owners: RowSubjects, remedy: str, faults: Faults) -> Floats:
    values = read_numbers(column)[0]
    if (infinite := np.isinf(values)).any():
        faults.add(
            f"Column {column.name!r} has infinite values",
            "Replace them with finite ones.",
            owners.of(infinite),
        )
        values = np.where(owners.marked(infinite)[owners.codes], 0.0, values)
    return one_each(values, owners, column, remedy, faults)


def _without_missing_codes(
    column: pd.Series, owners: RowSubjects, drop: bool, faults: Faults
) -> pd.Series:
    cleared = codes_as_missing(column)
    if cleared is column:
        return column
    rows = (cleared.isna() & column.notna()).to_numpy()
    problem = (
        f"Column {column.name!r} has {listed(column[rows].unique().tolist())} among its labels"
    )
    if drop:
        warn(f"{problem}, taken as missing: {subjects_named(owners.of(rows).unique())}.")
    else:
        faults.add(
            problem,
            'Correct them, or fit with missing="drop" to take them as missing.',
            owners.of(rows),
        )
    return cleared
