"""Turn a fit's subjects back into rows that R's survival package reads as the fit did."""

import numpy as np

from rqr_plugin import DataError
from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.subjects import Subjects

_MAX_VALUES = 100_000_000


def check_size(subjects: Subjects, columns: int) -> None:
    """Refuse data whose rows, with this many columns, would be too many to send."""
    follow_up = subjects.follow_up
    rows = subjects.copies @ (2 * follow_up.counts + np.bincount(follow_up.window_subject))
    if rows * columns > _MAX_VALUES:
        raise DataError(
            f"R would be sent more than {_MAX_VALUES:,} values, the limit. Check a sample."
        )


def split_at_events(
    first: Ints, last: Ints, event_window: Ints, event_time: Ints
) -> tuple[Ints, Ints, Ints]:
    """The window, start and stop of each stretch without events, on a scale of whole numbers.

    A window is (first, last], and an event takes up (event_time, event_time + 1].
    """
    window = np.append(np.arange(len(first)), event_window)
    start, stop = np.append(first, event_time + 1), np.append(last, event_time)
    start, stop = start[np.lexsort((start, window))], stop[np.lexsort((stop, window))]
    lasting = stop > start
    return np.sort(window)[lasting], start[lasting], stop[lasting]


def copy_rows(subjects: Subjects, subject: Ints) -> tuple[Ints, Floats, Ints]:
    """Which of these subjects' rows to send, with the weight and the cluster of each.

    R's weights are sampling weights, so a frequency weight becomes that many subjects.
    """
    copies = subjects.copies.astype(np.int64)
    row = np.repeat(np.arange(len(subject)), copies[subject])
    subject = subject[row]
    if subjects.clusters is None:
        copy = np.arange(len(row)) - row.searchsorted(row)
        cluster = (np.cumsum(copies) - copies)[subject] + copy
    else:
        cluster = subjects.clusters[subject]
    return row, (subjects.weights / copies)[subject], cluster
