import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from rqr_plugin import RecurrentQuantileFitter

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
# No group's size times one of these is a whole number, so quantile regressions are unique.
ODD_TAUS = np.linspace(0.04371, 0.95832, 20)


def point_fit(df, fitter=None, **fit_args):
    return RecurrentQuantileFitter(n_bootstrap=0, **(fitter or {})).fit(df, **fit_args)


def fit_world(drawn, df=None, **fitter):
    """Fit one of the simulated worlds with the options that suit it, perhaps to other rows."""
    given = {"n_bootstrap": 0, "n_jobs": 1, "random_state": 0} | drawn.fitter_args | fitter
    return RecurrentQuantileFitter(**given).fit(drawn.df if df is None else df, **drawn.fit_args)


def assert_same_curves(fit, expected, tolerance=2e-3):
    """Two runs of the default method agree as far as its stopping rule reaches."""
    np.testing.assert_allclose(fit.coefficients_, expected, rtol=0, atol=tolerance)


def frame(*rows):
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event"])


def repeated(df, weights):
    """Each subject as many times as its weight, under new ids."""
    copies = [
        df[weights > copy].assign(id=lambda d, c=copy: d["id"] + c * 10**6)
        for copy in range(weights.max())
    ]
    return pd.concat(copies, ignore_index=True)


def check_loss(X, y, weights, tau, b):
    residuals = y - X @ b
    return np.sum(weights * residuals * (tau - (residuals < 0)))


def run_python(code, *arguments, cwd=None, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(
        command,
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env=os.environ | environment,
        timeout=300,
    )


def assert_counts_match(counts, expected, groups):
    """In each group, events less their compensator are within four standard deviations of 0."""
    observed, mean = counts.groupby(groups).sum(), expected.groupby(groups).sum()
    z = (observed - mean) / np.sqrt(mean)
    assert (z.abs() < 4).all(), z
