"""Each check as the report shows it: a verdict, advice, a plot and how to read it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from rqr_plugin.report.diagnostics import Diagnostics
from rqr_plugin.report.page.svg import draw

_READINGS = {
    "counts": "The bars hang from the expected numbers of subjects, and should end near 0.",
    "follow-up": "The points should lie near 0, however long the follow-up.",
    "baseline shape": "The two groups should have their events equally early, near the line at 0.",
}


class Card(NamedTuple):
    """``p`` is None where there is no test, and ``figure`` where there is no plot."""

    name: str
    verdict: str
    p: float | None
    advice: str
    figure: Markup | None
    reading: str


def check_cards(checks: Diagnostics) -> list[Card]:
    """One for each row of the checks' summary."""
    cards = []
    for name, row in checks.summary.iterrows():
        tested = not np.isnan(row["p"])
        verdict = "failed" if row["flagged"] else "passed" if tested else "not tested"
        figure = check_figure(checks, name) if tested else None
        p, reading = row["p"] if tested else None, _READINGS.get(name, "")
        cards.append(Card(name, verdict, p, checks.advice[name], figure, reading))
    return cards


def check_figure(checks: Diagnostics, name: str) -> Markup | None:
    """A check's panel, if it has one."""
    return draw(name, (4.4, 2.9), partial(_paint, checks, name)) if name in checks.panels else None


def _paint(checks: Diagnostics, name: str, ax: Any) -> None:
    checks.plot_check(name, ax)
    ax.set_title("")
