"""The raw data: one line a subject."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.data.columns.values import EventCoding
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.outcomes import with_id_column
from rqr_plugin.data.records import read_records
from rqr_plugin.data.schema import Schema
from rqr_plugin.exceptions import DataError
from rqr_plugin.report.plots import style


def plot_events(
    df: pd.DataFrame,
    event_col: Hashable = "event",
    start_col: Hashable = "start",
    stop_col: Hashable = "stop",
    id_col: Hashable = "id",
    event_coding: EventCoding = "binary",
    ax: Any = None,
    *,
    terminal_col: Hashable | None = None,
    terminal_coding: EventCoding = "binary",
) -> Any:
    """Draw each subject's follow-up as a line, its events as dots and its death as a cross.

    Subjects are sorted by number of events, then by end of follow-up. With thousands of them
    the dots thin out, so that darkness shows how dense the events are.

    Parameters
    ----------
    df : pandas.DataFrame
        One row for each interval (start, stop] of a subject's follow-up.
    event_col, start_col, stop_col, id_col : str
        The columns that say whether a row ends in an event, when it starts and stops, and whose
        it is.
    event_coding : "binary", "count" or list, default "binary"
        Whether the event column is 0 or 1, a number of events, or a status with these codes for
        an event.
    ax : matplotlib Axes, optional
        Where to draw.
    terminal_col : str, optional
        The column that marks the row that ends in death, or gives its date.
    terminal_coding : "binary" or list, default "binary"
        Whether that column is 0 or 1, or a status with these codes for death.

    Returns
    -------
    matplotlib Axes
        The Axes that were drawn on.

    Examples
    --------
    >>> from rqr_plugin import plot_events, simulate
    >>> plot_events(simulate(n=20, random_state=0)).get_xlabel()
    'time'
    """
    faults = Faults()
    schema = Schema.of(locals())
    records = read_records(with_id_column(df, id_col, start_col), schema, [], faults)
    faults.raise_if_any()
    rows, ids = records.rows, records.covariates.index
    if not len(rows.subject):
        raise DataError(
            f"No subject has any follow-up. Check columns {start_col!r} and {stop_col!r}."
        )
    n, follow_up = len(ids), records.follow_up()
    order = np.lexsort((follow_up.exits, follow_up.counts))
    height = np.argsort(order) + 1

    ax = style.one_axes(ax, (6.5, min(2.0 + 0.14 * n, 6.0)))
    crowded = n > 300
    # Opaque lines finer than a pixel would be drawn as stripes.
    width = max(min(1.5, 200 / n), 0.5 if n > 1000 else 0.2)
    ax.hlines(
        height[follow_up.window_subject],
        follow_up.window_start,
        follow_up.window_stop,
        color="0.88" if crowded else "0.65",
        linewidth=width,
        rasterized=crowded,
    )
    events = len(follow_up.event_time)
    (dots,) = ax.plot(
        follow_up.times[follow_up.event_time],
        height[follow_up.event_subject],
        "o",
        color=style.INK,
        markersize=float(np.clip(min(35 / np.sqrt(n), 110 / np.sqrt(events + 1)), 0.9, 5)),
        markeredgewidth=0,
        alpha=float(np.clip(40_000 / (events + 1), 0.02, 1)),
        rasterized=crowded,
    )
    if terminal_col is not None:
        died = follow_up.died
        size = float(np.clip(70 / np.sqrt(n), 1.5, 7))
        look = {"color": "#c2571a", "markeredgewidth": size / 5, "rasterized": crowded}
        (crosses,) = ax.plot(follow_up.exits[died], height[died], "x", markersize=size, **look)
        # Above the Axes, since no corner inside is sure to be empty.
        ax.legend(
            [dots, crosses],
            ["event", "terminal event"],
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            frameon=False,
            markerscale=7 / size,
        )
    ax.set(
        xlabel="time", ylabel="subjects, by number of events", ylim=(0.5 - n / 100, 0.5 + n * 1.01)
    )
    if n <= 30:
        ax.set_yticks(np.arange(1, n + 1), [style.literal(label) for label in ids[order]])
    return ax
