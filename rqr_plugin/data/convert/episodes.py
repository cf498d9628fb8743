"""The washout rule: events that follow closely on another belong to its episode."""

import datetime
import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, changes
from rqr_plugin.data.columns.covariates import fill_fixed_columns
from rqr_plugin.data.columns.events import is_listed, read_counts, without_events
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import (
    Column,
    EventCoding,
    Table,
    infer_dtype_keeping_labels,
)
from rqr_plugin.data.convert.baseline_rows import intervals_only
from rqr_plugin.data.convert.time_off import TimeOff
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import check_frame, with_ids_from_index
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.missing import report_missing
from rqr_plugin.data.outcomes import read_outcomes
from rqr_plugin.data.pitfalls.censoring import warn_of_censoring
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time.dates import as_datetimes
from rqr_plugin.data.time.origins import RowTimes
from rqr_plugin.data.time.times import DAY, Times
from rqr_plugin.data.visits import counted_at_visits
from rqr_plugin.estimation.exposure.follow_up import from_rows
from rqr_plugin.exceptions import DataError, counted, subjects_named, warn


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
        The washout, on the scale of the times. With dates, a number means days, and whole days
        are counted on the calendar, even across a change of the clocks.
    event_col, start_col, stop_col, id_col : str
        The columns that say whether a row ends in an event, when it starts and stops, and whose
        it is.
    event_coding : "binary", "count" or list, default "binary"
        Whether the event column is 0 or 1, a number of events, or a status with these codes for
        an event.
    terminal_col, terminal_coding : optional
        The column that marks death, and its codes for that, as given to ``fit``.
    missing : {"raise", "drop"}, default "raise"
        ``"drop"`` leaves out subjects with a missing time, event or death, with a warning.
    origin : str, number or date, optional
        Where time starts. The result keeps the times on their own scale, so pass it to ``fit`` too.

    Returns
    -------
    pandas.DataFrame
        The same columns, sorted by subject and time, to fit with the same arguments. A subject
        that dies or is censored during a washout ends with a row of no length at that time.
        ``attrs["merged_events"]`` is the number of events merged.

    Examples
    --------
    >>> import warnings
    >>> import pandas as pd
    >>> from rqr_plugin import merge_episodes
    >>> df = pd.DataFrame({"id": 1, "start": [0, 10, 12], "stop": [10, 12, 60], "event": [1, 1, 0]})
    >>> with warnings.catch_warnings(action="ignore"):
    ...     print(merge_episodes(df, gap=7))
       id  start  stop  event
    0   1      0    10      1
    1   1     19    60      0
    """
    schema = Schema.of(locals())
    table = intervals_only(Table(with_ids_from_index(check_frame(df), id_col)), schema)
    rows, subjects, times = _read(table, schema)
    df = fill_fixed_columns(table, subjects, [n for role, n in schema.roles() if role != "origin"])
    counts = rows.count

    length, washout_ends = _washouts(gap, times.columns[1])
    resume = rows.stop + np.broadcast_to(length, len(df))[rows.source]
    time_off = TimeOff.of(rows.subject, np.where(counts > 0, resume, np.nan))
    washed = time_off.covers(rows.stop)
    delayed = ~washed & time_off.delays(rows.start)

    start, stop = (column.values[rows.source] for column in times.columns)
    start = np.select([washed, delayed], [stop, washout_ends[rows.source[time_off.source]]], start)
    out = df.iloc[rows.source].reset_index(drop=True)
    whole = washout_ends[rows.source] % 1 == 0
    for name, values, column in zip(
        (start_col, stop_col), (start, stop), times.columns, strict=True
    ):
        out[name] = _as_column(values, column, out[name], bool(whole.all()) or name == stop_col)

    # The last row stays even inside a washout, to say until when the subject was known alive.
    closing = washed & np.roll(changes(rows.subject), -1)
    died = np.zeros(len(out), dtype=bool)
    if terminal_col is not None:
        died = read_counts(Column(out[terminal_col]), terminal_coding).values == 1
    closing |= washed & died
    if (counts > 1).any():
        out[event_col] = np.minimum(counts, 1)
    merged = closing & (counts > 0)
    fatal = merged & died & (terminal_col == event_col)
    out[event_col] = without_events(out[event_col], merged & ~fatal, schema.outcome_coding)
    if fatal.any():
        code = _code_for_death_alone(schema, subjects.ids_of(rows.source[fatal]))
        out[event_col] = infer_dtype_keeping_labels(out[event_col].astype(object).mask(fatal, code))
    out = out[~washed | closing].reset_index(drop=True)

    events, episodes = int(counts.sum()), int(np.sum(~washed & (counts > 0)))
    out.attrs["merged_events"] = events - episodes
    warn(
        f"Merged {events - episodes:,} of {events:,} events into an earlier one, which leaves "
        f"{counted(episodes, 'episode')}. The washout after each is not time at risk.",
        UserWarning,
    )
    return out


def _read(table: Table, schema: Schema) -> tuple[Rows, RowSubjects, RowTimes]:
    """The sorted rows, with those of no length that open or close follow-up."""
    faults = Faults()
    for role, name in schema.roles():
        faults.require(table.df, name, role)
    faults.raise_if_any()
    outcomes = read_outcomes(table, schema, faults, keep_outermost=True)
    subjects = outcomes.subjects
    incomplete = report_missing(outcomes.lacking, table, outcomes, schema, faults)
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
    return rows, subjects, outcomes.times


def _washouts(gap: Any, stop: Times) -> tuple[Floats | float, Floats]:
    """For a washout after each row: its length on the fit's scale, and its end on the column's."""
    is_timedelta = isinstance(gap, datetime.timedelta | np.timedelta64)
    if is_timedelta and stop.kind == "numbers":
        raise DataError(
            f"gap is {gap}, but the times are plain numbers of an unknown unit. Give gap as a "
            "number in that unit."
        )
    given = pd.Timedelta(gap) / pd.Timedelta(days=1) if is_timedelta else gap
    length = float(given) if isinstance(given, numbers.Real) else np.nan
    if isinstance(given, bool) or not 0 <= length < np.inf:
        raise ValueError(f"gap must be a number or a timedelta, and not negative; got {gap!r}.")
    if stop.kind == "numbers":
        return length, stop.values + length
    if stop.zone is None or length % 1 or not length:
        return length, stop.values + np.round(length * DAY)
    later = stop.days_later(int(length))
    return later.since(stop.values), later.values


def _as_column(values: Floats, times: Times, given: pd.Series, whole: bool) -> pd.Series:
    """Times in the type that the user gave, or as dates if that was text.

    Integers stay integers only if the washout is a ``whole`` number.
    """
    if times.kind == "numbers":
        integers = given.dtype.kind in "iu" and whole and not np.any(values % 1)
        return pd.Series(values.astype(np.int64) if integers else values)
    instants = as_datetimes(values)
    if times.kind == "timedeltas":
        return instants - pd.Timestamp(0)
    if times.zone is None:
        return instants
    return instants.dt.tz_localize("UTC").dt.tz_convert(times.zone.tz or "UTC")


def _code_for_death_alone(schema: Schema, ids: pd.Index) -> Any:
    """The status of a death that is no event, for these subjects' fatal events in a washout."""
    events = [1] if isinstance(schema.event_coding, str) else schema.event_coding
    for code in schema.terminal_coding:
        if not is_listed(code, events):
            return code
    raise DataError(
        f"Column {schema.event_col!r} has a fatal event inside a washout ({subjects_named(ids)}), "
        "and no code for a death that is not an event. Put the deaths in a column of their own, "
        "as terminal_col."
    )
