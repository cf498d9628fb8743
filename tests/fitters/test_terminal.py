"""A terminal event in the quantile fitter."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.exceptions import StatisticalWarning

from comparisons.support.worlds import draw_world
from helpers import assert_same_curves, fit_world, point_fit
from rqr_plugin.fitters.cross_validation import assign_folds

LEVELS = [0.3, 0.5, 0.7]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["death-2", "death-0", "death-negative", "death-centres-drug"])
def test_recovers_the_curves_and_the_link(name):
    drawn = draw_world(name, 0, 6000)
    fit = fit_world(drawn)
    assert fit.converged_
    # About three standard errors.
    np.testing.assert_allclose(fit.coefficients_at(LEVELS), drawn.curves(LEVELS), atol=0.13)
    found = fit.terminal_summary["coef"].to_dict()
    assert found == pytest.approx(drawn.terminal | {"log risk": drawn.link}, abs=0.25)


def test_ignoring_death_understates_the_risk_of_the_frail():
    drawn = draw_world("death-2", 0, 2000)
    ignoring = point_fit(drawn.df, drawn.fitter_args, formula="x1 + x2")
    errors = [
        (fit.coefficients_at([0.8]) - drawn.curves([0.8])).iloc[0, 0]
        for fit in (fit_world(drawn), ignoring)
    ]
    assert abs(errors[0]) < 0.15 < -errors[1]


def test_with_no_frailty_the_hazard_is_coxs(capsys):
    drawn = draw_world("death-no-frailty", 0, 600)
    with pytest.warns(StatisticalWarning, match="link .* cannot be estimated, since no frailty"):
        fit = fit_world(drawn, n_bootstrap=4)
    last = drawn.df.groupby("id").last()[["stop", "death", "x1", "x2"]]
    cox = CoxPHFitter().fit(last, "stop", "death").params_
    table = fit.terminal_summary
    # Our baseline hazard is constant on pieces, and Cox's is free.
    np.testing.assert_allclose(table["coef"], [*cox, 0], atol=0.01)
    assert table["se(coef)"].isna().tolist() == [False, False, True]
    fit.print_summary()
    assert "is held at 0" in " ".join(capsys.readouterr().out.split())


def test_few_deaths_give_no_link():
    drawn = draw_world("death-1", 0, 200)
    few = drawn.df.assign(death=drawn.df["death"] * (drawn.df["death"].cumsum() <= 12))
    with pytest.warns(StatisticalWarning, match="only 12 terminal events"):
        assert fit_world(drawn, few).terminal_summary.loc["log risk", "coef"] == 0


def test_no_deaths_give_the_fit_without_them(clean, expected):
    with pytest.warns(StatisticalWarning, match="marks no terminal event"):
        fit = point_fit(clean.assign(death=0), terminal_col="death")
    assert_same_curves(fit, expected, 1e-9)
    assert fit.terminal_summary.empty


def test_late_entry_warns_of_selection():
    with pytest.warns(StatisticalWarning, match="enter late have survived"):
        fit_world(draw_world("death-late-entry", 0, 300))


def test_one_status_column_and_no_formula():
    drawn = draw_world("death-1", 0, 300)
    df, apart = drawn.df, fit_world(drawn)
    status = df.assign(event=df["event"] + 2 * df["death"]).drop(columns="death")
    together = point_fit(
        status, drawn.fitter_args, event_coding=[1], terminal_col="event", terminal_coding=[2]
    )
    pd.testing.assert_frame_equal(together.terminal_summary, apart.terminal_summary)
    unnamed = point_fit(df, drawn.fitter_args, terminal_col="death")
    pd.testing.assert_frame_equal(unnamed.coefficients_, apart.coefficients_)


def test_the_link_ignores_units_and_the_horizon():
    drawn = draw_world("death-1", 0, 300)
    df = drawn.df.assign(x1=drawn.df["x1"] * 10 + 50)
    other = fit_world(drawn, df, horizon=0.5).terminal_summary["coef"]
    np.testing.assert_allclose(other * [10, 1, 1], fit_world(drawn).terminal_summary["coef"], 1e-3)


def test_summary_shows_both_tables(capsys):
    fit = fit_world(draw_world("death-centres-drug", 0, 300), n_bootstrap=5)
    for table in (fit.terminal_summary, fit.time_varying_summary):
        assert table.columns.tolist() == fit.summary.columns.tolist()
        assert (table["se(coef)"] > 0).all()
    assert fit.terminal_summary.index.tolist() == ["x1", "x2", "log risk"]
    fit.print_summary()
    starts = [line.strip() for line in capsys.readouterr().out.splitlines()]
    for start in ("log risk", "drug", "terminal events"):
        assert any(line.startswith(start) for line in starts), start


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Events at time 0")
def test_a_strong_link_does_not_make_the_steps_overshoot(real):
    """These deaths are mostly of subjects far above the median risk."""
    df, arguments = real.load("hfaction_cpx9"), real.suited("hfaction_cpx9")
    folds = assign_folds(df, "patid", None, 10, 0)
    assert max(point_fit(df[folds != fold], **arguments).n_iter_ for fold in range(10)) < 60
