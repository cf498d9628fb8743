"""Arguments given by position in lifelines' order, which is not the order here."""

import functools
import re
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.data.columns.events import normal_code
from rqr_plugin.data.columns.numbers import read_numbers
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.schema import Schema
from rqr_plugin.exceptions import DataError, warn

Fit = TypeVar("Fit", bound=Callable[..., Any])

_ORDER = (
    "After df, the order here is event_col, start_col, stop_col, id_col, formula, weights_col, "
    "which is not lifelines' order."
)
ID_NAME = re.compile(
    r"(?i)(?:.*[ ._]|u?subj?|pat|pt|p)?id(?:[ ._].*)?|(?:subject|patient|person).*"
)
_WEIGHTS = re.compile(
    r"(?i)(?:.*[ ._]|[fps])?(?:w|wts|wgts?|weights|freq|frequency|ipt?w|copies)\d*|n|counts?"
)
# These names may also mean body weight, so they count as weights only if they hold counts.
_WEIGHT = re.compile(r"(?i)(?:.*[ ._]|[fps])?(?:wt|weight)")
_SAMPLE = 2000


def check_order(df: pd.DataFrame, schema: Schema, formula: Any) -> None:
    """Refuse, or warn of, arguments that were given by position in lifelines' order."""
    head = df.head(_SAMPLE)
    head = head.loc[:, ~head.columns.duplicated()]

    def distinct(name: Hashable) -> pd.Index:
        return Column(head[name]).values if name in head.columns else pd.Index([])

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
    if ID_NAME.fullmatch(formula) and (schema.id_col is None or weighted):
        weights = f", weights_col={schema.id_col!r}" if weighted else ""
        raise DataError(
            f"The formula is {formula!r}, which looks like the ids. {_ORDER} Name the arguments: "
            f"id_col={formula!r}{weights}."
        )
    if _looks_like_weights(head[formula]):
        _warn_of_weights(formula)


def watching_positions(fit: Fit) -> Fit:
    """Decorate ``fit`` to warn if its formula is given by position and could be weights."""

    @functools.wraps(fit)
    def watched(*args: Any, **kwargs: Any) -> Any:
        # The seventh, after self and df, is the formula. An eighth would be the weights.
        if len(args) == 7 and "weights_col" not in kwargs and isinstance(args[1], pd.DataFrame):
            df, name = args[1], args[6]
            if isinstance(name, str) and list(df.columns).count(name) == 1:
                column = df[name].head(_SAMPLE)
                if not (
                    ID_NAME.fullmatch(name) or _looks_like_weights(column)
                ) and _could_be_weights(column):
                    _warn_of_weights(name)
        return fit(*args, **kwargs)

    return cast(Fit, watched)


def _could_be_weights(column: pd.Series) -> bool:
    """Whether the values are counts from 1 up, or positive with a mean near 1."""
    if column.dtype.kind not in "iuf":
        return False
    values = read_numbers(Column(column.dropna()))[0]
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
    def is_binary(values: pd.Index) -> bool:
        return len(values) == 2 and {normal_code(value) for value in values} == {0, 1}

    # Counts in the periods (0, 1] and (1, 2] have starts of 0 and 1 too, and are sound.
    if len(event) <= 2 or not (is_binary(stop) or (is_binary(start) and not 0 < len(stop) <= 2)):
        return
    binary = schema.stop_col if is_binary(stop) else schema.start_col
    raise DataError(
        f"Column {schema.event_col!r} is given as the event but is not 0 or 1, and {binary!r}, "
        f"which is, is given as a time. {_ORDER} Name the arguments, as in event_col={binary!r}. "
        "For CoxPHFitter's one row a subject, add a column 'start' of zeros, and pass the "
        "duration as stop_col, with id_col=None."
    )


def _looks_like_weights(column: pd.Series) -> bool:
    name = str(column.name)
    if not types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype):
        return False
    values = read_numbers(Column(column.dropna()))[0]
    if not len(values) or values.min() <= 0:
        return False
    counts = values.min() == 1 and not np.any(values % 1)
    return bool(_WEIGHTS.fullmatch(name) or (_WEIGHT.fullmatch(name) and counts))
