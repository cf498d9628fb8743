"""Coverage of the intervals, and size and power of the tests, on simulated data."""

import numpy as np
import pandas as pd

from comparisons.support.common import options, record, repeat
from comparisons.support.designs import draw
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter


def inference(seed: int, design: str, n: int, replicates: int) -> dict[str, float]:
    """What each interval covers and each 5% test rejects, in one data set."""
    df, truth = draw(design, seed, n)
    fit = RecurrentQuantileFitter(
        horizon=1, n_bootstrap=replicates, n_jobs=1, random_state=seed
    ).fit(df)
    found = {"failed replicates": sum(fit.bootstrap_failures_.values()) / replicates}
    for kind in ("normal", "percentile", "simultaneous"):
        band = fit.confidence_bands(kind, 0.1, 0.9)
        true = truth.coefficients_at(band.index.unique("tau")).stack()
        covered = (band.iloc[:, 0] <= true) & (true <= band.iloc[:, 1])
        whole = covered.groupby("covariate").all()
        found[f"coverage: {kind}"] = (whole if kind == "simultaneous" else covered).mean()

    # Both slopes average 1 in every design, and so does their effect on the mean rate in all
    # but the heteroscedastic one.
    rates = ProportionalIntensityFitter().fit(df).summary
    for name, table in (
        ("average effect", fit.average_effects()),
        ("proportional intensity", rates),
    ):
        slopes = table.loc[["x1", "x2"]]
        found[f"coverage: {name}"] = (
            (slopes["coef lower 95%"] <= 1) & (slopes["coef upper 95%"] >= 1)
        ).mean()
    if design == "heteroscedastic":
        found["coverage: proportional intensity"] = np.nan

    for statistic in ("half-range", "supremum"):
        for name, p in fit.constancy_test(statistic=statistic).summary["p"].items():
            found[f"rejects: {statistic} {name}"] = p <= 0.05
    found["rejects: no frailty"] = fit.frailty_test().p_value <= 0.05
    return found


def frailty_size(seed: int, design: str, n: int) -> bool:
    """Whether the frailty test rejects, which needs no bootstrap."""
    fit = RecurrentQuantileFitter(n_bootstrap=0, method="naive").fit(draw(design, seed, n)[0])
    return bool(fit.frailty_test().p_value <= 0.05)


def main(argv: list[str] | None = None) -> None:
    """Write calibration.csv."""
    args = options(__doc__, argv)
    sets, n, replicates = (2, 150, 20) if args.quick else (500, 500, 200)
    columns = {
        design: pd.DataFrame(repeat(args, sets, inference, design, n, replicates))
        .astype(float)
        .mean()
        for design in ("normal", "heteroscedastic")
    }
    columns["no-frailty"] = pd.Series(
        {"rejects: no frailty": np.mean(repeat(args, 4 * sets, frailty_size, "no-frailty", n))}
    )
    table = pd.DataFrame(columns).loc[columns["normal"].index].rename_axis("measure").reset_index()
    configuration = {
        "data sets": sets,
        "data sets without frailty": 4 * sets,
        "subjects": n,
        "replicates": replicates,
    }
    record(args, "calibration", {"": table}, configuration)


if __name__ == "__main__":
    main()
