"""The difference in expected events, across quantiles of risk or groups of subjects."""

from typing import Any

import numpy as np

from rqr_plugin.prediction.effects import AbsoluteEffects
from rqr_plugin.report.effects_table import CAUSAL, counted_events, effects_table
from rqr_plugin.report.plots import style
from rqr_plugin.report.tables import confidence


def plot_effects(
    found: AbsoluteEffects,
    overall: AbsoluteEffects,
    alpha: float,
    ax: Any,
    labels: style.Labels = style.PLAIN,
) -> Any:
    """The rows of ``found`` with their intervals, and the one row of ``overall`` as a line."""
    ax, table, percent = (
        style.one_axes(ax, (6.0, 4.6)),
        effects_table(found, alpha),
        confidence(alpha),
    )
    difference = table["difference"]
    lower, upper = (table[f"difference {end} {percent}"] for end in ("lower", "upper"))
    interval = f"{percent} pointwise interval" if lower.notna().any() else None
    if found.by_quantile:
        marker = "o" if len(table) < 10 else ""
        ax.plot(table.index, difference, color=style.INK, marker=marker, label="estimate")
        ax.fill_between(table.index, lower, upper, color=style.INK, label=interval, **style.SHADE)
        style.hatch_uninformed(ax, (0, 1), (table.index[0], table.index[-1]))
        ax.set(xlim=(0, 1), xlabel=style.TAU)
    else:
        places = np.arange(len(table))
        ax.plot(places, difference, "s", color=style.INK, label="estimate")
        ax.vlines(places, lower, upper, color=style.INK, label=interval)
        ax.set_xticks(places, [style.literal(name, 18) for name in table.index])
        ax.tick_params("x", labelrotation=90 * (len(table) > 6))
        ax.set(xlim=(-0.6, len(table) - 0.4), xlabel=style.literal(labels.column(table.index.name)))
    ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)

    everyone = effects_table(overall, alpha).iloc[0]
    if found is not overall:
        ax.axhline(everyone["difference"], color=style.ACCENT, linestyle="--", label="everyone")
    reference, compared = found.values
    title = [style.literal(f"{labels.column(found.covariate)}: {compared} against {reference}")]
    if np.isfinite(change := everyone.get("survival difference", np.nan)):
        low, high = (everyone[f"survival difference {end} {percent}"] for end in ("lower", "upper"))
        bounds = f" ({100 * low:+.1f} to {100 * high:+.1f})" if np.isfinite(low) else ""
        title.append(f"Difference in survival: {100 * change:+.1f}{bounds} percentage points")
    ax.set_title("\n".join(title), fontsize="medium")
    window = labels.window(found.since, found.time)
    counted = style.literal(f"{counted_events(found)} {window}", 40)
    ax.set(ylabel=f"difference in expected\n{counted}")
    ax.legend(*style.legend_entries([ax]), fontsize="small", framealpha=0.7)
    # Below the axis's label, wherever the ticks have pushed that.
    place = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
    ax.annotate(CAUSAL, (0.5, 0), (0, -4), fontsize="x-small", color=style.GREY, **place)
    return ax
