"""The nonparametric mean number of events, with its interval."""

from typing import Any

import numpy as np

from rqr_plugin.estimation.comparators.mean_function import MeanCurve
from rqr_plugin.report.plots import style

_MOST_POINTS = 4000
_GID = "mean-function"


def plot_mean(
    curve: MeanCurve, alpha: float | None, label: Any, ax: Any, line_options: dict[str, Any]
) -> Any:
    """Add the curve to the Axes in a style of its own, with its interval if ``alpha`` is given."""
    ax = style.one_axes(ax)
    # A screen cannot show more points, and they would make a vector file huge.
    even = curve.times.searchsorted(np.linspace(curve.times[0], curve.times[-1], _MOST_POINTS))
    shown = np.unique(even) if len(curve.times) > _MOST_POINTS else slice(None)
    times = curve.times[shown]
    look = style.line_style(sum(line.get_gid() == _GID for line in ax.lines))
    look |= {"drawstyle": "default" if curve.linear else "steps-post", "gid": _GID}
    (line,) = ax.plot(times, curve.mean[shown], label=style.literal(label), **look)
    line.set(**line_options)
    if alpha is not None:
        ax.fill_between(
            times,
            *(bound[shown] for bound in curve.interval(alpha)),
            step=None if curve.linear else "post",
            color=line.get_color(),
            alpha=0.18,
            linewidth=0,
        )
    ax.set(xlabel=ax.get_xlabel() or "time", ylabel=ax.get_ylabel() or "mean number of events")
    ax.legend(loc="upper left", frameon=False)
    return ax
