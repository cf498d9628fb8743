"""Simulated worlds with a known truth, away from the paper's design.

Each has a standard normal x1, a binary x2, log-normal frailty and 1 to 5 events a subject:

    drawn = draw_world("capped", seed=0, n=400)
    fit = RecurrentQuantileFitter(**drawn.fitter_args).fit(drawn.df, **drawn.fit_args)
    error = fit.coefficients_at(taus) - drawn.curves(taus)
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from comparisons.support.histories import Process, follow

SLOPES = {"x1": 0.3, "x2": -0.5}
ETA = {"x1": 0.2, "x2": -0.3}
CENTRE_POWERS, CENTRE_SCALES = np.array([0.7, 1.0, 1.6]), np.array([0.5, 1.0, 2.5])


@dataclass(frozen=True)
class World:
    """How subjects are drawn and watched. The defaults are a sound trial that ends at time 1."""

    about: str
    process: Process = Process()  # noqa: RUF009
    intercept: float = 1.0  # at the median
    spread: float = 0.65  # the standard deviation of log risk where x2 is 0
    tilt: float = 0.1  # what x2 adds to it
    watched: str = "from 0"  # or "by age", "late" or "at visits"
    baselines: str = "one"  # or "by arm", "by centre" or "by subject"
    drug: str | None = None  # who starts one, besides the process's own: "anyone" or "the frail"
    link: float | None = None
    death_rate: float = 0.65  # the hazard at x = 0 and the median risk

    def coefficients(self, taus: Any) -> np.ndarray:
        """Return the true coefficients, a row a level, on the scale on which events are drawn."""
        centre = np.array([self.intercept, *SLOPES.values()])
        return centre + np.outer(ndtri(taus), [self.spread, 0, self.tilt])


@dataclass(frozen=True)
class Drawn:
    """One data set, how to fit it, and what a fit should find."""

    df: pd.DataFrame
    fit_args: dict[str, Any]
    fitter_args: dict[str, Any]
    curves: Callable[[Any], pd.DataFrame]
    effects: dict[str, float]
    link: float | None
    terminal: dict[str, float]
    risks: pd.Series  # by id, on the scale of `curves`


def _death(about: str, link: float = 1.0, **changes: Any) -> World:
    return World(about, intercept=1.45, link=link, **changes)


WORLDS: dict[str, World] = {
    "plain": World("everyone is watched from 0"),
    "age": World(
        "age as the time scale, each watched for 2% of it", intercept=4.7, watched="by age"
    ),
    "capped": World("follow-up ends at the third event", Process(cap=3)),
    "visits": World("counts at irregular visits", watched="at visits"),
    "time-off": World("no risk for a while after each event", Process(time_off=0.05)),
    "recent": World(
        "the rate doubles for a while after each event",
        Process(effect=0.7, recent=0.1),
        intercept=0.6,
    ),
    "drug-at-event": World(
        "a drug starts at the first event", Process(effect=-0.7, from_event=True), intercept=1.3
    ),
    "drug-for-frail": World(
        "the frail start a drug sooner, whatever their events",
        Process(effect=-0.7),
        intercept=1.3,
        drug="the frail",
    ),
    "arms": World("arms with unlike baselines", baselines="by arm"),
    "centres": World("centres with unlike baselines and scales", baselines="by centre"),
    "death-2": _death("death with a link of 2", 2.0, death_rate=0.62),
    "death-1": _death("death with a link of 1"),
    "death-0": _death("death with a link of 0", 0.0, death_rate=0.56),
    "death-negative": _death("death with a link of -0.5", -0.5, death_rate=0.48),
    "death-late-entry": _death(
        "death, and late entry of survivors only", watched="late", death_rate=0.9
    ),
    "death-jumps": _death(
        "the hazard of death jumps after each event", process=Process(jump=0.3), death_rate=0.35
    ),
    "death-no-frailty": _death("death with no frailty", spread=0.0, tilt=0.0),
    "death-centres-drug": _death(
        "death, centres and a drug",
        process=Process(effect=-0.7),
        baselines="by centre",
        drug="anyone",
    ),
    "bursts": World("a third of the events are set off by another", Process(echo=1 / 3), tilt=0.0),
    "even": World("evenly spaced events", Process(regularity=4.0), tilt=0.0),
    "drift": World("each subject's risk drifts its own way", tilt=0.0, baselines="by subject"),
}


def draw_world(name: str, seed: int, n: int = 400) -> Drawn:
    """One data set of n subjects. Each world has its own random streams."""
    world = WORLDS[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    subjects = _subjects(world, rng, n)
    rows = follow(subjects, world.process, rng)
    if world.watched == "at visits":
        rows = _at_visits(rows, subjects, rng)

    fit_args: dict[str, Any] = {"formula": "x1 + x2"}
    fitter_args: dict[str, Any] = {"horizon": 85.0 if world.watched == "by age" else 1.0}
    kept, covariates, effects = ["id", "start", "stop", "event"], list(SLOPES), {}
    if world.watched == "at visits":
        fit_args["event_coding"] = "count"
    if world.baselines == "by arm":
        fit_args["strata"] = "x2"
    if world.baselines == "by centre":
        fit_args["strata"] = "centre"
        covariates.append("centre")
    if world.process.effect:
        column = "recent" if world.process.recent else "drug"
        rows = rows.rename(columns={"z": column})
        fit_args["time_varying"], effects = [column], {column: world.process.effect}
        kept.append(column)
    if world.drug == "the frail":
        fitter_args["baseline"] = "nelson-aalen"
    if world.link is not None:
        fit_args["terminal_col"] = "death"
        kept.append("death")

    # A fit's baseline runs from 0 at the earliest entry to 1 at the horizon. With strata outside
    # the formula, that is their geometric mean over subjects.
    origin, horizon, power = subjects["entry"].min(), fitter_args["horizon"], subjects["power"]
    shift = np.log(subjects["scale"] * (horizon**power - origin**power)).mean()

    def curves(taus: Any) -> pd.DataFrame:
        levels = pd.Index(np.atleast_1d(taus), name="tau")
        names = pd.Index(["Intercept", *SLOPES], name="covariate")
        return pd.DataFrame(world.coefficients(levels) + np.array([shift, 0, 0]), levels, names)

    df = rows[kept].join(subjects[covariates], on="id")
    terminal = {} if world.link is None else dict(ETA)
    risks = subjects["risk"] * np.exp(shift)
    return Drawn(df, fit_args, fitter_args, curves, effects, world.link, terminal, risks)


def _subjects(world: World, rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Draw the columns that `follow` takes, and the covariates."""
    size = 2 * n + 50 if world.watched == "late" else n
    x = pd.DataFrame({"x1": rng.normal(size=size), "x2": rng.integers(0, 2, size)})
    ranks = rng.random(size).clip(1e-12)
    coefficients = world.coefficients(ranks)
    log_risk = coefficients[:, 0] + np.sum(coefficients[:, 1:] * x.to_numpy(), axis=1)
    subjects = x.assign(risk=np.exp(log_risk), power=1.0, scale=1.0, hazard=0.0, switch=np.inf)
    subjects = subjects.assign(entry=0.0, end=rng.uniform(0.6, 1.2, size).clip(max=1))

    if world.baselines == "by arm":
        subjects["power"] = np.where(x["x2"] == 1, 1.8, 0.7)
    elif world.baselines == "by centre":
        # Centres differ in their share of x2, so that leaving them out confounds it.
        centre = rng.binomial(2, 0.35 + 0.3 * x["x2"])
        subjects["centre"] = np.array(list("ABC"))[centre]
        subjects["power"], subjects["scale"] = CENTRE_POWERS[centre], CENTRE_SCALES[centre]
    elif world.baselines == "by subject":
        subjects["power"] = np.exp(0.6 * rng.normal(size=size).clip(-2, 2))

    if world.drug is not None:
        haste = np.exp(ndtri(ranks)) if world.drug == "the frail" else 1.0
        subjects["switch"] = rng.exponential(size=size) / (1.2 * haste)
    if world.link is not None:
        linear = x @ pd.Series(ETA) + world.link * (log_risk - world.intercept)
        subjects["hazard"] = world.death_rate * np.exp(linear)

    if world.watched == "by age":
        entry = rng.uniform(40, 89, size)
        subjects = subjects.assign(entry=entry, end=entry + 1, power=2.0, scale=1 / (90**2 - 40**2))
    elif world.watched == "at visits":
        subjects["power"] = 0.6
    elif world.watched == "late":
        # A third enter at 0, so that the truth is that of everyone alive then.
        subjects["entry"] = rng.uniform(-0.25, 0.5, size).clip(0)
        alive = rng.exponential(size=size) > subjects["hazard"] * subjects["entry"]
        subjects = subjects[alive].head(n)
    return subjects.set_axis(pd.RangeIndex(1, n + 1, name="id"))


def _at_visits(
    rows: pd.DataFrame, subjects: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Keep only the counts between visits, which are twice as many where x2 is 1."""
    ids = np.repeat(subjects.index, 1 + rng.poisson(1 + 2 * subjects["x2"]))
    share = np.where(ids.duplicated(), rng.random(len(ids)), 1.0)
    visits = pd.DataFrame({"id": ids, "stop": share * subjects["end"].loc[ids].to_numpy()})
    visits = visits.sort_values(["id", "stop"], ignore_index=True)
    events = rows[rows["event"] == 1]
    # Times are at most 1, so this one key orders by subject and then by time.
    visit = np.searchsorted(2 * visits["id"] + visits["stop"], 2 * events["id"] + events["stop"])
    return visits.assign(
        start=visits.groupby("id")["stop"].shift(fill_value=0.0),
        event=np.bincount(visit, minlength=len(visits)),
    )
