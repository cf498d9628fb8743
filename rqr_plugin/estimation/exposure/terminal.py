"""The hazard of a terminal event: dΛ(t)·exp(x'η + α·log γ).

A subject is at risk of it from entry to exit, through any gaps. Its cumulative hazard at a risk of
1 is c = exp(x'η)·{Λ(exit) − Λ(entry)}.
"""

from dataclasses import dataclass

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.timeline import Timeline
from rqr_plugin.estimation.likelihood.survival import Survival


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

    def survival(self, X: Floats, follow_up: FollowUp) -> Survival:
        """What these subjects lived through, and who died."""
        hazards = self.hazards(X, np.nan_to_num(follow_up.entries), np.nan_to_num(follow_up.exits))
        hazards[np.isnan(follow_up.entries)] = 0.0
        return Survival(hazards, follow_up.died, self.link)
