"""From a list of events with their times to intervals."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Ints
from rqr_plugin.data.columns.covariates import fill_fixed_columns
from rqr_plugin.data.columns.values import Column, EventCoding
from rqr_plugin.data.convert.carry import (
    carried_rows,
    changes_during_follow_up,
    changing_columns,
    looks_like_state,
    source_rows,
)
from rqr_plugin.data.convert.deaths import read_deaths_given, terminal_column
from rqr_plugin.data.convert.event_log import EventLog, marks_censoring, read_event_log
from rqr_plugin.data.convert.event_tables import (
    EventRoles,
    EventTables,
    column_list,
    read_event_tables,
)
from rqr_plugin.data.convert.log_intervals import Intervals, cut_periods
from rqr_plugin.data.convert.outside import place_in_periods, report_outside, warn_of_dropped
from rqr_plugin.data.convert.periods import Periods, read_periods, until_death
from rqr_plugin.data.convert.result import with_interval_columns
from rqr_plugin.data.convert.stays import (
    merged_events,
    starts_stay,
    transfers_outside,
    with_open_stays,
)
from rqr_plugin.data.convert.time_scale import TimeScale
from rqr_plugin.data.convert.wide import WideFaults, check_wide
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import as_pandas, check_frame, with_ids_from_index
from rqr_plugin.data.pitfalls.look_ahead import NO_CARRY, warn_of_look_ahead
from rqr_plugin.data.pitfalls.repeated_rows import check_repeats
from rqr_plugin.data.schema import read_origin
from rqr_plugin.exceptions import DataError, warn


def from_event_times(
    df: pd.DataFrame,
    id_col: Hashable = "id",
    time_col: Hashable | Sequence[Hashable] = "time",
    event_col: Hashable | Sequence[Hashable] | None = None,
    end_col: Hashable | None = None,
    subjects: pd.DataFrame | None = None,
    entry_col: Hashable | None = None,
    *,
    terminal_col: Hashable | None = None,
    terminal_coding: EventCoding = "binary",
    origin: Any = None,
    carry: str | None = None,
    resume_col: Hashable | Sequence[Hashable] | None = None,
    outside: str = "raise",
) -> pd.DataFrame:
    """Convert one row an event, or one column an event, into one row an interval.

    Say when each subject's follow-up ends in one of three ways: by a last row that is no event
    (``event_col``), by a column (``end_col``), or by a table (``subjects`` and ``end_col``).

    Parameters
    ----------
    df : pandas.DataFrame
        The events. A row with no time describes its subject: it may hold the covariates and
        ``end_col``, and a subject with no other row had no events.
    id_col : str
        Whose event it is.
    time_col : str or list of str
        Its time since the start of follow-up, or its date. For one row a subject, the list of
        columns that hold its event times, with empty cells for events that it did not have.
    event_col : str or list of str, optional
        A status or a count, passed on for ``event_coding`` to read; by default ``event``, if
        there is such a column. Otherwise every row is an event. With ``end_col``, the rows added
        to close follow-up have the code 0, so 0 must not mean an event. With a list of time
        columns, a list of as many, which become the column ``event``.
    end_col : str, optional
        The end of follow-up, in the table of subjects if there is one. Beside times of day, a
        date without one means the end of that day.
    subjects : pandas.DataFrame, optional
        One row for each subject, those without events too; or, with ``entry_col``, one for each
        of its periods of observation. Its columns join the result.
    entry_col : str, optional
        The start of follow-up, in the same table as its end; by default the origin. Dates need
        this or an origin.
    terminal_col : str, optional
        The column that tells of death: a status, a mark on the row at its time (or on the stay
        that ends in it), a flag that says who died at the end of follow-up, or the date of death.
        Follow-up ends there, and the column comes out marking only the last row. Name it in
        ``fit`` too.
    terminal_coding : "binary" or list, default "binary"
        The codes in that column that mean death, if it is a status. Pass them to ``fit`` too.
    origin : str, number or date, optional
        Where time starts: a column in the same table as ``end_col``, or one value for everyone. By
        default numbers stay as they are, and dates become days since the first entry. The result
        is already measured from it, so do not pass it to ``fit``.
    carry : {"forward", "backward"}, optional
        For columns that change within a subject: whether a row's values hold from its time on, as
        in a log of changes, or up to its time. If it is not given they hold backward, with a
        warning before such a column is fitted.
    resume_col : str or list of str, optional
        When the subject is at risk again after each event, such as the discharge from a stay.
        Stays that overlap or touch are one event. A last stay with no end lasts until follow-up
        ends.
    outside : {"raise", "drop"}, default "raise"
        ``"drop"`` leaves out events that are outside follow-up, and says how many.

    Returns
    -------
    pandas.DataFrame
        The id, ``start``, ``stop``, the event column and the other columns. A subject whose
        follow-up ends during a stay ends with a row of no length at that time.

    Examples
    --------
    >>> import pandas as pd
    >>> from rqr_plugin import from_event_times
    >>> stays = pd.DataFrame({"id": [1, 1], "admitted": [30, 95], "left": [34, 110]})
    >>> patients = pd.DataFrame({"id": [1, 2], "end": [365, 290], "age": [61, 48]})
    >>> from_event_times(
    ...     stays, time_col="admitted", resume_col="left", subjects=patients, end_col="end"
    ... )
       id  start   stop  age  event
    0   1    0.0   30.0   61      1
    1   1   34.0   95.0   61      1
    2   1  110.0  365.0   61      0
    3   2    0.0  290.0   48      0
    """
    if carry not in (None, "forward", "backward"):
        raise ValueError(f'carry must be "forward" or "backward"; got {carry!r}.')
    if outside not in ("raise", "drop"):
        raise ValueError(f'outside must be "raise" or "drop"; got {outside!r}.')
    df = with_ids_from_index(check_frame(df) if subjects is None else as_pandas(df), id_col)
    subjects = None if subjects is None else with_ids_from_index(check_frame(subjects), id_col)
    time_cols = column_list(time_col, df)
    if event_col is None and "event" in df.columns and len(time_cols) == 1:
        event_col = "event"
    roles = EventRoles(
        id_col=id_col,
        time_cols=time_cols,
        event_cols=column_list(event_col, df),
        resume_cols=column_list(resume_col, df),
        end_col=end_col,
        entry_col=entry_col,
        terminal_col=terminal_col,
        terminal_coding=terminal_coding,
        origin=read_origin(origin, entry_col or "entry"),
    )
    faults = WideFaults(time_cols) if roles.wide else Faults()
    return _convert(read_event_tables(df, subjects, roles, outside, faults), carry, outside, faults)


def _convert(tables: EventTables, carry: str | None, outside: str, faults: Faults) -> pd.DataFrame:
    roles, scale = tables.roles, TimeScale(tables, faults)
    log = read_event_log(tables, scale, faults)
    if not roles.wide:
        check_repeats(log, tables, faults)
    faults.raise_if_any()
    deaths = read_deaths_given(tables, scale, log, faults)
    periods = read_periods(tables, scale, log, deaths, faults)
    periods, died = until_death(periods, deaths, tables, scale, faults)

    log, period = place_in_periods(log, periods, roles)
    is_stay = starts_stay(log, roles)
    transfers = transfers_outside(log, is_stay & (period < 0), periods, died, tables.ids)
    # A change before entry is no fault if its value is carried into follow-up.
    beyond = log.only((period < 0) & ~transfers & (log.maybe_event | (carry is None)))
    if outside == "raise":
        report_outside(beyond, periods, died, tables, faults)
    else:
        warn_of_dropped(beyond, log, tables.ids)
    if roles.wide:
        faults.raise_if_any()
        check_wide(tables, scale, periods, log, faults)
    log = with_open_stays(log, is_stay, periods, tables, faults)
    faults.raise_if_any()

    intervals = cut_periods(log, period, periods)
    merged = merged_events(intervals, log, is_stay & (period >= 0), transfers, tables.ids)
    changing = changing_columns(tables)
    out = _other_columns(tables, intervals, log, periods, changing, carry, faults)
    out[roles.event_name] = _statuses(log, intervals, merged, roles)
    if roles.terminal_col is not None and not roles.status_codes_death:
        out[roles.terminal_col] = terminal_column(out, intervals.subject, died, tables, scale)

    out = with_interval_columns(out, roles.id_col, intervals.start, intervals.stop)
    out.attrs = {"merged_events": len(merged)} if roles.resume_cols else {}
    if carry is None and changing:
        # Only the fit knows whether a column is used, so the frame takes the names to it.
        out.attrs[NO_CARRY] = [str(column.name) for column in changing]
        states = [c.name for c in changing if looks_like_state(c, log, tables)]
        warn_of_look_ahead(states)
    return out


def _other_columns(
    tables: EventTables,
    intervals: Intervals,
    log: EventLog,
    periods: Periods,
    changing: list[Column],
    carry: str | None,
    faults: Faults,
) -> pd.DataFrame:
    """Each interval's values of the columns that are no times: the subjects', then the events'."""
    roles, subjects = tables.roles, tables.event_subjects
    rows = source_rows(intervals, log, subjects)
    unused = roles.used_up + roles.event_cols * roles.wide
    events = fill_fixed_columns(tables.events, subjects, [roles.terminal_col, *unused])
    events = events.drop(columns=unused, errors="ignore").reset_index(drop=True)
    out = events.reindex(rows).reset_index(drop=True)
    for column in changing if carry else ():
        carried = carried_rows(column, str(carry), intervals, rows, log, subjects, faults)
        out[column.name] = column.series.array.take(carried, allow_fill=True)
        if carry == "forward" and not changes_during_follow_up(column, log, tables):
            warn(
                f"Column {column.name!r} changes only on rows that end follow-up, so carrying it "
                "forward loses the changes. If it marks death, name it in terminal_col."
            )
    faults.raise_if_any()
    if tables.separate:
        own = fill_fixed_columns(tables.follow_up, tables.follow_up_subjects, [roles.terminal_col])
        own = own.drop(columns=unused, errors="ignore").iloc[periods.row[intervals.period]]
        out = pd.concat([own.reset_index(drop=True), out.drop(columns=roles.id_col)], axis=1)
    if roles.event_name in out.columns and (roles.wide or not roles.event_cols):
        raise DataError(
            f"The result needs the name {roles.event_name!r}, which a column has. Rename it."
        )
    return out


def _statuses(log: EventLog, intervals: Intervals, merged: Ints, roles: EventRoles) -> pd.Series:
    """The event column: the user's codes, with none for a closing row or a merged stay."""
    codes = np.append(log.status, np.zeros(1, dtype=log.status.dtype))[intervals.entry]
    codes[(intervals.entry < 0) | np.isin(intervals.entry, merged)] = int(marks_censoring(roles))
    return pd.Series(codes, dtype=codes.dtype)
