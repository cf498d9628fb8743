"""Rows that describe a subject and have no time, as in the exports of clinical databases."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools
from rqr_plugin.data.columns.covariates import filled_in
from rqr_plugin.data.columns.values import factorize, read_ids, spelling
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.schema import Schema


def hold_own_columns(df: pd.DataFrame, timeless: Bools, skip: Collection[Hashable]) -> Bools:
    """The timeless rows with a value in a column that the rows with times leave empty."""
    holding = np.zeros(len(df), dtype=bool)
    for name, column in df.items():
        filled = factorize(column)[0] >= 0
        if name not in skip and filled[~timeless].sum() <= 0.05 * np.sum(~timeless):
            holding |= filled
    return holding & timeless


def say_no_event(status: pd.Series, timeless: Bools) -> Bools:
    """The rows whose status is empty, 0, or a word such as "baseline" that no timed row has."""
    codes, values = factorize(status)
    timed = np.isin(np.arange(len(values)), codes[~timeless])
    quiet = [
        spelling(value) == 0 or (isinstance(spelling(value), str) and timed.any() and not used)
        for value, used in zip(values, timed, strict=True)
    ]
    return np.array([*quiet, True])[codes]


def intervals_only(df: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """A counting-process frame without its baseline rows."""
    times = [schema.start_col, schema.stop_col]
    return without_baseline_rows(df, schema.id_col, times, schema.event_col, schema.terminal_col)


def without_baseline_rows(
    df: pd.DataFrame,
    id_col: Hashable,
    time_cols: Sequence[Hashable],
    event_col: Hashable | None,
    terminal_col: Hashable | None,
) -> pd.DataFrame:
    """The rows with times, holding what the baseline rows said. Other frames stay as they are.

    A row that has merely lost its times is no baseline row, and is left to be reported.
    """
    if not df.columns.is_unique or any(name not in df.columns for name in (id_col, *time_cols)):
        return df
    timeless = np.ones(len(df), dtype=bool)
    for column in (df[name] for name in time_cols):
        timeless &= factorize(column)[0] < 0 if column.dtype.kind in "OU" else column.isna().values
        if not timeless.any():
            return df
    outcomes = [name for name in (event_col, terminal_col) if name in df.columns]
    baseline = hold_own_columns(df, timeless, outcomes)
    skip = list(time_cols)
    for name in outcomes:
        # Who died may be said on the baseline rows alone.
        if name == event_col or np.any(factorize(df[name])[0][~timeless] >= 0):
            baseline &= say_no_event(df[name], timeless)
            skip.append(name)
    owners = read_ids(df[id_col], Faults())
    baseline &= owners.codes >= 0
    if timeless.all() or owners.marked(baseline).mean() <= 0.5:
        return df

    faults = Faults()
    faults.add(
        f"Column {time_cols[-1]!r} has no time for subjects that have only a baseline row",
        "If they had no events, add for each a row with no event that runs to the end of its "
        "follow-up. Leaving them out would bias the results.",
        owners.ids[~owners.marked(~baseline)],
    )
    faults.raise_if_any()
    return filled_in(df, owners, skip)[~baseline]
