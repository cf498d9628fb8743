"""Late entry, strata, time-varying covariates and death, against their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from helpers import assert_counts_match
from rqr_plugin import simulate

POWERS = {"A": 0.7, "B": 1.8}


def curves(taus):
    return np.outer(taus, [2, 0, 0]) + np.array([0, 0.5, -0.5])


def draw(n=6000, **options):
    df, truth = simulate(curves, n, random_state=0, return_truth=True, **options)
    return df.join(truth.risks, on="id"), truth


def test_events_have_their_rate_with_everything_at_once():
    entry = np.linspace(0, 0.5, 6000)
    df, truth = draw(
        entry=entry,
        strata="centre",
        baseline={name: lambda t, p=power: p * t**p for name, power in POWERS.items()},
        time_varying={"drug": -0.7, "dose": 0.4},
        terminal={"log risk": 1},
    )
    assert truth.time_varying.to_dict() == {"drug": -0.7, "dose": 0.4}
    power = df["centre"].map(POWERS)
    rate = df["risk"] * np.exp(-0.7 * df["drug"] + 0.4 * df["dose"]) * power
    expected = rate * (df["stop"] ** power - df["start"] ** power)
    assert_counts_match(df["event"], expected, [df["centre"], df["drug"], df["dose"]])
    assert_counts_match(df["event"], expected, [df["centre"], df["start"] > 0.4])

    by_id = df.groupby("id")
    np.testing.assert_array_equal(by_id["start"].first(), entry[df["id"].unique() - 1])
    assert (df["start"] == by_id["stop"].shift().fillna(df["start"])).all()
    assert (df["stop"] > df["start"]).all()
    assert by_id["drug"].diff().dropna().isin([0, 1]).all()
    assert df["death"].sum() == by_id["death"].last().sum() > 0


def test_a_covariate_can_be_the_stratum():
    df, _ = draw(strata="x2", baseline={1: np.square, 0: np.sqrt}, censoring=1)
    # Under the baseline t^p, an event's mean time is p / (p + 1).
    times = df[df["event"] == 1].groupby("x2")["stop"].mean()
    assert times.tolist() == pytest.approx([1 / 3, 2 / 3], abs=0.01)


@pytest.mark.parametrize("link", [2, 0, -0.5])
def test_an_exponential_regression_finds_the_terminal_effects(link):
    df, truth = draw(terminal={"log risk": link, "x2": -0.3}, terminal_share=0.4)
    last = df.groupby("id").last()
    assert last["death"].mean() == pytest.approx(0.4, abs=0.02)
    assert truth.terminal.to_dict() == {"x1": 0, "x2": -0.3, "log risk": link}
    X = last.assign(**{"log risk": np.log(last["risk"])})[truth.terminal.index].assign(one=1)
    fit = sm.Poisson(last["death"], X, exposure=last["stop"]).fit(disp=False)
    assert ((fit.params - truth.terminal) / fit.bse).abs().max() < 3.5


def test_only_survivors_enter():
    df, truth = draw(terminal={"log risk": 0}, terminal_share=0.75, entry=0.5, censoring=1)
    # A quarter live to time 1, so half live to time 0.5.
    assert df["id"].nunique() / len(truth.risks) == pytest.approx(0.5, abs=0.02)


def test_the_truth_is_empty_where_nothing_was_asked():
    df, truth = simulate(n=5, return_truth=True, random_state=0)
    pd.testing.assert_index_equal(
        df.columns, pd.Index(["id", "start", "stop", "event", "x1", "x2"])
    )
    assert truth.terminal.empty
    assert truth.time_varying.empty
