"""Catch calls that are right in other tools, and would give a wrong answer here."""

import functools
import re
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Floats, changes
from rqr_plugin.data.columns.values import CENSORING, RowSubjects, factorize, read_numbers, spelling
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time.times import read_columns
from rqr_plugin.exceptions import DataError, warn

Fit = TypeVar("Fit", bound=Callable[..., Any])

_ORDER = (
    "After df, the order here is event_col, start_col, stop_col, id_col, formula, weights_col, "
    "which is not lifelines' order."
)
_ID = re.compile(r"(?i)(?:.*[ ._]|u?subj?|pat|pt|p)?id(?:[ ._].*)?|(?:subject|patient|person).*")
_SUBJECT_ID = re.compile(r"(?i)(?:u?subj?|subject|pat|patient|person|pt|p|record)?[ ._]?id")
_WEIGHTS = re.compile(
    r"(?i)(?:.*[ ._]|[fps])?(?:w|wts|wgts?|weights|freq|frequency|ipt?w|copies)\d*|n|counts?"
)
# These may as well be a body's weight.
_WEIGHT = re.compile(r"(?i)(?:.*[ ._]|[fps])?(?:wt|weight)")
_SAMPLE = 2000


def check_order(df: pd.DataFrame, schema: Schema, formula: Any) -> None:
    """Refuse, or warn of, arguments that were given by position in lifelines' order."""
    head = df.head(_SAMPLE)
    head = head.loc[:, ~head.columns.duplicated()]

    def distinct(name: Hashable) -> pd.Index:
        return factorize(head[name])[1] if name in head.columns else pd.Index([])

    if isinstance(schema.event_coding, str) and schema.event_coding == "binary":
        _refuse_time_as_event(
            schema, *map(distinct, (schema.event_col, schema.start_col, schema.stop_col))
        )
    if (
        not isinstance(formula, str)
        or formula not in head.columns
        or schema.weights_col is not None
    ):
        return
    weighted = schema.id_col in head.columns and _looks_like_weights(head[schema.id_col])
    if _ID.fullmatch(formula) and (schema.id_col is None or weighted):
        weights = f", weights_col={schema.id_col!r}" if weighted else ""
        raise DataError(
            f"The formula is {formula!r}, which looks like the ids. {_ORDER} Name the arguments: "
            f"id_col={formula!r}{weights}."
        )
    if _looks_like_weights(head[formula]):
        _warn_of_weights(formula)


def watching_positions(fit: Fit) -> Fit:
    """Make a ``fit`` warn of weights under any name, if they come where lifelines takes them."""

    @functools.wraps(fit)
    def watched(*args: Any, **kwargs: Any) -> Any:
        # The seventh, after self and df, is the formula. An eighth would be the weights.
        if len(args) == 7 and "weights_col" not in kwargs and isinstance(args[1], pd.DataFrame):
            df, name = args[1], args[6]
            if isinstance(name, str) and list(df.columns).count(name) == 1:
                column = df[name].head(_SAMPLE)
                if not (_ID.fullmatch(name) or _looks_like_weights(column)) and _weighs(column):
                    _warn_of_weights(name)
        return fit(*args, **kwargs)

    return cast(Fit, watched)


def _weighs(column: pd.Series) -> bool:
    """Whether the values are counts from 1 up, or positive with a mean near 1."""
    if column.dtype.kind not in "iuf":
        return False
    values = read_numbers(column.dropna())[0]
    if not len(values) or values.min() <= 0:
        return False
    return bool((values.min() == 1 and not np.any(values % 1)) or 0.9 < values.mean() < 1.1)


def _warn_of_weights(formula: str) -> None:
    warn(
        f"The formula is {formula!r}, so that column is the only covariate, but it looks like "
        f"weights. {_ORDER} For weights, pass weights_col={formula!r}. If it is the "
        f'covariate, write formula="1 + {formula}".'
    )


def _refuse_time_as_event(schema: Schema, event: pd.Index, start: pd.Index, stop: pd.Index) -> None:
    def flags(values: pd.Index) -> bool:
        return len(values) == 2 and {spelling(value) for value in values} == {0, 1}

    # Two periods of counts also start at 0 and 1, but they stop at 1 and 2.
    if len(event) <= 2 or not (flags(stop) or (flags(start) and not 0 < len(stop) <= 2)):
        return
    marks = schema.stop_col if flags(stop) else schema.start_col
    raise DataError(
        f"Column {schema.event_col!r} is given as the event but is not 0 or 1, and {marks!r}, "
        f"which is, is given as a time. {_ORDER} Name the arguments, as in event_col={marks!r}. "
        "For CoxPHFitter's one row a subject, add a column 'start' of zeros, and pass the "
        "duration as stop_col, with id_col=None."
    )


