"""The estimator against a known truth, and on data that strain it."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_recur
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from scipy.special import ndtri

from comparisons.support.designs import draw, from_times
from helpers import assert_same_curves, point_fit
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter, simulate
from rqr_plugin.estimation.quantiles import DEFAULT_TAUS
from rqr_plugin.estimation.risk.smoothing import smoother


@pytest.mark.slow
def test_bias_on_the_papers_first_design():
    errors = {"smoothed": [], "paper": [], "naive": []}
    for seed in range(100):
        df, truth = draw("normal", seed)
        for method, found in errors.items():
            fit = point_fit(df, {"method": method, "horizon": 1})
            found.append((fit.coefficients_ - truth.coefficients_at(DEFAULT_TAUS)).loc[0.1:0.9])
    bias = {method: np.abs(np.mean(found, axis=0)).max() for method, found in errors.items()}
    assert bias["smoothed"] <= 0.05
    assert bias["paper"] <= 0.05
    assert bias["naive"] > 0.25


def assert_start_does_not_matter(df, **fit_args):
    fits = [point_fit(df, initial_point=start, **fit_args) for start in (None, "naive")]
    assert all(fit.converged_ and np.isfinite(fit.coefficients_).all(axis=None) for fit in fits)
    gap = (fits[0].coefficients_ - fits[1].coefficients_).loc[0.1:0.9].abs().max(axis=None)
    # No gap at all would mean that both took the same path, and so that the start was not used.
    assert 0 < gap < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cgd", "readmission", "staph", "onlineretail", "cdnow", "asthma"])
def test_converges_on_real_data(real, name):
    assert_start_does_not_matter(real.load(name), **real.FIT_ARGS[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["onlineretail", "cdnow"])
def test_converges_with_covariates_fifty_deviations_out(real, name):
    assert_start_does_not_matter(real.load(name))


def test_converges_on_recur():
    assert_start_does_not_matter(
        load_recur(),
        id_col="ID",
        start_col="TIME0",
        stop_col="TIME1",
        event_col="CENSOR",
        formula="AGE + TREAT",
    )


@pytest.mark.slow
def test_no_frailty_gives_flat_curves_and_honest_errors():
    df, truth = draw("no-frailty", 0)
    fit = RecurrentQuantileFitter(horizon=1, n_bootstrap=60, random_state=0).fit(df)
    assert fit.converged_
    np.testing.assert_allclose(
        fit.coefficients_at([0.2, 0.5, 0.8]), truth.coefficients_at([0.2, 0.5, 0.8]), atol=0.3
    )
    # Replicates that stayed at their warm start would give errors far below Poisson's.
    poisson = ProportionalIntensityFitter().fit(df).model_standard_errors_
    assert (fit.average_effects()["se(coef)"].iloc[1:] / poisson).between(0.75, 1.35).all()


def test_curves_move_even_if_the_counts_vary_less_than_poissons():
    # Such counts squeeze out all spread, and curves with none would stay wherever they were.
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"x1": rng.random(300), "x2": rng.integers(0, 2, 300)})
    clocks = [(np.arange(20) + rng.random()) / rate for rate in np.exp(0.65 + x["x1"] + x["x2"])]
    df = from_times(x, [times[times < 1] for times in clocks], np.ones(300))
    fit = RecurrentQuantileFitter(n_bootstrap=40, random_state=0).fit(df)
    robust = ProportionalIntensityFitter().fit(df).robust_standard_errors_
    assert (fit.average_effects()["se(coef)"].iloc[1:] / robust).between(0.5, 2).all()
    elsewhere = point_fit(df, initial_point=np.tile([0.85, 0.6, 1], (49, 1)))
    assert_same_curves(elsewhere, fit.coefficients_, 0.005)


def test_one_subject_with_50000_events(paper_data, fitted):
    times = np.sort(np.random.default_rng(0).uniform(0, 0.99, 50_000))
    busy = from_times(pd.DataFrame({"x1": [0.5], "x2": [1]}), [times], [0.99])
    fit = point_fit(pd.concat([paper_data, busy]))
    assert fit.converged_
    np.testing.assert_allclose(
        fit.coefficients_.loc[0.1:0.9, "x1":], fitted.coefficients_.loc[0.1:0.9, "x1":], atol=0.05
    )
    assert fit.predict_subject_risk(busy)["median"].item() == pytest.approx(50_000, rel=0.05)


def test_thirty_subjects_warn():
    with pytest.warns(StatisticalWarning, match="only 30 subjects"):
        fit = point_fit(simulate(n=30, random_state=0))
    assert fit.converged_
    assert fit.informative_range_ == (0.34, 0.66)


@pytest.mark.parametrize("method", ["smoothed", "paper"])
def test_stopping_early_is_reported(paper_data, method):
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 iterations"):
        fit = point_fit(paper_data, {"method": method}, fit_options={"max_iter": 2})
    assert (fit.converged_, fit.n_iter_) == (False, 2)


def test_the_default_is_a_fixed_point_of_the_exact_step(paper_data):
    steps = []
    point_fit(paper_data, fit_options={"callback": steps.append})
    last = steps[-1]
    np.testing.assert_allclose(smoother(DEFAULT_TAUS, 0.25) @ last.exact(), last.curves, atol=2e-6)


@pytest.mark.parametrize("bandwidth", [0, 1e-4, 0.1, 0.5, 100])
def test_smoother_keeps_normal_location_scale_curves(bandwidth):
    curve = 2 + 0.7 * ndtri(DEFAULT_TAUS)
    np.testing.assert_allclose(smoother(DEFAULT_TAUS, bandwidth) @ curve, curve, atol=1e-9)


@pytest.mark.parametrize("method", ["smoothed", "paper"])
def test_a_few_levels_give_the_full_grids_answer(paper_data, method):
    few = point_fit(paper_data, {"method": method, "taus": [0.2, 0.5, 0.8]}).coefficients_
    pd.testing.assert_frame_equal(
        few, point_fit(paper_data, {"method": method}).coefficients_.loc[few.index]
    )
