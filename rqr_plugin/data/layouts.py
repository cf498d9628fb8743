"""Turn other layouts of recurrent events into counting-process frames."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, changes
from rqr_plugin.data.columns import ROUNDING, Owners, as_time, read_ids, read_time
from rqr_plugin.data.covariates import one_each
from rqr_plugin.data.faults import Faults, check_frame
from rqr_plugin.exceptions import DataError, listed, subjects_named, warn


def from_event_times(
    df: pd.DataFrame,
    id_col: Hashable = "id",
    time_col: Hashable = "time",
    event_col: Hashable | None = None,
    end_col: Hashable | None = None,
    subjects: pd.DataFrame | None = None,
    entry_col: Hashable | None = None,
) -> pd.DataFrame:
    """Convert one row an event into one row an interval.

    Say when each subject's follow-up ends in one of three ways: by a last row that is no event
    (``event_col``), by a column (``end_col``), or by a table (``subjects`` and ``end_col``).

    Parameters
    ----------
    df : pandas.DataFrame
        The events. With ``end_col``, a subject whose one row has no time had no events.
    id_col, time_col : str
        Whose event it is, and its time since the start of follow-up, or its date.
    event_col : str, optional
        A status or a count, passed on for ``event_coding`` to read; by default ``event``, if
        there is such a column. Otherwise every row is an event. With ``end_col``, the rows added
        to close follow-up have the code 0, so 0 must not mean an event.
    end_col : str, optional
        The end of follow-up, in ``subjects`` if that is given and else in ``df``.
    subjects : pandas.DataFrame, optional
        One row for each subject, those without events too. Its columns join the result.
    entry_col : str, optional
        The start of follow-up, in the same table as ``end_col``; by default 0. Dates need it,
        and become days since it.

    Returns
    -------
    pandas.DataFrame
        The id, ``start``, ``stop``, the event column and the other columns.
    """
    if subjects is None or not isinstance(df, pd.DataFrame):
        check_frame(df)
    event_col = "event" if event_col is None and "event" in df.columns else event_col
    faults = Faults()
    _require(df, faults, id_col=id_col, time_col=time_col, event_col=event_col)
    _require(
        df if subjects is None else check_frame(subjects),
        faults,
        id_col=id_col,
        end_col=end_col,
        entry_col=entry_col,
    )
    faults.raise_if_any()
    if end_col is None and (
        event_col is None or subjects is not None or df[event_col].nunique() < 2
    ):
        raise DataError(
            "The end of follow-up is not given, and the last event is no substitute for it. Pass "
            "end_col, or an event_col that marks each subject's last row as no event."
        )

    if (
        end_col is not None
        and event_col is not None
        and len(df)
        and df[event_col].isin([0, "0"]).all()
    ):
        raise DataError(
            f"Column {event_col!r} is 0 in every row, but 0 is the code of the rows that are "
            "added to close follow-up. If 0 means an event, recode it as 1."
        )
    if (again := df.duplicated() & df[time_col].notna()).any():
        warn(
            "Some rows are repeated, and each copy counts as an event at the same time: "
            f"{subjects_named(pd.Index(df[id_col][again].unique()))}. If they are one event, "
            "use drop_duplicates()."
        )

    # A row without a time is lost, unless it only stands for a subject with no events.
    lost = df[time_col].isna()
    if end_col is not None:
        said = (
            df[event_col].notna() & ~df[event_col].isin([0, False])
            if event_col is not None
            else False
        )
        lost &= df[id_col].duplicated(keep=False) | said
    faults.add(
        f"Column {time_col!r} has missing times",
        "Fill them in or remove those rows.",
        pd.Index(df[id_col][lost].unique()),
    )
    if subjects is not None:
        df = _join(df, subjects, id_col, faults)

    owners = read_ids(df[id_col], faults)
    time, end, entry = _read_spans(df, time_col, end_col, entry_col, owners, faults)
    faults.raise_if_any()

    # Each interval takes its other columns from the input row `source`.
    source = np.flatnonzero(~np.isnan(time))
    stop = time[source]
    event = (
        np.ones(len(source), dtype=np.int64)
        if event_col is None
        else df[event_col].to_numpy()[source]
    )
    if end is not None:
        source, stop = (
            np.append(source, np.unique(owners.codes, return_index=True)[1]),
            np.append(stop, end),
        )
        event = np.append(event, np.zeros(len(end), dtype=event.dtype))
    order = np.lexsort((stop, owners.codes[source]))
    subject, stop = owners.codes[source[order]], stop[order]
    start = np.where(changes(subject), entry[subject], np.roll(stop, 1))

    rest = df.iloc[source[order]].drop(
        columns=[c for c in (time_col, end_col, entry_col) if c is not None]
    )
    rest["event" if event_col is None else event_col] = event[order]
    added = order >= np.count_nonzero(~np.isnan(time))
    needed = ~added | (stop > start) | changes(subject)
    return _assemble(rest[needed], id_col, start[needed], stop[needed])


def from_gap_times(
    df: pd.DataFrame,
    id_col: Hashable = "id",
    time_col: Hashable = "time",
    order_col: Hashable | None = None,
) -> pd.DataFrame:
    """Convert waiting times between events into intervals on one clock.

    Parameters
    ----------
    df : pandas.DataFrame
        One row a wait, with a column that says whether it ended in an event. A ``start``
        column of zeros is replaced.
    id_col, time_col : str
        Whose wait it is, and its length. Timedeltas become days.
    order_col : str, optional
        The order of a subject's waits; by default that of the rows.

    Returns
    -------
    pandas.DataFrame
        The id, ``start``, ``stop`` and the other columns.
    """
    faults = Faults()
    _require(check_frame(df), faults, id_col=id_col, time_col=time_col, order_col=order_col)
    faults.raise_if_any()
    owners = read_ids(df[id_col], faults)
    gap, missing = read_time(_in_days(as_time(df[time_col])[0]), owners, faults)
    faults.add(
        f"Column {time_col!r} has missing times",
        "Fill them in or remove those subjects.",
        owners.of(missing),
    )
    rank = np.arange(len(df))
    if order_col is not None:
        rank = df[order_col].rank().to_numpy(dtype=float, na_value=np.nan)
        unclear = np.isnan(rank) | df.duplicated([id_col, order_col]).to_numpy()
        faults.add(
            f"Column {order_col!r} is missing or repeated",
            "Number each subject's rows.",
            owners.of(unclear),
        )
    faults.raise_if_any()

    order = np.lexsort((rank, owners.codes))
    subject = owners.codes[order]
    stop = pd.Series(gap[order]).groupby(subject).cumsum().to_numpy()
    rest = df.iloc[order].drop(columns=[c for c in (time_col, order_col) if c is not None])
    if "start" in rest.columns and (rest["start"] == 0).all():
        rest = rest.drop(columns="start")
    return _assemble(rest, id_col, np.where(changes(subject), 0.0, np.roll(stop, 1)), stop)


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


def _in_days(column: pd.Series) -> pd.Series:
    return column / pd.Timedelta(days=1) if column.dtype.kind == "m" else column


def _read_spans(
    df: pd.DataFrame,
    time_col: Hashable,
    end_col: Hashable | None,
    entry_col: Hashable | None,
    owners: Owners,
    faults: Faults,
) -> tuple[Floats, Floats | None, Floats]:
    """Each row's time, and each subject's end and entry, as numbers."""
    read = {name: as_time(df[name]) for name in (time_col, end_col, entry_col) if name is not None}
    kinds = {kind for column, kind in read.values() if column.notna().any()}
    if len(kinds) > 1 or (kinds == {"dates"} and entry_col is None):
        faults.add(
            f"The times in {listed(map(repr, read))} cannot be put on one scale",
            "Give all as numbers, all as timedeltas, or all as dates with an entry_col.",
        )
        faults.raise_if_any()
    columns = {name: column for name, (column, _) in read.items()}
    if kinds == {"dates"}:
        origin = columns[entry_col].groupby(owners.codes).transform("first").array
        columns = {
            name: column - origin if column.notna().any() else column
            for name, column in columns.items()
        }
    numbers = {
        name: read_time(_in_days(column).rename(name), owners, faults)[0]
        for name, column in columns.items()
    }

    def each(name: Hashable) -> Floats:
        values = one_each(numbers[name], owners, name, "Give each subject one.", faults)
        faults.add(
            f"Column {name!r} has no usable time",
            "Give each subject one.",
            owners.ids[np.isnan(values)],
        )
        return values

    time = numbers[time_col]
    entry = np.zeros(len(owners.ids)) if entry_col is None else each(entry_col)
    end = None if end_col is None else each(end_col)
    remedy = "Correct one of the two."
    faults.add(
        f"Column {time_col!r} has times before {entry_col!r}",
        remedy,
        owners.of(time < entry[owners.codes]),
    )
    if end is not None:
        faults.add(
            f"Column {time_col!r} has times after {end_col!r}",
            remedy,
            owners.of(time > end[owners.codes] * (1 + ROUNDING)),
        )
        faults.add(
            f"Column {end_col!r} comes before {entry_col!r}", remedy, owners.ids[end < entry]
        )
    return time, end, entry


def _assemble(rest: pd.DataFrame, id_col: Hashable, start: Floats, stop: Floats) -> pd.DataFrame:
    if taken := [name for name in ("start", "stop") if name in rest.columns]:
        raise DataError(
            f"The result needs the name {taken[0]!r}, which a column has. Rename or drop it."
        )
    rest = rest.reset_index(drop=True)
    return pd.concat(
        [rest[[id_col]].assign(start=start, stop=stop), rest.drop(columns=id_col)], axis=1
    )
