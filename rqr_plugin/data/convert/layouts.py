"""Turn other layouts of recurrent events into counting-process frames."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, changes
from rqr_plugin.data.columns.covariates import fill_fixed_columns, varies
from rqr_plugin.data.columns.events import CENSORING
from rqr_plugin.data.columns.ids import RowSubjects, read_ids
from rqr_plugin.data.columns.values import Column, EventCoding, Table
from rqr_plugin.data.convert.baseline_rows import without_baseline_rows
from rqr_plugin.data.convert.deaths import death_times, on_last_rows
from rqr_plugin.data.convert.event_rows import check_timeless_rows, read_spans
from rqr_plugin.data.convert.wide import WideFaults, check_wide, warn_of_unlisted
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import as_pandas, check_frame, with_ids_from_index
from rqr_plugin.data.schema import check_terminal_coding, read_origin, require_codes
from rqr_plugin.data.time.times import elapsed, read_time_columns
from rqr_plugin.exceptions import DataError, listed, subjects_named, warn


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
        The end of follow-up, in ``subjects`` if that is given and else in ``df``.
    subjects : pandas.DataFrame, optional
        One row for each subject, those without events too. Its columns join the result.
    entry_col : str, optional
        The start of follow-up, in the same table as ``end_col``; by default the origin. Dates
        need this or ``origin``.
    terminal_col, terminal_coding : optional
        As in ``fit``: a status code, a mark on the row at the time of death, or a column that
        says who died at the end of follow-up. It comes out marking only the last row, and
        follow-up ends there. Pass the same two arguments to ``fit``.
    origin : str, number or date, optional
        Where time starts: a column in the same table as ``end_col``, or one value for everyone. By
        default numbers stay as they are, and dates become days since entry. The result is already
        measured from it, so do not pass it to ``fit``.

    Returns
    -------
    pandas.DataFrame
        The id, ``start``, ``stop``, the event column and the other columns.
    """
    df = with_ids_from_index(check_frame(df) if subjects is None else as_pandas(df), id_col)
    subjects = None if subjects is None else with_ids_from_index(check_frame(subjects), id_col)
    check_terminal_coding(terminal_col, terminal_coding)
    origin = read_origin(origin, entry_col or "entry")
    origin_col = origin if isinstance(origin, str) else None
    time_cols = _several(time_col, df)
    wide = len(time_cols) != 1
    if event_col is None and "event" in df.columns and not wide:
        event_col = "event"
    event_cols = [] if event_col is None else _several(event_col, df)
    event_name = event_cols[0] if event_cols and not wide else "event"
    if not time_cols or len(event_cols) not in (0, len(time_cols)):
        raise ValueError("Give at least one time_col and, if any, one event_col for each.")

    if event_cols and terminal_col == event_name:
        require_codes(event_name, "binary", terminal_coding)

    faults, table = (
        WideFaults(time_cols) if wide else Faults(),
        df if subjects is None else subjects,
    )
    for role, names in (("time_col", time_cols), ("event_col", event_cols)):
        for name in names:
            faults.require(df, name, role)
    faults.require(df, id_col, "id_col")
    _require(table, faults, id_col=id_col, end_col=end_col, entry_col=entry_col, origin=origin_col)
    if terminal_col not in table.columns and not (event_cols and terminal_col == event_name):
        _require(df, faults, terminal_col=terminal_col)
    faults.raise_if_any()
    _check_closing(df[event_cols], end_col, subjects is not None)

    listed_ids = df[id_col]
    own = list(df.columns)
    if subjects is not None:
        df = _join(df, subjects, id_col, faults)
    row_subjects = read_ids(Column(df[id_col]), faults)
    faults.raise_if_any()
    spans = read_spans(df, time_cols, end_col, entry_col, origin, row_subjects, faults)
    if wide:
        check_wide(
            spans.times, None if event_cols else spans.end, time_cols, row_subjects, id_col, faults
        )
    else:
        # The rows that joining made for subjects without events are no rows of the user's.
        given = df[id_col].isin(listed_ids).to_numpy()
        codes, ids = pd.factorize(row_subjects.codes[given])
        check_timeless_rows(
            df.loc[given, own],
            np.isnan(spans.times[given, 0]),
            time_cols[0],
            event_name if event_cols else None,
            end_col is not None,
            RowSubjects(codes, row_subjects.ids[ids]),
            faults,
        )

    # From here on there is a row for each time, or for each lack of one.
    time, end = spans.times.ravel(), spans.end
    row = np.repeat(np.arange(len(df)), len(time_cols))
    event = df[event_cols].to_numpy().ravel() if event_cols else np.ones(len(row), dtype=np.int64)
    used = (*time_cols, *event_cols, end_col, entry_col, origin_col)
    rest = df.drop(columns=[name for name in used if name is not None])
    if event_name in rest.columns:
        raise DataError(f"The result needs the name {event_name!r}, which a column has. Rename it.")
    if wide:
        warn_of_unlisted(rest, time_cols)
    rest = (
        fill_fixed_columns(Table(rest), row_subjects, [terminal_col])
        .iloc[row]
        .reset_index(drop=True)
    )
    place = len(rest.columns) if wide or not event_cols else _place(df, event_name, rest)
    rest.insert(place, event_name, pd.Series(event, dtype=event.dtype))
    row_subjects = RowSubjects(row_subjects.codes[row], row_subjects.ids)
    timed = np.flatnonzero(~np.isnan(time))
    if terminal_col is not None:
        by_row = terminal_col == event_name
        deaths = death_times(
            Column(rest[terminal_col]), terminal_coding, time, by_row, row_subjects, faults
        )
        end = None if end is None else np.fmin(end, deaths)
        if not event_cols and np.isfinite(deaths).any():
            warn(
                f"The rows that {terminal_col!r} marks count as events too, since there is no "
                "event column. If they are only deaths, add one that is 0 in those rows."
            )
    faults.raise_if_any()
    if not (wide and event_cols):
        _warn_of_repeats(rest.iloc[timed], time[timed], id_col, wide)

    source, stop = timed, time[timed]
    if end is not None:
        # A closing row takes its other columns from the subject's latest row.
        by_time = np.lexsort((np.nan_to_num(time, nan=-1), row_subjects.codes))
        latest = by_time[np.roll(changes(row_subjects.codes[by_time]), -1)]
        source, stop = np.append(source, latest), np.append(stop, end)
    order = np.lexsort((stop, row_subjects.codes[source]))
    source, stop, added = source[order], stop[order], order >= len(timed)
    subject = row_subjects.codes[source]
    start = np.where(changes(subject), spans.entry[subject], np.roll(stop, 1))
    needed = ~added | (stop > start) | changes(subject)

    out = rest.iloc[source[needed]].reset_index(drop=True)
    codes = event[source[needed]]
    codes[added[needed]] = 0
    out[event_name] = pd.Series(codes, dtype=codes.dtype)
    if terminal_col is not None and terminal_col != event_name:
        out[terminal_col] = on_last_rows(
            out[terminal_col], subject[needed], rest[terminal_col], terminal_coding, row_subjects
        )
    return _assemble(out, id_col, start[needed], stop[needed])


