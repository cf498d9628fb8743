"""Save fitted models, or open those saved under other versions of the dependencies.

Usage: across_versions.py save|open FILE. tests/run-versions calls it.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from rqr_plugin import (
    MeanCumulativeFitter,
    ProportionalIntensityFitter,
    RecurrentQuantileFitter,
    simulate,
)

NEW = {"x1": [0.3, 0.6], "arm": ["drug", "placebo"]}


def fit():
    df = simulate(n=200, terminal={"log risk": 0.5}, random_state=0)
    for name in ("start", "stop"):
        df[name] = pd.Timestamp("2020-01-01") + pd.to_timedelta(365 * df[name] + df["id"], "D")
    df = df.assign(arm=np.where(df["x2"], "drug", "placebo"), w=1 + df["id"] % 3)
    df["id"] = "P" + df["id"].astype(str)
    shared = {"weights_col": "w", "terminal_col": "death"}
    formula = "bs(x1, df=4) + arm"
    return [
        RecurrentQuantileFitter(n_bootstrap=4, n_jobs=1).fit(df, formula=formula, **shared),
        ProportionalIntensityFitter().fit(df, formula=formula, **shared),
        MeanCumulativeFitter().fit(df, **shared),
    ]


def numbers(quantile, proportional, mean):
    tables = [
        quantile.summary,
        quantile.predict_risk_quantiles(pd.DataFrame(NEW)),
        proportional.summary,
        mean.confidence_interval_,
    ]
    return np.concatenate([table.to_numpy(dtype=float).ravel() for table in tables])


if __name__ == "__main__":
    action, path = sys.argv[1], Path(sys.argv[2])
    if action == "save":
        models = fit()
        path.write_bytes(pickle.dumps((models, numbers(*models).tolist())))
    else:
        models, expected = pickle.loads(path.read_bytes())
        np.testing.assert_allclose(numbers(*models), expected, rtol=1e-8, atol=1e-10)
        print(f"{path.name} gives the same numbers under NumPy {np.__version__}.")
