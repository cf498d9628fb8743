"""Backtest forecasts past follow-up: fit to the first half of a calendar, and predict the second.

The peers are a negative binomial with the same covariates and a constant rate, and BG/NBD, which
has no covariates but lets customers lapse unseen. The quantile model has no such lapse.
"""

from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies.prediction import negative_binomial
from comparisons.support import real_data
from comparisons.support.bgnbd import BGNBD
from comparisons.support.common import options, record, repeat, verdict
from comparisons.support.designs import cut
from rqr_plugin import RecurrentQuantileFitter

SETS = ["cdnow", "onlineretail", "grocery"]
SIMULATED = "simulated BG/NBD"


def backtest(seed: int, name: str) -> list[dict[str, Any]]:
    """Each model's errors in the second half, for the customers known by the end of the first."""
    if name == SIMULATED:
        df, fit_args = BGNBD(1, 40, 0.8, 3).draw(500, 400, np.random.default_rng(seed)), {}
    else:
        df, fit_args = real_data.load(name), real_data.suited(name)
    # Time runs from each customer's first purchase, and everyone is watched to one last day.
    ends = df.groupby("id")["stop"].max()
    ahead = float(ends.max() // 2)
    history = cut(df, ends - ahead)
    fit = RecurrentQuantileFitter(n_bootstrap=0).fit(history, **fit_args)
    ids, X = fit.subjects_.index, fit._model.subjects.design.X
    x, T = fit.subjects_["events"].to_numpy(), (ends - ahead)[ids].to_numpy(float)
    last = (history["stop"] * history["event"]).groupby(history["id"]).max()[ids].to_numpy(float)
    later = df.groupby("id")["event"].sum()[ids] - x

    ours = fit.predict_future_events(history, ends, alpha=0.1, extrapolate=True).loc[ids]
    slopes, spread = negative_binomial(x, X, T)
    rates = np.exp(X @ slopes)
    forecasts = {
        "ours": ours["mean"],
        "negative binomial": ahead * rates * (1 + spread * x) / (1 + spread * rates * T),
        "BG/NBD": BGNBD.fit(x, last, T).expected(x, last, T, ahead),
    }
    rows = []
    for model, forecast in forecasts.items():
        errors = later - forecast
        row = {
            "data": name,
            "model": model,
            "customers": len(ids),
            "days ahead": ahead,
            "predicted / observed": forecast.sum() / later.sum(),
            "mean absolute error": errors.abs().mean(),
            "rmse": np.sqrt(np.mean(errors**2)),
        }
        if model == "ours":
            row["90% intervals cover"] = later.between(ours["lower"], ours["upper"]).mean()
        else:
            for kind, power in (("absolute", 1), ("squared", 2)):
                gains = errors.abs() ** power - (later - ours["mean"]).abs() ** power
                row[f"our gain in {kind} error"] = gains.mean()
                row[f"se of {kind} gain"] = gains.sem()
                row[f"ours by {kind} error"] = verdict(gains)
        rows.append(row)
    return rows


def main(argv: list[str] | None = None) -> None:
    """Write forecast.csv."""
    args = options(__doc__, argv)
    if not args.quick and not real_data.FOLDER.is_dir():
        raise SystemExit("The real data are absent: see real_data.py. --quick needs none.")
    names = [SIMULATED] if args.quick else SETS
    rows = [row for name in names for row in repeat(args, 1, backtest, name)[0]]
    record(args, "forecast", {"": pd.DataFrame(rows)}, {"n_bootstrap": 0})


if __name__ == "__main__":
    main()