def from_gap_times(
    df: pd.DataFrame,
    id_col: Hashable = "id",
    time_col: Hashable = "time",
    order_col: Hashable | None = None,
    *,
    terminal_col: Hashable | None = None,
    terminal_coding: EventCoding = "binary",
) -> pd.DataFrame:
    """Convert waiting times between events into intervals on one clock.

    Parameters
    ----------
    df : pandas.DataFrame
        One row a wait, with a column that says whether it ended in an event. A ``start``
        column of zeros is replaced. Covariates may be on a baseline row that has no wait.
    id_col, time_col : str
        Whose wait it is, and its length. Timedeltas become days.
    order_col : str, optional
        The order of a subject's waits; by default that of the rows.
    terminal_col, terminal_coding : optional
        As in ``from_event_times``. Needed only for a column that says who died, on all of a
        subject's rows.

    Returns
    -------
    pandas.DataFrame
        The id, ``start``, ``stop`` and the other columns.
    """
    faults, df = Faults(), with_ids_from_index(check_frame(df), id_col)
    check_terminal_coding(terminal_col, terminal_coding)
    faults.require(df, id_col, "id_col")
    _require(df, faults, time_col=time_col, order_col=order_col, terminal_col=terminal_col)
    faults.raise_if_any()
    df = without_baseline_rows(Table(df), id_col, [time_col], "event", terminal_col).df
    row_subjects = read_ids(Column(df[id_col]), faults)
    (waits,), kind = read_time_columns([Column(df[time_col])], row_subjects, faults, plain=True)
    if kind == "dates":
        faults.add(f"Column {time_col!r} holds dates, not waits", "Use from_event_times.")
    gap = elapsed(waits.since(0.0), time_col, "Correct them.", row_subjects, faults)
    faults.add(
        f"Column {time_col!r} has missing times",
        "Fill them in. A subject's last wait, or its only one if it had no events, runs to the "
        "end of its follow-up.",
        row_subjects.ids_of(waits.missing),
    )
    rank = np.arange(len(df))
    if order_col is not None:
        # As text, visit 10 would come before visit 2.
        (places,), _ = read_time_columns(
            [Column(df[order_col])], row_subjects, odd := Faults(), plain=True
        )
        rank = df[order_col].rank().to_numpy(dtype=float, na_value=np.nan) if odd else places.values
        unclear = np.isnan(rank) | df.duplicated([id_col, order_col]).to_numpy()
        faults.add(
            f"Column {order_col!r} is missing or repeated",
            "Number each subject's rows.",
            row_subjects.ids_of(unclear),
        )
    faults.raise_if_any()

    order = np.lexsort((rank, row_subjects.codes))
    subject = row_subjects.codes[order]
    stop = pd.Series(gap[order]).groupby(subject).cumsum().to_numpy()
    rest = df.iloc[order].drop(columns=[c for c in (time_col, order_col) if c is not None])
    rest = rest.reset_index(drop=True)
    if terminal_col is not None:
        column, by = rest[terminal_col], RowSubjects(subject, row_subjects.ids)
        death_times(Column(column), terminal_coding, stop, False, by, faults)
        faults.raise_if_any()
        # A status column says more than who died, and needs no change.
        if not varies(Column(column), by):
            rest[terminal_col] = on_last_rows(column, subject, column, terminal_coding, by)
    if "start" in rest.columns and (rest["start"] == 0).all():
        rest = rest.drop(columns="start")
    return _assemble(rest, id_col, np.where(changes(subject), 0.0, np.roll(stop, 1)), stop)


