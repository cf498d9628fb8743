"""The washout rule: events that follow closely on another belong to its episode."""

import datetime
import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Ints, changes
from rqr_plugin.data.columns.covariates import fill_fixed_columns
from rqr_plugin.data.columns.events import read_counts, without_events
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import (
    ROUNDING,
    Column,
    EventCoding,
    Table,
    infer_dtype_keeping_labels,
)
from rqr_plugin.data.convert.baseline_rows import intervals_only
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import check_frame, with_ids_from_index
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.missing import report_missing
from rqr_plugin.data.outcomes import read_outcomes
from rqr_plugin.data.pitfalls.censoring import warn_of_censoring
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time.times import Times
from rqr_plugin.data.visits import counted_at_visits
from rqr_plugin.estimation.exposure.follow_up import from_rows
from rqr_plugin.exceptions import DataError, counted, subjects_named, warn

_DAY = pd.Timedelta(days=1)


def merge_episodes(
    df: pd.DataFrame,
    gap: float | datetime.timedelta,
    *,
    event_col: Hashable = "event",
    start_col: Hashable = "start",
    stop_col: Hashable = "stop",
    id_col: Hashable = "id",
    event_coding: EventCoding = "binary",
    terminal_col: Hashable | None = None,
    terminal_coding: EventCoding = "binary",
    missing: str = "raise",
    origin: Any = None,
) -> pd.DataFrame:
    """Merge each burst of events into one episode, and take its washout out of the time at risk.

    An event no later than ``gap`` after the one before it continues that one's episode. The
    episode counts once, at its first event, and the subject is at risk again ``gap`` after its
    last. A `UserWarning` says how many events were merged.

    Parameters
    ----------
    df : pandas.DataFrame
        Rows laid out as for ``fit``, with the time of each event. It is not changed.
    gap : float or timedelta
        The washout, on the scale of the times. With dates, a number means days.
    event_col, start_col, stop_col, id_col, event_coding, terminal_col, terminal_coding
        As in ``fit``.
    missing, origin
        Likewise. The times stay on their own scale, so pass ``origin`` to ``fit`` too.

    Returns
    -------
    pandas.DataFrame
        The same columns, sorted by subject and time, to fit with the same arguments. A death
        inside a washout is a row of no length. ``attrs["merged_events"]`` is the number merged.
    """
    schema = Schema.of(locals())
    df = check_frame(df)
    table = intervals_only(Table(with_ids_from_index(df, id_col)), schema)
    rows, subjects, columns = _read(table, schema)
    counts = rows.count
    df = fill_fixed_columns(
        table, subjects, [name for role, name in schema.roles() if role != "origin"]
    )
    start, stop = (_in_own_type(df[times.name], times) for times in columns)
    length, step = _read_gap(gap, columns[0].kind)

    # The row of the subject's latest event before each row, and when its washout ends.
    first = changes(rows.subject)
    latest = np.roll(np.maximum.accumulate(np.where(counts > 0, np.arange(len(counts)), -1)), 1)
    follows = ~first & (latest >= 0) & (rows.subject[latest] == rows.subject)
    free = np.where(follows, rows.stop[latest] + length, -np.inf)
    washed = rows.stop <= free * (1 + ROUNDING)
    delayed = ~washed & (rows.start * (1 + ROUNDING) < free)

    out = df.iloc[rows.source].reset_index(drop=True)
    start, stop = (column.iloc[rows.source].reset_index(drop=True) for column in (start, stop))
    if start.dtype.kind in "iuf":
        whole = isinstance(step, int) and "f" not in start.dtype.kind + stop.dtype.kind
        start = start.astype(np.int64 if whole else float)
    resumed = stop.iloc[latest].reset_index(drop=True).astype(start.dtype) + step
    out[start_col] = start.where(~delayed, resumed).where(~washed, stop)
    out[stop_col] = stop

    closing = washed & _may_be_death(out, rows, counts, schema)
    if (counts > 1).any():
        out[event_col] = np.minimum(counts, 1)
    out[event_col] = _without_events(out[event_col], closing & (counts > 0), rows, subjects, schema)
    out = out[~washed | closing].reset_index(drop=True)

    events, episodes = int(counts.sum()), int(np.sum(~washed & (counts > 0)))
    out.attrs["merged_events"] = events - episodes
    warn(
        f"Merged {events - episodes:,} of {events:,} events into an earlier one, which leaves "
        f"{counted(episodes, 'episode')}. The washout after each is not time at risk.",
        UserWarning,
    )
    return out


