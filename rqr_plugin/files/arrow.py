"""Read Parquet and Feather files."""

from pathlib import Path

import pandas as pd

from rqr_plugin.data.frames import as_pandas
from rqr_plugin.exceptions import DataError


def read_arrow(file: Path, kind: str) -> pd.DataFrame:
    """The table as it would be if it were given in memory, with any index as columns."""
    import pyarrow as pa  # Only these files need it, and it takes a while to load.
    from pyarrow import feather, parquet

    try:
        if kind == "Parquet":
            table = parquet.read_table(file)
        elif kind == "Feather":
            table = feather.read_table(file, memory_map=False)
        else:
            with pa.OSFile(str(file)) as source:
                table = pa.ipc.open_stream(source).read_all()
        df = as_pandas(table)
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise DataError(
            f"The file cannot be read as {kind}: {error}. Save it again or, if a newer program "
            "wrote it, upgrade pyarrow."
        ) from None
    return df.reset_index(drop=df.index.names == [None] or df.index.name in df.columns)
