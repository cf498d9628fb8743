"""Take a pandas, polars or Arrow table as a pandas frame."""

from collections.abc import Collection, Hashable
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
    # Older releases of polars do not tell Arrow which columns are Enums.
    kinds = df.schema.items() if hasattr(df.schema, "items") else ()
    return _from_arrow(table, {name for name, kind in kinds if type(kind).__name__ == "Enum"})


def _from_arrow(table: Any, enums: Collection[str]) -> pd.DataFrame:
    import pyarrow as pa  # A pandas frame should not have to wait for it.

    table = pa.table(table)
    for place, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and not pa.types.is_signed_integer(
            field.type.index_type
        ):
            # polars numbers its categories with unsigned integers, which older pyarrow refuses.
            signed = pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered)
            chunks = [
                pa.DictionaryArray.from_arrays(
                    chunk.indices.cast(pa.int32()), chunk.dictionary, ordered=signed.ordered
                )
                for chunk in table.column(place).chunks
            ]
            table = table.set_column(
                place, field.with_type(signed), pa.chunked_array(chunks, signed)
            )
    frame = table.to_pandas()
    if table.schema.pandas_metadata is not None:
        return frame
    for place, (field, (_, column)) in enumerate(zip(table.schema, frame.items(), strict=True)):
        if isinstance(column.dtype, pd.CategoricalDtype) and not (
            field.name in enums or _has_chosen_order(field)
        ):
            # Arrow lists the categories as it met them, so the first is no choice of a reference.
            frame.isetitem(
                place, column.cat.reorder_categories(column.cat.categories.sort_values())
            )
    return frame


def _has_chosen_order(field: Any) -> bool:
    """Whether a column of categories is ordered, or is a polars Enum."""
    return field.type.ordered or any(
        b"ENUM" in key + value for key, value in (field.metadata or {}).items()
    )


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
