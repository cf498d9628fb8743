"""The hazard of a terminal event: dΛ(t)·exp(x'η + α·log γ).

A subject is at risk of it from entry to exit, through any gaps. Having survived, or not,
multiplies its likelihood by γ^(αδ)·exp(−c·γ^α), where δ is 1 for a death and
c = exp(x'η)·{Λ(exit) − Λ(entry)}.
"""

from dataclasses import dataclass

import numpy as np

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.timeline import Timeline


def survival_terms(hazards: Floats, died: Bools, link: float) -> Floats:
    """(log c, δ, α) for each subject, which is how a posterior is told of survival."""
    return np.column_stack([np.log(np.maximum(hazards, 1e-100)), died, np.full(len(died), link)])


@dataclass(frozen=True)
class Terminal:
    """Λ at the knots of a linear timeline, η with an intercept first, and the link α."""

    timeline: Timeline
    cumulative: Floats
    coefficients: Floats
    link: float

    def hazards(self, X: Floats, start: Floats | float, stop: Floats | float) -> Floats:
        """c: the cumulative hazard at a risk of 1. Times broadcast against the rows of ``X``."""
        before, after = (self.timeline.locate(t).read(self.cumulative) for t in (start, stop))
        return (after - before) * np.exp(X @ self.coefficients)

    def terms(self, X: Floats, follow_up: FollowUp) -> Floats:
        """The `survival_terms` of these subjects."""
        hazards = self.hazards(X, np.nan_to_num(follow_up.entries), np.nan_to_num(follow_up.exits))
        hazards[np.isnan(follow_up.entries)] = 0.0
        return survival_terms(hazards, follow_up.died, self.link)
