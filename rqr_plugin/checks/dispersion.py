"""Estimate the dispersion from the spacing of each subject's events, at two scales of time.

Both estimates use the events' positions on the subject's own exposure, so its risk drops out. Both
take the gaps between events to be gamma with the shape k = 1/φ, as the law of the counts does.

- The short scale compares neighbouring gaps: {(g₂ − g₁)/(g₂ + g₁)}² has the mean φ/(2 + φ). A
  risk that drifts hardly moves it, but it misses part of a long burst.
- The long scale compares the counts in the two halves of the exposure. It sees all of a burst,
  but it also takes any drift for dispersion.

So the dispersion that bears on the counts is bracketed by the two, and not pinned down.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.checks.histories import gap_positions, place_events
from rqr_plugin.checks.scores import variance_weights
from rqr_plugin.estimation.likelihood.counts import LEAST_DISPERSION, MOST_DISPERSION
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.memory import once_per_model

# The dispersions at which the estimating equations are worked out. The eleventh is 1.
_TRIED = np.append(np.geomspace(LEAST_DISPERSION, 1, 11), np.geomspace(1, MOST_DISPERSION, 14)[1:])

# With fewer subjects with three events than this, the range has its widest margin.
FEW_SUBJECTS = 30
# An estimate from fewer subjects than this is not used. With neither, anything is allowed.
_LEAST_SUBJECTS = 5
# Two gaps are compared only if together they are this many times as long as the times' rounding,
_LEAST_UNITS = 4
# and the short scale is left out if that leaves less than this share of the subjects.
_LEAST_SHARE = 0.25
# Beyond this count, the halves' mean squared difference is taken as proportional to the count.
_MOST_COUNT = 400


@dataclass(frozen=True)
class EstimatingEquation:
    """One scale's estimating equation. Its arrays have a value for each dispersion tried."""

    excess: Floats  # the statistic less its mean at that dispersion, which falls as that rises
    error: Floats  # the standard error of the excess
    subjects: float  # how many contribute

    def _crossing(self, value: float) -> float:
        falling = np.minimum.accumulate(self.excess)
        return float(np.exp(np.interp(-value, -falling, np.log(_TRIED))))

    @property
    def estimate(self) -> float:
        """The dispersion at which the excess is 0."""
        return self._crossing(0.0)

    def interval(self, errors: float) -> tuple[float, float]:
        """The dispersions whose excess is within so many standard errors of 0."""
        margin = errors * np.interp(self.estimate, _TRIED, self.error)
        return self._crossing(margin), self._crossing(-margin)

    def z(self, dispersion: float) -> float:
        """The excess at a dispersion, in standard errors."""
        at = (np.log(dispersion), np.log(_TRIED))
        return float(np.interp(*at, self.excess) / np.interp(*at, self.error))


class DispersionRange(NamedTuple):
    """The dispersions that the data allow, and the estimates behind them where there are any."""

    lowest: float
    highest: float
    short: EstimatingEquation | None
    long: EstimatingEquation | None
    subjects_with_three: float  # events or more

    @property
    def from_few_subjects(self) -> bool:
        """Whether the range is wide for want of subjects with three events."""
        return self.subjects_with_three < FEW_SUBJECTS

    def __str__(self) -> str:
        return f"{self.lowest:g} to {self.highest:g}"


@once_per_model
def dispersion_range(model: Model) -> DispersionRange | None:
    """The range that holds 1 and both estimates, with a margin for their errors.

    It is None with totals alone. With few subjects with three events, the margin is two standard
    errors. With more it shrinks, since a test across the range adds a far larger margin of its own.
    The short scale keeps one standard error. The long scale needs none in the end, because it is
    already the far bound on what spacing can explain.
    """
    subjects = model.subjects
    if subjects.follow_up.all_events_final:
        return None
    short, long = _short_scale(model), _long_scale(model)
    with_three = float(subjects.copies @ (subjects.follow_up.counts >= 3))
    errors = 2 * FEW_SUBJECTS / max(with_three, FEW_SUBJECTS)
    ends = [
        end
        for equation, margin in ((short, max(errors, 1)), (long, errors))
        if equation is not None and equation.subjects >= _LEAST_SUBJECTS
        for end in equation.interval(margin)
    ]
    ends = ends or [LEAST_DISPERSION, MOST_DISPERSION]
    lowest, highest = _round_outwards(min(1.0, *ends), max(1.0, *ends))
    return DispersionRange(lowest, highest, short, long, with_three)


def _round_outwards(lowest: float, highest: float) -> tuple[float, float]:
    """To two decimals below 1 and one above, so that the range shown is the range used."""
    return float(np.floor(100 * lowest + 1e-6) / 100), float(np.ceil(10 * highest - 1e-6) / 10)


