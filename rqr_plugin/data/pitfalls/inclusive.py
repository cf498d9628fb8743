"""Intervals that include both their ends, such as months 1 to 3 and 4 to 7."""

import numpy as np

from rqr_plugin.arrays import Floats, changes
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.time.origins import RowTimes
from rqr_plugin.exceptions import warn


def warn_of_inclusive(times: RowTimes, count: Floats, rows: Rows, subjects: RowSubjects) -> bool:
    """Warn if rows start one unit after the last one stops; and say whether they do."""
    adjoining = np.count_nonzero(rows.start[1:] == rows.stop[:-1])
    joins = len(count) - len(subjects.ids)
    if joins < 2 or adjoining > 0.5 * joins:
        return False
    # ``rows`` will not do here: it leaves out a row such as 5 to 5 that has no event.
    order = np.lexsort((times.stop, times.start, subjects.codes))
    start, stop, count = times.start[order], times.stop[order], count[order]
    later = np.flatnonzero(~changes(subjects.codes[order]))
    gaps, lengths = start[later] - stop[later - 1], (stop - start)[later]
    if not np.any(gaps > 0):
        return False
    unit = float(np.median(gaps[gaps > 0]))
    skips = np.isclose(gaps, unit, rtol=1e-6, atol=0)
    if skips.mean() < 0.6 or np.mean(gaps == 0) > 0.1:
        return False

    # Time off risk after an event leaves the same gaps, but no rows of no length after them, and
    # none after a row without an event.
    empty = np.sum(skips & (lengths == 0) & (count[later] > 0))
    if unit != 1:
        if empty < 3 or np.any((lengths > 0) & (lengths < 0.999 * unit)):
            return False
    elif np.any(lengths % 1 > 0) or (
        not empty and np.all(count[later - 1][skips] > 0) and np.sum(lengths == 1) >= 5
    ):
        return False

    name, kind = times.columns[0].name, times.columns[0].kind
    step = f"{unit:g}" if kind == "numbers" else f"{unit:g} day"
    remedy = f"Subtract {step} from column {name!r}"
    if kind != "dates" and np.nanmin(start) == 0:
        remedy += (
            f", except where it is 0 (or, if time 0 is a whole unit of follow-up, add {step} to "
            f"column {times.columns[1].name!r})"
        )
    warn(
        f"The intervals look inclusive, as in 1-3, 4-7: rows start {step} after the one before "
        f"them stops. Rows are read as (start, stop], so each loses {step} of its time at risk, "
        f"which biases the results. {remedy}, unless subjects "
        "really are not at risk then."
    )
    return True
