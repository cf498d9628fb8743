"""Collect a frame's faults, so that one error reports them all."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from rqr_plugin.exceptions import DataError, nearest, subjects_named


class Faults:
    """The faults found so far."""

    def __init__(self) -> None:
        self._messages: list[str] = []
        self._absent: set[Hashable] = set()
        self._inconsistent: list[pd.Index] = []

    def __len__(self) -> int:
        return len(self._messages)

    def include(self, error: DataError) -> None:
        """Record the faults of an error that was raised already."""
        first, *rest = str(error).split("\n- ")
        self._messages += rest or [first]

    def mark_inconsistent(self, ids: pd.Index) -> None:
        """Note subjects whose rows do not fit together, which explains their other oddities."""
        self._inconsistent.append(ids)

    def unexplained(self, ids: pd.Index) -> pd.Index:
        """Those of these subjects whose rows do fit together."""
        for inconsistent in self._inconsistent:
            ids = ids[~ids.isin(inconsistent)]
        return ids

    def add(self, problem: str, remedy: str, ids: pd.Index | None = None) -> None:
        """Record a fault. Given ``ids``, it is recorded only if there are any."""
        if ids is None:
            self._messages.append(f"{problem}. {remedy}")
        elif len(ids):
            self._messages.append(f"{problem} ({subjects_named(ids.unique())}). {remedy}")

    def require(self, df: pd.DataFrame, name: Hashable, role: str) -> bool:
        """Whether the frame has exactly one column of this name; if not, that is a fault."""
        if name not in df.columns:
            remedy = nearest(name, df.columns)
            if role == "start_col" and not remedy.endswith("?"):
                remedy += (
                    " Convert other layouts with from_event_times or from_gap_times (--layout)."
                )
            if name not in self._absent:
                self.add(f"There is no column {name!r} ({role})", remedy)
            self._absent.add(name)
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


def as_pandas(df: Any) -> pd.DataFrame:
    """A pandas frame as it is, and a polars frame or an Arrow table as a pandas one."""
    if isinstance(df, pd.DataFrame):
        return df
    if type(df).__name__ == "LazyFrame":
        df = df.collect()
    table = df.to_arrow() if hasattr(df, "to_arrow") and hasattr(df, "columns") else df
    if not hasattr(table, "schema") or not hasattr(table, "to_pandas"):
        raise DataError(
            f"Expected a pandas DataFrame, a polars one or an Arrow table, not "
            f"{type(df).__name__}. For a file, use read_events."
        )
    frame = table.to_pandas()
    if table.schema.pandas_metadata is None:
        for place, (_, column) in enumerate(frame.items()):
            # Arrow lists unordered labels as it met them, which is no choice of a reference.
            if isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
                levels = column.cat.categories.sort_values()
                frame.isetitem(place, column.cat.reorder_categories(levels))
    return frame


def check_frame(df: Any) -> pd.DataFrame:
    """The frame as a pandas one. Anything but a frame with rows is refused."""
    df = as_pandas(df)
    if len(df) == 0:
        raise DataError("The data frame is empty. Check the filter or the file that made it.")
    return df


def with_ids_from_index(df: pd.DataFrame, id_col: Hashable) -> pd.DataFrame:
    """The frame with its ids as a column, if they were in its index."""
    indexed = id_col is not None and id_col not in df.columns and id_col in df.index.names
    return df.reset_index(id_col) if indexed else df
