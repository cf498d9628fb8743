"""The report's figures: one to a panel, so that they flow on a phone and break across pages."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.svg import draw
from rqr_plugin.report.plots import style
from rqr_plugin.report.plots.coefficients import plot_curves
from rqr_plugin.report.plots.mean_function import plot_mean

_PANEL = (3.5, 2.6)


def mean_figure(found: Analysis) -> Markup:
    """The mean number of events by each time."""

    def paint(ax: Any) -> None:
        plot_mean(found.mean, found.alpha, "observed", ax, {})
        ax.set_ylim(bottom=0)

    return draw("mean", (4.8, 3.1), paint)


def curve_figures(found: Analysis) -> list[tuple[str, Markup]]:
    """Each coefficient's name and its curve. The intercept comes last, as it is read least."""
    names = [*found.model.names[1:], found.model.names[0]]
    return [
        (name, draw(f"curve {place}", _PANEL, partial(_paint_curve, found, name)))
        for place, name in enumerate(names)
    ]


def _paint_curve(found: Analysis, name: str, ax: Any) -> None:
    model, others = found.model, {}
    curves = pd.DataFrame(model.reported_curves, model.taus, model.names)[[name]]
    if found.proportional is not None and name in found.proportional.index:
        others["proportional intensity"] = curves * 0 + found.proportional["coef"][name]
    plot_curves(curves, found.pointwise, "", others, model.informative_range, ax, {})
    bounds = [
        table.xs(name, level="covariate")
        for table in (found.pointwise, found.simultaneous)
        if table is not None
    ]
    if found.simultaneous is not None:
        ax.plot(bounds[-1], color=style.INK, linewidth=0.8, linestyle="--")
    ax.get_legend().remove()
    slope = name != model.names[0]
    ax.set(title="", xlabel="quantile of risk, τ", ylabel="log risk ratio" if slope else "log risk")

    if model.informative_range is not None:
        # What the data cannot inform may run wild, and must not set the scale.
        shown = [
            table.loc[slice(*model.informative_range)]
            for table in (curves, *bounds, *others.values())
        ]
        values = np.concatenate([[0.0] * slope, *(table.to_numpy().ravel() for table in shown)])
        values = values[np.isfinite(values)]
        if len(values) > 1 and (margin := 0.3 * np.ptp(values)) > 0:
            bottom, top = ax.get_ylim()
            ax.set_ylim(max(bottom, values.min() - margin), min(top, values.max() + margin))
