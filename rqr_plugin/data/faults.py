"""Collect a frame's faults, so that one error reports them all."""

from collections.abc import Hashable

import pandas as pd

from rqr_plugin.exceptions import DataError, closest, nearest, subjects_named


class Faults:
    """The faults found so far. A fault is a reason to refuse the data, with its remedy."""

    def __init__(self) -> None:
        self._messages: list[str] = []
        self._absent: set[Hashable] = set()
        self._inconsistent: list[pd.Index] = []

    def __len__(self) -> int:
        return len(self._messages)

    def include(self, error: DataError) -> None:
        """Record the faults of an error that was raised already."""
        self._messages += error._faults or [str(error)]

    def mark_inconsistent(self, ids: pd.Index) -> None:
        """Note subjects whose rows contradict each other, which would cause further faults."""
        self._inconsistent.append(ids)

    def unexplained(self, ids: pd.Index) -> pd.Index:
        """Those of these subjects that have not been marked as inconsistent."""
        for inconsistent in self._inconsistent:
            ids = ids[~ids.isin(inconsistent)]
        return ids

    def add(self, problem: str, remedy: str, ids: pd.Index | None = None) -> None:
        """Record a fault. Given ``ids``, it is recorded only if there are any."""
        if ids is None:
            self._messages.append(f"{problem}. {remedy}")
        elif len(ids):
            self._messages.append(f"{problem} ({subjects_named(ids.unique())}). {remedy}")

    def in_column(
        self, name: Hashable, problem: str, remedy: str, ids: pd.Index | None = None
    ) -> None:
        """As `add`, for one column. ``problem`` follows its name, as in "has negative times"."""
        self.add(f"Column {name!r} {problem}", remedy, ids)

    def require(self, df: pd.DataFrame, name: Hashable, role: str) -> bool:
        """Whether the frame has exactly one column of this name; if not, that is a fault."""
        if name not in df.columns:
            remedy = nearest(name, df.columns)
            if role == "start_col" and closest(name, df.columns) is None:
                remedy += (
                    " Convert other layouts with from_event_times or from_gap_times (--layout). "
                    "If a covariate changes, from_event_times needs carry."
                )
            if name not in self._absent:
                self.add(f"There is no column {name!r} ({role})", remedy)
            self._absent.add(name)
            return False
        if not isinstance(df.columns.get_loc(name), int):
            self.add(f"Several columns are named {name!r}", "Rename or drop all but one.")
            return False
        return True

    def require_given(self, df: pd.DataFrame, **names: Hashable | None) -> None:
        """`require` each column that is named, with its argument as the keyword."""
        for role, name in names.items():
            if name is not None:
                self.require(df, name, role)

    def raise_if_any(self) -> None:
        """Raise one `DataError` with every fault."""
        messages = list(dict.fromkeys(self._messages))
        if messages:
            heading = [f"The data have {len(messages)} faults:"] if len(messages) > 1 else []
            error = DataError("\n- ".join([*heading, *messages]))
            error._faults = tuple(messages)
            raise error
