"""What goes wrong in a table that has a column for each of a subject's events."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.convert.event_log import EventLog
from rqr_plugin.data.convert.event_tables import EventTables
from rqr_plugin.data.convert.periods import Periods
from rqr_plugin.data.convert.time_scale import TimeScale
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.pitfalls.repeated_rows import check_repeats
from rqr_plugin.exceptions import listed, warn


class WideFaults(Faults):
    """Faults in which one that several time columns share is reported once."""

    def __init__(self, time_cols: Sequence[Hashable]) -> None:
        super().__init__()
        self._time_cols = time_cols
        self._shared: dict[tuple[str, str], dict[Hashable, pd.Index]] = {}

    def in_column(
        self, name: Hashable, problem: str, remedy: str, ids: pd.Index | None = None
    ) -> None:
        """Record a fault, or hold it back in case other time columns have it too."""
        if name in self._time_cols and ids is not None and len(ids):
            self._shared.setdefault((problem, remedy), {})[name] = ids
        else:
            super().in_column(name, problem, remedy, ids)

    def raise_if_any(self) -> None:
        """Raise one `DataError` with every fault."""
        for (problem, remedy), found in self._shared.items():
            (name, *others), (ids, *more) = found, found.values()
            if others:
                problem += f", like {listed(map(repr, others))}"
                remedy = (
                    "If a filler such as -99 stands for no event, leave those cells empty, as with "
                    f".replace(-99, numpy.nan). Otherwise: {remedy}"
                )
            super().in_column(name, problem, remedy, ids.append(more))
        super().raise_if_any()


def check_wide(
    tables: EventTables, scale: TimeScale, periods: Periods, log: EventLog, faults: Faults
) -> None:
    """Refuse, or warn of, cells that may not be the times of events."""
    roles, subjects = tables.roles, tables.event_subjects
    names, id_col = roles.time_cols, roles.id_col
    times = np.column_stack([scale.at(name) for name in names])
    faults.add(
        f"Column {id_col!r} is repeated",
        "With several time columns, give each subject one row.",
        subjects.ids[np.bincount(subjects.codes, minlength=len(subjects.ids)) > 1],
    )
    columns = f"Columns {listed(map(repr, names))}"
    faults.add(
        f"{columns} have 0 after a subject's first event time",
        "If 0 means no event, leave those cells empty, as with .replace(0, numpy.nan) on those "
        "columns.",
        subjects.ids_of((times[:, 1:] == 0).any(axis=1)),
    )
    if roles.end_col is not None and not roles.event_cols:
        ends = RowSubjects(periods.subject, tables.ids).latest(scale.at(roles.end_col)[periods.row])
        closing = np.sum(times == ends[subjects.codes, None], axis=1)
        if np.mean(closing > 0) > 0.5 and np.mean(closing > 1) > 0.1:
            faults.add(
                f"{columns} are filled up with the end of follow-up, which would count as events",
                "List the columns that say which times are events in event_col, or leave the "
                "other cells empty.",
                subjects.ids_of(closing > 1),
            )
    steps = np.diff(times, axis=1)
    if not faults and np.sum(steps < 0) > max(2, 0.2 * np.sum(~np.isnan(steps))):
        warn(
            f"The times in {listed(map(repr, names))} often fall from one column to the next. If "
            "they are waits between events, add them up first, with .cumsum(axis=1)."
        )
    faults.raise_if_any()
    _warn_of_unlisted(tables.events.df.drop(columns=names), names)
    if not roles.event_cols:
        check_repeats(log, tables, faults)


def _warn_of_unlisted(rest: pd.DataFrame, names: Sequence[Hashable]) -> None:
    """Warn of columns that are numbered like the time columns, and were not listed with them."""
    stems = {re.sub(r"\d+", "#", str(name)) for name in names}
    unlisted = [
        name
        for name, column in rest.items()
        if {re.sub(r"\d+", "#", str(name))} == stems and len(Column(column).values)
    ]
    if unlisted:
        warn(
            f"time_col does not list {listed(map(repr, unlisted))}. If they hold event times too, "
            "those events are lost: add them."
        )
