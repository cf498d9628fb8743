"""Which column plays which part."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from pandas.api import types

from rqr_plugin.data.columns import EventCoding, check_event_coding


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
    time_varying: Any = None  # likewise
    terminal_col: Hashable | None = None
    terminal_coding: EventCoding = "binary"

    def __post_init__(self) -> None:
        check_event_coding(self.event_coding)
        if self.missing not in ("raise", "drop"):
            raise ValueError(f'missing must be "raise" or "drop"; got {self.missing!r}.')
        for role in ("strata", "time_varying"):
            given = getattr(self, role)
            names = [] if given is None else given if types.is_list_like(given) else [given]
            object.__setattr__(self, role, tuple(dict.fromkeys(names)))
        self._check_terminal()

    def _check_terminal(self) -> None:
        coding = self.terminal_coding
        binary = isinstance(coding, str) and coding == "binary"
        if not binary and not (types.is_list_like(coding) and len(coding)):
            raise ValueError(
                'terminal_coding must be "binary" or a list of the codes that mean the terminal '
                f"event, such as [2]; got {coding!r}."
            )
        if self.terminal_col is None and not binary:
            raise ValueError("terminal_coding needs terminal_col, which may be the event column.")
        counted = isinstance(self.event_coding, str) and self.event_coding == "count"
        if self.terminal_col == self.event_col and (binary or counted):
            raise ValueError(
                f"Column {self.event_col!r} codes both events and the terminal event, so list the "
                "codes of each, as in event_coding=[1], terminal_coding=[2]."
            )

    def roles(self) -> list[tuple[str, Hashable]]:
        """The columns that are no covariates unless a formula says so, each with its argument."""
        required = ("id_col", "start_col", "stop_col", "event_col")
        optional = ("weights_col", "cluster_col", "terminal_col")
        return [
            *((role, getattr(self, role)) for role in required),
            *((role, name) for role in optional if (name := getattr(self, role)) is not None),
            *((role, name) for role in ("strata", "time_varying") for name in getattr(self, role)),
        ]
