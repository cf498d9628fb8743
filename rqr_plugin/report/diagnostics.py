"""Run the checks on a fitted model, and put what they find into words."""

from dataclasses import dataclass, field
from itertools import pairwise
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning
from scipy import stats

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.counts import CROSSING, CountChecks, count_bins
from rqr_plugin.checks.timing import TimingChecks, event_positions
from rqr_plugin.exceptions import DataError, warn
from rqr_plugin.inference.intervals import standard_errors
from rqr_plugin.inference.replicates import Task, describe_failures, run_replicates
from rqr_plugin.limits import MAX_SIMULATED_ROWS
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.plots.diagnostics import plot_diagnostics
from rqr_plugin.report.steady_risk import steady_risk_warning as steady_risk_warning
from rqr_plugin.report.summary import informative_note

REPLICATES = 99


@dataclass(frozen=True)
class Diagnostics:
    """What ``check_assumptions`` found.

    Attributes
    ----------
    summary : pandas.DataFrame
        ``statistic``, ``p`` and ``flagged`` for the checks ``counts``, ``follow-up``,
        ``baseline shape`` and ``crossing``. A check that does not apply has NaN.
    informative_range : tuple of float, or None
        The lowest and highest level that the data can inform.
    rootogram : pandas.DataFrame
        The ``observed`` and ``expected`` numbers of subjects, by number of events.
    baseline_shape : pandas.DataFrame
        ``z`` and ``p`` by covariate. A positive z means later events at higher values.
    crossing_share : float
        The share of subjects whose fitted quantiles cross by more than 0.05 in log risk,
        between the levels 0.1 and 0.9.
    """

    summary: pd.DataFrame
    informative_range: tuple[float, float] | None
    rootogram: pd.DataFrame = field(repr=False)
    baseline_shape: pd.DataFrame = field(repr=False)
    crossing_share: float
    _by_follow_up: pd.DataFrame = field(repr=False)
    _by_group: dict[str, tuple[Floats, float]] = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw the rootogram, risk by follow-up, and the timing of events by group.

        Parameters
        ----------
        ax : sequence of three matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        numpy.ndarray of Axes
        """
        return plot_diagnostics(self.rootogram, self._by_follow_up, self._by_group, ax)


def _replicates(
    task: Task, seed: int, n_jobs: int | None, width: int, progress: str | None
) -> Floats:
    results, failures = run_replicates(
        task, REPLICATES, seed, n_jobs, progress or "", bool(progress)
    )
    if failures:
        warn(f"In check_assumptions, {describe_failures(failures, REPLICATES)}", ConvergenceWarning)
    return np.array(results).reshape(len(results), width)


def diagnose(
    model: Model, threshold: float, n_jobs: int | None, show_progress: bool
) -> Diagnostics:
    """Run every check."""
    subjects, grid, seed = model.subjects, model.settings.grid, model.settings.seed
    follow_up, weights, names = subjects.follow_up, subjects.weights, subjects.design.names
    if weights.sum() > MAX_SIMULATED_ROWS:
        raise DataError(
            f"The checks simulate every subject, and the limit is {MAX_SIMULATED_ROWS:,}. "
            "Check a sample."
        )
    refit, cells = model.refit(), model.cells(far=False)
    curves = refit.full.solution.curves

    central = slice(grid.searchsorted(0.1), grid.searchsorted(0.9, "right"))
    counting = CountChecks(refit, weights, cells, count_bins(follow_up.counts, weights), central)
    found = counting.statistics(curves, follow_up.counts, weights)
    null = _replicates(counting, seed + 1, n_jobs, 2, "Simulating" if show_progress else None)
    p_counts, p_crossing = (1 + (null >= found).sum(axis=0)) / (len(null) + 1)
    share = counting.crossing(curves)[0]

    timing = TimingChecks(refit, cells)
    draws = _replicates(
        timing, seed + 2, n_jobs, len(names), "Resampling" if show_progress else None
    )
    errors = standard_errors(draws)
    # A score with no variance, as when everyone is followed equally long, tests nothing.
    z = timing.scores(weights, refit.full) / np.where(errors > 1e-12, errors, np.nan)
    p = 2 * stats.t.sf(np.abs(z), len(draws) - 1)
    worst = 1 + int(np.nanargmax(np.abs(z[1:]))) if np.isfinite(z[1:]).any() else None
    # Šidák's correction, for looking at the worst of several covariates.
    shape = (
        (np.nan, np.nan) if worst is None else (z[worst], 1 - (1 - p[worst]) ** (len(names) - 1))
    )

    summary = pd.DataFrame(
        [(found[0], p_counts), (z[0], p[0]), shape, (found[1], p_crossing)],
        pd.Index(["counts", "follow-up", "baseline shape", "crossing"], name="check"),
        ["statistic", "p"],
    )
    summary["flagged"] = summary["p"] <= threshold
    return Diagnostics(
        summary,
        model.informative_range,
        _rootogram(counting, model),
        pd.DataFrame({"z": z[1:], "p": p[1:]}, pd.Index(names[1:], name="covariate")),
        share,
        _by_follow_up(timing, model),
        _by_group(timing, model, worst),
    )


def _rootogram(counting: CountChecks, model: Model) -> pd.DataFrame:
    lows = counting.bins.tolist()
    labels = [str(low) if high == low + 1 else f"{low}-{high - 1}" for low, high in pairwise(lows)]
    columns = {
        "observed": counting.observed(model.subjects.follow_up.counts, counting.weights),
        "expected": counting.expected(counting.refit.full.solution.curves),
    }
    return pd.DataFrame(columns, pd.Index([*labels, f"{lows[-1]}+"], name="events"))


def _by_follow_up(timing: TimingChecks, model: Model) -> pd.DataFrame:
    """The mean risk rank, and its standard error, in a few groups by end of follow-up."""
    ends, weights = model.subjects.follow_up.ends, model.subjects.weights
    ranks = timing.risk_ranks(timing.refit.full)
    # Those who complete follow-up are one group, and may be nearly everyone.
    early = ends[ends < ends.max()]
    cuts = np.quantile(early, np.arange(1, 6) / 6) if len(early) >= 60 else []
    group = np.searchsorted(
        [*cuts, *([ends.max()] if len(ends) - len(early) >= 10 else [])], ends, "right"
    )
    columns = {"end": ends, "rank": ranks, "square": ranks**2, "one": 1.0}
    sums = pd.DataFrame(columns).mul(weights, axis=0).groupby(group).sum()
    means = sums.div(sums["one"], axis=0)
    means["error"] = np.sqrt((means["square"] - means["rank"] ** 2).clip(lower=0) / sums["one"])
    return means[["end", "rank", "error"]]


def _by_group(
    timing: TimingChecks, model: Model, column: int | None
) -> dict[str, tuple[Floats, float]]:
    """Either side of a covariate's mean: the share of events had by exposure, and their number."""
    passed = np.linspace(0, 1, 51)
    table = {}
    if column is not None:
        subjects = model.subjects
        follow_up, x = subjects.follow_up, subjects.design.X[:, column]
        positions = event_positions(follow_up, timing.refit.full)
        events = follow_up.event_count * subjects.weights[follow_up.event_subject]
        high = (x > x.mean())[follow_up.event_subject]
        for label, side in (("low", ~high), ("high", high)):
            had = np.histogram(positions[side], passed, weights=events[side])[0].cumsum()
            table[f"{label} {subjects.design.names[column]}"] = (
                np.append(0, had) / max(had[-1], 1),
                max(had[-1], 1),
            )
    return table


