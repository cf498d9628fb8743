"""Facts about how a study watched its subjects, each defined once.

Three of them ask whether a subject's events bear on its exposure, and they differ on purpose:

- `events_change_exposure` looks for evidence in the data that they do.
- `exposure_may_follow_events` asks only whether the design leaves room for it. A result that is
  right either way, at a little more cost, asks this.
- `risk_sets_may_follow_events` also counts death, and any excess of events at the end of
  follow-up, which the frailty test's variance is sensitive to.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.gaps import AUTO, off_risk_gaps
from rqr_plugin.estimation.exposure.follow_up import FollowUp

# Fewer gaps or changes than this make no pattern.
_FEW = 10
# With an event in this share of its days, a subject's count has 30% less variance than Poisson.
_NEAR_CEILING = 0.3


class Ceiling(NamedTuple):
    """A subject has at most ``most`` events in each ``step`` of time, as in a daily diary.

    ``share`` is how much of that limit is used, by the subject that a typical event belongs to.
    """

    step: float
    most: int
    share: float

    @property
    def rate(self) -> float:
        """The most events in one unit of time."""
        return self.most / self.step


@dataclass(frozen=True)
class StudyDesign:
    """The design of a study with this follow-up and these frequency weights."""

    follow_up: FollowUp
    weights: Floats

    @classmethod
    def of(cls, subjects: Subjects) -> "StudyDesign":
        """The design of the study that these subjects come from."""
        return cls(subjects.follow_up, subjects.copies)

    @property
    def has_varying_covariates(self) -> bool:
        """Whether some covariate changes within subjects."""
        return self.follow_up.window_z.shape[1] > 0

    @property
    def counts_at_visits(self) -> bool:
        """Whether events are known only to lie between visits whose times differ by subject."""
        return self.follow_up.event_since is not None

    @property
    def needs_piecewise_baseline(self) -> bool:
        """Whether a baseline that jumps at the recorded event times could not be right."""
        return self.has_varying_covariates or self.counts_at_visits

    @cached_property
    def events_end_follow_up(self) -> bool:
        """Whether follow-up ends on an event more often than rounded times would make it."""
        follow_up, weights = self.follow_up, self.weights
        if follow_up.untimed or self.counts_at_visits:
            return False
        observed = weights[follow_up.event_subject[follow_up.final]].sum()
        if observed < max(5, 0.02 * (weights @ (follow_up.counts > 0))):
            return False
        # By chance, a subject has an event at its last time as often as others then watched do.
        going_on, size = ~follow_up.final, len(follow_up.times)
        with_event = np.bincount(
            follow_up.event_time[going_on], weights[follow_up.event_subject[going_on]], size
        )
        last = np.minimum(follow_up.times.searchsorted(follow_up.ends), size - 1)
        leaving = np.bincount(last, weights * (follow_up.times[last] == follow_up.ends), size)
        staying = follow_up.at_risk(weights) - leaving
        chances = np.where(staying > 0.5, with_event / np.maximum(staying, 0.5), 1.0)
        # Where nobody stays, as at the end of the study, there is nothing to compare.
        ending = follow_up.final & (staying > 0.5)[follow_up.event_time]
        observed = weights[follow_up.event_subject[ending]].sum()
        expected = (leaving * chances) @ (staying > 0.5)
        if follow_up.gaps:
            # An exit during time off risk after an event also leaves that event last.
            spans = follow_up.ends - follow_up.entries
            expected += weights @ ((spans - follow_up.lengths) / np.maximum(spans, 1e-300))
        return bool(observed > 1.25 * expected + 3 * np.sqrt(expected) + 2)

    @cached_property
    def events_open_gaps(self) -> bool:
        """Whether subjects are off risk for a time after events, as in a stay or a washout."""
        return bool(off_risk_gaps(self.follow_up, self.weights, AUTO).sum() >= _FEW)

    @cached_property
    def events_change_covariates(self) -> bool:
        """Whether the time-varying covariates often change just as an event happens."""
        follow_up = self.follow_up
        before = np.flatnonzero(~follow_up.window_opens) - 1
        if len(before) < _FEW or self.counts_at_visits:
            return False
        # Where times are whole days, any change may happen to fall on a day with an event.
        stops, at_event = follow_up.window_stop[before], follow_up.window_ends_in_event[before]
        at = np.minimum(follow_up.times.searchsorted(stops), len(follow_up.times) - 1)
        others = np.bincount(follow_up.event_time)[at] * (follow_up.times[at] == stops) - at_event
        by_chance = np.sum(others / np.maximum(follow_up.at_risk(np.ones(follow_up.n))[at] - 1, 1))
        return bool(at_event.sum() - by_chance >= max(_FEW, 0.3 * (len(before) - by_chance)))

    @property
    def events_interrupt_follow_up(self) -> bool:
        """Whether events end follow-up or open gaps, so that the frail are watched for less."""
        return self.events_end_follow_up or self.events_open_gaps

    @property
    def events_change_exposure(self) -> bool:
        """Whether the data show that events end follow-up, open gaps or change covariates."""
        return self.events_interrupt_follow_up or self.events_change_covariates

    def ends_on_event(self, follow_up: FollowUp) -> Bools | None:
        """Whose last event stopped their exposure, of these subjects from a study like this one."""
        if not self.events_interrupt_follow_up:
            return None
        return np.bincount(follow_up.event_subject, follow_up.final, follow_up.n) > 0

    @property
    def _has_gaps_or_changes(self) -> bool:
        return self.has_varying_covariates or self.follow_up.gaps

    @property
    def exposure_may_follow_events(self) -> bool:
        """Whether the design leaves room for a subject's exposure to depend on its events."""
        return self._has_gaps_or_changes or self.events_end_follow_up

    @property
    def risk_sets_may_follow_events(self) -> bool:
        """Whether who is at risk, and at what rate, may depend on past events or on risk."""
        follow_up = self.follow_up
        many_end_on_events = follow_up.final.sum() > 0.02 * follow_up.n
        return bool(self._has_gaps_or_changes or many_end_on_events or follow_up.died.any())

    @cached_property
    def ceiling(self) -> Ceiling | None:
        """The limit that the way of recording puts on events, if subjects come near one."""
        follow_up, counts = self.follow_up, self.follow_up.counts
        if follow_up.all_events_final or self.counts_at_visits or len(follow_up.times) < 3:
            return None
        step, most = float(np.diff(follow_up.times).min()), int(follow_up.event_count.max())
        # A subject's other events, since the one that picks it out says nothing of its rate.
        used = (counts - 1) / np.maximum(most * follow_up.lengths / step - 1, 1)
        share = float(np.average(used.clip(0, 1), weights=self.weights * counts))
        # Without a limit, the largest count in a step is rarer than the one below it.
        at_most, below = (np.sum(follow_up.event_count == most - less) for less in (0, 1))
        piled_up = at_most >= max(20, 1.5 * below)
        return Ceiling(step, most, share) if piled_up and share >= _NEAR_CEILING else None

    @property
    def departures(self) -> list[str]:
        """How the study departs from the paper's design, in which all are watched from time 0."""
        follow_up = self.follow_up
        found = {
            "late entry": follow_up.late_entry,
            "gaps": follow_up.gaps,
            "counts at irregular visits": self.counts_at_visits,
            "time-varying covariates": self.has_varying_covariates,
            "follow-up that events end": self.events_end_follow_up,
            "strata": follow_up.n_strata > 1,
            "a terminal event": bool(follow_up.died.any()),
        }
        return [reason for reason, present in found.items() if present]
