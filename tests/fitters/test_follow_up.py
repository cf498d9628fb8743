"""Follow-up beyond the paper's design, against known truths and invariances."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from comparisons.support.worlds import draw_world
from helpers import assert_same_curves, fit_world, point_fit, repeated
from rqr_plugin import DataError

LEVELS = [0.3, 0.5, 0.7, 0.9]
REASONS = {
    "age": "late entry",
    "capped": "follow-up that events end",
    "visits": "counts at irregular visits",
    "time-off": "gaps",
    "recent": "time-varying covariates",
    "drug-at-event": "time-varying covariates",
    "arms": "strata",
    "centres": "strata",
}


def error(fit, drawn):
    return (fit.coefficients_at(LEVELS) - drawn.curves(LEVELS)).abs().max(axis=None)


@pytest.mark.parametrize("name", [*REASONS, "drug-for-frail"])
@pytest.mark.slow
def test_recovers_the_truth(name):
    drawn = draw_world(name, 0, 4000)
    fit = fit_world(drawn)
    assert fit.converged_
    # Standard errors reach 0.07 here, and the wrong exposures miss by 0.3 to 3.
    assert error(fit, drawn) < 0.2
    assert fit.time_varying_summary["coef"].to_dict() == pytest.approx(drawn.effects, abs=0.1)


@pytest.mark.parametrize(("name", "reason"), REASONS.items())
def test_auto_says_why_it_is_joint(name, reason, capsys):
    fit_world(draw_world(name, 0, 150)).print_summary()
    assert f"joint, chosen for {reason}" in " ".join(capsys.readouterr().out.split())


def test_auto_is_the_papers_baseline_on_the_papers_design(clean, expected):
    paper = point_fit(clean, {"baseline": "nelson-aalen"})
    pd.testing.assert_frame_equal(paper.coefficients_, expected, check_exact=True)


def test_joint_agrees_with_it_there(paper_data, fitted):
    joint = point_fit(paper_data, {"baseline": "joint"})
    apart = (joint.coefficients_ - fitted.coefficients_).abs() / fitted.standard_errors_
    assert 0 < apart.max(axis=None) < 1


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("age", "overlap little"),
        ("capped", "events end follow-up"),
        ("drug-at-event", "events set off changes"),
    ],
)
def test_a_conditional_baseline_warns_where_it_fails(name, fault):
    drawn = draw_world(name, 0, 300)
    with pytest.warns(StatisticalWarning, match=f'known to bias.*{fault}.*baseline="joint"'):
        conditional = fit_world(drawn, baseline="nelson-aalen")
    assert error(conditional, drawn) > error(fit_world(drawn), drawn)


@pytest.mark.parametrize("name", ["plain", "time-off", "visits", "drug-for-frail"])
def test_and_is_quiet_where_it_holds(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit_world(draw_world(name, 0, 200), baseline="nelson-aalen").converged_


def test_product_limit_is_not_ignored_in_silence():
    with pytest.warns(StatisticalWarning, match='baseline="product-limit" is defined only'):
        fit_world(draw_world("time-off", 0, 100), baseline="product-limit")


@pytest.mark.parametrize("name", ["age", "capped", "recent", "centres", "death-centres-drug"])
def test_splitting_rows_changes_nothing(name):
    drawn = draw_world(name, 1, 200)
    df, middle = drawn.df, (drawn.df["start"] + 2 * drawn.df["stop"]) / 3
    ends = {column: 0 for column in ("event", "death") if column in df}
    halves = pd.concat([df.assign(start=middle), df.assign(stop=middle, **ends)])
    assert_same_curves(fit_world(drawn, halves), fit_world(drawn).coefficients_, 1e-4)


@pytest.mark.parametrize("name", ["plain", "capped", "drug-for-frail", "death-1"])
def test_one_stratum_changes_nothing(name):
    drawn = draw_world(name, 1, 200)
    one = point_fit(drawn.df.assign(site="a"), drawn.fitter_args, **drawn.fit_args, strata="site")
    assert_same_curves(one, fit_world(drawn).coefficients_, 1e-6)


@pytest.mark.parametrize("name", ["visits", "arms", "death-centres-drug"])
def test_weights_are_repeated_subjects(name):
    drawn = draw_world(name, 2, 150)
    weights = 1 + drawn.df["id"] % 3
    weighted = point_fit(
        drawn.df.assign(w=weights), drawn.fitter_args, **drawn.fit_args, weights_col="w"
    )
    assert_same_curves(weighted, fit_world(drawn, repeated(drawn.df, weights)).coefficients_)


def test_a_stratums_own_clock_changes_nothing_but_the_scale():
    drawn = draw_world("centres", 0, 300)
    df, factor = drawn.df, drawn.df["centre"].map({"A": 1.0, "B": 0.5, "C": 0.25})
    hurried = fit_world(drawn, df.assign(start=df["start"] * factor, stop=df["stop"] * factor))
    # Only centre A now reaches the horizon, so the risks are on its scale.
    usual = fit_world(drawn)
    assert_same_curves(
        hurried, usual.coefficients_ + np.log([usual.baseline_mean_.iloc[-1, 0], 1, 1])
    )


def test_strata_in_a_list_are_crossed():
    drawn = draw_world("centres", 0, 300)
    df = drawn.df.assign(odd=drawn.df["id"] % 2)
    df["both"] = df["centre"] + df["odd"].astype(str)
    crossed = point_fit(df, formula="x1 + x2", strata=["centre", "odd"])
    assert_same_curves(crossed, point_fit(df, formula="x1 + x2", strata="both").coefficients_)


@pytest.mark.filterwarnings("ignore:There are no events")
def test_an_eventless_stratum_is_named():
    df = draw_world("centres", 0, 100).df
    with pytest.raises(DataError, match=r"no events in the stratum .*C.*subjects"):
        point_fit(df.assign(event=df["event"] * (df["centre"] != "C")), strata="centre")


@pytest.mark.parametrize("method", ["paper", "naive"])
def test_other_methods_take_the_joint_exposures(method):
    drawn = draw_world("recent", 0, 200)
    other, smoothed = fit_world(drawn, method=method), fit_world(drawn)
    pd.testing.assert_frame_equal(other.baseline_mean_, smoothed.baseline_mean_)
    assert not np.allclose(other.coefficients_, smoothed.coefficients_, atol=0.02)


def test_a_varying_column_in_the_formula_is_sent_to_time_varying():
    with pytest.raises(DataError, match=r"(?s)recent.*time_varying"):
        point_fit(draw_world("recent", 0, 100).df, formula="x1 + recent")