def _looks_like_weights(column: pd.Series) -> bool:
    name = str(column.name)
    if not types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype):
        return False
    values = read_numbers(column.dropna())[0]
    if not len(values) or values.min() <= 0:
        return False
    counts = values.min() == 1 and not np.any(values % 1)
    return bool(_WEIGHTS.fullmatch(name) or (_WEIGHT.fullmatch(name) and counts))


def refuse_chained_rows(df: pd.DataFrame, start_col: Hashable, stop_col: Hashable) -> None:
    """Each row is to be a subject: refuse if rows carry on from one another."""
    if any(list(df.columns).count(name) != 1 for name in (start_col, stop_col)):
        return
    rows = RowSubjects(np.arange(len(df)), pd.RangeIndex(len(df)))
    start, stop = (
        times.values for times in read_columns([df[start_col], df[stop_col]], rows, Faults())[0]
    )
    late = start > np.fmin.reduce(start)
    if not late.any():
        return
    named = [c for c in (*df.columns, *df.index.names) if _ID.fullmatch(str(c))]
    table = df if df.index.names == [None] else df.reset_index(allow_duplicates=True)
    table = table.loc[:, ~table.columns.duplicated()]
    adjoining = np.sum(late[1:] & (start[1:] == stop[:-1]))
    in_order = adjoining >= max(3, 0.2 * late.sum())
    # In any order, every later start has a stop of its own to carry on from.
    spare = pd.Series(start[late]).value_counts().sub(pd.Series(stop).value_counts(), fill_value=0)
    matched = late.sum() >= 10 and spare.clip(lower=0).sum() <= 0.01 * late.sum()
    others = [c for c in table if c not in (start_col, stop_col) and (in_order or matched)]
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


def warn_of_repeated_ids(df: pd.DataFrame, schema: Schema) -> None:
    """Each row is to be a subject: warn if a column that is named like the ids repeats."""
    for name, column in df.items():
        if _SUBJECT_ID.fullmatch(str(name)) and name != schema.cluster_col:
            distinct = len(factorize(column)[1])
            if 1 < distinct < column.count():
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
    codes = factorize(column)[0]
    order = np.lexsort((stop, start, codes))
    same = ~changes(codes[order])[1:]
    overlap = start[order][1:] < stop[order][:-1]
    return bool(same.sum() >= 3 and np.mean(overlap[same]) < 0.02)


def warn_of_censoring(column: pd.Series, rows: Rows, splits_explained: bool) -> bool:
    """Warn if what is read as an event marks the end of observation; and say whether it does.

    Rows end at events. So if only last rows have any, and most of them do, the coding is the
    wrong way round, unless something else explains where the other rows end.
    """
    last, event = np.roll(changes(rows.subject), -1), rows.count > 0
    inner, closed = np.sum(~last), np.sum(event & last)
    within = event.sum() - closed
    if closed == 0 or within > 0.5 * inner or rows.count.max() > 1:
        return False
    given = column.iloc[rows.source]
    named = CENSORING.search(str(column.name)) and all(
        spelling(value) != 0 for value in given[event].unique()
    )
    pattern = inner >= 5 and within == 0 and closed >= 0.5 * last.sum()
    if pattern and not named:
        # Follow-up that is cut on a shared grid has as few distinct cuts as a subject has rows.
        grid = len(np.unique(rows.stop[~last])) < np.bincount(rows.subject).max()
        pattern = closed == last.sum() or (closed >= 0.8 * last.sum() and not splits_explained)
        pattern &= not grid
    if event.all() or not (pattern or (named and (within == 0 or closed >= 0.9 * last.sum()))):
        return False
    codes = given[~event & ~last if inner else ~event].drop_duplicates().tolist()
    codes = [int(c) if isinstance(c, float) and c.is_integer() else c for c in codes]
    evidence = [
        *(["it is named so"] if named else []),
        *(
            [f"{closed:,} of its {event.sum():,} events are on a subject's last row"]
            if inner
            else []
        ),
    ]
    warn(
        f"Column {column.name!r} seems to mark censoring, not events: {', and '.join(evidence)}. "
        f"If so, these results are wrong: pass event_coding={codes!r}."
    )
    return True
