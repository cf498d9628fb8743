"""Whether the subjects who leave the study are at another risk than those who stay.

At a few landmarks in time since entry, each subject still followed has an estimate ρ of its log
frailty, from its events so far. The score is Σ ρ·dM, where dM is 1 if the subject leaves before the
next landmark, less the Nelson-Aalen hazard of leaving. Both are adjusted for the covariates, the
stratum and the time of entry. An exit whose dependence on risk the fit allows for, by a terminal
event or at a recurrent one, does not count as leaving: it only ends the time at risk of leaving.
"""

from dataclasses import dataclass, replace

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.checks.histories import event_positions
from rqr_plugin.checks.scores import variance_weights, z_test
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.model.fitted import Model
from rqr_plugin.plugins.registry import JOINT

_LANDMARKS = 18
_SHOWN = 6


@dataclass(frozen=True)
class Leaving:
    """Below 0, ``z`` says that those at higher risk leave sooner.

    ``groups`` has a row for each of a few periods: the mean time of leaving, and the leavers' mean
    ρ, in standard deviations of everyone's, with its standard error.
    """

    z: float
    p: float
    groups: Floats
    leavers: float = 0.0  # how many subjects leave before others


def allows_for_terminal_events(model: Model) -> bool:
    """Whether the curves allow for the terminal event's dependence on risk.

    They do not while its link to risk is held at 0, and the naive method's never do.
    """
    settings = model.settings
    return model.terminal is not None and not settings.unlinked and settings.method != "naive"


def _allows_for_exits_at_events(model: Model) -> bool:
    """Whether the curves allow for follow-up that ends on an event.

    Only the joint baseline does, unless that happens because time off risk outlasts follow-up.
    """
    follow_up = model.subjects.follow_up
    if follow_up.all_events_final or model.study.counts_at_visits:
        return False
    if model.study.events_end_follow_up:
        return model.settings.baseline == JOINT and model.settings.method != "naive"
    return follow_up.gaps or bool(np.any(follow_up.exits > follow_up.ends))


class _Hazard:
    """The hazard of leaving, which jumps at ``times``. ``slot`` is each leaver's place in them."""

    def __init__(self, model: Model) -> None:
        follow_up, weights = model.subjects.follow_up, model.subjects.weights
        self._follow_up, everyone = follow_up, np.arange(follow_up.n)
        died = follow_up.died & allows_for_terminal_events(model)
        ends, left = self._since_entry(follow_up.ends, everyone), ~died
        # With rounded times, nobody can be seen to leave on the day of another kind of exit.
        other_exits = np.flatnonzero(died)
        when = ends[other_exits]
        if _allows_for_exits_at_events(model):
            left[follow_up.event_subject[follow_up.final]] = False
            counted = ~(follow_up.final & died[follow_up.event_subject])
            whose, times = follow_up.event_subject[counted], follow_up.event_time[counted]
            other_exits = np.append(other_exits, whose)
            when = np.append(when, self._since_entry(follow_up.times[times], whose))

        self.times = np.unique(ends[left])
        size, owner = len(self.times) + 1, follow_up.window_subject
        first, last = (
            self.times.searchsorted(self._since_entry(edge, owner), "right")
            for edge in (follow_up.window_start, follow_up.window_stop)
        )
        tied = np.isin(when, self.times)
        slot = self.times.searchsorted(when[tied])
        self._owner = np.append(owner, other_exits[tied])
        self._first, self._last = np.append(first, slot + 1), np.append(last, slot)
        own = weights[self._owner]
        at_risk = np.cumsum(
            np.bincount(self._first, own, size) - np.bincount(self._last, own, size)
        )
        self.slot = np.where(left, self.times.searchsorted(ends), size - 1)
        leavers = np.bincount(self.slot, weights, size)
        # Where all leave at once, as at the end of the study, there is nobody to compare them with.
        half = np.min(weights / model.subjects.copies) / 2  # of the lightest subject
        half = max(half, 1e-9 * weights.sum())
        compared = np.append(leavers[:-1] < at_risk[:-1] - half, False)
        self.left: Bools = compared[self.slot]
        self._cumulative = np.append(0.0, np.cumsum(compared * leavers / np.maximum(at_risk, half)))

    def _since_entry(self, times: Floats, subject: Ints) -> Floats:
        follow_up = self._follow_up
        since, span = times - follow_up.entries[subject], follow_up.ends.max() - follow_up.origin
        # Equal lengths of follow-up must stay equal through the subtraction.
        return np.round(since / span, 10) * span if follow_up.late_entry else since

    def between(self, first: int, last: int) -> Floats:
        """Each subject's cumulative hazard over ``times[first:last]``."""
        low, high = (self._cumulative[end.clip(first, last)] for end in (self._first, self._last))
        return np.bincount(self._owner, high - low, self._follow_up.n)


