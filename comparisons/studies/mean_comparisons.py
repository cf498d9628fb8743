"""Bias and coverage of `compare_mean_functions`, in simulated two-arm studies.

A subject's rate of events is r·2.5·0.7^arm, with a gamma frailty r of mean 1 and variance 1/2. In
the worlds with death, its hazard is r·0.5·1.3^arm. Censoring is uniform from 0.6 to 1.6, and the
arms are compared at time 1. In the weighted world, a covariate that doubles the rate also makes
treatment likelier, and each subject is weighted by the inverse of the chance of its own arm.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import quad

from comparisons.support.common import options, record, repeat
from rqr_plugin import compare_mean_functions

RATE, RATIO, DEATH_RATIO = 2.5, 0.7, 1.3


class World(NamedTuple):
    """The size of a study, the control arm's mean hazard of death, and whether it is weighted."""

    subjects: int
    death: float
    weighted: bool = False


WORLDS = {
    "no death, 100": World(100, 0.0),
    "no death, 400": World(400, 0.0),
    "death, 100": World(100, 0.5),
    "death, 400": World(400, 0.5),
    "death, weighted, 400": World(400, 0.5, weighted=True),
}


def draw(world: World, rng: np.random.Generator) -> pd.DataFrame:
    """One study's rows."""
    n = world.subjects
    frailty, sick = rng.gamma(2, 0.5, n), world.weighted & (rng.random(n) < 0.5)
    chance = np.where(sick, 0.75, 0.25) if world.weighted else np.full(n, 0.5)
    arm = (rng.random(n) < chance).astype(int)
    with np.errstate(divide="ignore"):
        death = rng.exponential(size=n) / (frailty * world.death * DEATH_RATIO**arm)
    end = np.minimum(death, rng.uniform(0.6, 1.6, n))
    counts = rng.poisson(frailty * RATE * RATIO**arm * (1 + sick) * end)
    owner = np.repeat(np.arange(n), counts)
    rows = {
        "id": np.append(owner, np.arange(n)),
        "stop": np.append(rng.uniform(0, end[owner]), end),
        "event": np.arange(len(owner) + n) < len(owner),
    }
    df = pd.DataFrame(rows).sort_values(["id", "stop"], ignore_index=True)
    return df.assign(
        start=df.groupby("id")["stop"].shift(fill_value=0.0),
        death=~df["event"] & (death == end)[df["id"]],
        arm=arm[df["id"]],
        weight=1 / np.where(arm, chance, 1 - chance)[df["id"]],
    )


def truth(world: World, arm: int) -> np.ndarray:
    """The mean, its area and the rate while alive, at time 1."""
    rate, hazard = (
        RATE * RATIO**arm * (1.5 if world.weighted else 1),
        world.death * DEATH_RATIO**arm,
    )
    # Over the frailty, E exp(−r·h·u) = (1 + h·u/2)⁻² and E r·exp(−r·h·u) = (1 + h·u/2)⁻³.
    mean = quad(lambda u: rate * (1 + hazard * u / 2) ** -3, 0, 1)[0]
    area = quad(lambda u: (1 - u) * rate * (1 + hazard * u / 2) ** -3, 0, 1)[0]
    lived = quad(lambda u: (1 + hazard * u / 2) ** -2, 0, 1)[0]
    return np.array([mean, area, mean / lived])


def compare(seed: int, name: str) -> pd.DataFrame:
    """One study's errors, and whether its intervals cover the truth."""
    world = WORLDS[name]
    weights = {"weights_col": "weight", "weights_type": "sampling"} if world.weighted else {}
    df = draw(world, np.random.default_rng([seed, list(WORLDS).index(name)]))
    death = "death" if world.death else None
    table = compare_mean_functions(df, "arm", 1, terminal_col=death, **weights)
    control, treated = truth(world, 0), truth(world, 1)
    found = {"relative bias of difference": table["difference"] / (treated - control) - 1}
    for kind, value in (("difference", treated - control), ("ratio", treated / control)):
        lower, upper = table[f"{kind} lower 95%"], table[f"{kind} upper 95%"]
        found[f"coverage of {kind}"] = (lower <= value) & (value <= upper)
    return pd.DataFrame(found).assign(world=name).reset_index()


def main(argv: list[str] | None = None) -> None:
    """Write mean-comparisons.csv."""
    args = options(__doc__, argv)
    count = 3 if args.quick else 2000
    rows = pd.concat(table for name in WORLDS for table in repeat(args, count, compare, name))
    table = rows.groupby(["world", "quantity"], sort=False).mean().reset_index()
    record(args, "mean-comparisons", {"": table}, {"data sets": count})


if __name__ == "__main__":
    main()
