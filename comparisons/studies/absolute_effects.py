"""Absolute effects and intervals for predictions: bias, coverage, real trials and cost.

Each simulated data set has its own replicates. The observational studies are fitted with
inverse-probability weights, and with the confounder left out of the formula.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from comparisons.support import real_data
from comparisons.support.common import options, record, repeat
from comparisons.support.effect_worlds import OBSERVATIONAL, TRIALS, EffectWorld
from rqr_plugin import RecurrentQuantileFitter, compare_mean_functions

TIME, TAUS = 0.8, np.array([0.3, 0.5, 0.7, 0.9])
PROFILES = pd.DataFrame({"x": [0.0, 1.0], "arm": [0, 1], "site": [0, 1]})
# The treatment, its two values and a round time near the end of most subjects' follow-up.
REAL = {
    "cgd": ("treat", ("placebo", "rIFN-g"), 300),
    "hfaction_cpx9": ("trt_ab", (0, 1), 36),
    "colorectal": ("treatment", ("C", "S"), 2),
    "bladder1": ("treatment", ("placebo", "thiotepa"), 36),
}
FULL = {
    "data sets": {400: 200, 1500: 60},
    "weighted": {1000: 200},
    "replicates": 40,
    "cost": 10**5,
}
QUICK = {"data sets": {200: 2}, "weighted": {200: 2}, "replicates": 4, "cost": 500}

Row = tuple[str, float, float, float, float]  # what, its truth, and the estimate with its bounds


def _fitter(seed: int, replicates: int) -> RecurrentQuantileFitter:
    return RecurrentQuantileFitter(horizon=1, n_bootstrap=replicates, n_jobs=1, random_state=seed)


@cache
def _truth(world: EffectWorld, outcome: str, tau: float | None = None) -> float:
    return world.difference(outcome, TIME, *([] if tau is None else [tau]))


@cache
def _true_predictions(world: EffectWorld, subject: int, when: float) -> dict[str, float]:
    found = world.outcomes(**PROFILES.to_dict("records")[subject], time=when)
    return {name: float(value) for name, value in found.items()}


def _interval(row: pd.Series, name: str) -> list[float]:
    return row[[name, f"{name} lower 95%", f"{name} upper 95%"]].tolist()


def trial(seed: int, name: str, n: int, replicates: int) -> list[Row]:
    """Fit one simulated trial, and set each result beside its truth."""
    world = TRIALS[name]
    df, fit_args = world.draw(seed, n)
    fit = _fitter(seed, replicates).fit(df, **fit_args)
    overall = fit.absolute_effects("arm", TIME).iloc[0]
    rows = [("difference", _truth(world, "cumulative_events"), *_interval(overall, "difference"))]
    if world.hazard:
        survival = "survival difference"
        rows.append((survival, _truth(world, "alive"), *_interval(overall, survival)))
    by_quantile = fit.absolute_effects("arm", TIME, by="quantile")
    for tau in np.intersect1d(TAUS, by_quantile.index):
        found = _interval(by_quantile.loc[tau], "difference")
        rows.append((f"difference at {tau}", _truth(world, "cumulative_events", tau), *found))
    for y in ["cumulative_events", "survival_function", "alive"][: 3 if world.hazard else 2]:
        for (when, subject), found in fit.prediction_intervals(
            PROFILES, [0.3, TIME], y=y
        ).iterrows():
            rows.append((y, _true_predictions(world, subject, when)[y], *found))
    return rows


def observational(seed: int, name: str, n: int, replicates: int) -> list[Row]:
    """Fit one confounded study with and without its weights."""
    world = OBSERVATIONAL[name]
    df, fit_args = world.draw(seed, n)
    fit = _fitter(seed, replicates).fit(df, **fit_args)
    unweighted = _fitter(seed, 0).fit(df, formula=fit_args["formula"])
    overall = _interval(fit.absolute_effects("arm", TIME).iloc[0], "difference")
    rows = [("difference", _truth(world, "cumulative_events"), *overall)]
    for label, each in (("coefficient", fit), ("unweighted coefficient", unweighted)):
        for tau, truth in zip(TAUS, world.arm_effects(TAUS), strict=True):
            found = _interval(each.summary.loc[(tau, "arm")], "coef")
            rows.append((f"{label} at {tau}", truth, *found))
    rejected = float(fit.constancy_test().summary.loc["arm", "p"] < 0.05)
    return [*rows, ("constancy test rejects", np.nan, rejected, np.nan, np.nan)]


def summarise(results: list[list[Row]]) -> pd.DataFrame:
    """Bias, with its Monte Carlo error, and coverage."""
    columns = ["what", "truth", "estimate", "lower", "upper"]
    rows = pd.concat(
        [pd.DataFrame(each, columns=columns) for each in results], keys=range(len(results))
    )
    covered = rows["truth"].between(rows["lower"], rows["upper"]).astype(float)
    rows = rows.assign(
        bias=rows["estimate"] - rows["truth"], coverage=covered.mask(rows["lower"].isna())
    )
    # A data set may have several predictions of one kind, which are not independent.
    by_what = (
        rows.groupby(["what", rows.index.get_level_values(0)], sort=False)
        .mean()
        .groupby("what", sort=False)
    )
    table = by_what[["truth", "estimate", "bias", "coverage"]].mean()
    table.insert(0, "data sets", by_what.size())
    table.insert(4, "se(bias)", by_what["bias"].sem())
    table.insert(5, "relative bias", table["bias"] / table["truth"])
    return table.reset_index()


def simulated(
    args: argparse.Namespace,
    function: Callable[..., list[Row]],
    names: list[str],
    sizes: dict[int, int],
    replicates: int,
) -> pd.DataFrame:
    """Summarise each world at each size."""
    tables = {
        (name, n): summarise(repeat(args, count, function, name, n, replicates))
        for name in names
        for n, count in sizes.items()
    }
    return pd.concat(tables, names=["world", "subjects"]).reset_index([0, 1])


def real_trial(name: str, replicates: int) -> dict[str, Any]:
    """The model's difference, and the nonparametric one."""
    (treatment, values, when), fit_args = REAL[name], real_data.suited(name)
    df = real_data.load(name)
    fit = RecurrentQuantileFitter(n_bootstrap=replicates, n_jobs=1, random_state=0)
    model = fit.fit(df, **fit_args).absolute_effects(treatment, when, values=values).iloc[0]
    columns = {key: value for key, value in fit_args.items() if key != "formula"}
    both_arms = df[df[treatment].isin(values)]
    plain = compare_mean_functions(both_arms, treatment, when, **columns).loc["mean"]
    (estimate, *bounds), (observed, low, high) = (
        _interval(x, "difference") for x in (model, plain)
    )
    return {
        "data": name,
        "time": when,
        **dict(zip(["model", "model lower", "model upper"], [estimate, *bounds], strict=True)),
        **{"nonparametric": observed, "nonparametric lower": low, "nonparametric upper": high},
        "inside": low <= estimate <= high,
        "expected / observed": model["expected / observed"],
    }


