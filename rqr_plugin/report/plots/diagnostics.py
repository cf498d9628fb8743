"""The panels of ``check_assumptions``. Each takes the Axes and the user's labels last."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.counts import nearest_to_crossing
from rqr_plugin.checks.leaving import Leaving
from rqr_plugin.checks.steady import GapTimes
from rqr_plugin.checks.timing import BASELINE_SHARES, Timing
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.mean_curve import mean_curve
from rqr_plugin.prediction.population import population_mean
from rqr_plugin.report.plots import style
from rqr_plugin.report.plots.mean_function import plot_mean

_NEAREST = 0.02
_GAP_EDGES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.8, 1.2, 1.8, 2.6, 4])


def _finish(ax: Any, xlabel: str, ylabel: str, reference: float = 0.0) -> None:
    ax.axhline(reference, color=style.GREY, linewidth=0.6)
    ax.set(xlabel=xlabel, ylabel=ylabel)


def plot_nothing(reason: str, ax: Any) -> None:
    """In place of a panel that these data cannot give, say why."""
    ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def _root(values: Floats) -> Floats:
    return np.sqrt(np.maximum(values, 0))


def plot_rootogram(
    rootogram: pd.DataFrame, common_exposure: bool, ax: Any, labels: style.Labels
) -> None:
    """Observed counts, hung from those expected."""
    observed, expected = np.sqrt(rootogram["observed"]), np.sqrt(rootogram["expected"])
    places = np.arange(len(rootogram))
    ax.bar(
        places,
        observed,
        bottom=expected - observed,
        color=style.BAND,
        edgecolor=style.GREY,
        linewidth=0.5,
        label="observed or completed" if common_exposure else "observed",
    )
    ax.plot(places, expected, "o-", color=style.INK, markersize=3, label="expected")
    # Where there is no room for every bin's label, every second or third is enough.
    step = 1 + len(places) * (max(map(len, rootogram.index)) + 1) // 48
    ax.set_xticks(places[::step], rootogram.index[::step], fontsize="small")
    ax.use_sticky_edges = False
    ax.margins(y=0.15)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper right")
    _finish(
        ax,
        "events in a common exposure" if common_exposure else "events",
        "square root of subjects",
    )


def plot_leaving(leaving: Leaving, ax: Any, labels: style.Labels) -> None:
    """The risk of those who leave, against that of the subjects then followed."""
    times, risks, errors = leaving.groups.T
    ax.errorbar(times, risks, 2 * errors, fmt="o", color=style.INK)
    _finish(
        ax,
        style.literal(f"{labels.time} from entry to leaving"),
        "leavers' excess risk\n(in sd, ± 2 se)",
    )


def plot_timing(timing: Timing, z: Floats, ax: Any, labels: style.Labels) -> None:
    """Events over time on either side of the mean of the covariate with the largest ``z``."""
    design, column = timing.model.subjects.design, 1 + int(np.nanargmax(np.abs(z)))
    high = design.X[:, column] > design.X[:, column].mean()
    for index, (side, members) in enumerate((("low", ~high), ("high", high))):
        (excess, errors), line = timing.excess_by_time(members), style.line_style(index)
        margin = 2 * errors
        ax.plot(
            BASELINE_SHARES,
            excess,
            label=style.literal(f"{side} {labels.column(design.names[column])}", 35),
            **line,
        )
        ax.fill_between(
            BASELINE_SHARES,
            excess - margin,
            excess + margin,
            color=line["color"],
            alpha=0.2,
            linewidth=0,
        )
    ax.legend(frameon=False, fontsize="small")
    _finish(ax, "share of the baseline passed", "excess share of events\n(± 2 se)")


def plot_crossing(model: Model, ax: Any, labels: style.Labels) -> None:
    """The fitted quantiles before sorting, which fall where they cross."""
    taus, *curves = nearest_to_crossing(model, _NEAREST)
    names = ("all subjects", f"the {_NEAREST:.0%} nearest to crossing")
    for index, (curve, label) in enumerate(zip(curves, names, strict=True)):
        ax.plot(taus, curve - np.interp(0.5, taus, curve), label=label, **style.line_style(index))
    ax.legend(frameon=False, fontsize="small")
    _finish(ax, "quantile of risk, τ", "mean log risk, less its median")


def plot_gap_times(model: Model, ax: Any, labels: style.Labels) -> None:
    """The rate of events by the time since the last: high at first in bursts, low if regular."""
    observed, expected = GapTimes.of(model).by_length(_GAP_EDGES, model.subjects.weights)
    shown = expected >= 2
    observed, expected = observed[shown], expected[shown]
    middles, errors = (_GAP_EDGES[1:] + _GAP_EDGES[:-1])[shown] / 2, 2 / np.sqrt(expected)
    ax.errorbar(middles, observed / expected, errors, fmt="o-", color=style.INK, markersize=4)
    ax.set_ylim(0, max(ax.get_ylim()[1], 2))
    # Bursts are all in the shortest gaps, which a root scale spreads out.
    ax.set_xlim(0, _GAP_EDGES[-1])
    ax.set_xscale("function", functions=(_root, np.square))
    ax.set_xticks([0, 0.1, 0.5, 1, 2, 4], ["0", "0.1", "0.5", "1", "2", "4"])
    against = "expected" if model.law.is_poisson else "Poisson"
    _finish(ax, "time since the last event, in mean gaps", f"observed / {against} (± 2 se)", 1.0)


def plot_means(model: Model, ax: Any, labels: style.Labels) -> None:
    """The model's mean number of events, over the nonparametric mean and its 95% interval."""
    curve = mean_curve(model.subjects)
    low = "\n(low, as events end follow-up)" * model.study.events_end_follow_up
    plot_mean(curve, 0.05, "observed", ax, {"label": f"observed, with 95% interval{low}"})
    times = np.linspace(curve.times[0], curve.times[-1], 200)
    ax.plot(times, population_mean(model, times), label="model", **style.line_style(1))
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    ax.set(ylim=(0, 1.1 * ax.get_ylim()[1]), xlabel=style.literal(labels.time))
