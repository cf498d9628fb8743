"""Reduce a column that describes subjects to one value for each."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.columns import Owners, factorize, read_numbers
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
# What spreadsheets and statistics packages write where a number is missing.
_PLACEHOLDER = r"(?i)\s*(?:[.?*-]+|#.+|n/?a|nan|null|missing|unknown)\s*"


def one_each(values: Floats, owners: Owners, name: object, remedy: str, faults: Faults) -> Floats:
    """Each subject's value, from whichever of its rows have one; NaN if none has."""
    known = ~np.isnan(values)
    each = np.full(len(owners.ids) + 1, np.nan)
    each[owners.codes[known]] = values[known]
    varies = known & (each[owners.codes] != values)
    if varies.any():
        varies &= ~np.isclose(each[owners.codes], values, rtol=1e-12, atol=0)
        faults.add(f"Column {name!r} varies within a subject", remedy, owners.of(varies))
    return each[:-1]


def varies(column: pd.Series, owners: Owners) -> bool:
    """Whether some subject has more than one value."""
    found = Faults()
    if types.is_numeric_dtype(column.dtype):
        one_each(read_numbers(column)[0], owners, column.name, "", found)
    else:
        label_codes(column, owners, "", found)
    return bool(found)


def filled_in(df: pd.DataFrame, owners: Owners, skip: Collection[Hashable]) -> pd.DataFrame:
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
    column: pd.Series, owners: Owners, remedy: str, faults: Faults
) -> tuple[Ints, pd.Index]:
    """Each subject's label as a position among the distinct labels, -1 if it has none."""
    codes, labels = factorize(column)
    each = one_each(np.where(codes < 0, np.nan, codes), owners, column.name, remedy, faults)
    return np.nan_to_num(each, nan=-1).astype(np.int64), labels


def subject_weights(column: pd.Series, owners: Owners, faults: Faults) -> Floats:
    """Frequency weights: how many identical subjects each one stands for."""
    values, unreadable = read_numbers(column)
    whole = np.isfinite(values) & (values >= 1) & (values == np.round(values))
    faults.add(
        f"Column {column.name!r} has weights that are not positive whole numbers",
        "A weight is the number of identical subjects that one stands for; sampling weights "
        "are not supported. Remove subjects of weight 0.",
        owners.of(unreadable | ~(whole | np.isnan(values))),
    )
    values = np.where(unreadable | np.isinf(values), 1.0, values)
    return one_each(values, owners, column.name, "Give each subject one weight.", faults)


def subject_covariate(
    column: pd.Series, owners: Owners, remedy: str, faults: Faults
) -> Floats | pd.Categorical:
    """A covariate as numbers or as categories. ``remedy`` is the advice if it varies."""
    name, dtype = f"Column {column.name!r}", column.dtype
    held = types.infer_dtype(column) if types.is_object_dtype(dtype) else ""
    if types.is_numeric_dtype(dtype) or held in _NUMERIC_OBJECTS:
        values = read_numbers(column)[0]
        faults.add(
            f"{name} has infinite values",
            "Replace them with finite ones.",
            owners.of(np.isinf(values)),
        )
        return one_each(values, owners, column.name, remedy, faults)

    if dtype.kind in "mM" or held.startswith(("date", "time")):
        faults.add(
            f"{name} holds dates or times, which cannot be a covariate",
            "Convert it to a number, or leave it out with a formula.",
        )
    codes, labels = label_codes(column, owners, remedy, faults)
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories
    else:
        labels = pd.Index(labels.astype(str), dtype=object)
        levels = labels.unique().sort_values()
        _refuse_numbers_as_text(name, levels, faults)
    positions = np.append(levels.get_indexer(labels), -1)
    return pd.Categorical.from_codes(positions[codes], categories=pd.Index(levels.tolist()))


def _refuse_numbers_as_text(name: str, levels: pd.Index, faults: Faults) -> None:
    numeric = np.asarray(pd.notna(pd.to_numeric(levels, errors="coerce")))
    gaps = levels[~numeric].astype(str).str.fullmatch(_PLACEHOLDER)
    if (len(levels) > 12 and numeric.mean() > 0.8) or (numeric.any() and len(gaps) and gaps.all()):
        stray = "" if numeric.all() else f", beside {listed(levels[~numeric])}"
        faults.add(
            f"{name} holds numbers as text{stray}",
            "Convert it with pandas.to_numeric, once any other text is removed; or with "
            "astype('category') if they are labels.",
        )
