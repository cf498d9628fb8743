"""The result of ``check_assumptions``: tables, words and plots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning

from rqr_plugin.checks.counts import CountFit
from rqr_plugin.checks.histories import times_show_gaps
from rqr_plugin.checks.results import COUNTS, CROSSED, FOLLOW_UP, SHAPE, STEADY, CheckResults
from rqr_plugin.exceptions import warn
from rqr_plugin.model.fitted import Model
from rqr_plugin.plugins.extra_checks import ExtraCheck
from rqr_plugin.report.advice import advise
from rqr_plugin.report.plots import diagnostics as plots
from rqr_plugin.report.plots import style
from rqr_plugin.report.summary import informative_note

MEAN = "mean function"
_FIRST_PANELS = 3

# The function that draws a panel, or the reason why these data cannot give it.
_Panel = Callable[[Any, style.Labels], None] | str


@dataclass(frozen=True)
class Diagnostics:
    """What ``check_assumptions`` found.

    Attributes
    ----------
    summary : pandas.DataFrame
        ``statistic``, ``p`` and ``flagged`` for the checks ``counts``, ``follow-up``,
        ``baseline shape``, ``crossing`` and ``steady risk``, and then for any that plugins add.
        One that cannot be run has NaN.
    informative_range : tuple of float, or None
        The lowest and highest quantile that the data can inform.
    rootogram : pandas.DataFrame
        The ``observed`` and ``expected`` numbers of subjects, by number of events. Where events
        change exposure, the counts are over a common exposure, and partly drawn from the model.
        With sampling weights, they sum to the effective number of subjects.
    baseline_shape : pandas.DataFrame
        ``z`` and ``p`` by covariate. A positive z means later events at higher values.
    crossing_share : float
        The share of subjects whose fitted quantiles cross by more than 0.05 in log risk,
        between the quantiles 0.1 and 0.9.
    steady_risk : pandas.DataFrame
        ``z``, ``p`` and ``size`` at the ``short`` and the ``long`` time scale. Above 0 events
        cluster, and below 0 they are regular, beside what the fit's dispersion assumes. A size
        under 0.1 is slight.
    advice : dict of str
        What each check means, and what to do about it.
    """

    summary: pd.DataFrame
    informative_range: tuple[float, float] | None
    rootogram: pd.DataFrame = field(repr=False)
    baseline_shape: pd.DataFrame = field(repr=False)
    crossing_share: float
    steady_risk: pd.DataFrame = field(repr=False)
    advice: dict[str, str] = field(repr=False)
    _panels: dict[str, _Panel] = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw every panel. The last has the model's mean over the nonparametric one.

        A panel that the data cannot give, such as the gaps between yearly counts, says why.

        Parameters
        ----------
        ax : sequence of matplotlib Axes, optional
            Where to draw. With three to five Axes, the first panels are drawn.

        Returns
        -------
        numpy.ndarray of Axes
        """
        count = len(self._panels)
        if ax is not None:
            count = int(np.clip(np.size(ax), _FIRST_PANELS, count))
        axes = style.panels(ax, count, (4.0, 3.2))
        for name, panel in zip(self._panels, axes, strict=False):
            draw_check(self, name, panel)
            panel.set_title(name.capitalize())
        return axes


def has_panel(checks: Diagnostics, name: str) -> bool:
    """Whether there is a plot for a row of the summary, or for the mean function."""
    return callable(checks._panels.get(name))


def draw_check(checks: Diagnostics, name: str, ax: Any, labels: style.Labels = style.PLAIN) -> None:
    """Draw the panel of one row of the summary, or of the mean function."""
    panel = checks._panels.get(name, "has no plot")
    if isinstance(panel, str):
        plots.plot_nothing(panel, ax)
    else:
        panel(ax, labels)


def diagnose(
    model: Model,
    threshold: float,
    n_jobs: int | None,
    show_progress: bool,
    extra: Sequence[ExtraCheck] = (),
) -> Diagnostics:
    """Run every built-in check. The rows of plugins' ``extra`` checks follow theirs."""
    found = CheckResults.of(model, threshold, n_jobs, show_progress)
    if failures := found.counts.failures:
        reasons = "; ".join(f"{n} {why}" for why, n in list(failures.items())[:5])
        warn(
            f"In check_assumptions, {sum(failures.values())} simulated "
            f"data sets are left out: {reasons}. If a category is rare, merge it with another.",
            ConvergenceWarning,
        )
    steady, (z, p) = found.steady, found.shape
    tests = found.tests | {row.name: (row.statistic, row.p) for row in extra}
    summary = pd.DataFrame(list(tests.values()), pd.Index(tests, name="check"), ["statistic", "p"])
    summary["flagged"] = summary["p"] <= threshold
    rootogram = _rootogram(found.counts.shown)
    scales = pd.Index(["short", "long"], name="scale")
    return Diagnostics(
        summary,
        model.informative_range,
        rootogram,
        pd.DataFrame({"z": z, "p": p}, model.names[1:]),
        found.counts.crossing_share,
        pd.DataFrame({"z": steady.z, "p": steady.p, "size": steady.size}, scales),
        advise(found, model, threshold) | {row.name: row.advice for row in extra},
        _panels(found, model, rootogram),
    )


def _panels(found: CheckResults, model: Model, rootogram: pd.DataFrame) -> dict[str, _Panel]:
    panels: dict[str, _Panel] = {
        COUNTS: partial(plots.plot_rootogram, rootogram, found.counts.common_exposure),
        FOLLOW_UP: partial(plots.plot_leaving, found.leaving),
        SHAPE: partial(plots.plot_timing, found.timing, found.shape[0]),
        CROSSED: partial(plots.plot_crossing, model),
        STEADY: partial(plots.plot_gap_times, model),
        MEAN: partial(plots.plot_means, model),
    }
    reasons = {
        FOLLOW_UP: "few or none leave early",
        SHAPE: "nothing to compare",
        STEADY: "few have a second event",
    }
    panels |= {name: why for name, why in reasons.items() if np.isnan(found.tests[name][1])}
    if model.subjects.follow_up.all_events_final:
        panels |= dict.fromkeys((SHAPE, STEADY, MEAN), "needs the times of events")
    elif not times_show_gaps(model):
        panels[STEADY] = "events are timed too coarsely\nto show the gaps between them"
    return panels


def _rootogram(fit: CountFit) -> pd.DataFrame:
    lows = fit.bins.tolist()
    labels = [str(low) if high == low + 1 else f"{low}-{high - 1}" for low, high in pairwise(lows)]
    columns = {"observed": fit.observed(), "expected": fit.expected()}
    return pd.DataFrame(columns, pd.Index([*labels, f"{lows[-1]}+"], name="events"))


def describe(found: Diagnostics, model: Model) -> str:
    """The advice, laid out for printing."""
    lines = [informative_note(model)]
    for check, words in found.advice.items():
        p, flagged = found.summary.loc[check, ["p", "flagged"]]
        verdict = "WARNING" if flagged else "ok"
        shown = "p < 1e-16" if p < 1e-16 else f"p = {p:.2g}"
        heading = f"[n/a] {check}" if np.isnan(p) else f"[{verdict}] {check} ({shown})"
        lines.append(f"{heading}: {words}")
    return "\n".join(
        fill(line, 96, subsequent_indent="    ", break_on_hyphens=False) for line in lines
    )
