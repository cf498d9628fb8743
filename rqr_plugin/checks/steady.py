"""Whether a subject's events are a Poisson process, as the estimator takes them to be by default.

If they are, then once a subject has had N events in the exposure e, their positions u₁ … u_N are
uniform on (0, e) and say nothing more about the next. Two summaries of them have mean 0:

    short scale:  H = V³ − 1/4, where V = (u_N/e)^N is uniform      the last event was just now
    long scale:   H = √(12/N)·Σ (uⱼ/e − 1/2)                         the past events came late

Each score is ∫ H·(dN − r·de), with r the mean risk given N and e. Its mean is 0 if r is right,
however follow-up depends on past events. It is also 0 for any r, as long as follow-up depends
only on the risk and on the number of events.

A fit with another dispersion is checked against the two estimates of dispersion.py instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rqr_plugin.arrays import Bools, Floats, Ints, changes, chunks
from rqr_plugin.checks.dispersion import DispersionRange, dispersion_range
from rqr_plugin.checks.histories import gap_positions
from rqr_plugin.checks.scores import LEAST_SUBJECTS, worst_of
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.memory import once_per_model

BURSTS, REGULAR, DRIFT = "bursts", "regular spacing", "drifting risk"

# The check fails at this p-value, and then tests of the effects allow for a range of dispersions.
_FAILS = 0.05
# Away from 1 the estimates of a dispersion are approximate. So a fit's own passes if they agree
# with it but for this share of its logarithm.
_TOLERATED = 0.3
# An estimate that is further off by this factor has the size below which departures are slight.
_SLIGHT_FACTOR = 1.4

# A failure is clear if it is this significant, and H at events is this many of its standard
# deviations from what is expected. In large data, the first alone would catch trifles.
_CLEAR_P = 0.001
_CLEAR_SIZE = 0.1

_POWER = 3
_SPREADS = np.array([_POWER / (_POWER + 1) / np.sqrt(2 * _POWER + 1), 1.0])  # of each H
_NODES = 10
_SPIKE = np.array([0, 0.05, 0.5])  # gap times, as shares of the subject's mean gap


@dataclass(frozen=True)
class Steadiness:
    """``z``, ``p`` and ``size`` at the short and the long scale. Above 0, events cluster.

    ``spike`` says that the rate just after an event is far above that a little later.
    """

    z: Floats
    p: Floats
    size: Floats
    spike: bool = False

    @property
    def overall(self) -> tuple[float, float]:
        """The statistic and the p-value of both scales together."""
        return worst_of(self.z, self.p)

    @property
    def fails(self) -> bool:
        """Whether the check is flagged at its default threshold."""
        return bool(self.overall[1] <= _FAILS)

    @property
    def clear(self) -> bool:
        """Whether the departure is both beyond doubt and large enough to matter."""
        return bool(np.any((self.p < _CLEAR_P / 2) & (np.abs(self.size) > _CLEAR_SIZE)))

    @property
    def slight(self) -> bool:
        """Whether any departure is too small to matter much."""
        return not np.any(np.abs(self.size) > _CLEAR_SIZE)

    def departures(self, threshold: float) -> list[str]:
        """How the data depart, if the p-value is at most ``threshold``."""
        if not self.overall[1] <= threshold:
            return []
        (short, long), shown = self.size, self.p <= threshold
        if shown[0] and short < 0:
            return [REGULAR, DRIFT] if shown[1] and long > 0 else [REGULAR]
        # Bursts and drift each show at both scales, but most at their own.
        if shown[0] and short > long:
            return [BURSTS]
        if long <= 0:
            return [REGULAR]
        return [BURSTS, DRIFT] if shown[0] and self.spike else [DRIFT]


@dataclass(frozen=True)
class GapTimes:
    """The stretch of exposure from each event to the next, or to the end of follow-up."""

    subject: Ints
    start: Floats  # u_N
    stop: Floats
    ended: Bools  # by an event
    number: Floats  # N
    total: Floats  # Σ uⱼ
    shape: Floats  # k + N
    rate: Floats  # b

    @classmethod
    def of(cls, model: Model) -> "GapTimes":
        """Those of the fitted subjects."""
        past = gap_positions(model)
        subject, (shape, rates) = past.subject, past.frailty(model)
        ended = ~np.roll(changes(subject), -1)
        start = np.maximum(past.position, 1e-6 * past.exposure[subject] + 1e-100)
        stop = np.maximum(np.where(ended, np.roll(start, -1), past.exposure[subject]), start)
        number, total = past.running_sum(np.ones(len(start))), past.running_sum(start)
        return cls(subject, start, stop, ended, number, total, shape + number, rates[subject])

    def _summaries(self, rows: slice, at: Floats) -> Floats:
        number = self.number[rows]
        short = (self.start[rows] / at) ** (_POWER * number) - 1 / (_POWER + 1)
        return np.array([short, np.sqrt(12 / number) * (self.total[rows] / at - number / 2)])

    def scores(self) -> Floats:
        """∫ H·(dN − r·de) over each gap, shaped (scales, gaps)."""
        found = np.empty((2, len(self.start)))
        nodes, masses = np.polynomial.legendre.leggauss(_NODES)
        for rows in chunks(len(self.start)):
            start, stop = self.start[rows], self.stop[rows]
            found[:, rows] = self.ended[rows] * self._summaries(rows, stop)
            # In s, with log e = log u_N + s²·reach, the nodes crowd where H changes fast.
            reach = np.log(stop / start)
            for s, mass in zip((nodes + 1) / 2, masses, strict=True):
                at = start * np.exp(s**2 * reach)
                expected = self.shape[rows] * at / (self.rate[rows] + at) * reach * s * mass
                found[:, rows] -= expected * self._summaries(rows, at)
        return found

    def by_length(self, edges: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Observed and expected events by −log V: about the gap over the subject's mean gap."""
        own, lengths = weights[self.subject], self.number * np.log(self.stop / self.start)
        reached = []
        for edge in edges:
            at = np.minimum(self.start * np.exp(edge / self.number), self.stop)
            reached.append(np.sum(own * self.shape * np.log(self.rate + at)))
        return np.histogram(lengths, edges, weights=own * self.ended)[0], np.diff(reached)

    def spike(self, weights: Floats) -> bool:
        """Whether observed over expected is clearly halved after the very shortest gaps."""
        (first, later), expected = self.by_length(_SPIKE, weights)
        matching = later * expected[0] / max(expected[1], 1e-9)
        return bool(first > 2 * matching + 2 * np.sqrt(first))

    def peak(self, speeds: Floats, weights: Floats) -> float:
        """The time after an event by which the events most outnumber those expected.

        ``speeds`` are the exposure that each subject gains in a unit of time.
        """
        own, speed = weights[self.subject], np.maximum(speeds[self.subject], 1e-300)
        lengths, excess = (self.stop - self.start) / speed, []
        gaps = np.quantile(lengths[self.ended], np.linspace(0.02, 0.9, 45))
        for gap in gaps:
            rise = np.minimum(gap, lengths) * speed / (self.rate + self.start)
            excess.append(own @ (self.ended * (lengths <= gap) - self.shape * np.log1p(rise)))
        return float(gaps[np.argmax(excess)])


