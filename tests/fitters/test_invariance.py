"""Changes to a frame that must change nothing."""

import numpy as np
import pandas as pd
import pytest

from comparisons.support.designs import draw, with_gaps
from helpers import repeated
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter


@pytest.fixture(params=[("normal", 0), ("gamma-2", 1), ("lognormal-5", 2)], ids=str)
def df(request):
    design, seed = request.param
    data = draw(design, seed, 150)[0]
    return with_gaps(data, seed)[0].reset_index(drop=True) if seed == 2 else data


@pytest.fixture(params=["smoothed", "paper", "naive", "proportional"])
def check(request):
    def estimate(df, **fit_args):
        if request.param == "proportional":
            fit = ProportionalIntensityFitter().fit(df, **fit_args)
            return pd.DataFrame(
                [fit.params_, fit.robust_standard_errors_, fit.model_standard_errors_]
            )
        # Joint exposures are only as exact as the default method's stopping rule.
        baseline = "auto" if request.param == "smoothed" else "nelson-aalen"
        return (
            RecurrentQuantileFitter(method=request.param, baseline=baseline, n_bootstrap=0)
            .fit(df, **fit_args)
            .coefficients_
        )

    def same(df, changed, undo=lambda table: table, **fit_args):
        # Rounding changes the accelerated path, and so where within its tolerance it stops.
        tolerance = {"smoothed": 1e-3, "paper": 1e-4}.get(request.param, 1e-7)
        np.testing.assert_allclose(
            undo(estimate(changed, **fit_args)), estimate(df), rtol=0, atol=tolerance
        )

    return same


def test_row_order(df, check):
    check(df, df.sample(frac=1, random_state=0))


def test_splitting_rows(df, check):
    middle = (df["start"] + df["stop"]) / 2
    check(df, pd.concat([df.assign(stop=middle, event=0), df.assign(start=middle)]))


def test_relabelling_ids(df, check):
    labels = np.random.default_rng(0).permutation(1000)
    check(df, df.assign(id=labels[df["id"]]).sort_values("id"))


@pytest.mark.parametrize("unit", [1e-6, 86400])
def test_time_unit(df, check, unit):
    check(df, df.assign(start=df["start"] * unit, stop=df["stop"] * unit))


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("check", ["smoothed", "naive", "proportional"], indirect=True)
def test_rescaling_a_covariate(df, check, factor):
    check(df, df.assign(x1=df["x1"] * factor), lambda table: table.assign(x1=table["x1"] * factor))


@pytest.mark.parametrize("factor", [0.2, 1, 100])
def test_paper_stops_by_the_published_rule_in_the_users_units(df, factor):
    def fit(**options):
        fitter = RecurrentQuantileFitter(method="paper", n_bootstrap=0)
        return fitter.fit(df.assign(x1=df["x1"] * factor), fit_options=options)

    whole = fit()
    with pytest.warns(RuntimeWarning, match="did not converge"):
        last, before = (fit(max_iter=whole.n_iter_ - back).coefficients_ for back in (1, 2))
    assert np.sum((whole.coefficients_ - last).to_numpy() ** 2) < 0.01
    assert np.sum((last - before).to_numpy() ** 2) >= 0.01


def test_weights_against_repeated_subjects(df, check):
    weights = 1 + df["id"] % 3
    check(repeated(df, weights), df.assign(w=weights), weights_col="w")


def test_horizon_moves_only_the_intercept(df):
    whole, half = (RecurrentQuantileFitter(horizon=h, n_bootstrap=0).fit(df) for h in (None, 0.5))
    shift = -np.log(half.baseline_mean_.loc[whole.horizon_].item())
    np.testing.assert_allclose(
        half.coefficients_, whole.coefficients_ + np.array([shift, 0, 0]), atol=1e-3
    )
    assert half.baseline_mean_.loc[0.5].item() == pytest.approx(1, abs=1e-14)