def cost(name: str, n: int, replicates: int) -> dict[str, Any]:
    """Processor seconds, summed over threads, for a default fit and for its absolute effects."""
    fit, seconds = RecurrentQuantileFitter(n_bootstrap=replicates, random_state=0), {}
    # The small fit loads the compiled code.
    for size in (200, n):
        df, fit_args = TRIALS[name].draw(0, size)
        began = time.process_time()
        fit.fit(df, **fit_args)
        seconds["fit"] = time.process_time() - began
        for by in (None, "quantile", "predicted"):
            began = time.process_time()
            fit.absolute_effects("arm", TIME, by=by)
            seconds[by or "overall"] = time.process_time() - began
    return {"world": name, "subjects": n} | seconds


def main(argv: list[str] | None = None) -> dict[str, pd.DataFrame]:
    """Run the study, and write its tables."""
    args = options(__doc__, argv)
    size = QUICK if args.quick else FULL
    few, default = size["replicates"], size["replicates"] if args.quick else 200
    tables = {
        "": simulated(args, trial, list(TRIALS), size["data sets"], few),
        "-weights": simulated(args, observational, list(OBSERVATIONAL), size["weighted"], few),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        tables["-cost"] = pd.DataFrame(
            [cost(name, size["cost"], default) for name in ("normal", "death")]
        )
        if real_data.FOLDER.exists():
            tables["-real"] = pd.DataFrame([real_trial(name, default) for name in REAL])
    record(args, "absolute-effects", tables, size | {"time": TIME})
    return tables


if __name__ == "__main__":
    main()