def _several(names: Any, df: pd.DataFrame) -> list[Hashable]:
    one = not pd.api.types.is_list_like(names) or (isinstance(names, tuple) and names in df.columns)
    return [names] if one else list(names)


def _place(df: pd.DataFrame, name: Hashable, rest: pd.DataFrame) -> int:
    """Where a column that was taken out goes back among the rest."""
    return int(df.columns[: list(df.columns).index(name)].isin(rest.columns).sum())


def _check_closing(status: pd.DataFrame, end_col: Hashable | None, joined: bool) -> None:
    """Refuse a table whose end of follow-up is unknown, or would be read as an event."""
    codes = pd.Series(status.to_numpy().ravel()).dropna()
    if end_col is None and (joined or codes.nunique() < 2):
        raise DataError(
            "The end of follow-up is not given, and the last event is no substitute for it. Pass "
            "end_col, or an event_col that marks each subject's last row as no event."
        )
    if end_col is None or not len(codes):
        return
    name, zeros = status.columns[0], codes.isin([0, "0"])
    if zeros.all() or (CENSORING.search(str(name)) and zeros.mean() > 0.5):
        raise DataError(
            f"Column {name!r} is 0 in {'every row' if zeros.all() else 'most rows'}, but 0 is the "
            "code of the rows that are added to close follow-up. If 0 means an event, give a "
            "column 'event' that is 1 for an event and 0 otherwise, and drop this one."
        )


def _warn_of_repeats(rows: pd.DataFrame, time: Floats, id_col: Hashable, wide: bool) -> None:
    again = rows.set_axis(range(rows.shape[1]), axis=1).assign(time=time).duplicated().to_numpy()
    if again.any():
        warn(
            f"Some {'times' if wide else 'rows'} are repeated, and each copy counts as an event "
            f"at the same time: {subjects_named(pd.Index(rows[id_col][again].unique()))}. If they "
            f"are one event, {'keep one copy' if wide else 'use drop_duplicates()'}."
        )


def _require(df: pd.DataFrame, faults: Faults, **roles: Hashable | None) -> None:
    for role, name in roles.items():
        if name is not None:
            faults.require(df, name, role)


def _join(
    df: pd.DataFrame, subjects: pd.DataFrame, id_col: Hashable, faults: Faults
) -> pd.DataFrame:
    ids = pd.Index(subjects[id_col])
    faults.add(
        f"Column {id_col!r} of subjects is repeated",
        "Keep one row for each.",
        ids[ids.duplicated()],
    )
    absent = pd.Index(df[id_col].unique()).difference(ids, sort=False)
    faults.add(
        f"Column {id_col!r} has ids that subjects lacks",
        "Add them, with ids of the same type.",
        absent,
    )
    if len(shared := df.columns.intersection(subjects.columns).drop(id_col)):
        faults.add(
            f"Both tables have {listed(map(repr, shared))}", "Drop those columns from the events."
        )
    faults.raise_if_any()
    return subjects.merge(df, on=id_col, how="left")


def _assemble(rest: pd.DataFrame, id_col: Hashable, start: Floats, stop: Floats) -> pd.DataFrame:
    if taken := [name for name in ("start", "stop") if name in rest.columns]:
        raise DataError(
            f"The result needs the name {taken[0]!r}, which a column has. Rename or drop it."
        )
    rest = rest.reset_index(drop=True)
    return pd.concat(
        [rest[[id_col]].assign(start=start, stop=stop), rest.drop(columns=id_col)], axis=1
    )
