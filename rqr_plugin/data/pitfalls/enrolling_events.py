"""An event at the instant that observation starts, which may be what enrolled the subject."""

import numpy as np
import pandas as pd

from rqr_plugin.data.intervals import Rows
from rqr_plugin.exceptions import subjects_named, warn


def warn_of_enrolling_events(rows: Rows, ids: pd.Index) -> None:
    """Warn of events in rows of no length that do not follow on from an earlier row."""
    instant = np.flatnonzero(rows.stop == rows.start)
    alone = instant[
        (instant == 0)
        | (rows.subject[instant - 1] != rows.subject[instant])
        | (rows.stop[instant - 1] < rows.start[instant])
    ]
    if len(alone):
        when = "at time 0" if not rows.start[alone].any() else "at the instant observation starts"
        warn(
            f"Events {when} are counted: {subjects_named(ids[np.unique(rows.subject[alone])])}. "
            "If such an event is what enrolled the subject, remove that row."
        )
