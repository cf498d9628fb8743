"""``id_col=None``, which makes each row a subject, on rows that belong to fewer subjects."""

import re

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, changes
from rqr_plugin.data.columns.values import Column, Table
from rqr_plugin.data.pitfalls.argument_order import ID_NAME
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time.origins import RowTimes
from rqr_plugin.exceptions import DataError, warn

_SUBJECT_ID = re.compile(r"(?i)(?:u?subj?|subject|pat|patient|person|pt|p|record)?[ ._]?id")


def refuse_chained_rows(df: pd.DataFrame, times: RowTimes) -> None:
    """Refuse rows that start where others stop, as the rows of one subject do."""
    start, stop = (column.values for column in times.columns)
    late = start > np.fmin.reduce(start)
    if not late.any():
        return
    named = [c for c in (*df.columns, *df.index.names) if ID_NAME.fullmatch(str(c))]
    table = df if df.index.names == [None] else df.reset_index(allow_duplicates=True)
    table = table.loc[:, ~table.columns.duplicated()]
    adjoining = np.sum(late[1:] & (start[1:] == stop[:-1]))
    in_order = adjoining >= max(3, 0.2 * late.sum())
    # If the rows are shuffled, each start after the earliest still equals some row's stop.
    unmatched = (
        pd.Series(start[late]).value_counts().sub(pd.Series(stop).value_counts(), fill_value=0)
    )
    matched = late.sum() >= 10 and unmatched.clip(lower=0).sum() <= 0.01 * late.sum()
    time_cols = [column.name for column in times.columns]
    others = [c for c in table if c not in time_cols and (in_order or matched)]
    ids = next((c for c in [*named, *others] if _holds_subjects(table[c], start, stop)), None)
    if ids is None and not (in_order or matched):
        return
    if ids is not None:
        remedy = f"Pass id_col={ids!r}, if that column says whose each row is."
    else:
        remedy = "Add a column that says whose each row is, and name it in id_col."
    raise DataError(
        f"With id_col=None each of the {len(df):,} rows would be a subject, but rows carry on "
        f"from one another as one subject's do, so the errors would be too small. {remedy} If "
        "the rows really are separate subjects, give each its own id."
    )


def warn_of_repeated_ids(table: Table, schema: Schema) -> None:
    """Warn if a column that is named like the subjects' ids has repeated values."""
    for column in table:
        name, df = column.name, table.df
        if _SUBJECT_ID.fullmatch(str(name)) and name != schema.cluster_col:
            distinct = len(column.values)
            if 1 < distinct < column.series.count():
                warn(
                    f"With id_col=None each of the {len(df):,} rows is a subject, but column "
                    f"{name!r} has only {distinct:,} values. If it says whose each row is, the "
                    f"errors are too small: pass id_col={name!r}."
                )


def _holds_subjects(column: pd.Series, start: Floats, stop: Floats) -> bool:
    """Whether the column puts rows in groups that never overlap in time."""
    if column.dtype.kind == "f" and np.any(column.dropna() % 1):
        # A measurement may tell subjects apart, but only by luck.
        return False
    codes = Column(column).codes
    order = np.lexsort((stop, start, codes))
    same = ~changes(codes[order])[1:]
    overlap = start[order][1:] < stop[order][:-1]
    return bool(same.sum() >= 3 and np.mean(overlap[same]) < 0.02)