def _residuals(values: Floats, Z: Floats, strata: Ints, weights: Floats) -> Floats:
    """Of the columns of ``values``, from weighted least squares on the strata and Z."""
    both, totals = np.column_stack([values, Z]), np.maximum(np.bincount(strata, weights), 1e-300)
    for column in both.T:
        column -= (np.bincount(strata, weights * column) / totals)[strata]
    values, Z = np.hsplit(both, [values.shape[1]])
    weighted = Z.T * weights
    return values - Z @ np.linalg.pinv(weighted @ Z, 1e-10, hermitian=True) @ (weighted @ values)


def leaving(model: Model) -> Leaving:
    """Run the test. It has NaN if nearly everyone is followed to the end."""
    subjects, follow_up, weights = model.subjects, model.subjects.follow_up, model.subjects.weights
    hazard = _Hazard(model)
    if not hazard.left.any():
        return Leaving(np.nan, np.nan, np.empty((0, 3)))
    past = event_positions(model)
    shape, rates = past.frailty(model)
    entries = (follow_up.entries - follow_up.origin) / (follow_up.ends.max() - follow_up.origin)
    Z = np.column_stack([model.scaling.standardise(subjects.design.X)[:, 1:], entries])
    slots = np.sort(hazard.slot[hazard.left])
    marks = np.unique(slots[np.arange(_LANDMARKS) * len(slots) // _LANDMARKS])

    scores, shown = np.zeros(follow_up.n), np.zeros(follow_up.n)
    for first, last in zip(marks, [*marks[1:], len(hazard.times)], strict=True):
        until = (follow_up.entries + hazard.times[first])[follow_up.window_subject]
        stops = until.clip(follow_up.window_start, follow_up.window_stop)
        exposure = model.baseline.exposures(replace(follow_up, window_stop=stops))
        frailty = np.log((shape + past.counts_by(exposure)) / shape / (1 + exposure / rates))

        expected = hazard.between(first, last)
        who = np.flatnonzero(expected > 1e-12)
        expected, gone = expected[who], (hazard.left & (hazard.slot < last))[who]
        own, values = weights[who] * expected, np.column_stack([frailty[who], gone / expected])
        risk, excess = _residuals(values, Z[who], follow_up.strata[who], own).T
        scores[who] += risk * excess * expected
        shown[who[gone]] = risk[gone] / max(np.sqrt(np.average(risk**2, weights=own)), 1e-6)
    z, p = z_test(-scores, subjects)
    groups = _by_period(hazard, shown, subjects) if np.isfinite(p) else np.empty((0, 3))
    return Leaving(z, p, groups, float(subjects.copies @ hazard.left))


def _by_period(hazard: _Hazard, risks: Floats, subjects: Subjects) -> Floats:
    times, weights = hazard.times[hazard.slot[hazard.left]], subjects.weights[hazard.left]
    count = int(np.clip(len(times) // 15, 1, _SHOWN))
    period = np.unique(
        np.quantile(times, np.arange(1, count) / count).searchsorted(times), return_inverse=True
    )[1]
    sizes = np.bincount(period, weights)
    means = [np.bincount(period, weights * each) / sizes for each in (times, risks[hazard.left])]
    variances = np.bincount(period, variance_weights(subjects)[hazard.left]) / sizes**2
    return np.column_stack([*means, np.sqrt(variances)])
