"""Take a pandas, polars or Arrow table as a pandas frame."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from rqr_plugin.exceptions import DataError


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
                categories = column.cat.categories.sort_values()
                frame.isetitem(place, column.cat.reorder_categories(categories))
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