def _read(table: Table, schema: Schema) -> tuple[Rows, RowSubjects, tuple[Times, Times]]:
    """The sorted rows, with those of no length that open or close follow-up."""
    faults = Faults()
    for role, name in schema.roles():
        faults.require(table.df, name, role)
    faults.raise_if_any()
    outcomes = read_outcomes(table, schema, faults, keep_outermost=True)
    subjects = outcomes.subjects
    incomplete = report_missing(outcomes.lacking, subjects.ids, schema.missing, faults)
    faults.raise_if_any()

    rows = outcomes.rows.only(~incomplete)
    if rows.count.any():
        follow_up = from_rows(
            int(np.sum(~incomplete)), rows.subject, rows.start, rows.stop, rows.count
        )
        if follow_up.only_totals or counted_at_visits(follow_up, rows, schema):
            raise DataError(
                f"Column {schema.event_col!r} holds totals or counts at visits, which do not say "
                "how close together the events were. Give the time of each event."
            )
        warn_of_censoring(table[schema.event_col], rows, splits_explained=True)
    return rows, subjects, outcomes.times.columns


def _in_own_type(column: pd.Series, times: Times) -> pd.Series:
    """The column in a type that a gap can be added to: its own, if it can be."""
    if times.kind == "numbers":
        return column if column.dtype.kind in "iuf" else pd.Series(times.values)
    if column.dtype.kind in "mM" and not isinstance(column.dtype, pd.ArrowDtype):
        return column.dt.as_unit("ns")
    ticks = np.nan_to_num(times.values).astype(np.int64) * 1000
    return pd.Series(ticks.astype("M8[ns]" if times.kind == "dates" else "m8[ns]"))


def _read_gap(gap: Any, kind: str) -> tuple[float, Any]:
    """The gap as a number on the fit's scale, and as what is added to the columns."""
    timed = isinstance(gap, datetime.timedelta | np.timedelta64)
    if timed and kind == "numbers":
        raise DataError(
            f"gap is {gap}, but the times are plain numbers of an unknown unit. Give gap as a "
            "number in that unit."
        )
    length = pd.Timedelta(gap) / _DAY if timed else gap
    days = float(length) if isinstance(length, numbers.Real) else np.nan
    if isinstance(length, bool) or not 0 <= days < np.inf:
        raise ValueError(f"gap must be a number or a timedelta, and not negative; got {gap!r}.")
    if kind != "numbers":
        return days, pd.Timedelta(gap) if timed else days * _DAY
    return days, int(days) if days.is_integer() else days


def _may_be_death(out: pd.DataFrame, rows: Rows, counts: Ints, schema: Schema) -> Bools:
    """The rows that mark a death or, with none declared, the last ones that say something new."""
    if schema.terminal_col is not None:
        return read_counts(Column(out[schema.terminal_col]), schema.terminal_coding).values == 1
    new = np.zeros(len(out), dtype=bool)
    for name, column in out.items():
        if name == schema.event_col and not isinstance(schema.event_coding, str):
            new |= (counts == 0) & ~column.isin([0, "0"]).to_numpy()
        elif name not in (schema.start_col, schema.stop_col, schema.event_col):
            new |= changes(Column(column).codes)
    return new & np.roll(changes(rows.subject), -1)


def _without_events(
    column: pd.Series, merged: Bools, rows: Rows, subjects: RowSubjects, schema: Schema
) -> pd.Series:
    """The event column with a code for no event in these rows; one for death if it codes both."""
    if not merged.any():
        return column
    if schema.terminal_col != schema.event_col:
        return without_events(column, merged, schema.event_coding)
    codes = pd.Series(list(schema.terminal_coding))
    coding = [1] if isinstance(schema.event_coding, str) else schema.event_coding
    quiet = codes[read_counts(Column(codes), coding).values == 0].tolist()
    if not quiet:
        raise DataError(
            f"Column {schema.event_col!r} has a fatal event inside a washout "
            f"({subjects_named(subjects.ids_of(rows.source[merged]))}), and no code for a death "
            "that is not an event. Put the deaths in a column of their own, as terminal_col."
        )
    return infer_dtype_keeping_labels(column.astype(object).mask(merged, quiet[0]))
