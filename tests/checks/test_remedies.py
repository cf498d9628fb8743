"""Each piece of advice, followed on data with its fault, clears the flag and finds the truth."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from comparisons.support.check_cases import simulated
from comparisons.support.designs import broken, cut, from_times
from comparisons.support.histories import Process
from helpers import point_fit
from rqr_plugin import merge_episodes
from rqr_plugin.checks import samples

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_refits")]

N = 2500
TAUS = [0.3, 0.5, 0.7]
# The largest of nine errors, each with a standard error of 0.02 to 0.05.
CLOSE = 0.12


def checked(df, fitter=None, **fit_args):
    settings = {"horizon": 1.0, "n_jobs": 1, "random_state": 0} | (fitter or {})
    fit = point_fit(df, settings, **{"formula": "x1 + x2"} | fit_args)
    return fit, fit.check_assumptions(advice=False)


def error(fit, truth):
    return (fit.coefficients_at(TAUS) - truth).abs().max(axis=None)


def assert_mends(check, words, before, after, truth):
    assert before[1].summary["flagged"][check]
    assert words in before[1].advice[check]
    assert not after[1].summary["flagged"][check]
    assert error(after[0], truth) < CLOSE < error(before[0], truth)


def test_death_is_mended_by_terminal_col():
    drawn = simulated("death-2", 0, N)
    before, after = checked(drawn.df), checked(drawn.df, terminal_col="death")
    assert_mends("follow-up", "terminal_col=", before, after, drawn.curves(TAUS))
    assert "is not counted as leaving" in after[1].advice["follow-up"]


def test_a_second_kind_of_exit_is_mended_by_terminal_coding():
    drawn = simulated("death-2", 1, N)
    df = drawn.df.assign(death=drawn.df["death"] * np.where(drawn.df["id"] % 5, 2, 1))
    before, after = (
        checked(df, terminal_col="death", terminal_coding=codes) for codes in ([1], [1, 2])
    )
    assert_mends("follow-up", "terminal_coding=", before, after, drawn.curves(TAUS))


def test_a_cause_of_leaving_is_mended_by_the_formula():
    drawn = simulated("plain", 0, N, spread=0.3, tilt=0.0, intercept=1.7)
    x1 = drawn.df.groupby("id")["x1"].first()
    df = cut(drawn.df, 0.4 + np.random.default_rng(0).exponential(size=N) * np.exp(-1 - x1))
    before, after = checked(df, formula="x2"), checked(df)
    assert_mends("follow-up", "formula=", before, after, drawn.curves(TAUS))


def test_capped_follow_up_is_mended_by_the_joint_baseline():
    drawn = simulated("capped", 0, N)
    with pytest.warns(Warning, match="known to bias"):
        before = checked(drawn.df, {"baseline": "nelson-aalen"})
    after = checked(drawn.df, {"baseline": "joint"})
    assert_mends("follow-up", 'baseline="joint"', before, after, drawn.curves(TAUS))


def test_missing_last_rows_are_mended_by_adding_them():
    drawn = simulated("plain", 0, N)
    kept = (drawn.df["event"] == 1) | (drawn.df["start"] == 0)
    before, after = checked(drawn.df[kept]), checked(drawn.df)
    assert_mends("follow-up", "add a row", before, after, drawn.curves(TAUS))


def test_unlike_baselines_are_mended_by_strata():
    drawn = simulated("arms", 0, N)
    df = cut(drawn.df, pd.Series(np.random.default_rng(0).uniform(0.1, 1.3, N + 1)))
    before, after = checked(df), checked(df, strata="x2")
    assert_mends("baseline shape", "strata='x2'", before, after, drawn.curves(TAUS))
    assert '"baseline shape" looks like drift' in before[1].advice["steady risk"]


def test_a_waning_effect_of_a_number_is_mended_by_time_varying():
    drawn, rng = simulated("plain", 0, N), np.random.default_rng(0)
    x = drawn.df.groupby("id")[["x1", "x2"]].first()
    # After time 0.5, the effect of x1 is less by 0.6.
    early, late = (rng.poisson(drawn.risks * np.exp(fall * x["x1"]) / 2) for fall in (0, -0.6))
    times = [
        np.sort([*rng.random(a), *1 + rng.random(b)]) / 2 for a, b in zip(early, late, strict=True)
    ]
    df = from_times(x, times, np.ones(N))
    second = df[df["stop"] > 0.5].assign(
        start=lambda d: d["start"].clip(0.5), late=lambda d: d["x1"]
    )
    split = pd.concat([cut(df, 0.5).assign(late=0.0), second])
    before, after = checked(df), checked(split, time_varying=["late"])
    assert_mends("baseline shape", "time_varying=", before, after, drawn.curves(TAUS))
    assert after[0].time_varying_summary["coef"]["late"] == pytest.approx(-0.6, abs=0.06)


def test_bursts_are_mended_by_the_gap_that_is_advised():
    drawn = simulated("bursts", 0, 4 * N)  # the tails need more
    before = checked(drawn.df)
    gap = float(re.search(r"gap=([\d.]+)", before[1].advice["steady risk"])[1])
    with pytest.warns(UserWarning, match="[Mm]erged"):
        after = checked(merge_episodes(drawn.df, gap))
    # Two events in three begin an episode.
    truth = drawn.curves(TAUS) + np.log([2 / 3, 1, 1])
    assert_mends("steady risk", "come in bursts", before, after, truth)
    # One data set gives the tilt of x1 to 0.05, but that of x2 only to 0.09. The study of the
    # checks averages both over many.
    tilts = [fit.coefficients_at([0.1, 0.9])["x1"].diff().iloc[-1] for fit, _ in (before, after)]
    assert abs(tilts[0]) > 0.3
    assert abs(tilts[1]) < 0.15


def test_unrecorded_time_off_is_mended_by_taking_it_out():
    drawn = simulated("time-off", 0, N, process=Process(time_off=0.1))
    df = drawn.df.assign(start=drawn.df.groupby("id")["stop"].shift(fill_value=0.0))
    before = checked(df)
    gap = float(re.search(r"within ([\d.]+\d)", before[1].advice["steady risk"])[1])
    with pytest.warns(UserWarning, match="Merged 0"):
        after = checked(merge_episodes(df, gap))
    assert_mends("steady risk", "merge_episodes", before, after, drawn.curves(TAUS))


def test_even_spacing_is_mended_by_the_dispersion_that_is_advised():
    drawn = simulated("even", 0, N)
    before = checked(drawn.df)
    advice = before[1].advice["steady risk"]
    assert "merge_episodes" not in advice
    dispersion = float(re.search(r"with dispersion=([\d.]+\d)", advice)[1])
    after = checked(drawn.df, {"dispersion": dispersion})
    assert_mends("steady risk", "evenly spaced", before, after, drawn.curves(TAUS))


@pytest.mark.parametrize("dispersion", [0.6, 1.8, 3])
def test_no_dispersion_clears_the_flag_of_drift(dispersion):
    found = checked(simulated("drift", 0, N).df, {"dispersion": dispersion})[1]
    assert found.summary["flagged"]["steady risk"]
    assert "fit with dispersion" not in found.advice["steady risk"]


@pytest.mark.filterwarnings("ignore:The link between risk", "ignore:There are only 12 terminal")
def test_declaring_exits_does_not_clear_the_flag_unless_the_fit_allows_for_them():
    df = simulated("plain", 0, 300).df
    df = df[df["id"].isin(df.loc[df["stop"] == 1, "id"])]
    early = cut(df, 0.5).groupby("id")["event"].sum()
    ends = pd.Series(1.0, early.index)
    ends[early.nlargest(12).index] = np.linspace(0.5, 0.7, 12)
    df = cut(df, ends)
    df["left"] = (df["stop"] == df["id"].map(ends)) & (df["stop"] < 1)
    before, after = checked(df)[1], checked(df, terminal_col="left")[1]
    assert before.summary["flagged"]["follow-up"]
    assert "terminal_col" not in before.advice["follow-up"]
    assert after.summary["p"]["follow-up"] == pytest.approx(before.summary["p"]["follow-up"], 0.2)
    assert "held at 0" in after.advice["follow-up"]

    df = simulated("death-2", 0, 150).df
    ignored, declared = (
        checked(df, {"method": "naive"}, terminal_col=column)[1].summary["statistic"]["follow-up"]
        for column in (None, "death")
    )
    assert declared == pytest.approx(ignored, abs=0.3)


def test_gaps_do_not_excuse_capped_follow_up_from_a_conditional_baseline():
    df = simulated("capped", 0, 1000, process=Process(cap=3, time_off=0.01)).df
    with pytest.warns(Warning, match="known to bias"):
        found = checked(df, {"baseline": "nelson-aalen"})[1]
    assert 'baseline="joint"' in found.advice["follow-up"]
    assert not checked(df)[1].summary["flagged"]["follow-up"]


@pytest.mark.parametrize(
    ("world", "changes"),
    [
        ("recent", {}),
        ("plain", {"process": Process(effect=-1.5), "drug": "anyone", "intercept": 1.6}),
    ],
    ids=["after an event", "at any time"],
)
def test_a_state_that_changes_the_rate_is_mended_by_time_varying(world, changes):
    drawn = simulated(world, 0, N, **changes)
    before, after = checked(drawn.df), checked(drawn.df, **drawn.fit_args)
    assert_mends("steady risk", "time_varying=", before, after, drawn.curves(TAUS))


def test_groups_that_drift_apart_are_mended_by_strata():
    drawn = simulated("centres", 0, N)
    before, after = checked(drawn.df), checked(drawn.df, strata="centre")
    assert_mends("steady risk", "strata=", before, after, drawn.curves(TAUS))


def test_rows_that_run_past_death_are_mended_by_terminal_col():
    drawn = simulated("death-1", 0, N)
    df = drawn.df.assign(stop=drawn.df["stop"].mask(drawn.df["death"] == 1, 1.0))
    before, after = checked(df), checked(drawn.df, terminal_col="death")
    assert_mends("steady risk", "terminal_col=", before, after, drawn.curves(TAUS))


def test_counts_recorded_up_to_a_limit_are_mended_by_ending_there(few_refits, monkeypatch):
    drawn = simulated("plain", 0, N)
    earlier = drawn.df.groupby("id")["event"].cumsum() - drawn.df["event"]
    df = drawn.df.assign(event=drawn.df["event"] * (earlier < 4))
    given = [(df, {}), (df[earlier < 4], {"baseline": "joint"})]
    # A few of the subjects are enough for the check, and far quicker.
    monkeypatch.setattr(samples, "MOST_SUBJECTS", 400)
    before, after = (checked(*each) for each in given)
    assert "random sample of" in after[1].advice["counts"]
    assert_mends("counts", 'baseline="joint"', before, after, drawn.curves(TAUS))


def test_crossing_is_mended_by_a_spline(few_refits):
    df = broken("crossing", 0)
    fits = [checked(df, {"horizon": None}, formula=f) for f in ("x1", "bs(x1, df=4)")]
    assert [found.summary["flagged"]["crossing"] for _, found in fits] == [True, False]
    assert "bs(x, df=4)" in fits[0][1].advice["crossing"]
    x, taus = pd.DataFrame({"x1": [0.1, 0.3, 0.5, 0.7]}), np.array([0.1, 0.9])
    truth = 3 + np.outer(ndtri(taus), 0.05 + 2 * x["x1"] ** 4)
    before, after = (
        np.abs(np.log(fit.predict_risk_quantiles(x, taus)) - truth).max(axis=None)
        for fit, _ in fits
    )
    assert after < 0.15 < before
