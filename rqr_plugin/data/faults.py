"""Collect a frame's faults, so that one error reports them all."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from rqr_plugin.exceptions import DataError, nearest, subjects_named


class Faults:
    """The faults found so far."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._messages)

    def add(self, problem: str, remedy: str, ids: pd.Index | None = None) -> None:
        """Record a fault. Given ``ids``, it is recorded only if there are any."""
        if ids is None:
            self._messages.append(f"{problem}. {remedy}")
        elif len(ids):
            self._messages.append(f"{problem} ({subjects_named(ids.unique())}). {remedy}")

    def require(self, df: pd.DataFrame, name: Hashable, role: str) -> bool:
        """Whether the frame has exactly one column of this name; if not, that is a fault."""
        if name not in df.columns:
            self.add(f"There is no column {name!r} ({role})", nearest(name, df.columns))
            return False
        if not isinstance(df.columns.get_loc(name), int):
            self.add(f"Several columns are named {name!r}", "Rename or drop all but one.")
            return False
        return True

    def raise_if_any(self) -> None:
        """Raise one `DataError` with every fault."""
        messages = list(dict.fromkeys(self._messages))
        if len(messages) == 1:
            raise DataError(messages[0])
        if messages:
            raise DataError("\n- ".join([f"The data have {len(messages)} faults:", *messages]))


def check_frame(df: Any) -> pd.DataFrame:
    """Refuse anything but a data frame with rows."""
    if not isinstance(df, pd.DataFrame):
        raise DataError(
            f"Expected a pandas DataFrame, not {type(df).__name__}. For a file, use read_events."
        )
    if len(df) == 0:
        raise DataError("The data frame is empty. Check the filter or the file that made it.")
    return df
