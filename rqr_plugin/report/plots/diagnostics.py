"""The three panels of ``check_assumptions``."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.report.plots import style


def plot_diagnostics(
    rootogram: pd.DataFrame,
    by_follow_up: pd.DataFrame,
    by_group: dict[str, tuple[Floats, float]],
    ax: Any,
) -> Any:
    """In each panel, a good fit stays near the horizontal line."""
    axes = style.panels(ax, 3, (4.0, 3.2))
    counts, follow_up, timing = axes

    observed, expected = np.sqrt(rootogram["observed"]), np.sqrt(rootogram["expected"])
    places = np.arange(len(rootogram))
    counts.bar(
        places,
        observed,
        bottom=expected - observed,
        color=style.BAND,
        edgecolor=style.GREY,
        linewidth=0.5,
        label="observed",
    )
    counts.plot(places, expected, "o-", color=style.INK, markersize=3, label="expected")
    counts.set_xticks(
        places, rootogram.index, rotation=90 if len(places) > 12 else 0, fontsize="small"
    )
    counts.set(title="Counts", xlabel="events", ylabel="square root of subjects")
    counts.use_sticky_edges = False
    counts.margins(y=0.15)
    counts.legend(frameon=False, fontsize="small", ncols=2, loc="upper right")

    follow_up.errorbar(
        by_follow_up["end"],
        by_follow_up["rank"],
        2 * by_follow_up["error"],
        fmt="o",
        color=style.INK,
    )
    follow_up.set(
        title="Follow-up", xlabel="end of follow-up", ylabel="risk rank above expected (± 2 se)"
    )

    for index, (name, (had, events)) in enumerate(by_group.items()):
        passed, line = np.linspace(0, 1, len(had)), style.line_style(index)
        margin = 2 * np.sqrt(passed * (1 - passed) / events)
        timing.plot(passed, had - passed, label=style.literal(name, 35), **line)
        timing.fill_between(
            passed,
            had - passed - margin,
            had - passed + margin,
            color=line["color"],
            alpha=0.2,
            linewidth=0,
        )
    if by_group:
        timing.legend(frameon=False, fontsize="small")
    else:
        timing.text(0.5, 0.7, "no groups to compare", ha="center", transform=timing.transAxes)
    timing.set(
        title="Baseline shape",
        xlabel="share of exposure passed",
        ylabel="excess share of events (± 2 se)",
    )

    for panel in axes:
        panel.axhline(0, color=style.GREY, linewidth=0.6)
    return axes
