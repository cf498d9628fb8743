"""Rows that describe a subject and have no time, as in the exports of clinical databases."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from rqr_plugin.arrays import Bools
from rqr_plugin.data.columns.covariates import fill_fixed_columns
from rqr_plugin.data.columns.events import normal_code
from rqr_plugin.data.columns.ids import read_ids
from rqr_plugin.data.columns.values import Column, Table
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.schema import Schema


def describe_subjects(table: Table, timeless: Bools, skip: Collection[Hashable]) -> Bools:
    """The timeless rows with a value in a column that the rows with times leave empty."""
    holding = np.zeros(len(timeless), dtype=bool)
    for column in table:
        filled = ~column.blank
        if column.name not in skip and filled[~timeless].sum() <= 0.05 * np.sum(~timeless):
            holding |= filled
    return holding & timeless


def say_no_event(status: Column, timeless: Bools) -> Bools:
    """The rows whose status is empty, 0, or a word such as "baseline" that no timed row has."""
    codes, values = status.codes, status.values
    timed = np.isin(np.arange(len(values)), codes[~timeless])
    no_event = [
        normal_code(value) == 0
        or (isinstance(normal_code(value), str) and timed.any() and not used)
        for value, used in zip(values, timed, strict=True)
    ]
    return np.array([*no_event, True])[codes]


def intervals_only(table: Table, schema: Schema) -> Table:
    """A counting-process frame without its baseline rows."""
    times = [schema.start_col, schema.stop_col]
    return without_baseline_rows(table, schema.id_col, times, schema.event_col, schema.terminal_col)


def without_baseline_rows(
    table: Table,
    id_col: Hashable,
    time_cols: Sequence[Hashable],
    event_col: Hashable | None,
    terminal_col: Hashable | None,
) -> Table:
    """The rows with times, filled in from the baseline rows. Other frames stay as they are.

    A row that has merely lost its times is no baseline row, and is left to be reported.
    """
    df = table.df
    if not df.columns.is_unique or any(name not in df.columns for name in (id_col, *time_cols)):
        return table
    timeless = np.ones(len(df), dtype=bool)
    for name in time_cols:
        timeless &= table[name].blank
        if not timeless.any():
            return table
    outcomes = [name for name in (event_col, terminal_col) if name in df.columns]
    baseline = describe_subjects(table, timeless, outcomes)
    skip = list(time_cols)
    for name in outcomes:
        # A terminal column that only the baseline rows fill in says who died, and is copied.
        if name == event_col or not table[name].blank[~timeless].all():
            baseline &= say_no_event(table[name], timeless)
            skip.append(name)
    subjects = read_ids(table[id_col], Faults())
    baseline &= subjects.codes >= 0
    if timeless.all() or subjects.having(baseline).mean() <= 0.5:
        return table

    faults = Faults()
    faults.add(
        f"Column {time_cols[-1]!r} has no time for subjects that have only a baseline row",
        "If they had no events, add for each a row with no event that runs to the end of its "
        "follow-up. Leaving them out would bias the results.",
        subjects.ids[~subjects.having(~baseline)],
    )
    faults.raise_if_any()
    return Table(fill_fixed_columns(table, subjects, skip)[~baseline])
