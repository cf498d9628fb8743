"""The frame that a converter returns."""

from collections.abc import Hashable

import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.exceptions import DataError


def with_interval_columns(
    rest: pd.DataFrame, id_col: Hashable, start: Floats, stop: Floats
) -> pd.DataFrame:
    """The frame with the id, ``start`` and ``stop`` as its first columns."""
    if taken := [name for name in ("start", "stop") if name in rest.columns]:
        raise DataError(
            f"The result needs the name {taken[0]!r}, which a column has. Rename or drop it."
        )
    rest = rest.reset_index(drop=True)
    return pd.concat(
        [rest[[id_col]].assign(start=start, stop=stop), rest.drop(columns=id_col)], axis=1
    )
