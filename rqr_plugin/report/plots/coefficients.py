"""Coefficients against the quantile, and as a forest plot."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.report.plots import style

_OTHERS = {
    "naive": {"color": "black", "linestyle": "--", "linewidth": 1.0},
    "proportional intensity": {"color": style.ACCENT, "linestyle": ":", "linewidth": 1.8},
}
# For any further curves, such as those at other dispersions.
_FURTHER = [
    {"color": "#1f7a4d", "linestyle": "-.", "linewidth": 1.3},
    {"color": "#7b3f99", "linestyle": (0, (6, 2)), "linewidth": 1.3},
]


def _as_ratios(coefficients: pd.DataFrame) -> pd.DataFrame:
    # A coefficient that the data cannot inform may be too large to take the exponential of.
    return coefficients.clip(-50, 50).apply(np.exp)


def plot_curves(
    curves: pd.DataFrame,
    bands: pd.DataFrame | None,
    band_label: str,
    others: dict[str, pd.DataFrame],
    informed: tuple[float, float] | None,
    ax: Any,
    line_options: dict[str, Any],
    *,
    ratios: bool = False,
    labels: style.Labels = style.PLAIN,
) -> Any:
    """One panel a column of ``curves``, or all of them on the single Axes given.

    All the tables hold coefficients. With ``ratios`` their exponentials are drawn, on a
    logarithmic axis: rate ratios, and for the intercept expected events.
    """
    if ratios:
        curves, bands = _as_ratios(curves), None if bands is None else _as_ratios(bands)
        others = {label: _as_ratios(table) for label, table in others.items()}
    further = (label for label in others if label not in _OTHERS)
    looks = _OTHERS | dict(zip(further, cycle(_FURTHER), strict=False))
    count = curves.shape[1]
    overlaid = ax is not None and np.ndim(ax) == 0 and count > 1
    axes = np.array([ax]) if overlaid else style.panels(ax, count)
    for index, name in enumerate(curves.columns):
        panel = axes[0 if overlaid else index]
        line = style.line_style(index if overlaid else 0) | {
            "label": style.literal(labels.column(name)) if overlaid else "estimate"
        }
        if len(curves) < 10:
            line |= {"marker": "o", "markevery": None}
        (drawn,) = panel.plot(curves.index, curves[name], **line)
        drawn.set(**line_options)
        if bands is not None:
            band = bands.xs(name, level="covariate")
            panel.fill_between(
                band.index,
                *band.T.to_numpy(),
                color=drawn.get_color(),
                label=band_label,
                **style.SHADE,
            )
        for label, table in others.items():
            if name in table:
                panel.plot(table.index, table[name], label=label, **looks[label])
        if not overlaid:
            panel.set_title(style.literal(labels.column(name), 28), fontsize="medium")
        if name != "Intercept":
            panel.axhline(1 if ratios else 0, color=style.GREY, linewidth=0.6, zorder=1)
        if ratios:
            style.ratio_axis(panel)
            panel.set_ylabel("expected events" if name == "Intercept" else "rate ratio")

    for panel in axes:
        style.hatch_uninformed(panel, curves.index, informed)
        panel.set(xlim=(0, 1), xlabel=style.TAU)
        if not ratios and (ax is not None or panel.get_subplotspec().is_first_col()):
            panel.set_ylabel("coefficient")
    entries = style.legend_entries(axes)
    if ax is None:
        axes[0].figure.legend(
            *entries,
            loc="outside lower center",
            ncols=5 if count > 2 and count != 4 else 3,
            frameon=False,
            fontsize="small",
        )
    else:
        axes[0].legend(*entries, fontsize="small")
    return axes[0] if len(axes) == 1 else axes


def plot_forest(estimates: pd.Series, bounds: pd.DataFrame, label: str, ax: Any) -> Any:
    """One point and interval a covariate."""
    ax = style.one_axes(ax, (6.0, 1.3 + 0.3 * len(estimates)))
    rows = np.arange(len(estimates))
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    ax.hlines(rows, *bounds.T.to_numpy(), color=style.INK)
    ax.plot(estimates, rows, "s", color=style.INK)
    ax.set_yticks(rows, [style.literal(name) for name in estimates.index])
    ax.set(xlabel=label, ylim=(len(rows) - 0.4, -0.6))
    return ax
