"""Replicates without refitting, and the guards that keep "auto" from them where they mislead."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from comparisons.benchmarks.against_python import cohort
from comparisons.support.worlds import draw_world
from helpers import fit_world
from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.inference.linearised import Linearised
from rqr_plugin.model import resampling


def errors(fit):
    tables = (fit.time_varying_summary, fit.terminal_summary)
    curves = fit.standard_errors_.loc[0.2:0.9].groupby("covariate").mean()
    return np.concatenate([curves, *(table["se(coef)"] for table in tables)])


def bootstrap_line(fit, capsys):
    fit.print_summary()
    return " ".join(capsys.readouterr().out.split())


def with_column(drawn, argument, values):
    df = drawn.df.assign(extra=values)
    return replace(drawn, df=df, fit_args=drawn.fit_args | {argument: "extra"})


@pytest.fixture(scope="module")
def plain():
    return draw_world("plain", 0, 2500)


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(resampling, "LINEARISE_FROM", 100)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "weights", "clusters", "arms", "death-centres-drug"])
def test_errors_match_those_of_refits_with_the_same_weights(name, plain):
    ids = plain.df["id"]
    if name == "weights":
        drawn = with_column(plain, "weights_col", 1 + ids % 4)
    elif name == "clusters":
        counts = plain.df.groupby("id")["event"].sum().rank(method="first")
        drawn = with_column(plain, "cluster_col", ids.map(counts // 5))
    else:
        drawn = draw_world(name, 0, 3000)
    linear, refit = (
        fit_world(drawn, n_bootstrap=10, resampling=kind, bandwidth=0.3)
        for kind in ("linearised", "refit")
    )
    np.testing.assert_allclose(errors(linear), errors(refit), rtol=0.15)
    assert not np.allclose(errors(linear), errors(refit), rtol=1e-4)


@pytest.mark.slow
def test_auto_linearises_large_data_and_the_draws_are_ordinary(capsys):
    drawn = draw_world("plain", 0, 4000)
    fit = fit_world(drawn, n_bootstrap=40)
    assert "40 of 40 replicates, linearised" in bootstrap_line(fit, capsys)
    again = pickle.loads(pickle.dumps(fit))
    assert "replicates, linearised" in bootstrap_line(again, capsys)
    pd.testing.assert_frame_equal(again.confidence_bands(), fit.confidence_bands())
    threads = fit_world(drawn, n_bootstrap=40, n_jobs=2)
    pd.testing.assert_frame_equal(threads.summary, fit.summary, check_exact=True)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_threads_that_solve_at_the_same_moment_give_the_errors_of_one_thread():
    # With few subjects and many covariates, a replicate's time goes on the shared factorisation.
    df = cohort(400, 3, covariates=12)
    one, four = (
        RecurrentQuantileFitter(resampling="linearised", n_jobs=jobs, random_state=0).fit(df)
        for jobs in (1, 4)
    )
    pd.testing.assert_series_equal(four.standard_errors_, one.standard_errors_, check_exact=True)


def test_auto_refits_small_data(capsys):
    fit = fit_world(draw_world("plain", 0, 200), n_bootstrap=2)
    assert "2 of 2 replicates, refitted" in bootstrap_line(fit, capsys)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.usefixtures("small_is_large")
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("no frailty", "little or no frailty"),
        ("few clusters", "only 10 clusters"),
        ("rare category", "subjects in the category"),
        ("other method", "cannot be differentiated"),
    ],
)
def test_auto_refits_where_linearising_is_unsafe(fault, reason, capsys):
    drawn = draw_world("death-no-frailty" if fault == "no frailty" else "plain", 0, 300)
    options = {"n_bootstrap": 5} | ({"method": "naive"} if fault == "other method" else {})
    if fault == "few clusters":
        drawn = with_column(drawn, "cluster_col", drawn.df["id"] % 10)
    elif fault == "rare category":
        drawn = replace(drawn, df=drawn.df.assign(x2=1 * (drawn.df["id"] <= 30)))
    fit = fit_world(drawn, **options)
    printed = bootstrap_line(fit, capsys)
    assert "replicates, refitted" in printed
    assert reason in printed
    refit = fit_world(drawn, resampling="refit", **options)
    pd.testing.assert_frame_equal(fit.summary, refit.summary)


@pytest.mark.slow
def test_a_few_refits_expose_a_wrong_derivative(plain, monkeypatch):
    honest = Linearised.__call__

    def shrunk(self, seed, indices):
        made = honest(self, seed, indices)
        centre = np.mean([each.curves for each in made], axis=0)
        return [each._replace(curves=centre + 0.7 * (each.curves - centre)) for each in made]

    monkeypatch.setattr(Linearised, "__call__", shrunk)
    with pytest.warns(StatisticalWarning, match='refitted replicates differ.*resampling="refit"'):
        fit_world(plain, n_bootstrap=10, resampling="linearised")


@pytest.mark.parametrize("choice", [{"method": "paper"}, {"solver": "simplex"}])
def test_only_the_default_can_be_linearised(choice):
    with pytest.raises(ValueError, match='resampling="refit"'):
        RecurrentQuantileFitter(resampling="linearised", **choice)