def describe(found: Diagnostics, model: Model) -> str:
    """Plain words for each check."""
    z, shape = found.summary["statistic"], found.baseline_shape["z"].abs().dropna()
    crossing = (
        f"Fitted quantiles cross, by more than {CROSSING} in log risk, "
        f"for {found.crossing_share:.1%} of subjects"
    )
    verdicts = {
        "counts": (
            "Observed counts agree with those predicted.",
            "Observed counts differ from those predicted: see the rootogram. Events may be more "
            "regular than a Poisson process, capped or rounded.",
        ),
        "follow-up": (
            "No sign that length of follow-up is related to risk, given the covariates.",
            f"Subjects at higher risk are followed for {'less' if z['follow-up'] < 0 else 'more'} "
            "time, given the covariates, as when death or an event ends follow-up. The curves may "
            "be biased. Add the covariates that explain it, or cut follow-up at an earlier time.",
        ),
        "baseline shape": (
            "No sign that the timing of events differs between groups.",
            f"The timing of events depends on {shape.idxmax() if len(shape) else ''}, so its "
            "effect changes over time and the curves average it. Fit the groups, or the periods, "
            "separately.",
        ),
        "crossing": (
            f"{crossing}: no more than chance would give. Predictions sort them.",
            f"{crossing}, and they cross more than chance would give. Some effect is not linear "
            "at every level: try a transform, a spline or an interaction.",
        ),
    }
    lines = [informative_note(model)]
    for check, (fine, flagged) in verdicts.items():
        p = found.summary["p"][check]
        if np.isnan(p):
            lines.append(f"[n/a] {check}: there is nothing to compare in these data.")
        elif found.summary["flagged"][check]:
            lines.append(f"[WARNING] {check} (p = {p:.2g}): {flagged}")
        else:
            lines.append(f"[ok] {check} (p = {p:.2g}): {fine}")
    return "\n".join(fill(line, 96, subsequent_indent="    ") for line in lines)
