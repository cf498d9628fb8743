"""Forecasts past follow-up."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from comparisons.support.designs import cut, from_times
from comparisons.support.worlds import WORLDS, draw_world
from helpers import point_fit
from rqr_plugin import DataError, RecurrentQuantileFitter

ZERO = pd.DataFrame({"x1": [0.0], "x2": [0]})


@pytest.mark.parametrize("baseline", ["nelson-aalen", "joint"])
def test_the_baseline_goes_on_at_its_late_rate_and_not_its_mean_one(baseline):
    # The rate is 8 until time 0.5, and 2 from then on.
    rng = np.random.default_rng(0)
    risks = rng.gamma(4, 1 / 4, 1500)
    times = [
        np.sort(np.interp(rng.random(m), [0, 0.8, 1], [0, 0.5, 1])) for m in rng.poisson(5 * risks)
    ]
    df = from_times(pd.DataFrame(index=range(1500)), times, np.ones(1500))
    fit = point_fit(df, {"baseline": baseline})
    found = fit.predict_cumulative_events(df.head(1), [0.7, 1, 2, 4], extrapolate=True)[0]
    assert found[0.7] == fit.predict_cumulative_events(df.head(1), 0.7).iloc[0, 0]
    assert found[2] - found[1] == pytest.approx(2, rel=0.12)
    assert found[4] - found[2] == pytest.approx(2 * (found[2] - found[1]))
    with pytest.raises(DataError, match="extrapolate=True"):
        fit.predict_future_events(df, 2)


def test_each_stratum_has_its_own_late_rate(world):
    arms = pd.DataFrame({"x1": 0, "x2": [0, 1]})
    found = world("arms")[0].predict_cumulative_events(arms, [1, 2], extrapolate=True)
    # The slopes of t^0.7 and t^1.8 in the middle of the last fifth of the time at risk.
    np.testing.assert_allclose(found.loc[2] / found.loc[1] - 1, [0.745, 1.52], rtol=0.12)


def test_death_goes_on_too(world):
    fit, truth = world("death-2")[0], WORLDS["death-2"]
    frailty = np.exp(truth.spread * ndtri((np.arange(2000) + 0.5) / 2000))
    risks, hazards = np.exp(truth.intercept) * frailty, truth.death_rate * frailty**truth.link
    assert fit.predict_alive(ZERO, 3, extrapolate=True).iloc[0, 0] == pytest.approx(
        np.exp(-3 * hazards).mean(), abs=0.06
    )
    assert fit.predict_cumulative_events(ZERO, 3, extrapolate=True).iloc[0, 0] == pytest.approx(
        np.mean(risks * -np.expm1(-3 * hazards) / hazards), rel=0.12
    )


def test_a_history_past_follow_up_is_used():
    new = draw_world("plain", 1, 1500).df
    fit = point_fit(cut(draw_world("plain", 0, 1500).df, 0.25))
    history = cut(new, 0.4)
    future = fit.predict_future_events(history, 0.6, extrapolate=True)["mean"]
    later = cut(new, 0.6).groupby("id")["event"].sum() - history.groupby("id")["event"].sum()
    assert future.sum() == pytest.approx(later.sum(), rel=0.15)
    rows = pd.DataFrame({"id": [1, 1, 2], "start": [0, 0.35, 0], "stop": [0.35, 0.4, 0.4]})
    risk = fit.predict_subject_risk(rows.assign(event=[1, 0, 0], x1=0, x2=0), extrapolate=True)
    assert risk.loc[1, "mean"] > 1.1 * risk.loc[2, "mean"]


@pytest.mark.parametrize("baseline", ["nelson-aalen", "joint"])
def test_intervals_carry_the_late_rates_error(baseline):
    # So far ahead a count has next to no Poisson noise: what its risk leaves is the late rate's.
    df = draw_world("plain", 0, 60).df
    fit = RecurrentQuantileFitter(baseline=baseline, n_bootstrap=20, n_jobs=1, random_state=0)
    stops = np.linspace(0, 1, 41)
    history = pd.DataFrame({"id": 1, "start": stops[:-1], "stop": stops[1:], "event": 1})
    history = history.assign(x1=2.0, x2=0)

    def spread(model):
        found = model.predict_future_events(history, 1000, alpha=0.2, extrapolate=True).loc[1]
        own = model.predict_subject_risk(history, alpha=0.2).loc[1]
        return (
            np.log(found["upper"] / found["lower"]) ** 2 - np.log(own["upper"] / own["lower"]) ** 2
        )

    assert abs(spread(point_fit(df, {"baseline": baseline}))) < 0.01
    # About 35 events set the late rate, so its log has an error near 1/√35 = 0.17.
    assert 0.08 < np.sqrt(spread(fit.fit(df))) / (2 * ndtri(0.9)) < 0.3
