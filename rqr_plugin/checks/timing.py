"""Whether each covariate's effect is the same early and late, as one shared baseline has it.

With g(t) the share of the stratum's baseline that has passed, s = ∫ g·(dN − r·de) measures how
late a subject's events came, and the score for a covariate is Σ x·s. The risk r is the one that
the fit's baseline uses: the posterior mean if it is joint, and count/exposure if not. So the test
holds wherever that baseline does.
The part of the score that the fitted parameters explain is regressed out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rqr_plugin.arrays import Bools, Floats, chunks
from rqr_plugin.checks.histories import with_spans
from rqr_plugin.checks.scores import variance_weights, z_test
from rqr_plugin.estimation.exposure.baseline import locate_windows
from rqr_plugin.estimation.risk.posterior import posterior_mean
from rqr_plugin.model.fitted import Model
from rqr_plugin.plugins.registry import JOINT

BASELINE_SHARES = np.linspace(0, 1, 41)


def _posterior_events(model: Model) -> Floats:
    """Each subject's expected events, given all that was seen of it."""
    X, cells = model.subjects.design.X, model.cells()
    evidence = model.evidence(X, model.subjects.follow_up)
    risks = [posterior_mean(X[r], evidence.only(r), model.curves, cells) for r in chunks(len(X))]
    return np.concatenate(risks) * model.exposure


@dataclass(frozen=True)
class Timing:
    """The timing of a fitted model's events."""

    model: Model

    @cached_property
    def _whole(self) -> Floats:
        """For each subject, the last value of its stratum's baseline."""
        baseline = self.model.baseline
        return baseline.mean[baseline.timeline.bounds[1:] - 1][self.model.subjects.follow_up.strata]

    @cached_property
    def _events(self) -> tuple[Floats, Floats]:
        """The least and the most that g can be at each event."""
        follow_up, baseline = with_spans(self.model.subjects.follow_up), self.model.baseline
        whose, times = follow_up.event_subject, follow_up.times[follow_up.event_time]
        assert follow_up.event_since is not None
        low, high = (
            baseline.mean_at(when, follow_up.strata[whose]) / self._whole[whose]
            for when in (follow_up.event_since, times)
        )
        return low, high

    @cached_property
    def _windows(self) -> tuple[Floats, Floats, Floats]:
        """The value of g at both ends of each window, and the events r·de expected in it."""
        model, follow_up = self.model, self.model.subjects.follow_up
        owner, baseline = follow_up.window_subject, model.baseline
        windows = locate_windows(baseline.timeline, follow_up)
        low, high = (end.read(baseline.mean) / self._whole[owner] for end in windows)
        events = _posterior_events(model) if model.settings.baseline == JOINT else follow_up.counts
        risks = events / np.maximum(model.exposure, 1e-100)
        return low, high, risks[owner] * baseline.window_exposures(follow_up, windows)

    def _excess(self, at_events: Floats | float, in_windows: Floats | float) -> Floats:
        """∫ f·(dN − r·de) for each subject, given f at each event and its mean in each window."""
        follow_up = self.model.subjects.follow_up
        seen = np.bincount(follow_up.event_subject, follow_up.event_count * at_events, follow_up.n)
        expected = self._windows[2] * in_windows
        return seen - np.bincount(follow_up.window_subject, expected, follow_up.n)

    def tests(self) -> tuple[Floats, Floats]:
        """The z and the p of each covariate; NaN for one that the strata already account for."""
        subjects, follow_up = self.model.subjects, self.model.subjects.follow_up
        X, weights = self.model.scaling.standardise(subjects.design.X)[:, 1:], subjects.weights
        if follow_up.all_events_final or not X.shape[1]:
            return np.full(X.shape[1], np.nan), np.full(X.shape[1], np.nan)
        late = self._excess(sum(self._events) / 2, sum(self._windows[:2]) / 2)
        in_all = self._excess(1.0, 1.0)
        in_all[np.abs(in_all) < 1e-7] = 0.0
        varying = [
            self._excess(z[follow_up.event_window], z) / max(z.std(), 1e-100)
            for z in (follow_up.window_z - follow_up.window_z.mean(axis=0)).T
        ]
        columns = np.column_stack([X * late[:, None], X * in_all[:, None], *varying, late, in_all])
        # Each stratum has a scale and a trend of its own.
        leverage = np.zeros(follow_up.n)
        for _ in range(2):
            columns, own = columns[:, :-1], columns[:, -1]
            totals = np.maximum(np.bincount(follow_up.strata, weights * own**2), 1e-300)
            leverage += own**2 / totals[follow_up.strata]
            for column in columns.T:
                slopes = np.bincount(follow_up.strata, weights * own * column) / totals
                column -= slopes[follow_up.strata] * own
        scores, fitted = np.hsplit(columns, [X.shape[1]])
        root = np.sqrt(weights)[:, None]
        fitted = np.where(np.abs(fitted) > 1e-9, fitted, 0.0)
        scores = scores - fitted @ np.linalg.lstsq(fitted * root, scores * root, rcond=1e-8)[0]
        leverage *= weights / subjects.copies
        z, p = np.transpose([z_test(each, subjects, leverage) for each in scores.T])
        return z, p

    def excess_by_time(self, members: Bools) -> tuple[Floats, Floats]:
        """At each of `BASELINE_SHARES`, a group's excess share of its events, and its error."""
        follow_up, weights = self.model.subjects.follow_up, self.model.subjects.weights * members
        squared = variance_weights(self.model.subjects) * members
        low, high, expected = self._windows
        expected = expected * weights[follow_up.window_subject]
        events, in_all = max(float(weights @ follow_up.counts), 1.0), self._excess(1.0, 1.0)
        excess, errors = np.zeros((2, len(BASELINE_SHARES)))
        for place, point in enumerate(BASELINE_SHARES[1:-1], 1):
            passed = _share_below(low, high, point)
            own = self._excess(_share_below(*self._events, point), passed)
            own -= in_all * (expected @ passed) / max(expected.sum(), 1e-300)
            excess[place], errors[place] = weights @ own, np.sqrt(squared @ own**2)
        return excess / events, errors / events


def _share_below(low: Floats, high: Floats, point: float) -> Floats:
    return np.clip((point - low) / np.maximum(high - low, 1e-12), 0, 1)
