"""A baseline that jumps at event times, made stratum by stratum from their timing alone."""

from collections.abc import Callable

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.baseline import Baseline, locate_windows
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.timeline import Timeline, step_knots

BaselineMethod = Callable[[FollowUp, Floats], Floats]


class Steps:
    """Runs a baseline method, built in or a plugin's, on each stratum."""

    def __init__(self, follow_up: FollowUp, method: BaselineMethod) -> None:
        self._method = method
        self._members = [follow_up.strata == s for s in range(follow_up.n_strata)]
        self._parts = [follow_up.only(members) for members in self._members]
        knots = [step_knots(part.origin, part.times) for part in self._parts]
        self.timeline = Timeline.of(knots, linear=False)
        self.windows = locate_windows(self.timeline, follow_up)

    def conditional(self, weights: Floats) -> Baseline:
        """The baseline under these weights, with each stratum on a scale of its own."""
        mean = np.zeros(len(self.timeline.knots))
        for stratum, (members, part) in enumerate(zip(self._members, self._parts, strict=True)):
            own = weights if len(self._parts) == 1 else weights[members]
            # A replicate can leave a stratum no events, and then no word on its shape.
            if len(self._parts) > 1 and not own @ part.counts:
                own = np.ones(part.n)
            mean[self.timeline.own(stratum)][1:] = self._method(part, own)
        return Baseline(self.timeline, mean, np.empty(0))
