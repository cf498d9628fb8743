"""Bias and coverage in simulated worlds beyond the paper's design, with and without their option.

Each data set has only a few replicates, and their variance is pooled over a world's data sets. So
coverage reflects bias and the mean size of the standard errors, but not their spread.
"""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from comparisons.support.common import options, record, repeat
from comparisons.support.designs import draw
from comparisons.support.worlds import WORLDS, Drawn, draw_world
from rqr_plugin import RecurrentQuantileFitter

LEVELS = np.arange(3, 10) / 10
REPLICATES = 4


def _levels(world: str) -> np.ndarray:
    return LEVELS if WORLDS[world].link is None else LEVELS[:5]


def _fit(drawn: Drawn, seed: int, replicates: int, **changes: Any) -> RecurrentQuantileFitter:
    given = drawn.fitter_args | {"n_bootstrap": replicates, "n_jobs": 1, "random_state": seed}
    return RecurrentQuantileFitter(**(given | changes)).fit(drawn.df, **drawn.fit_args)


def _errors(fit: RecurrentQuantileFitter, drawn: Drawn, levels: np.ndarray) -> pd.DataFrame:
    """Each estimate's error and standard error, by part of the model."""
    true = {
        "curves": drawn.curves(levels).stack(),
        "effect": pd.Series(drawn.effects, dtype=float),
        "link": pd.Series({} if drawn.link is None else {"log risk": drawn.link}, dtype=float),
    }
    tables = [fit.summary, fit.time_varying_summary, fit.terminal_summary]
    parts = [
        table.loc[truth.index].assign(error=lambda t, v=truth: t["coef"] - v, part=part)
        for (part, truth), table in zip(true.items(), tables, strict=True)
        if len(truth) and len(table)
    ]
    return pd.concat([part[["part", "error", "se(coef)"]].reset_index(drop=True) for part in parts])


def estimates(seed: int, world: str, n: int, replicates: int) -> pd.DataFrame:
    """The errors of the fit that suits the world."""
    drawn = draw_world(world, seed, n)
    fit = _fit(drawn, seed, replicates)
    found = _errors(fit, drawn, _levels(world))
    return found.assign(events=drawn.df["event"].sum() / n, converged=fit.converged_)


def without_option(seed: int, world: str, n: int) -> pd.DataFrame:
    """The errors under the other kind of baseline, or with the strata or the deaths ignored."""
    drawn, changes = draw_world(world, seed, n), {}
    ignored = "terminal_col" if drawn.link is not None else "strata"
    if drawn.fit_args.pop(ignored, None) is None:
        changes["baseline"] = "joint" if "baseline" in drawn.fitter_args else "nelson-aalen"
    try:
        return _errors(_fit(drawn, seed, 0, **changes), drawn, _levels(world))
    except ConvergenceError:
        return pd.DataFrame()


def _bias(runs: list[pd.DataFrame]) -> pd.Series:
    """The largest absolute mean error in each part."""
    errors = pd.concat(runs).groupby(["part", lambda row: row])["error"].mean()
    return errors.abs().groupby("part").max()


def _coverage(runs: list[pd.DataFrame]) -> pd.Series:
    """The mean coverage of 95% intervals in each part, with each estimate's pooled variance."""
    found = pd.concat(runs).dropna().reset_index(names="row")
    variance = (found["se(coef)"] ** 2).groupby([found["part"], found["row"]]).transform("mean")
    return (found["error"] ** 2 <= 1.959964**2 * variance).groupby(found["part"]).mean()


def on_papers_design(seed: int, design: str, n: int) -> list[float]:
    """The mean squared errors of the default and of the joint baseline."""
    df, truth = draw(design, seed, n)
    fits = (
        RecurrentQuantileFitter(baseline=name, horizon=1, n_bootstrap=0).fit(df)
        for name in ("auto", "joint")
    )
    errors = (fit.coefficients_ - truth.coefficients_at(fit.coefficients_.index) for fit in fits)
    return [float((error.loc[0.1:0.9] ** 2).mean(axis=None)) for error in errors]


def main(argv: list[str] | None = None) -> None:
    """Write worlds.csv and worlds-joint.csv."""
    args = options(__doc__, argv)
    sets = {400: 2, 1500: 12} if args.quick else {400: 60, 1000: 120, 1500: 120}
    others, rows = 12 if args.quick else 15, []
    for world in ["recent", "death-1"] if args.quick else WORLDS:
        sizes = [n for n in sets if (n == 1500) == (WORLDS[world].link is not None)]
        for n in sizes:
            runs = repeat(args, sets[n], estimates, world, n, REPLICATES)
            row = {
                "world": world,
                "subjects": n,
                "events": np.mean([run["events"].mean() for run in runs]),
                "not converged": sum(not run["converged"].all() for run in runs),
                **_bias(runs).add_prefix("bias: "),
                **_coverage(runs).add_prefix("coverage: "),
            }
            if n == sizes[-1]:
                ignoring = [
                    run for run in repeat(args, others, without_option, world, n) if len(run)
                ]
                row |= _bias(ignoring).add_prefix("bias without: ").to_dict() if ignoring else {}
            rows.append(row)
    paired = 2 if args.quick else 100
    joint = [
        (design, *np.sqrt(np.mean(repeat(args, paired, on_papers_design, design, 500), axis=0)))
        for design in ("normal", "t3", "heteroscedastic")
    ]
    tables = {
        "": pd.DataFrame(rows),
        "-joint": pd.DataFrame(joint, columns=["design", "rmse: default", "rmse: joint"]),
    }
    counts = {"by subjects": sets, "without the option": others, "on the paper's design": paired}
    record(args, "worlds", tables, {"data sets": counts, "replicates": REPLICATES})


if __name__ == "__main__":
    main()
