"""Each check as the report shows it: a verdict, advice, a plot and how to read it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from rqr_plugin.checks.results import COUNTS, CROSSED, FOLLOW_UP, SHAPE, STEADY
from rqr_plugin.report.diagnostics import MEAN, Diagnostics, draw_check, has_panel
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.svg import draw

_HOW_TO_READ = {
    COUNTS: "Each bar is the observed number of subjects, hung from the number expected. The bars "
    "should end near 0.",
    FOLLOW_UP: "Those who leave should be at the same risk as those who stay: near 0 at all times.",
    SHAPE: "The two groups should have their events equally early, near the line at 0.",
    CROSSED: "Both curves should rise. Where one is flat or falls, quantiles cross.",
    STEADY: "If events come at random the points lie near 1. On the left, bursts lift them and "
    "even spacing lowers them. A risk that drifts gives a gentle fall.",
}


class ShownCheck(NamedTuple):
    """``p`` is None where there is no test, and ``figure`` where there is no plot."""

    name: str
    verdict: str
    p: float | None
    advice: str
    figure: Markup | None
    how_to_read: str


def shown_checks(found: Analysis, checks: Diagnostics) -> list[ShownCheck]:
    """One for each row of the checks' summary, plugins' too, and one for the mean function."""
    shown = []
    for name, row in checks.summary.iterrows():
        tested = not np.isnan(row["p"])
        verdict = "failed" if row["flagged"] else "passed" if tested else "not tested"
        figure = _figure(found, checks, name) if tested and has_panel(checks, name) else None
        p, advice = row["p"] if tested else None, checks.advice[name]
        shown.append(ShownCheck(name, verdict, p, advice, figure, _HOW_TO_READ.get(name, "")))
    return [*shown, _mean_check(found, checks)] if has_panel(checks, MEAN) else shown


def _mean_check(found: Analysis, checks: Diagnostics) -> ShownCheck:
    study = found.model.study
    words = "The mean number of events a subject by each time, from the model and without it."
    if study.events_open_gaps:
        words += (
            " Both curves count no events in the subjects' time off risk, unlike the model's "
            "other predictions."
        )
    if study.events_end_follow_up:
        how_to_read = (
            "Events end follow-up here, so subjects at high risk leave sooner. The observed curve "
            "is then too low, and the model's should lie above it."
        )
    else:
        how_to_read = (
            "The model's curve should stay inside the observed one's interval. They can also "
            "part if groups with unlike risks are followed for unlike times, which only the model "
            "allows for."
        )
    return ShownCheck(MEAN, "judge by eye", None, words, _figure(found, checks, MEAN), how_to_read)


def _figure(found: Analysis, checks: Diagnostics, name: str) -> Markup:
    return draw(name, (4.4, 3.0), partial(draw_check, checks, name, labels=found.names.for_plots))
