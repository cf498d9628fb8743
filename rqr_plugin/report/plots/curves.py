"""The baseline mean, and predictions for a few kinds of subject."""

from typing import Any

import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.report.plots import style

_MOST_NAMED = 12  # a legend of more strata would hide their lines


def plot_baseline(
    means: dict[str, pd.Series],
    bands: list[tuple[Floats, Floats, Floats]],
    label: str,
    linear: bool,
    ax: Any,
    labels: style.Labels = style.PLAIN,
) -> Any:
    """A line for each stratum, and its band, if any, given as (times, lower, upper)."""
    ax, alone = style.one_axes(ax), len(means) == 1
    for index, (name, mean) in enumerate(means.items()):
        line = style.line_style(index) | {"label": "estimate" if alone else style.literal(name)}
        ax.plot(mean.index, mean, drawstyle="default" if linear else "steps-post", **line)
    for index, band in enumerate(bands):
        look = {"color": style.line_style(index)["color"], **style.SHADE}
        ax.fill_between(*band, step=None if linear else "post", label=label, **look)
    if (bands or not alone) and len(means) <= _MOST_NAMED:
        ax.legend(*style.legend_entries([ax]), frameon=False, loc="upper left")
    ax.set(
        xlabel=style.literal(labels.time), ylabel="baseline mean" + " (1 at the horizon)" * alone
    )
    ax.set_ylim(bottom=0)
    return ax


def plot_outcomes(
    predicted: pd.DataFrame,
    bounds: list[Floats] | None,
    bounds_label: str,
    label: str,
    last_is_typical: bool,
    informed: tuple[float, float] | None,
    linear: bool,
    ax: Any,
) -> Any:
    """One line a column, against the quantile or against time.

    ``bounds``, if any, are the lower and the upper one, each shaped as ``predicted``.
    """
    from matplotlib.ticker import LogFormatter

    ax = style.one_axes(ax)
    by_quantile = predicted.index.name == "tau"
    for index, (name, values) in enumerate(predicted.items()):
        line = style.line_style(index)
        if last_is_typical and index == predicted.shape[1] - 1:
            line = {"color": "black", "linestyle": ":"}
        elif bounds is not None:
            ax.fill_between(
                values.index,
                *(each[:, index] for each in bounds),
                step=None if by_quantile or linear else "post",
                color=line["color"],
                **style.SHADE,
            )
        ax.plot(
            values.index,
            values,
            label=style.literal(name),
            drawstyle="default" if by_quantile or linear else "steps-post",
            **line,
        )
    if bounds is not None:
        ax.fill_between([], [], [], color=style.GREY, label=bounds_label, **style.SHADE)
    if by_quantile:
        style.hatch_uninformed(ax, predicted.index, informed)
        ax.set(xlim=(0, 1), yscale="log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.set(xlabel=style.TAU if by_quantile else "time", ylabel=label)
    ax.legend(*style.legend_entries([ax]), fontsize="small")
    return ax
