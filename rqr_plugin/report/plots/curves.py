"""The baseline mean, and predictions for a few kinds of subject."""

from typing import Any

import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.report.plots import style


def plot_baseline(
    mean: pd.Series, band: tuple[Floats, Floats, Floats] | None, label: str, ax: Any
) -> Any:
    """A step function, and a band given as (times, lower, upper)."""
    ax = style.one_axes(ax)
    ax.step(mean.index, mean, where="post", color=style.INK, label="estimate")
    if band is not None:
        ax.fill_between(*band, step="post", color=style.BAND, linewidth=0, label=label)
        ax.legend(frameon=False, loc="upper left")
    ax.set(xlabel="time", ylabel="baseline mean (1 at the horizon)")
    ax.set_ylim(bottom=0)
    return ax


def plot_outcomes(
    predicted: pd.DataFrame,
    label: str,
    last_is_typical: bool,
    informed: tuple[float, float] | None,
    ax: Any,
) -> Any:
    """One line a column, against the level or against time."""
    from matplotlib.ticker import LogFormatter

    ax = style.one_axes(ax)
    by_level = predicted.index.name == "tau"
    for index, (name, values) in enumerate(predicted.items()):
        line = style.line_style(index)
        if last_is_typical and index == predicted.shape[1] - 1:
            line = {"color": "black", "linestyle": ":"}
        ax.plot(
            values.index,
            values,
            label=style.literal(name),
            drawstyle="default" if by_level else "steps-post",
            **line,
        )
    if by_level:
        style.hatch_uninformed(ax, predicted.index, informed)
        ax.set(xlim=(0, 1), yscale="log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.set(xlabel=style.TAU if by_level else "time", ylabel=label)
    ax.legend(*style.legend_entries([ax]), fontsize="small")
    return ax
