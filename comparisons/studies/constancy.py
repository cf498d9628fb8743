"""Size and power of the constancy test, and coverage of simultaneous bands, on simulated data.

The null reference needs no replicates, so it is measured on more data sets than the bootstrap.
"""

import warnings
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from comparisons.support.common import options, record, repeat
from comparisons.support.worlds import draw_world
from rqr_plugin import RecurrentQuantileFitter, simulate

FRAILTIES = {
    "normal": lambda taus: 0.65 * stats.norm.ppf(taus) - 0.65**2 / 2,
    "gamma": lambda taus: np.log(stats.gamma.ppf(taus, 2, scale=0.5)),
    "none": np.zeros_like,
}


@dataclass(frozen=True)
class Case:
    """A standard normal x1, whose slope is flat, and a binary x2, whose slope has this tilt."""

    events: float
    frailty: str
    subjects: int = 400
    tilt: float = 0.0  # for each unit of the normal score of the quantile
    clustered: bool = False  # in fours, which share their covariates and their risk
    world: str = ""  # of worlds.py, in place of the above; x2's slope varies there

    def curves(self, taus: Any) -> np.ndarray:
        """Return the true coefficients, a row a quantile."""
        intercept = np.log(self.events) + 0.36 + FRAILTIES[self.frailty](np.asarray(taus))
        tilted = -0.5 + self.tilt * stats.norm.ppf(taus)
        return np.column_stack([intercept, np.full(len(taus), 0.3), tilted])

    def fit(self, seed: int, replicates: int) -> RecurrentQuantileFitter:
        """Draw a data set, and fit it."""
        given = {"horizon": 1, "n_bootstrap": replicates, "n_jobs": 1, "random_state": seed}
        if self.world:
            drawn = draw_world(self.world, seed, self.subjects)
            fitter = RecurrentQuantileFitter(**given | drawn.fitter_args)
            return fitter.fit(drawn.df, **drawn.fit_args)
        rng, n = np.random.default_rng([zlib.crc32(repr(self).encode()), seed]), self.subjects
        if not self.clustered:
            x = pd.DataFrame({"x1": rng.normal(size=n), "x2": rng.integers(0, 2, n)})
            df = simulate(self.curves, covariates=x, random_state=rng)
            return RecurrentQuantileFitter(**given).fit(df)
        x = pd.DataFrame({"x1": rng.normal(size=n // 4), "x2": rng.integers(0, 2, n // 4)})
        effects = self.curves(rng.random(len(x)))
        x["risk"] = np.exp(effects[:, 0] + (effects[:, 1:] * x).sum(axis=1))
        df = x.loc[x.index.repeat(4)].reset_index(names="family").reset_index(names="id")
        df = df.assign(start=0.0, stop=1.0, event=rng.poisson(df.pop("risk") * 5 / 6))
        return RecurrentQuantileFitter(**given).fit(df, cluster_col="family", event_coding="count")


SIZE = [
    *(Case(events, frailty) for events in (1, 3, 25) for frailty in FRAILTIES),
    *(Case(3, frailty, 150) for frailty in FRAILTIES),
]
RANGES = ("informative", "informative, within 0.1 to 0.9")
OTHERS = [
    Case(3, "normal", tilt=0.4),
    Case(25, "normal", tilt=0.4),
    Case(3, "normal", clustered=True),
    *(Case(0, "normal", world=name) for name in ("capped", "centres", "recent", "death-1")),
]


def _rejections(fit: RecurrentQuantileFitter, reference: str) -> dict[str, float]:
    return {
        f"{statistic} {name}": p <= 0.05
        for statistic in ("half-range", "supremum")
        for name, p in fit.constancy_test(statistic=statistic, reference=reference)
        .summary["p"]
        .items()
    }


def against_null(seed: int, case: Case) -> dict[str, float]:
    """What each 5% test rejects."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _rejections(case.fit(seed, 0), "null")


def _band(fit: RecurrentQuantileFitter, case: Case, lower: float, upper: float) -> dict[str, float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        band = fit.confidence_bands("simultaneous", lower, upper)
    true = case.curves(band.index.unique("tau").to_numpy()).ravel()
    covered = ((band.iloc[:, 0] <= true) & (true <= band.iloc[:, 1])).groupby("covariate").all()
    return {"warned": bool(caught), **covered, "mean": covered.mean()}


def with_replicates(seed: int, case: Case, replicates: int) -> dict[str, dict[str, float]]:
    """What the bootstrap and the default reject, and what the simultaneous bands cover."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = case.fit(seed, replicates)
        found = {reference: _rejections(fit, reference) for reference in ("bootstrap", "auto")}
        found["auto"]["took the bootstrap"] = fit.constancy_test().reference == "bootstrap"
    informed = fit.informative_range_ or (0.1, 0.9)
    ranges = dict(zip(RANGES, (informed, np.clip(informed, 0.1, 0.9)), strict=True))
    return found | {name: _band(fit, case, *ends) for name, ends in ranges.items()}


def main(argv: list[str] | None = None) -> None:
    """Write constancy.csv and constancy-bands.csv."""
    args = options(__doc__, argv)
    replicates, tests, bands = 20 if args.quick else 200, [], []

    def add(table: list[Any], case: Case, runs: list[Any], **labels: Any) -> None:
        means = pd.DataFrame(runs).astype(float).mean()
        table.append(vars(case) | labels | {"data sets": len(runs), **means})

    for case in [SIZE[3], OTHERS[2]] if args.quick else SIZE + OTHERS:
        count = 2 if args.quick else 100 if case.world else 500 if case in SIZE else 200
        add(tests, case, repeat(args, count, against_null, case), reference="null")
    for case in SIZE[3:4] if args.quick else SIZE:
        # The default takes the bootstrap only on rich data with frailty, so those get most.
        count = (
            2 if args.quick else 20 if case.frailty == "none" else 500 if case.events > 3 else 150
        )
        runs = repeat(args, count, with_replicates, case, replicates)
        for reference in ("bootstrap", "auto"):
            add(tests, case, [run[reference] for run in runs], reference=reference)
        for levels in RANGES:
            add(bands, case, [run[levels] for run in runs], levels=levels)
    tables = {"": pd.DataFrame(tests), "-bands": pd.DataFrame(bands)}
    record(args, "constancy", tables, {"replicates": replicates})


if __name__ == "__main__":
    main()
