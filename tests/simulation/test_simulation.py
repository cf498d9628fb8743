import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import point_fit
from rqr_plugin import DataError, simulate


# Under t3 errors the mean count is infinite, so the paper's figure for it cannot be matched.
@pytest.mark.parametrize(
    ("design", "events"), [("normal", 24), ("heteroscedastic", 22.8), ("trial", 10.8)]
)
def test_designs_match_the_papers_counts(design, events):
    df = simulate(design, 20_000, random_state=0)
    assert df["event"].sum() / 20_000 == pytest.approx(events, rel=0.06)


@pytest.mark.parametrize("design", ["normal", "t3", "heteroscedastic", "trial"])
def test_designs_match_their_own_truth(design):
    df, truth = simulate(design, 20_000, random_state=0, return_truth=True)
    X = df.groupby("id").first().iloc[:, 3:].assign(Intercept=1)
    quantiles = X @ truth.coefficients_at([0.1, 0.5, 0.9]).T
    assert quantiles.gt(np.log(truth.risks), axis=0).mean().tolist() == pytest.approx(
        [0.1, 0.5, 0.9], abs=0.012
    )


def test_trial_has_the_shape_of_the_papers_example():
    df, truth = simulate("trial", random_state=0, return_truth=True)
    assert (df["id"].nunique(), df.shape[1], df["stop"].max()) == (2003, 11, 24)
    curves = truth.coefficients_at([0.1, 0.9])
    assert list(curves.columns[curves.nunique() > 1]) == ["Intercept", "durdiab", "sulfouse"]


def test_own_curves_covariates_baseline_and_censoring():
    def curves(taus):
        return np.column_stack([2 + taus, taus])

    dose = pd.DataFrame({"dose": np.tile([0, 1], 1500)})
    df, truth = simulate(
        curves,
        covariates=dose,
        baseline=lambda t: (t / 10) ** 3,
        censoring=10,
        random_state=0,
        return_truth=True,
    )
    assert stats.kstest((df["stop"][df["event"] == 1] / 10) ** 3, "uniform").pvalue > 0.001
    np.testing.assert_allclose(
        point_fit(df).coefficients_at([0.2, 0.8]), truth.coefficients_at([0.2, 0.8]), atol=0.1
    )


def test_seed_decides_the_data():
    pd.testing.assert_frame_equal(simulate(n=20, random_state=1), simulate(n=20, random_state=1))
    assert not simulate(n=20, random_state=1).equals(simulate(n=20, random_state=2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 10**12}, "limit"),
        ({"design": lambda t: np.full((len(t), 3), 30.0)}, "limit"),
        ({"design": lambda t: t}, "shaped"),
        ({"design": lambda t: np.outer(-t, [1, 0, 0])}, "not a quantile function"),
        ({"baseline": lambda t: 1 - t}, "baseline"),
        ({"censoring": -1}, "censoring"),
        ({"covariates": pd.DataFrame({"a": ["x"], "b": [1]})}, "'a' must hold finite numbers"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(DataError, match=message):
        simulate(**arguments)
