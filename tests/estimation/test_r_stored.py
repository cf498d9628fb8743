"""Against results that comparisons/support/paper_method.R wrote for fixtures/simulated.csv."""

import subprocess

import numpy as np
import pandas as pd
import pytest

from helpers import FIXTURES, ROOT, point_fit
from rqr_plugin import ProportionalIntensityFitter

DATA = pd.read_csv(FIXTURES / "simulated.csv")
PAPER = {"method": "paper", "solver": "simplex", "taus": np.arange(1, 20) / 20}


@pytest.fixture(scope="module", params=["stored", pytest.param("live", marks=pytest.mark.r)])
def from_r(request, tmp_path_factory):
    folder = FIXTURES
    if request.param == "live":
        folder = tmp_path_factory.mktemp("r")
        subprocess.run(
            [
                "Rscript",
                ROOT / "comparisons" / "support" / "paper_method.R",
                FIXTURES / "simulated.csv",
                folder,
            ],
            check=True,
        )
    return lambda name: pd.read_csv(folder / f"r_{name}.csv")


def test_baseline(from_r):
    theirs = from_r("baseline").set_index("time")["mean"]
    np.testing.assert_allclose(
        point_fit(DATA, PAPER).baseline_mean_.loc[theirs.index].iloc[:, 0], theirs, rtol=1e-12
    )


def test_weights_and_curves(from_r):
    steps = []
    fit = point_fit(DATA, PAPER, fit_options={"grid_size": 20, "callback": steps.append})
    _, y, weights = steps[1].regression()
    # Our point masses are 1e-7 wide, which moves a knot by up to about 1e-6.
    np.testing.assert_allclose(np.column_stack([y, weights]), from_r("weights"), atol=1e-5)
    curves = from_r("curves")
    assert fit.n_iter_ == curves["iterations"][0]
    np.testing.assert_allclose(fit.coefficients_, curves[["Intercept", "x1", "x2"]], atol=1e-4)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_coxph(from_r, ties):
    theirs, fit = (
        from_r("coxph").query("ties == @ties"),
        ProportionalIntensityFitter(ties=ties).fit(DATA),
    )
    ours = np.column_stack(
        [
            fit.params_,
            fit.model_standard_errors_,
            fit.robust_standard_errors_,
            [fit.log_likelihood_] * 2,
        ]
    )
    np.testing.assert_allclose(
        ours, theirs[["coef", "model", "robust", "loglik"]], rtol=0, atol=1e-8
    )
