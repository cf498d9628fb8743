"""Simulated worlds that differ in how a subject's events are spaced.

Each has a standard normal x1 with the slope 0.5, a binary x2 with the slope −0.5 at the median,
and log-normal frailty. A *tilt* is x2's slope at the quantile 0.9 less that at 0.1.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, gamma, ndtri

SLOPES = np.array([0.5, -0.5])
SPREAD = 0.8  # the standard deviation of log risk where x2 is 0
_WIDTH = ndtri(0.9) - ndtri(0.1)
_LEAD_IN = 30  # mean gaps before time 0, after which a renewal process has forgotten its start

Gaps = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


def _gamma(dispersion: float) -> Gaps:
    return lambda rng, size: rng.gamma(1 / dispersion, dispersion, size)


def _log_normal(dispersion: float) -> Gaps:
    variance = np.log1p(dispersion)
    return lambda rng, size: rng.lognormal(-variance / 2, np.sqrt(variance), size)


def _weibull(shape: float) -> Gaps:
    return lambda rng, size: rng.weibull(shape, size) / gamma(1 + 1 / shape)


@dataclass(frozen=True)
class Spacing:
    """How events fall, given the risk. The defaults are a Poisson process."""

    gaps: Gaps = _gamma(1.0)  # noqa: RUF009
    dispersion: float | None = None  # the gaps' variance, where nothing else departs from Poisson
    echo: float = 0.0  # the chance that an event sets off another; the mean count is kept
    echo_delay: float = 0.004  # the mean wait for that one, as a share of follow-up
    drift: float = 0.0  # a subject's mean is t^p, and this is the spread of log p
    lapse: float = 0.0  # the rate at which subjects stop having events, unseen
    dead_time: float = 0.0  # no event can follow another for this long, and the rows do not say so
    other: "Spacing | None" = None  # that of half of the subjects
    other_by_arm: bool = False  # that half is those with x2 = 1
    months: bool = False  # times are rounded up to twelfths of follow-up
    confounded: bool = False  # x2 depends on an unrecorded cause of risk, and weights undo that


_EVEN, _BURSTS = _log_normal(0.3), Spacing(echo=0.35)
SPACINGS = {
    "Poisson": Spacing(dispersion=1.0),
    "even, gamma": Spacing(_gamma(0.25), 0.25),
    "even, log-normal": Spacing(_EVEN, 0.3),
    "even, Weibull": Spacing(_weibull(2.0), 4 / np.pi - 1),
    "even, in months": Spacing(_EVEN, months=True),
    "clumped, gamma": Spacing(_gamma(2.0), 2.0),
    "clumped, Weibull": Spacing(_weibull(0.72), gamma(1 + 2 / 0.72) / gamma(1 + 1 / 0.72) ** 2 - 1),
    "clumped, log-normal": Spacing(_log_normal(2.5)),
    "short bursts": _BURSTS,
    "long bursts": Spacing(echo=0.35, echo_delay=0.06),
    "drift": Spacing(drift=0.6),
    "lapse": Spacing(lapse=0.7),
    "even and lapse": Spacing(_EVEN, lapse=0.7),
    "half even, half bursts": Spacing(_EVEN, other=_BURSTS),
    "bursts in one arm": Spacing(other=_BURSTS, other_by_arm=True),
    "undeclared dead time": Spacing(dead_time=0.05),
    "inverse-probability weights": Spacing(confounded=True),
}


def _intercept(events: float) -> float:
    """The median log risk at x = 0 that gives about this many events a subject."""
    return float(np.log(events / 0.88 / np.mean([1, np.exp(SLOPES[1])])) - (SPREAD**2 + 0.25) / 2)


def true_curves(events: float, tilt: float, taus: np.ndarray) -> np.ndarray:
    """The intercept and both slopes, a row a quantile, for the horizon 1."""
    centre = np.array([_intercept(events), *SLOPES])
    return centre + np.outer(ndtri(taus), [SPREAD, 0, tilt / _WIDTH])


def true_tilt(name: str, tilt: float) -> float:
    """The tilt in the events that subjects can expect. A lapse adds to both arms' spread."""
    if not (rate := SPACINGS[name].lapse):
        return tilt
    normal = ndtri((np.arange(600) + 0.5) / 600)
    active = np.log(np.minimum(-np.log((np.arange(600) + 0.5) / 600) / rate, 1))
    widths = [
        np.ptp(np.quantile(np.add.outer(spread * normal, active), [0.1, 0.9]))
        for spread in (SPREAD, SPREAD + tilt / _WIDTH)
    ]
    return float(widths[1] - widths[0])


