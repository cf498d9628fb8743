"""The one owner of exposure. Fitting, prediction and the checks all ask a `Baseline` for it.

Subject i in stratum s has the rate γᵢ·exp(zᵢ(t)'θ)·dμₛ(t), which without strata or z is the
paper's (1). Its exposure is eᵢ = ∫ Yᵢ(t)·exp(zᵢ(t)'θ) dμₛ(t), where Yᵢ is 1 while it is watched.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.timeline import Places, Timeline


class Windows(NamedTuple):
    """Both ends of each window of a follow-up, on one timeline."""

    starts: Places
    stops: Places


def locate_windows(timeline: Timeline, follow_up: FollowUp) -> Windows:
    """Find the windows once, for every baseline on this timeline."""
    strata, start = follow_up.strata[follow_up.window_subject], follow_up.window_start
    if not timeline.linear:
        # A window that opens at the origin, or with an event, includes the jump at its start.
        origins = timeline.knots[timeline.bounds[:-1] + 1][strata]
        closed = follow_up.window_closed | (follow_up.window_opens & (start <= origins))
        start = np.where(closed, np.nextafter(start, -np.inf), start)
    return Windows(timeline.locate(start, strata), timeline.locate(follow_up.window_stop, strata))


@dataclass(frozen=True)
class Baseline:
    """μ at the timeline's knots, and θ: the log rate ratios of the time-varying covariates.

    Those covariates are measured from ``reference``, the values at which μ and the risks hold.
    """

    timeline: Timeline
    mean: Floats
    effects: Floats
    reference: Floats | float = field(default=0.0, kw_only=True)

    def mean_at(self, times: Floats | float, strata: Ints | int = 0) -> Floats:
        """μₛ(t). The two arguments broadcast."""
        return self.timeline.locate(times, strata).read(self.mean)

    def rate_ratios(self, z: Floats) -> Floats:
        """exp(z'θ), for covariates along the last axis."""
        return np.exp((z - self.reference) @ self.effects)

    def between(self, start: Floats, stop: Floats, strata: Ints, z: Floats) -> Floats:
        """The exposure over (start, stop] while z stays as it is. The arguments broadcast."""
        return (self.mean_at(stop, strata) - self.mean_at(start, strata)) * self.rate_ratios(z)

    def window_exposures(self, follow_up: FollowUp, windows: Windows | None = None) -> Floats:
        """The exposure within each window."""
        starts, stops = windows or locate_windows(self.timeline, follow_up)
        gained = stops.read(self.mean) - starts.read(self.mean)
        return gained * self.rate_ratios(follow_up.window_z) if len(self.effects) else gained

    def exposures(self, follow_up: FollowUp, windows: Windows | None = None) -> Floats:
        """Each subject's exposure."""
        gained = self.window_exposures(follow_up, windows)
        return np.bincount(follow_up.window_subject, gained, follow_up.n).astype(float, copy=False)

    def before_events(self, follow_up: FollowUp) -> tuple[Floats, Floats]:
        """The least and the most exposure that a subject can have had before each event.

        They differ where the mean jumps at the event, or where events are counted at visits.
        """
        window, times = follow_up.event_window, follow_up.times[follow_up.event_time]
        strata = follow_up.strata[follow_up.event_subject]
        windows = locate_windows(self.timeline, follow_up)
        gained = self.window_exposures(follow_up, windows)
        earlier = np.cumsum(gained) - gained
        earlier -= earlier[follow_up.window_subject.searchsorted(follow_up.window_subject)]
        opening = windows.starts.read(self.mean)[window]
        factor = self.rate_ratios(follow_up.window_z)[window]
        since = follow_up.event_since
        least, most = (
            earlier[window] + factor * np.maximum(self.mean_at(when, strata) - opening, 0.0)
            for when in (np.nextafter(times, -np.inf) if since is None else since, times)
        )
        return least, most
