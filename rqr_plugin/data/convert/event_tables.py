"""The one or two tables that `from_event_times` is given, and the role of each column."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.data.columns.events import CENSORING
from rqr_plugin.data.columns.ids import RowSubjects, read_ids
from rqr_plugin.data.columns.values import Column, EventCoding, Table
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.schema import check_terminal_coding, require_codes
from rqr_plugin.exceptions import DataError, counted, listed, subjects_named, warn


@dataclass(frozen=True)
class EventRoles:
    """The arguments that name columns. A wide table has several columns of times."""

    id_col: Hashable
    time_cols: list[Hashable]
    event_cols: list[Hashable]  # none, or one for each column of times
    resume_cols: list[Hashable]  # the same
    end_col: Hashable | None
    entry_col: Hashable | None
    terminal_col: Hashable | None
    terminal_coding: EventCoding
    origin: Any

    def __post_init__(self) -> None:
        check_terminal_coding(self.terminal_col, self.terminal_coding)
        for role, names in (("event_col", self.event_cols), ("resume_col", self.resume_cols)):
            if not self.time_cols or len(names) not in (0, len(self.time_cols)):
                raise ValueError(f"Give at least one time_col and, if any, one {role} for each.")
        if self.status_codes_death:
            require_codes(self.event_name, "binary", self.terminal_coding)

    @property
    def wide(self) -> bool:
        """Whether a subject's events are in one row."""
        return len(self.time_cols) > 1

    @property
    def event_name(self) -> Hashable:
        """The name of the result's event column."""
        return self.event_cols[0] if self.event_cols and not self.wide else "event"

    @property
    def status_codes_death(self) -> bool:
        """Whether the event column is the terminal column too."""
        return bool(self.event_cols) and self.terminal_col == self.event_name

    @property
    def origin_col(self) -> str | None:
        """The column of origins, if there is one."""
        return self.origin if isinstance(self.origin, str) else None

    @property
    def used_up(self) -> list[Hashable]:
        """The columns that become ``start`` and ``stop``, and are not in the result."""
        bounds = (self.end_col, self.entry_col, self.origin_col)
        times = [*self.time_cols, *self.resume_cols, *(name for name in bounds if name is not None)]
        return [name for name in times if name != self.terminal_col]


def column_list(names: Any, df: pd.DataFrame) -> list[Hashable]:
    """An argument that names no column, one or several, as a list."""
    if names is None:
        return []
    one = not types.is_list_like(names) or (isinstance(names, tuple) and names in df.columns)
    return [names] if one else list(names)


@dataclass(frozen=True)
class EventTables:
    """The table of events and that of follow-up, which is the same one if no other was given.

    Both number their subjects alike, in the order of the table of follow-up.
    """

    roles: EventRoles
    events: Table
    event_subjects: RowSubjects
    follow_up: Table
    follow_up_subjects: RowSubjects

    @property
    def ids(self) -> pd.Index:
        """Every subject's id."""
        return self.follow_up_subjects.ids

    @property
    def separate(self) -> bool:
        """Whether there are two tables."""
        return self.events is not self.follow_up

    def locate(self, name: Hashable) -> tuple[Column, RowSubjects]:
        """A column of either table, with the subjects of its rows."""
        if name in self.events.df.columns:
            return self.events[name], self.event_subjects
        return self.follow_up[name], self.follow_up_subjects


def read_event_tables(
    df: pd.DataFrame, subjects: pd.DataFrame | None, roles: EventRoles, outside: str, faults: Faults
) -> EventTables:
    """Find the columns and match the ids, or raise the faults."""
    id_col, follow_up = roles.id_col, df if subjects is None else subjects
    for role in ("time_col", "event_col", "resume_col"):
        for name in getattr(roles, f"{role}s"):
            faults.require(df, name, role)
    faults.require(df, id_col, "id_col")
    faults.require(follow_up, id_col, "id_col")
    faults.require_given(
        follow_up, end_col=roles.end_col, entry_col=roles.entry_col, origin=roles.origin_col
    )
    if not roles.status_codes_death:
        holder = df if roles.terminal_col in df.columns else follow_up
        faults.require_given(holder, terminal_col=roles.terminal_col)
    faults.raise_if_any()
    _check_end_is_known(df[roles.event_cols], roles.end_col, subjects is not None)

    events = Table(df)
    own = read_ids(events[id_col], faults)
    if subjects is None:
        faults.raise_if_any()
        return EventTables(roles, events, own, events, own)

    table = Table(subjects)
    everyone = read_ids(table[id_col], faults)
    place = everyone.ids.get_indexer(own.ids)
    # If no id matches, the two tables probably write them in different ways.
    some_match, absent = bool(np.any(place >= 0)), own.ids[place < 0]
    if not (some_match and outside == "drop"):
        drop = ' To leave out subjects who are not in the study, pass outside="drop".' * some_match
        remedy = f"Add them, with ids of the same type.{drop}"
        faults.in_column(id_col, "has ids that subjects lacks", remedy, absent)
    if len(shared := df.columns.intersection(subjects.columns).drop(id_col)):
        faults.add(
            f"Both tables have {listed(map(repr, shared))}", "Drop those columns from the events."
        )
    faults.raise_if_any()
    codes = place[own.codes]
    if len(absent):
        warn(
            f"Left out {np.sum(codes < 0):,} of {counted(len(codes), 'row')} of events, whose "
            f"subjects have no follow-up: {subjects_named(absent)}.",
            UserWarning,
        )
        events, codes = Table(df[codes >= 0]), codes[codes >= 0]
    return EventTables(roles, events, RowSubjects(codes, everyone.ids), table, everyone)


def _check_end_is_known(status: pd.DataFrame, end_col: Hashable | None, separate: bool) -> None:
    """Refuse a table whose end of follow-up is unknown, or would be read as an event."""
    codes = pd.Series(status.to_numpy().ravel()).dropna()
    if end_col is None and (separate or codes.nunique() < 2):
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
