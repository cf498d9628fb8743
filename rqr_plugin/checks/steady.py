"""Whether a subject's events are a Poisson process, as the estimator takes them to be.

If they are, then once a subject has had N events in the exposure e, their positions u₁ … u_N are
uniform on (0, e) and say nothing more about the next. Two summaries of them have mean 0:

    short scale:  H = V³ − 1/4, where V = (u_N/e)^N is uniform      the last event was just now
    long scale:   H = √(12/N)·Σ (uⱼ/e − 1/2)                         the past events came late

Each score is ∫ H·(dN − r·de), with r the mean risk given N and e. Its mean is 0 if r is right,
however follow-up depends on past events. It is also 0 for any r, as long as follow-up depends
only on the risk and on the number of events.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rqr_plugin.arrays import Bools, Floats, Ints, changes, chunks
from rqr_plugin.checks.dispersion import dispersion_range
from rqr_plugin.checks.histories import gap_positions
from rqr_plugin.checks.scores import LEAST_SUBJECTS, worst_of, z_test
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
_CLEAR_LEVEL = 0.001
_CLEAR_SIZE = 0.1

_POWER = 3
_SPREADS = np.array([_POWER / (_POWER + 1) / np.sqrt(2 * _POWER + 1), 1.0])  # of each H
_NODES = 10
_SPIKE = np.array([0, 0.05, 0.5])  # in mean waits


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
        return bool(np.any((self.p < _CLEAR_LEVEL / 2) & (np.abs(self.size) > _CLEAR_SIZE)))

    @property
    def slight(self) -> bool:
        """Whether any departure is too small to matter much."""
        return not np.any(np.abs(self.size) > _CLEAR_SIZE)

    def departures(self, level: float) -> list[str]:
        """How the data depart, if they do at this level."""
        if not self.overall[1] <= level:
            return []
        (short, long), shown = self.size, self.p <= level
        if shown[0] and short < 0:
            return [REGULAR, DRIFT] if shown[1] and long > 0 else [REGULAR]
        # Bursts and drift each show at both scales, but most at their own.
        if shown[0] and short > long:
            return [BURSTS]
        if long <= 0:
            return [REGULAR]
        return [BURSTS, DRIFT] if shown[0] and self.spike else [DRIFT]


@dataclass(frozen=True)
class Waits:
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
    def of(cls, model: Model) -> "Waits":
        """The waits of the fitted subjects."""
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
        """∫ H·(dN − r·de) over each wait, shaped (scales, waits)."""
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
        """Observed and expected events by −log V: about the wait over the subject's mean wait."""
        own, lengths = weights[self.subject], self.number * np.log(self.stop / self.start)
        reached = []
        for edge in edges:
            at = np.minimum(self.start * np.exp(edge / self.number), self.stop)
            reached.append(np.sum(own * self.shape * np.log(self.rate + at)))
        return np.histogram(lengths, edges, weights=own * self.ended)[0], np.diff(reached)

    def spike(self, weights: Floats) -> bool:
        """Whether the shortest waits are clearly over twice as much in excess as the next."""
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
        return _against_own_dispersion(model)
    waits = Waits.of(model)
    scores = [weights * np.bincount(waits.subject, each, follow_up.n) for each in waits.scores()]
    # A row's copies share one history, so they count once. Shared frailty in a cluster leaves the
    # scores uncorrelated, since each has mean 0 at any risk.
    z, p = np.transpose([z_test(each, np.ones(follow_up.n), None) for each in scores])
    repeats = np.sum(weights[waits.subject] * waits.ended)
    return Steadiness(z, p, np.sum(scores, axis=1) / repeats / _SPREADS, waits.spike(weights))


def _against_own_dispersion(model: Model) -> Steadiness:
    """Whether each scale's estimate of the dispersion agrees with the one that the fit assumes."""
    found, own = dispersion_range(model), model.settings.dispersion
    assert found is not None
    z, size = np.full((2, 2), np.nan)
    tolerated = sorted((own ** (1 - _TOLERATED), own ** (1 + _TOLERATED)))
    for scale, equation in enumerate((found.short, found.long)):
        if equation is not None and equation.subjects >= LEAST_SUBJECTS:
            nearest = np.clip(equation.estimate, *tolerated)
            z[scale] = 0.0 if nearest == equation.estimate else equation.z(nearest)
            size[scale] = _CLEAR_SIZE * np.log(equation.estimate / nearest) / np.log(_SLIGHT_FACTOR)
    return Steadiness(z, 2 * ndtr(-np.abs(z)), size)


def washout(model: Model) -> float:
    """About how long the bursts last, on the data's scale of time.

    Their tails run past the peak of the excess, and too long a washout costs only precision.
    """
    lengths = np.maximum(model.subjects.follow_up.lengths, 1e-100)
    return 1.5 * Waits.of(model).peak(model.exposure / lengths, model.subjects.weights)
