"""Simulated data sets on which to try the checks: sound ones, and ones with one fault each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from comparisons.support.designs import broken, draw, with_gaps
from comparisons.support.worlds import WORLDS, Drawn, draw_world
from rqr_plugin import RecurrentQuantileFitter

DAYS = 365


@dataclass(frozen=True)
class Case:
    """One data set, and how to fit it."""

    df: pd.DataFrame
    fit_args: dict[str, Any] = field(default_factory=dict)
    fitter_args: dict[str, Any] = field(default_factory=dict)

    def fit(self, seed: int = 0) -> RecurrentQuantileFitter:
        """Return the point fit."""
        fitter = RecurrentQuantileFitter(
            n_bootstrap=0, n_jobs=1, random_state=seed, **self.fitter_args
        )
        return fitter.fit(self.df, **self.fit_args)


Maker = Callable[[int, int], Case]


def simulated(name: str, seed: int, n: int, **changes: Any) -> Drawn:
    """Draw from one of the worlds, with some of its settings changed."""
    with patch.dict(WORLDS, {name: replace(WORLDS[name], **changes)}):
        return draw_world(name, seed, n)


def world(name: str, *undeclared: str, **changes: Any) -> Maker:
    """Return one of the worlds, with some of its settings changed or of its arguments left out."""

    def make(seed: int, n: int) -> Case:
        drawn = simulated(name, seed, n, **changes)
        args = {key: value for key, value in drawn.fit_args.items() if key not in undeclared}
        return Case(drawn.df, args, drawn.fitter_args)

    return make


def in_days(maker: Maker, *, once: bool = False) -> Maker:
    """Round times up to days. With ``once``, a day has at most one event."""

    def make(seed: int, n: int) -> Case:
        case = maker(seed, n)
        df = case.df.assign(**{t: np.ceil(case.df[t] * DAYS) for t in ("start", "stop")})
        kept = (df["stop"] > df["start"]) | ((df["event"] > 0) & (not once))
        return Case(df[kept], case.fit_args)

    return make


def _weighted(seed: int, n: int) -> Case:
    """Count events by quarter, and let one row stand for the subjects that are then alike."""
    rng = np.random.default_rng([97, seed])
    x = rng.integers(0, 2, n)
    counts = rng.poisson(0.4 * np.exp(0.65 * rng.normal(size=n) - 0.5 * x)[:, None], (n, 4))
    counts[np.arange(4) >= rng.integers(2, 7, (n, 1))] = -1
    kinds, weights = np.unique(np.column_stack([counts, x]), axis=0, return_counts=True)
    who, quarter = np.nonzero(kinds[:, :4] >= 0)
    columns = {"id": who, "start": quarter, "stop": quarter + 1, "event": kinds[who, quarter]}
    df = pd.DataFrame(columns).assign(x=kinds[who, 4], weight=weights[who])
    return Case(df, {"event_coding": "count", "weights_col": "weight"})


def _clustered(seed: int, n: int) -> Case:
    """Put subjects of like frailty in one cluster."""
    drawn = draw_world("plain", seed, n)
    x = drawn.df.groupby("id")[["x1", "x2"]].first()
    noise = np.random.default_rng([96, seed]).normal(size=n)
    frailty = np.log(drawn.risks) - x @ drawn.curves(0.5).iloc[0, 1:] + 0.5 * noise
    df = drawn.df.assign(site=drawn.df["id"].map(frailty.rank() // 10))
    return Case(df, drawn.fit_args | {"cluster_col": "site"})


def _many_strata(seed: int, n: int) -> Case:
    """Give each twenty subjects a baseline of their own."""
    case = world("plain")(seed, n)
    df = case.df.assign(site=case.df["id"] % max(n // 20, 1))
    return Case(df, case.fit_args | {"strata": "site"})


def _paper(design: str) -> Maker:
    return lambda seed, n: Case(draw(design, seed, n)[0])


def _broken(assumption: str) -> Maker:
    return lambda seed, n: Case(broken(assumption, seed, n))


_BUSY = {"intercept": 3.3}

SOUND: dict[str, Maker] = {
    "3 events": world("plain"),
    "1 event": world("plain", intercept=0.1),
    "25 events": _paper("normal"),
    "heavy tails": _paper("t3"),
    "no frailty": world("plain", spread=0.0, tilt=0.0),
    "days": in_days(world("plain")),
    "days, 25 events": in_days(world("plain", **_BUSY)),
    "days, 25 events, one a day": in_days(world("plain", **_BUSY), once=True),
    "time off": world("time-off"),
    "time off, in days": in_days(world("time-off")),
    "capped": world("capped"),
    "capped, in days": in_days(world("capped")),
    "strata in the formula": world("arms"),
    "strata": world("centres"),
    "strata of 20 subjects": _many_strata,
    "age as time": world("age"),
    "late entry and gaps": lambda seed, n: Case(
        with_gaps(draw("lognormal-5", seed, n)[0], seed)[0]
    ),
    "visits": world("visits"),
    "recent event": world("recent"),
    "drug at an event": world("drug-at-event"),
    "drug for the frail": world("drug-for-frail"),
    "death": world("death-1"),
    "death, link of 2": world("death-2"),
    "death, strata and a drug": world("death-centres-drug"),
    "weights": _weighted,
    "clusters": _clustered,
}

# Each with the check that should find its fault.
FAULTY: dict[str, tuple[str, Maker]] = {
    "too regular counts": ("counts", _broken("counts")),
    "frail drop out": ("follow-up", _broken("follow-up")),
    "undeclared death": ("follow-up", world("death-1", "terminal_col")),
    "later events in one group": ("baseline shape", _broken("baseline shape")),
    "undeclared strata": ("baseline shape", world("arms", "strata")),
    "spread not linear": ("crossing", _broken("crossing")),
    "bursts": ("steady risk", world("bursts")),
    "bursts, in days": ("steady risk", in_days(world("bursts"))),
    "bursts, 1 event": ("steady risk", world("bursts", intercept=0.1)),
    "even spacing": ("steady risk", world("even")),
    "even spacing, 1 event": ("steady risk", world("even", intercept=0.1)),
    "drift": ("steady risk", world("drift")),
}