def draw_spaced(name: str, seed: int, n: int, events: float, tilt: float = 0.0) -> pd.DataFrame:
    """One data set, with the column ``weight`` if the world is confounded."""
    spacing = SPACINGS[name]
    rng = np.random.default_rng([zlib.crc32(f"{name} {n} {events} {tilt}".encode()), seed])
    frailty, x1 = rng.normal(size=(2, n))
    chance = np.full(n, 0.5)
    if spacing.confounded:
        chance = expit(0.6 * frailty + 0.8 * rng.normal(size=n))
    x2 = (rng.random(n) < chance).astype(int)
    spread = SPREAD + x2 * tilt / _WIDTH
    risks = np.exp(_intercept(events) + SLOPES @ [x1, x2] + spread * frailty)
    ends = rng.uniform(0.6, 1.3, n).clip(max=1)
    if spacing.months:
        ends = np.ceil(12 * ends) / 12

    who, times = _events(spacing, risks, rng)
    if spacing.other is not None:
        takes_other = x2 == 1 if spacing.other_by_arm else rng.random(n) < 0.5
        others, other_times = _events(spacing.other, risks, rng)
        kept = np.append(~takes_other[who], takes_other[others])
        who, times = np.append(who, others)[kept], np.append(times, other_times)[kept]
    seen = (times > 0) & (times < ends[who])
    rows = pd.DataFrame({"id": np.append(who[seen], np.arange(n))})
    rows = rows.assign(stop=np.append(times[seen], ends), event=1 * (rows.index < seen.sum()))
    rows = rows.sort_values(["id", "stop"], ignore_index=True)
    if spacing.months:
        rows["stop"] = np.ceil(12 * rows["stop"] - 1e-9) / 12
    rows.insert(1, "start", rows.groupby("id")["stop"].shift(fill_value=0.0))
    rows = rows[(rows["stop"] > rows["start"]) | (rows["event"] > 0)]
    subjects = pd.DataFrame({"x1": x1, "x2": x2})
    if spacing.confounded:
        subjects["weight"] = 1 / np.where(x2 == 1, chance, 1 - chance)
    return rows.join(subjects, on="id")


def _events(
    spacing: Spacing, risks: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Whose each event is, and its time. Some lie outside the follow-up from 0 to 1."""
    n, rates = len(risks), risks * (1 - spacing.echo)
    # Bursts that begin before time 0 can run on into the follow-up.
    clock = -_LEAD_IN * rng.uniform(1, 2, n) if not spacing.echo else -0.5 * rates
    clock, who, found = clock * (not spacing.dead_time), np.arange(n), []
    while len(who):
        gaps = spacing.gaps(rng, (len(who), 32))
        dead = spacing.dead_time * rates[who, None]
        positions = clock[who, None] + (gaps + dead).cumsum(axis=1) - dead
        found.append((np.repeat(who, 32), (positions / rates[who, None]).ravel()))
        clock[who] = positions[:, -1] + dead[:, 0]
        who = who[clock[who] < rates[who]]
    who, times = map(np.concatenate, zip(*found, strict=True))
    near = (times > -0.5) & (times < 1)
    found = [(who[near], times[near])]
    while spacing.echo and len(found[-1][0]):
        echoed = rng.random(len(found[-1][0])) < spacing.echo
        who, times = (values[echoed] for values in found[-1])
        found.append((who, times + rng.exponential(spacing.echo_delay, len(who))))
    who, times = map(np.concatenate, zip(*found, strict=True))

    powers = np.exp(spacing.drift * rng.normal(size=n).clip(-2, 2))
    times = np.maximum(times, 0) ** (1 / powers[who])
    active = times * spacing.lapse < rng.exponential(size=n)[who]
    return who[active], times[active]
