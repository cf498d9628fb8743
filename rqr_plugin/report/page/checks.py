"""Each check as the report shows it: a verdict, advice, a plot and how to read it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from rqr_plugin.checks.results import COUNTS, CROSSED, FOLLOW_UP, SHAPE, STEADY
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.diagnostics import MEAN, Diagnostics, draw_check
from rqr_plugin.report.page.svg import draw

_READINGS = {
    COUNTS: "The bars hang from the expected numbers of subjects, and should end near 0.",
    FOLLOW_UP: "Those who leave should be at the same risk as those who stay: near 0 at all times.",
    SHAPE: "The two groups should have their events equally early, near the line at 0.",
    CROSSED: "Both curves should rise. Where one is flat or falls, quantiles cross.",
    STEADY: "The points should lie near 1. On the left, bursts lift them and regular spacing "
    "lowers them. Drift gives a gentle fall.",
    MEAN: "The model's curve should stay inside the observed one's interval.",
}


class Card(NamedTuple):
    """``p`` is None where there is no test, and ``figure`` where there is no plot."""

    name: str
    verdict: str
    p: float | None
    advice: str
    figure: Markup | None
    reading: str


def check_cards(checks: Diagnostics, model: Model) -> list[Card]:
    """One for each row of the checks' summary, and one for the mean function."""
    cards = []
    for name, row in checks.summary.iterrows():
        tested = not np.isnan(row["p"])
        verdict = "failed" if row["flagged"] else "passed" if tested else "not tested"
        figure = _figure(checks, name) if tested else None
        p, reading = row["p"] if tested else None, _READINGS[name]
        cards.append(Card(name, verdict, p, checks.advice[name], figure, reading))
    return [*cards, _mean_card(checks, model)]


def _mean_card(checks: Diagnostics, model: Model) -> Card:
    words = "The mean number of events a subject by each time, from the model and without it."
    if model.study.events_interrupt_follow_up:
        reading = (
            "Events end or interrupt follow-up here, so subjects at high risk are watched less. "
            "The observed curve is then too low, and the model's should lie above it."
        )
    else:
        reading = (
            f"{_READINGS[MEAN]} They can also part if groups with unlike risks are followed for "
            "unlike times, which only the model allows for."
        )
    return Card(MEAN, "judge by eye", None, words, _figure(checks, MEAN), reading)


def _figure(checks: Diagnostics, name: str) -> Markup:
    return draw(name, (4.4, 2.9), partial(draw_check, checks, name))
