"""Linearised against refitted replicates on large simulated data, sound and awkward.

Both kinds use the same weights, so their standard errors can be compared within one data set.
"""

import warnings
import zlib
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from comparisons.support.common import options, record, repeat
from comparisons.support.worlds import WORLDS, draw_world
from rqr_plugin import RecurrentQuantileFitter, simulate

LEVELS = np.arange(2, 10) / 10
# Events a subject, and the standard deviation of log risk.
DESIGNS = {
    "1 event": (1, 0.8),
    "3 events": (3, 0.65),
    "13 events": (13, 0.5),
    "0.3 events": (0.3, 0.8),
    "weak frailty": (3, 0.2),
    "no frailty": (3, 0.0),
    "rare category": (3, 0.65),
    "10 clusters": (3, 0.65),
    "200 clusters": (3, 0.65),
    "crossing": (3, 0.65),
}
CASES = [*DESIGNS, "capped", "centres", "recent", "death-1"]


def draw_case(name: str, seed: int, n: int) -> tuple[pd.DataFrame, dict[str, Any], pd.DataFrame]:
    """A data set, the arguments of its fit, and the true curves."""
    if name in WORLDS:
        drawn = draw_world(name, seed, n)
        return drawn.df, drawn.fit_args, drawn.curves(LEVELS)
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    (events, spread), share = DESIGNS[name], 15 / n if name == "rare category" else 0.5
    x = pd.DataFrame({"x1": rng.normal(size=n), "x2": 1 * (rng.permutation(n) < share * n)})

    def curves(taus: np.ndarray) -> np.ndarray:
        centre = [np.log(events) + 0.36 - spread**2 / 2, 0.3, -0.5]
        return centre + np.outer(stats.norm.ppf(taus), [spread, 0, 0])

    if name == "crossing":
        # The spread is convex in x1, so that linear curves cross where x1 is low.
        logs = 0.5 + 0.3 * x["x1"] + 0.45 * np.exp(0.6 * x["x1"].clip(-2, 2)) * rng.normal(size=n)
        df = x.assign(id=x.index, start=0.0, stop=1.0, event=rng.poisson(np.exp(logs)))
        return df, {"event_coding": "count"}, pd.DataFrame(np.nan, LEVELS, ["Intercept", *x])
    df, truth = simulate(curves, covariates=x, random_state=rng, return_truth=True)
    if not name.endswith("clusters"):
        return df, {}, truth.coefficients_at(LEVELS)
    # Subjects are clustered by their risk, in part.
    order = (np.log(truth.risks) + rng.normal(size=n)).rank(method="first") - 1
    df["site"] = df["id"].map(order * int(name.split()[0]) // n)
    return df, {"cluster_col": "site"}, truth.coefficients_at(LEVELS) * np.nan


def _fit(case: tuple[Any, ...], seed: int, count: int, kind: str) -> RecurrentQuantileFitter:
    given = {"horizon": 1, "n_bootstrap": count, "n_jobs": 1, "random_state": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return RecurrentQuantileFitter(resampling=kind, **given).fit(case[0], **case[1])


def ratios(seed: int, name: str, n: int, replicates: int) -> dict[str, Any]:
    """Linearised over refitted errors, and what the default does."""
    case = draw_case(name, seed, n)
    linear, refit = (_fit(case, seed, replicates, kind) for kind in ("linearised", "refit"))
    ratio = (linear.standard_errors_ / refit.standard_errors_).loc[0.2:0.9]
    # The default would refit for the reason that an insistent fit is warned of.
    return {"lowest": ratio.min(), "highest": ratio.max(), "reason": linear._model.draws.reason}


def covered(seed: int, name: str, n: int, replicates: int) -> float:
    """The share of linearised 95% intervals that cover, if the default would use them."""
    case = draw_case(name, seed, n)
    fit = _fit(case, seed, replicates, "linearised")
    bounds, true = fit.confidence_intervals_, case[2].stack()
    inside = true.between(*bounds.loc[true.index].T.to_numpy()).mean()
    return np.nan if fit._model.draws.reason else inside


def main(argv: list[str] | None = None) -> None:
    """Write linearised.csv and linearised-coverage.csv."""
    args = options(__doc__, argv)
    n, paired, sets, replicates = (600, 1, 1, 10) if args.quick else (5000, 2, 60, 100)
    rows, coverage = [], []
    for name in CASES[1:2] if args.quick else CASES:
        runs = pd.DataFrame(repeat(args, paired, ratios, name, n, replicates))
        rows += [{"case": name} | run for run in runs.to_dict("records")]
    for name in CASES[1:2] if args.quick else ["1 event", "3 events", "13 events", "death-1"]:
        count = sets if name in DESIGNS else -(-sets // 2)
        shares = pd.Series(repeat(args, count, covered, name, n, 200))
        row = {"case": name, "data sets": count, "linearised": shares.notna().mean()}
        coverage.append(row | {"coverage": shares.mean()})
    tables = {"": pd.DataFrame(rows), "-coverage": pd.DataFrame(coverage)}
    record(args, "linearised", tables, {"subjects": n, "paired replicates": replicates})


if __name__ == "__main__":
    main()
