"""The role of each column: the id, the times, the event, the weights and so on."""

import datetime
import math
import numbers
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.data.columns.events import check_event_coding
from rqr_plugin.data.columns.values import EventCoding


def check_terminal_coding(terminal_col: Hashable | None, coding: Any) -> None:
    """Refuse a ``terminal_coding`` that is neither of its forms, or that has no column."""
    binary = isinstance(coding, str) and coding == "binary"
    if not binary and not (types.is_list_like(coding) and len(coding)):
        raise ValueError(
            'terminal_coding must be "binary" or a list of the codes that mean the terminal '
            f"event, such as [2]; got {coding!r}."
        )
    if terminal_col is None and not binary:
        raise ValueError("terminal_coding needs terminal_col, which may be the event column.")


def require_codes(name: Hashable, event_coding: EventCoding, terminal_coding: EventCoding) -> None:
    """Refuse codings that cannot tell events from the terminal event in the one column."""
    counted = isinstance(event_coding, str) and event_coding == "count"
    if counted or isinstance(terminal_coding, str):
        raise ValueError(
            f"Column {name!r} codes both events and the terminal event, so list the codes of "
            "each, as in event_coding=[1], terminal_coding=[2]."
        )


def read_origin(origin: Any, start_col: Hashable) -> Any:
    """The argument ``origin`` as None, a column's name, a number or one of Python's dates."""
    if isinstance(origin, np.datetime64 | pd.Timestamp) or (
        isinstance(origin, str) and re.match(r"\d{4}-\d\d-\d\d", origin)
    ):
        date = pd.to_datetime(origin, errors="coerce")
        if pd.isna(date):
            raise ValueError(f"origin must be a date such as 2024-02-01; got {origin!r}.")
        return date.to_pydatetime()
    if isinstance(origin, bool) or not (
        isinstance(origin, str | datetime.date | None)
        or (isinstance(origin, numbers.Real) and math.isfinite(origin))
    ):
        raise ValueError(
            f"origin must be the name of a column, such as {start_col!r} to start each subject "
            f"at 0, or one number or date; got {origin!r}."
        )
    return origin


@dataclass(frozen=True)
class Schema:
    """The arguments of ``fit`` that name columns, and say how to read them."""

    event_col: Hashable = "event"
    start_col: Hashable = "start"
    stop_col: Hashable = "stop"
    id_col: Hashable = "id"
    weights_col: Hashable | None = None
    cluster_col: Hashable | None = None
    event_coding: EventCoding = "binary"
    missing: str = "raise"
    strata: Any = None  # one name or several, which become a tuple
    time_varying: Any = None  # the same
    terminal_col: Hashable | None = None
    terminal_coding: EventCoding = "binary"
    origin: Any = None  # the name of a column, or one number or date for everyone
    weights_type: str = "frequency"

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Schema":
        """Pick the roles out of a call's arguments, by name. The rest keep their defaults."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def __post_init__(self) -> None:
        check_event_coding(self.event_coding)
        if self.missing not in ("raise", "drop"):
            raise ValueError(f'missing must be "raise" or "drop"; got {self.missing!r}.')
        if self.weights_type not in ("frequency", "sampling"):
            raise ValueError(
                f'weights_type must be "frequency" or "sampling"; got {self.weights_type!r}.'
            )
        if self.weights_type == "sampling" and self.weights_col is None:
            raise ValueError('weights_type="sampling" needs weights_col, the column of weights.')
        for role in ("strata", "time_varying"):
            given = getattr(self, role)
            names = [] if given is None else given if types.is_list_like(given) else [given]
            object.__setattr__(self, role, tuple(dict.fromkeys(names)))
        self._check_terminal()
        object.__setattr__(self, "origin", read_origin(self.origin, self.start_col))
        for role, name in self.roles():
            if not isinstance(name, Hashable):
                raise ValueError(
                    f"{role} must be the name of a column; got a {type(name).__name__}."
                )
        outcomes = (self.event_col, self.stop_col, self.terminal_col)
        if taken := [name for name in (*self.strata, *self.time_varying) if name in outcomes]:
            raise ValueError(
                f"Column {taken[0]!r} says how or when a row ends, so it cannot be a stratum or a "
                "time-varying covariate. Use only what was known when the row started."
            )
        if both := [name for name in self.strata if name in self.time_varying]:
            raise ValueError(f"Column {both[0]!r} is in both strata and time_varying. Choose one.")

    @property
    def origin_col(self) -> str | None:
        """The column of origins, if there is one besides that of the starts."""
        return (
            self.origin if isinstance(self.origin, str) and self.origin != self.start_col else None
        )

    @property
    def outcome_coding(self) -> EventCoding:
        """The coding under which the event column counts both events and, if it has any, deaths."""
        if self.terminal_col != self.event_col:
            return self.event_coding
        events = [1] if isinstance(self.event_coding, str) else self.event_coding
        return [*events, *self.terminal_coding]

    def _check_terminal(self) -> None:
        check_terminal_coding(self.terminal_col, self.terminal_coding)
        if self.terminal_col == self.event_col:
            require_codes(self.event_col, self.event_coding, self.terminal_coding)

    def roles(self) -> list[tuple[str, Hashable]]:
        """Each argument that names a column, with that column."""
        required = ("start_col", "stop_col", "event_col")
        optional = ("weights_col", "cluster_col", "terminal_col")
        return [
            *([] if self.id_col is None else [("id_col", self.id_col)]),
            *([] if self.origin_col is None else [("origin", self.origin_col)]),
            *((role, getattr(self, role)) for role in required),
            *((role, name) for role in optional if (name := getattr(self, role)) is not None),
            *((role, name) for role in ("strata", "time_varying") for name in getattr(self, role)),
        ]

    def other_columns(self, columns: pd.Index) -> list[Hashable]:
        """The columns without a role, which are the covariates unless a formula chooses some."""
        taken = [name for _, name in self.roles()]
        return [name for name in columns.unique() if name not in taken]
