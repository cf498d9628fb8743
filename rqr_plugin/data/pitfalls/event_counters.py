"""A time-varying covariate that only counts the subject's past events."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Ints, changes
from rqr_plugin.data.intervals import Rows
from rqr_plugin.exceptions import warn


def warn_of_counters(varying: pd.DataFrame, rows: Rows) -> None:
    """Warn of a time-varying column that is determined by the number of a subject's past events."""
    if varying.shape[1] == 0:
        return
    past = pd.Series(rows.count).groupby(rows.subject).cumsum().to_numpy() - rows.count
    same = ~changes(rows.subject)[1:]
    events = rows.count[:-1][same]
    for name, column in varying.items():
        counts = False
        if events.any() and not isinstance(column.dtype, pd.CategoricalDtype):
            # A count may start from each subject's events before entry.
            rises = np.diff(column.to_numpy()[rows.source])[same]
            counts = np.mean(rises == events) > 0.95 and rises[events > 0].mean() > 0.5
        codes, values = pd.factorize(column.iloc[rows.source])
        # Two values are a state, such as a drug that starts at the first event.
        if not counts and 2 < len(values) <= past.max() + 2:
            counts = any(_determined_by(number, codes) for number in (past, past + rows.count))
        if counts:
            warn(
                f"Column {name!r} only counts each subject's past events. Subjects at high risk "
                "have had more, so its coefficient mixes frailty with any effect of an event, and "
                "it takes over part of the other covariates' effects. Leave it out, unless that "
                "is the model that you mean."
            )


def _determined_by(number: Ints, codes: Ints) -> bool:
    some = np.zeros(number.max() + 1, dtype=np.int64)
    some[number] = codes
    return bool(np.all(some[number] == codes))
