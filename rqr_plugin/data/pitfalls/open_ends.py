"""A time such as 9999 that is a code for follow-up that has not ended."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.exceptions import subjects_named, warn


def warn_of_open_ends(ends: Floats, stop_col: Hashable, ids: pd.Index) -> None:
    """Warn if the latest time is all nines, and far beyond the others."""
    last = ends.max()
    if (
        last in (999, 9_999, 99_999, 999_999)
        and 0 < np.max(ends, where=ends < last, initial=0) < last / 4
    ):
        warn(
            f"Column {stop_col!r} has the time {last:g}, far beyond all the others "
            f"({subjects_named(ids[ends == last])}). If it is a code for follow-up that is "
            "still open, give the last time at which they were watched."
        )
