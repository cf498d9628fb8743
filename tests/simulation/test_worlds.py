"""The worlds of comparisons/support/worlds.py, against their definitions written out afresh."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from comparisons.support.worlds import WORLDS, draw_world
from helpers import assert_counts_match

N = 6000
NOT_POISSON = ("bursts", "even", "drift")
DEATHS = [name for name in WORLDS if name.startswith("death")]


@cache
def world(name):
    drawn = draw_world(name, 0, N)
    df = drawn.df.join(drawn.risks, on="id")
    by_id = df.groupby("id")
    last_event = df["stop"].where(df["event"] > 0).groupby(df["id"]).ffill()
    return drawn, df.assign(
        before=by_id["event"].cumsum() - df["event"],
        since=df["start"] - last_event.groupby(df["id"]).shift(),
    )


def baseline(name, df, t):
    """The baseline mean on the scale that a fit reports."""
    if name == "age":
        origin = df["start"].min()
        return (t**2 - origin**2) / (85**2 - origin**2)
    if "centre" in df:
        scale = df["centre"].map({"A": 0.5, "B": 1.0, "C": 2.5})
        typical = np.exp(np.log(scale).groupby(df["id"]).first().mean())
        return scale / typical * t ** df["centre"].map({"A": 0.7, "B": 1.0, "C": 1.6})
    return t ** {"visits": 0.6, "arms": 0.7 + 1.1 * df["x2"]}.get(name, 1)


@pytest.mark.parametrize("name", WORLDS)
def test_rows_and_risks(name):
    drawn, df = world(name)
    pd.testing.assert_frame_equal(draw_world(name, 1, 30).df, draw_world(name, 1, 30).df)
    assert df["id"].nunique() == N
    assert 1 < df["event"].sum() / N < 5
    assert (df["stop"] > df["start"]).all()
    assert not (df["start"] < df.groupby("id")["stop"].shift()).any()
    assert df["start"].min() < drawn.fitter_args["horizon"] <= df["stop"].max()

    subjects = df.groupby("id").first()
    if name == "death-late-entry":
        # The others are survivors, and so less frail than the truth.
        assert np.log(subjects["risk"]).groupby(subjects["start"] > 0.3).mean().diff()[True] < -0.05
        subjects = subjects[subjects["start"] == 0]
    quantiles = subjects[["x1", "x2"]].assign(Intercept=1) @ drawn.curves([0.1, 0.5, 0.9]).T
    above = quantiles.sub(np.log(subjects["risk"]), axis=0)
    if name == "death-no-frailty":
        np.testing.assert_allclose(above, 0, atol=1e-12)
    else:
        assert (above > 0).mean().tolist() == pytest.approx([0.1, 0.5, 0.9], abs=0.03)


@pytest.mark.parametrize("name", [name for name in WORLDS if name not in NOT_POISSON])
def test_events_have_the_true_rate(name):
    drawn, df = world(name)
    rate = df["risk"] * np.exp(sum(df[z] * effect for z, effect in drawn.effects.items()))
    expected = rate * (baseline(name, df, df["stop"]) - baseline(name, df, df["start"]))
    late, frail = (df[column] > df[column].median() for column in ("start", "risk"))
    for group in (late, frail, df["before"] > 0, *(df[z] for z in drawn.effects)):
        assert_counts_match(df["event"], expected, [group, df["x2"]])


@pytest.mark.parametrize("name", DEATHS)
def test_deaths_have_the_true_hazard(name):
    drawn, df = world(name)
    assert df["death"].sum() == df.groupby("id")["death"].last().sum()
    assert 0.3 < df["death"].sum() / N < 0.4
    truth = pd.Series(drawn.terminal | {"before": 0.3 * (name == "death-jumps")})
    linked = drawn.link * np.log(df["risk"])
    X = df[truth.index].assign(one=1)
    if name != "death-no-frailty":
        X["linked"], truth["linked"] = np.log(df["risk"]), 0.0
    fit = sm.Poisson(df["death"], X, offset=linked + np.log(df["stop"] - df["start"]))
    found = fit.fit(disp=False)
    assert ((found.params - truth) / found.bse).abs().max() < 3.5


def test_follow_up_is_what_each_name_says():
    ages = world("age")[1].groupby("id")
    np.testing.assert_allclose(ages["stop"].last() - ages["start"].first(), 0.02 * 50)
    capped = world("capped")[1]
    assert capped["before"].max() == 2
    off = world("time-off")[1]
    np.testing.assert_allclose(off["since"].dropna(), 0.05)
    visits = world("visits")[1]
    assert visits["event"].max() > 5
    each = visits.groupby("x2").size() / visits.groupby("x2")["id"].nunique()
    assert each.tolist() == pytest.approx([2, 4], abs=0.1)


def test_covariates_vary_as_each_name_says():
    recent = world("recent")[1]
    assert (recent["recent"] == (recent["since"] < 0.1 - 1e-9)).all()
    assert (recent["since"] + recent["stop"] - recent["start"])[
        recent["recent"] == 1
    ].max() < 0.1001
    at_event = world("drug-at-event")[1]
    assert (at_event["drug"] == (at_event["before"] > 0)).all()
    frail = world("drug-for-frail")[1].groupby("id").last()
    started = frail.groupby(frail["risk"] > frail["risk"].median())["drug"].mean()
    assert started[True] > started[False] + 0.2


@pytest.mark.parametrize("name", NOT_POISSON)
def test_artefacts_have_flat_slopes_and_keep_the_mean(name):
    drawn, df = world(name)
    assert (drawn.curves([0.1, 0.9]).nunique() == [2, 1, 1]).all()
    whole = df[df.groupby("id")["stop"].transform("max") == 1].groupby("id")
    assert whole["event"].sum().sum() / whole["risk"].first().sum() == pytest.approx(1, abs=0.06)


def test_artefacts_depart_from_poisson_as_each_name_says():
    def soon(name):
        df = world(name)[1].query("event == 1")
        return ((df["stop"] - df["start"] < 0.015) & (df["before"] > 0)).mean()

    def halves(name):
        """The variance of the first half's count given the total, over the binomial's."""
        df = world(name)[1].query("event == 1")
        end = world(name)[1].groupby("id")["stop"].max()
        early = (df["stop"] < df["id"].map(end) / 2).groupby(df["id"])
        return ((early.sum() - early.size() / 2) ** 2).sum() / (len(df) / 4)

    assert (soon("bursts") - soon("plain")) / (1 - soon("plain")) == pytest.approx(1 / 3, abs=0.03)
    assert soon("even") < soon("plain") / 5
    assert halves("plain") == pytest.approx(1, abs=0.1)
    assert halves("even") < 0.7 < 1.3 < halves("drift")