def _equation(
    model: Model, who: Ints, observed: Floats, expected: Floats, poisson_variance: Floats
) -> EstimatingEquation:
    """Sum the terms of the subjects ``who``. ``expected`` is shaped (dispersions, subjects)."""
    subjects, residuals = model.subjects, observed - expected
    weights, copies = subjects.weights[who], subjects.copies[who]
    squared = variance_weights(subjects)[who]
    # A few subjects may agree by chance, so they get at least the variance of Poisson events.
    least = poisson_variance @ squared * min(1.0, FEW_SUBJECTS / copies.sum())
    error = np.sqrt(np.maximum(residuals**2 @ squared, max(least, 1e-12)))
    return EstimatingEquation(residuals @ weights, error, float(copies.sum()))


def _short_scale(model: Model) -> EstimatingEquation | None:
    if model.study.counts_at_visits:
        return None
    events, placed = gap_positions(model), place_events(model)
    middle = 1 + np.flatnonzero(events.subject[2:] == events.subject[:-2])
    before, after = np.diff(events.position)[[middle - 1, middle]]
    # Gamma gaps' ratio is independent of their sum, so choosing by the sum brings no bias.
    usable = before + after > _LEAST_UNITS * (placed.most - placed.least)[middle]
    contrasts = ((after - before)[usable] / (after + before)[usable]) ** 2
    who, owner, pairs = np.unique(
        events.subject[middle[usable]], return_inverse=True, return_counts=True
    )
    if len(who) <= _LEAST_SHARE * np.sum(events.counts >= 3):
        return None
    expected = np.outer(_TRIED / (2 + _TRIED), pairs)
    return _equation(model, who, np.bincount(owner, contrasts), expected, 4 / 45 * pairs)


def squared_difference_of_halves(counts: Ints, dispersions: Floats) -> Floats:
    """E(m₁ − m₂)² for m events in two halves, shaped (dispersions, counts).

    The events are taken to lie on a circle, with Dirichlet(k) gaps. The distance from one to the
    j-th after it is then Bⱼ ~ Beta(jk, (m − j)k), and the mean is 8m·Σⱼ E(½ − Bⱼ)₊ + 2m − m².
    That is exact at φ = 1.
    """
    distinct, which = np.unique(np.minimum(counts, _MOST_COUNT), return_inverse=True)
    k, means = 1 / dispersions[:, None], np.zeros((len(dispersions), len(distinct)))
    for column, m in enumerate(distinct.tolist()):
        j = np.arange(1, m)
        a, b = j * k, (m - j) * k
        shortfall = betainc(a, b, 0.5) / 2 - j / max(m, 1) * betainc(a + 1, b, 0.5)
        means[:, column] = 8 * m * shortfall.sum(axis=1) + 2 * m - m**2
    return means[:, which] * np.maximum(counts / _MOST_COUNT, 1)


def _long_scale(model: Model) -> EstimatingEquation | None:
    """Match Σ (m₁ − m₂)²/m to its mean.

    Events that are known only to lie in a day or between two visits may straddle the middle.
    They are shared between the halves in proportion, and the variance that this takes away is
    taken from the mean too. Placing them at random would pull the estimate towards 1.
    """
    follow_up, placed = model.subjects.follow_up, place_events(model)
    subject, n = follow_up.event_subject[placed.entry], follow_up.n
    kept = np.ones(len(subject), dtype=bool)
    if (ended := model.study.ends_on_event(follow_up)) is not None:
        # An event that stops the exposure lies at its end by design.
        kept[np.cumsum(follow_up.counts)[ended] - 1] = False
    subject, least, most = subject[kept], placed.least[kept], placed.most[kept]
    early = np.clip((model.exposure[subject] / 2 - least) / np.maximum(most - least, 1e-300), 0, 1)
    counts = np.bincount(subject, minlength=n)
    straddling = np.bincount(subject[(early > 0) & (early < 1)], minlength=n)
    hidden = np.bincount(subject, 4 * early * (1 - early), n) / np.maximum(straddling, 1)
    # A subject with only one visit has a total, which says nothing about its halves.
    who = np.flatnonzero((counts >= 2) & ((straddling < counts) | (hidden < 1 - 1e-9)))
    if not len(who):
        return None

    m = counts[who]
    expected = squared_difference_of_halves(m, _TRIED)
    # Follow-up is a line and not a circle, which lowers the mean by about (1 − φ²)/6. Above 1 that
    # holds only for many events, and leaving it out errs towards a wider range.
    expected -= np.maximum(1 - _TRIED[:, None] ** 2, 0) / 6
    expected -= hidden[who] * squared_difference_of_halves(straddling[who], _TRIED)
    # The baseline is fitted to these events, and so takes up each subject's share of them.
    events, strata = model.subjects.weights * follow_up.counts, follow_up.strata
    share = (events / model.subjects.copies / np.bincount(strata, events)[strata])[who]
    observed = (2 * np.bincount(subject, early, n)[who] - m) ** 2
    return _equation(model, who, observed / m, expected * (1 - share) / m, 2 - 2 / m)
