"""A column that marks censoring, given as the column of events."""

import numpy as np

from rqr_plugin.arrays import changes
from rqr_plugin.data.columns.events import CENSORING, normal_code
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.intervals import Rows
from rqr_plugin.exceptions import warn


def warn_of_censoring(column: Column, rows: Rows, splits_explained: bool) -> bool:
    """Warn if what is read as an event marks the end of observation; and say whether it does.

    A subject's rows before its last usually end at events. So if only last rows have events, and
    most of them do, the coding is the wrong way round. ``splits_explained`` says that rows also
    end for another reason, such as a visit or a change in a covariate.
    """
    last, event = np.roll(changes(rows.subject), -1), rows.count > 0
    earlier_rows, last_events = np.sum(~last), np.sum(event & last)
    earlier_events = event.sum() - last_events
    if last_events == 0 or earlier_events > 0.5 * earlier_rows or rows.count.max() > 1:
        return False
    given = column.series.iloc[rows.source]
    named = CENSORING.search(str(column.name)) and all(
        normal_code(value) != 0 for value in given[event].unique()
    )
    pattern = earlier_rows >= 5 and earlier_events == 0 and last_events >= 0.5 * last.sum()
    if pattern and not named:
        # Follow-up that is cut on a shared grid has as few distinct cuts as a subject has rows.
        grid = len(np.unique(rows.stop[~last])) < np.bincount(rows.subject).max()
        pattern = last_events == last.sum() or (
            last_events >= 0.8 * last.sum() and not splits_explained
        )
        pattern &= not grid
    if event.all() or not (
        pattern or (named and (earlier_events == 0 or last_events >= 0.9 * last.sum()))
    ):
        return False
    codes = given[~event & ~last if earlier_rows else ~event].drop_duplicates().tolist()
    codes = [int(c) if isinstance(c, float) and c.is_integer() else c for c in codes]
    evidence = [
        *(["it is named so"] if named else []),
        *(
            [f"{last_events:,} of its {event.sum():,} events are on a subject's last row"]
            if earlier_rows
            else []
        ),
    ]
    warn(
        f"Column {column.name!r} seems to mark censoring, not events: {', and '.join(evidence)}. "
        f"If so, these results are wrong: pass event_coding={codes!r}."
    )
    return True
