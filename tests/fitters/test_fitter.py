"""The fitter as a lifelines user meets it."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import StatisticalWarning
from lifelines.fitters import BaseFitter

from helpers import assert_same_curves, point_fit
from rqr_plugin import DataError, ProportionalIntensityFitter, RecurrentQuantileFitter


def test_repr(fitted, paper_data):
    assert isinstance(fitted, BaseFitter)
    assert repr(fitted).endswith(f"fitted with 500 subjects, {paper_data['event'].sum()} events>")
    assert repr(RecurrentQuantileFitter()).endswith("not fitted>")


@pytest.mark.parametrize("kind", [RecurrentQuantileFitter, ProportionalIntensityFitter])
def test_results_before_fit(kind):
    for use in (lambda f: f.summary, lambda f: f.params_, kind.print_summary, kind.plot):
        with pytest.raises(ValueError, match="Call fit"):
            use(kind())
    assert not hasattr(kind(), "params_")


def test_failed_fit_leaves_no_stale_results(clean):
    fitter = point_fit(clean)
    with pytest.raises(DataError):
        fitter.fit(clean.assign(event=0))
    assert not hasattr(fitter, "params_")


def test_labels_follow_lifelines(fitted):
    cox = CoxPHFitter().fit(load_rossi(), "week", "arrest")
    assert list(fitted.summary.columns) == list(cox.summary.columns)
    assert list(fitted.confidence_intervals_.columns) == list(cox.confidence_intervals_.columns)
    assert fitted.params_.index.names == ["tau", "covariate"]
    assert list(fitted.coefficients_.columns) == ["Intercept", "x1", "x2"]
    assert fitted.params_.loc[(0.3, "x2")] == fitted.coefficients_.loc[0.3, "x2"]
    assert list(fitted.summary.loc[0.5].index) == ["Intercept", "x1", "x2"]


def test_editing_a_result_does_not_change_the_fit(clean):
    fit = point_fit(clean)
    before = fit.summary.copy()
    for table in (fit.coefficients_, fit.params_, fit.summary, fit.baseline_mean_):
        table.iloc[:] = 0
    pd.testing.assert_frame_equal(fit.summary, before)


def test_coefficients_at(fitted):
    curves = fitted.coefficients_
    np.testing.assert_allclose(
        fitted.coefficients_at(0.505).iloc[0], 0.75 * curves.loc[0.5] + 0.25 * curves.loc[0.52]
    )
    with pytest.raises(ValueError, match="outside the fitted grid"):
        fitted.coefficients_at([0.5, 0.99])


def test_baseline_and_horizon(fitted, paper_data):
    mean = fitted.baseline_mean_.iloc[:, 0]
    assert fitted.horizon_ == paper_data["stop"].max()
    assert (mean.loc[0], mean.loc[fitted.horizon_]) == (0, 1)
    assert mean.is_monotonic_increasing
    with pytest.warns(StatisticalWarning, match="beyond the longest follow-up"):
        point_fit(paper_data, {"horizon": 2})
    with pytest.raises(DataError, match="before the first event"):
        point_fit(paper_data, {"horizon": 1e-9})


def test_no_covariates(clean):
    fit = point_fit(clean, formula="1")
    assert list(fit.coefficients_.columns) == ["Intercept"]
    assert_same_curves(point_fit(clean.drop(columns=["x1", "x2"])), fit.coefficients_, 0)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("method", ["smoothed", "paper"])
def test_the_first_step_is_from_the_initial_point(clean, expected, method):
    def first_step(start):
        fit = point_fit(clean, {"method": method}, initial_point=start, fit_options={"max_iter": 1})
        return fit.coefficients_

    near = first_step(expected)
    assert (near - expected).abs().loc[0.2:0.8].max(axis=None) < 0.1
    assert (first_step(expected + np.array([0, 0, 1])) - near).abs().max(axis=None) > 0.05
    pd.testing.assert_frame_equal(first_step(expected.stack()), near)
    pd.testing.assert_frame_equal(first_step(expected.iloc[:, ::-1]), near)


def test_initial_points(clean, expected):
    for start in (expected, expected.stack(), [0, 0, 0], expected.iloc[:, ::-1]):
        assert_same_curves(point_fit(clean, initial_point=start), expected)
    # From elsewhere, the iteration stops elsewhere within its tolerance.
    assert not point_fit(clean, initial_point=[0, 0, 0]).coefficients_.equals(expected)
    with pytest.raises(ValueError, match=r"shape \(3,\) or \(49, 3\)"):
        point_fit(clean, initial_point=[0, 0])


@pytest.mark.parametrize(
    "arguments",
    [
        {"alpha": 1},
        {"bandwidth": -1},
        {"bandwidth": "wide"},
        {"horizon": 0},
        {"n_bootstrap": -1},
        {"n_bootstrap": 1},
        {"n_bootstrap": 2.5},
        {"n_jobs": 0},
    ],
    ids=str,
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        RecurrentQuantileFitter(**arguments)


def test_unknown_fit_option(clean):
    with pytest.raises(ValueError, match="Did you mean 'max_iter'"):
        point_fit(clean, fit_options={"maxiter": 5})


def test_progress_only_on_request(clean, capsys):
    point_fit(clean)
    capsys.readouterr()
    RecurrentQuantileFitter(n_bootstrap=4).fit(clean)
    assert capsys.readouterr() == ("", "")
    RecurrentQuantileFitter(n_bootstrap=4).fit(clean, show_progress=True)
    shown = capsys.readouterr()
    assert "Converged after" in shown.out
    assert "4/4" in shown.err


def test_summary_fits_a_screen(fitted, capsys):
    fitted.print_summary(decimals=3, study="pilot")
    text = capsys.readouterr().out
    assert len(text.splitlines()) < 35
    assert max(map(len, text.splitlines())) <= 100
    for part in (
        f"{fitted.coefficients_.loc[0.5, 'x1']:.3f}",
        "horizon",
        "informative tau",
        "study = pilot",
    ):
        assert part in text
    fitted.print_summary(columns=["z"])
    assert "exp(coef)" not in capsys.readouterr().out
    with pytest.raises(ValueError, match="no column 'coeff'"):
        fitted.print_summary(columns=["coeff"])


def test_summary_is_frank_about_sparse_data(real, capsys):
    point_fit(real.load("readmission"), **real.FIT_ARGS["readmission"]).print_summary()
    text = " ".join(capsys.readouterr().out.split())
    assert "mostly extrapolation" in text
    assert "Few subjects are followed to the horizon" in text
    assert "horizon=1128," in text


def test_users_text_is_escaped(clean, capsys):
    df = clean.assign(x2=clean["x2"].map({0: "<i>ref</i>", 1: "b"})).rename(
        columns={"x1": r"<b>50% & \input{x}_$"}
    )
    fit = RecurrentQuantileFitter(n_bootstrap=10).fit(df)
    for result in (fit, fit.constancy_test(0.3, 0.7), ProportionalIntensityFitter().fit(df)):
        result.print_summary(style="html")
        html = capsys.readouterr().out
        assert "&lt;b&gt;" in html
        assert "<b>" not in html
        assert "<i>" not in html
        result.print_summary(style="latex")
        assert r"50\% \& \textbackslash{}input\{x\}\_\$" in capsys.readouterr().out
