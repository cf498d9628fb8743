"""From the waiting times between events to intervals."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from rqr_plugin.arrays import changes
from rqr_plugin.data.columns.covariates import varies
from rqr_plugin.data.columns.ids import RowSubjects, read_ids
from rqr_plugin.data.columns.values import Column, EventCoding, Table
from rqr_plugin.data.convert.baseline_rows import without_baseline_rows
from rqr_plugin.data.convert.deaths import marked_deaths, on_last_rows
from rqr_plugin.data.convert.result import with_interval_columns
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import check_frame, with_ids_from_index
from rqr_plugin.data.schema import check_terminal_coding
from rqr_plugin.data.time.reading import read_time_columns
from rqr_plugin.data.time.times import elapsed


def from_gap_times(
    df: pd.DataFrame,
    id_col: Hashable = "id",
    time_col: Hashable = "time",
    order_col: Hashable | None = None,
    *,
    terminal_col: Hashable | None = None,
    terminal_coding: EventCoding = "binary",
) -> pd.DataFrame:
    """Convert waiting times between events into intervals on one time scale.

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
        The column that marks death, and its codes for that, as given to ``fit``. They are needed
        only if it says who died on all of a subject's rows: the mark is moved to the last row.

    Returns
    -------
    pandas.DataFrame
        The id, ``start``, ``stop`` and the other columns.

    Examples
    --------
    >>> import pandas as pd
    >>> from rqr_plugin import from_gap_times
    >>> from_gap_times(pd.DataFrame({"id": 1, "time": [30, 65, 270], "event": [1, 1, 0]}))
       id  start   stop  event
    0   1    0.0   30.0      1
    1   1   30.0   95.0      1
    2   1   95.0  365.0      0
    """
    faults, df = Faults(), with_ids_from_index(check_frame(df), id_col)
    check_terminal_coding(terminal_col, terminal_coding)
    faults.require(df, id_col, "id_col")
    faults.require_given(df, time_col=time_col, order_col=order_col, terminal_col=terminal_col)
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
        column, by = Column(rest[terminal_col]), RowSubjects(subject, row_subjects.ids)
        deaths = marked_deaths(column, terminal_coding, stop, False, by, faults)
        faults.raise_if_any()
        # A status column says more than who died, and needs no change.
        if not varies(column, by):
            rest[terminal_col] = on_last_rows(
                column.series, subject, ~np.isnan(deaths), column, terminal_coding, by
            )
    if "start" in rest.columns and (rest["start"] == 0).all():
        rest = rest.drop(columns="start")
    return with_interval_columns(
        rest, id_col, np.where(changes(subject), 0.0, np.roll(stop, 1)), stop
    )