@once_per_model
def steadiness(model: Model) -> Steadiness:
    """Test both scales. All is NaN with totals alone, or if few subjects have a second event."""
    follow_up, weights = model.subjects.follow_up, model.subjects.weights
    if follow_up.all_events_final or np.sum(follow_up.counts > 1) < LEAST_SUBJECTS:
        return Steadiness(*np.full((3, 2), np.nan))
    if not model.law.is_poisson:
        found = dispersion_range(model)
        assert found is not None
        return _against_dispersion(found, model.law.dispersion)
    gaps = GapTimes.of(model)
    scores = weights * [np.bincount(gaps.subject, each, follow_up.n) for each in gaps.scores()]
    # A row's copies share one history, so they count once. Shared frailty in a cluster leaves the
    # scores uncorrelated, since each has mean 0 at any risk.
    z = scores.sum(axis=1) / np.sqrt(np.sum(scores**2, axis=1) + 1e-300)
    repeats = np.sum(weights[gaps.subject] * gaps.ended)
    size = scores.sum(axis=1) / repeats / _SPREADS
    return Steadiness(z, 2 * ndtr(-np.abs(z)), size, gaps.spike(weights))


def _against_dispersion(found: DispersionRange, dispersion: float) -> Steadiness:
    """Whether each scale's estimate agrees with this dispersion."""
    z, size = np.full((2, 2), np.nan)
    tolerated = sorted((dispersion ** (1 - _TOLERATED), dispersion ** (1 + _TOLERATED)))
    for scale, equation in enumerate((found.short, found.long)):
        if equation is not None and equation.subjects >= LEAST_SUBJECTS:
            nearest = np.clip(equation.estimate, *tolerated)
            z[scale] = 0.0 if nearest == equation.estimate else equation.z(nearest)
            size[scale] = _CLEAR_SIZE * np.log(equation.estimate / nearest) / np.log(_SLIGHT_FACTOR)
    return Steadiness(z, 2 * ndtr(-np.abs(z)), size)


def agreed_dispersion(model: Model) -> float | None:
    """A dispersion that both scales agree on, with which the check would pass; if there is one.

    Without the short scale, a dispersion above 1 cannot be told from drift, and none is offered.
    """
    found = dispersion_range(model)
    if found is None or found.long is None or (found.short is None and found.long.estimate > 1):
        return None
    estimates = [each.estimate for each in (found.short, found.long) if each is not None]
    if found.from_few_subjects or max(estimates) > 2 * min(estimates):
        return None
    middle = float(f"{np.exp(np.mean(np.log(estimates))):.2g}")
    if abs(np.log(middle / model.law.dispersion)) < np.log(_SLIGHT_FACTOR) / 2:
        return None
    return middle if _against_dispersion(found, middle).overall[1] > 2 * _FAILS else None
