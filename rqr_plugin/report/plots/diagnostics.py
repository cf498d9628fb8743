"""The panels of ``check_assumptions``."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.counts import nearest_to_crossing
from rqr_plugin.checks.leaving import Leaving
from rqr_plugin.checks.steady import Steadiness, Waits
from rqr_plugin.checks.timing import PASSED, Timing
from rqr_plugin.estimation.comparators.mean_function import mean_function
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.population import population_mean
from rqr_plugin.report.plots import style
from rqr_plugin.report.plots.mean_function import plot_mean

_NEAREST = 0.02
_WAITS = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.8, 1.2, 1.8, 2.6, 4])


def _finish(ax: Any, xlabel: str, ylabel: str, level: float = 0.0) -> None:
    ax.axhline(level, color=style.GREY, linewidth=0.6)
    ax.set(xlabel=xlabel, ylabel=ylabel)


def _say(ax: Any, text: str) -> None:
    ax.text(0.5, 0.7, text, ha="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def _root(values: Floats) -> Floats:
    return np.sqrt(np.maximum(values, 0))


def plot_rootogram(rootogram: pd.DataFrame, levelled: bool, ax: Any) -> None:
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
        label="observed or completed" if levelled else "observed",
    )
    ax.plot(places, expected, "o-", color=style.INK, markersize=3, label="expected")
    crowded = len(places) * max(map(len, rootogram.index)) > 40
    ax.set_xticks(places, rootogram.index, rotation=90 * crowded, fontsize="small")
    ax.use_sticky_edges = False
    ax.margins(y=0.15)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper right")
    _finish(ax, "events in a common exposure" if levelled else "events", "square root of subjects")


def plot_leaving(leaving: Leaving, ax: Any) -> None:
    """The risk of those who leave, against that of the subjects then watched."""
    times, risks, errors = leaving.groups.T
    if len(times):
        ax.errorbar(times, risks, 2 * errors, fmt="o", color=style.INK)
    else:
        _say(ax, "few or none leave early")
    _finish(ax, "time from entry to leaving", "leavers' excess risk, in sd (± 2 se)")


def plot_timing(timing: Timing, z: Floats, ax: Any) -> None:
    """Events over time on either side of the mean of the covariate with the largest ``z``."""
    if np.isnan(z).all():
        _say(ax, "nothing to compare")
    else:
        design, column = timing.model.subjects.design, 1 + int(np.nanargmax(np.abs(z)))
        high = design.X[:, column] > design.X[:, column].mean()
        for index, (side, members) in enumerate((("low", ~high), ("high", high))):
            (excess, errors), line = timing.excess_by_time(members), style.line_style(index)
            margin = 2 * errors
            ax.plot(
                PASSED, excess, label=style.literal(f"{side} {design.names[column]}", 35), **line
            )
            ax.fill_between(
                PASSED,
                excess - margin,
                excess + margin,
                color=line["color"],
                alpha=0.2,
                linewidth=0,
            )
        ax.legend(frameon=False, fontsize="small")
    _finish(ax, "share of the baseline passed", "excess share of events (± 2 se)")


def plot_crossing(model: Model, ax: Any) -> None:
    """The fitted quantiles before sorting, which fall where they cross."""
    taus, *curves = nearest_to_crossing(model, _NEAREST)
    labels = ("all subjects", f"the {_NEAREST:.0%} nearest to crossing")
    for index, (curve, label) in enumerate(zip(curves, labels, strict=True)):
        ax.plot(taus, curve - np.interp(0.5, taus, curve), label=label, **style.line_style(index))
    ax.legend(frameon=False, fontsize="small")
    _finish(ax, "quantile of risk, τ", "mean log risk, less its median")


def plot_waits(model: Model, steady: Steadiness, ax: Any) -> None:
    """The rate of events by the time since the last: high at first in bursts, low if regular."""
    if np.isnan(steady.p).all():
        _say(ax, "cannot be tested")
    else:
        observed, expected = Waits.of(model).by_length(_WAITS, model.subjects.weights)
        shown = expected >= 2
        observed, expected = observed[shown], expected[shown]
        middles, errors = (_WAITS[1:] + _WAITS[:-1])[shown] / 2, 2 / np.sqrt(expected)
        ax.errorbar(middles, observed / expected, errors, fmt="o-", color=style.INK, markersize=4)
        ax.set_ylim(0, max(ax.get_ylim()[1], 2))
        # Bursts are all in the shortest waits, which a root scale spreads out.
        ax.set_xlim(0, _WAITS[-1])
        ax.set_xscale("function", functions=(_root, np.square))
        ax.set_xticks([0, 0.1, 0.5, 1, 2, 4], ["0", "0.1", "0.5", "1", "2", "4"])
    _finish(ax, "time since the last event, in mean waits", "observed / expected (± 2 se)", 1.0)


def plot_means(model: Model, ax: Any) -> None:
    """The model's mean number of events, over the nonparametric mean and its 95% interval."""
    subjects = model.subjects
    curve = mean_function(subjects.follow_up, subjects.weights, subjects.clusters)
    low = "\n(low, as events interrupt follow-up)" * model.study.events_interrupt_follow_up
    plot_mean(curve, 0.05, "observed", ax, {"label": f"observed, with 95% interval{low}"})
    times = np.linspace(curve.times[0], curve.times[-1], 200)
    ax.plot(times, population_mean(model, times), label="model", **style.line_style(1))
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
