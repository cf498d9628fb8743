"""The paper's Figures 1 to 3 at full size, and two designs with few events.

Interrupt it at any time: the same command goes on where it stopped.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comparisons.support.common import options, record, repeat
from comparisons.support.designs import draw
from rqr_plugin import RecurrentQuantileFitter

TAUS = np.arange(2, 99) / 100
SETS = {"normal": 500, "t3": 500, "heteroscedastic": 500, "lognormal-5": 100, "gamma-2": 100}
LINES = {
    "smoothed": {"color": "#14406b", "linewidth": 1.8},
    "paper": {"color": "#e08a4c", "linewidth": 1.0},
    "naive": {"color": "black", "linewidth": 1.0, "linestyle": ":"},
}


def estimates(seed: int, design: str, n: int, replicates: int) -> dict[str, Any]:
    """Each method's errors and standard errors in one data set."""
    df, truth = draw(design, seed, n)
    found: dict[str, Any] = {"events": df["event"].sum() / n}
    for method in LINES:
        count = 0 if method == "naive" else replicates
        fit = RecurrentQuantileFitter(
            taus=TAUS, method=method, horizon=1, n_bootstrap=count, n_jobs=1, random_state=seed
        ).fit(df)
        found[method] = {
            "error": (fit.coefficients_ - truth.coefficients_at(TAUS)).to_numpy().ravel(),
            "se": fit.standard_errors_.to_numpy(),
            "not converged": not fit.converged_,
            "failed replicates": sum(fit.bootstrap_failures_.values()),
        }
    return found


def by_level(runs: list[dict[str, Any]], method: str) -> pd.DataFrame:
    """Bias, spread and coverage of the 95% normal intervals, by level and coefficient."""
    error, se = (np.array([run[method][part] for run in runs]) for part in ("error", "se"))
    columns = {
        "bias": error.mean(axis=0),
        "rmse": np.sqrt((error**2).mean(axis=0)),
        "empirical se": error.std(axis=0, ddof=1),
        "estimated se": se.mean(axis=0),
        "coverage": np.where(np.isnan(se), np.nan, np.abs(error) <= 1.959964 * se).mean(axis=0),
    }
    index = pd.MultiIndex.from_product(
        [TAUS, ["Intercept", "x1", "x2"]], names=["tau", "covariate"]
    )
    return pd.DataFrame(columns, index).round(4).reset_index()


def summarise(curves: pd.DataFrame, runs: list[dict[str, Any]], method: str) -> dict[str, float]:
    """One line for the levels from 0.1 to 0.9 and all three coefficients."""
    central = curves[curves["tau"].between(0.1, 0.9)]
    return {
        "events": np.mean([run["events"] for run in runs]),
        "largest bias": central["bias"].abs().max(),
        "rmse": np.sqrt((central["rmse"] ** 2).mean()),
        "se ratio": (central["estimated se"] / central["empirical se"]).mean(),
        "coverage": central["coverage"].mean(),
        "lowest coverage": central["coverage"].min(),
        **{
            part: sum(run[method][part] for run in runs)
            for part in ("not converged", "failed replicates")
        },
    }


def plot(curves: pd.DataFrame, title: str, path: Path) -> None:
    """Bias, standard errors and coverage in rows, with one column a coefficient."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey="row")
    for column, (name, own) in zip(axes.T, curves.groupby("covariate"), strict=True):
        bias, spread, coverage = column
        for method, line in LINES.items():
            rows = own[own["method"] == method].set_index("tau")
            bias.plot(rows["bias"], label=method, **line)
            if method != "naive":
                spread.plot(rows["empirical se"], **line)
                spread.plot(
                    rows["estimated se"], linestyle="--", label=f"{method}, bootstrap se", **line
                )
                coverage.plot(rows["coverage"], **line)
        bias.axhline(0, color="0.5", linewidth=0.6)
        coverage.axhline(0.95, color="0.5", linewidth=0.6)
        bias.set_title(name)
        coverage.set_xlabel(r"$\tau$")
    for ax, label in zip(
        axes[:, 0], ["bias", "standard error", "coverage of 95% intervals"], strict=True
    ):
        ax.set_ylabel(label)
    entries = [ax.get_legend_handles_labels() for ax in axes[:2, 0]]
    figure.legend(
        entries[0][0] + entries[1][0],
        entries[0][1] + entries[1][1],
        loc="outside lower center",
        ncols=5,
        frameon=False,
    )
    figure.suptitle(title)
    figure.savefig(path, dpi=100)


def main(argv: list[str] | None = None) -> None:
    """Write study.csv, study-curves.csv and one figure a design."""
    args = options(__doc__, argv)
    sets, n, replicates = ({"normal": 2, "gamma-2": 2}, 100, 4) if args.quick else (SETS, 500, 100)
    lines, tables = [], []
    for design, count in sets.items():
        runs = repeat(args, count, estimates, design, n, replicates)
        curves = {method: by_level(runs, method) for method in LINES}
        lines += [
            {"design": design, "method": method} | summarise(curves[method], runs, method)
            for method in LINES
        ]
        tables.append(
            pd.concat(
                {(design, method): curves[method] for method in LINES}, names=["design", "method"]
            )
            .droplevel(2)
            .reset_index()
        )
        plot(
            tables[-1],
            f"{design}: {count} simulated data sets of {n} subjects",
            args.out / f"study-{design}.png",
        )
    configuration = {
        "data sets": sets,
        "subjects": n,
        "replicates": replicates,
        "levels": len(TAUS),
    }
    record(args, "study", {"": pd.DataFrame(lines), "-curves": pd.concat(tables)}, configuration)


if __name__ == "__main__":
    main()
