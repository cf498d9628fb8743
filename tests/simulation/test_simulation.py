import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import point_fit, run_python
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
        ({"entry": 0.9}, "entry must come before"),
        ({"entry": -1}, "entry must give"),
        ({"strata": "centre"}, "a function for each"),
        ({"baseline": {"A": np.sqrt}}, "strata names one column"),
        ({"strata": ["a", "b"], "baseline": {"A": np.sqrt}}, "strata names one column"),
        ({"strata": "x2", "baseline": {0: np.sqrt}}, "no function for x2 = 1"),
        ({"time_varying": ["drug"]}, "give each name its effect"),
        ({"time_varying": {"x1": 1}}, "'x1' has the name of an output column"),
        ({"terminal": {"log_risk": 1}}, "Did you mean 'log risk'"),
        ({"terminal": {}, "terminal_share": 30}, "between 0 and 1"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(DataError, match=message):
        simulate(**arguments)


@pytest.mark.parametrize(
    ("design", "n", "rows", "total"),
    [
        ("normal", 200, 4986, 2186.074861956),
        ("t3", 200, 5554, 2416.759752842),
        ("heteroscedastic", 200, 4659, 2055.535559153),
        ("trial", 200, 2538, 34500.872009602),
        (lambda t: np.outer(t, [1, 0, 0]) - [3, 0, 0], 400_000, 428_480, 345353.704826319),
    ],
)
def test_a_seed_gives_the_data_that_it_gave_in_the_first_release(design, n, rows, total):
    df = simulate(design, n, random_state=1)
    assert (len(df), df["stop"].sum()) == (rows, pytest.approx(total, rel=1e-11))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_the_limit_refuses_before_memory_is_set_aside():
    run = run_python(
        "import resource, numpy as np, rqr_plugin as rqr\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
        "rare = lambda t: np.outer(t, [1, 0, 0]) - [3, 0, 0]\n"
        "for design in ('normal', 't3', 'trial', rare):\n"
        "    try: rqr.simulate(design, 50_000_000)\n"
        "    except rqr.DataError as error: print(error)",
        OPENBLAS_NUM_THREADS="1",
    )
    assert run.stdout.count("the limit is 50,000,000") == 4, run.stderr
