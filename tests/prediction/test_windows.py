"""Predictions by stratum, along a path, and over a window of time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from comparisons.support.designs import cut
from comparisons.support.worlds import CENTRE_POWERS, CENTRE_SCALES, draw_world
from helpers import point_fit
from rqr_plugin import DataError

ZERO = pd.DataFrame({"x1": [0.0], "x2": [0]})
LOGNORMAL = np.exp(0.65**2 / 2)  # the worlds' mean risk over their median, where x2 is 0


def test_each_stratum_has_its_own_baseline(world):
    fit, _ = world("centres")
    new, times = pd.DataFrame({"x1": 0.0, "x2": 0, "centre": list("CAB")}), np.array([0.5, 1.0])
    truth = np.e * LOGNORMAL * CENTRE_SCALES * times[:, None] ** CENTRE_POWERS
    np.testing.assert_allclose(
        fit.predict_cumulative_events(new, times), truth[:, [2, 0, 1]], rtol=0.15
    )


def test_a_stratum_in_the_formula_changes_the_timing(world):
    found = world("arms")[0].predict_cumulative_events(pd.DataFrame({"x1": 0, "x2": [0, 1]}))
    np.testing.assert_allclose(found.asof(0.4) / found.iloc[-1], [0.4**0.7, 0.4**1.8], atol=0.03)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (ZERO, "no column 'centre'"),
        (ZERO.assign(centre="D"), "no baseline for the stratum 'centre = D'.*'centre = A'"),
        (ZERO.assign(centre=None), "'centre' has missing values"),
    ],
)
def test_a_stratum_must_be_known(world, new, message):
    fit, _ = world("centres")
    with pytest.raises(DataError, match=message):
        fit.predict_cumulative_events(new, 0.5)
    with pytest.raises(DataError, match=message):
        fit.score(new.assign(id=1, start=0, stop=0.5, event=0))


def test_a_stratum_is_predicted_only_as_far_as_it_was_watched():
    df = draw_world("centres", 0, 300).df
    df = cut(df, (df.groupby("id")["centre"].first() == "A").map({True: 0.5, False: 1.0}))
    fit, new = point_fit(df, strata="centre"), pd.concat([ZERO] * 2).assign(centre=["A", "B"])
    assert fit.predict_cumulative_events(new).index[-1] == 0.5
    assert fit.predict_cumulative_events(new.tail(1)).index[-1] == 1
    with pytest.raises(DataError, match=r"stratum 'centre = A', which ends at 0\.5"):
        fit.predict_cumulative_events(new, 0.8)


@pytest.mark.parametrize("name", ["centres", "drug-at-event", "visits", "age", "time-off"])
def test_histories_get_the_fits_exposures(world, name):
    fit, drawn = world(name)
    assert fit.score(drawn.df.sample(frac=1, random_state=0)) == pytest.approx(
        fit.subjects_["log-likelihood"].mean()
    )


def test_a_path_multiplies_the_rate_from_each_start(world):
    fit, _ = world("drug-at-event")
    path = pd.DataFrame({"id": "a", "start": [0.6, 0, 0.3], "drug": [0, 0, 1], "x1": 0.0, "x2": 0})
    both = pd.concat([path, ZERO.assign(id="b", start=0, drug=1)])
    found = fit.predict_cumulative_events(both, [0.2, 0.5, 0.9])
    ratio, rate = np.exp(-0.7), np.exp(1.3) * LOGNORMAL
    truth = [[0.2, 0.2 * ratio], [0.3 + 0.2 * ratio, 0.5 * ratio], [0.6 + 0.3 * ratio, 0.9 * ratio]]
    np.testing.assert_allclose(found, rate * np.array(truth), rtol=0.12)

    def held(drug, since, until):
        return fit.predict_cumulative_events(ZERO.assign(drug=drug), until, since=since).iloc[0, 0]

    assert fit.predict_cumulative_events(path, 0.9, since=0.4).iloc[0, 0] == pytest.approx(
        held(1, 0.4, 0.6) + held(0, 0.6, 0.9)
    )


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ({"start": [0.5, 0.7], "drug": [1, 0]}, r"begins at 0\.5.*id 1"),
        ({"start": [0, 0], "drug": [1, 0]}, "two values at one time"),
        ({"drug": [1, 0]}, "Say in column 'start'"),
        ({"start": [0, None], "drug": [1, 0]}, "missing values"),
        ({"start": [0]}, "no column 'drug'"),
    ],
)
def test_unclear_paths_are_refused(world, path, message):
    with pytest.raises(DataError, match=message):
        world("drug-at-event")[0].predict_at_least(pd.DataFrame(path).assign(id=1, x1=0, x2=0), 2)


def test_the_future_keeps_the_last_values_unless_a_path_changes_them(world):
    fit, _ = world("drug-at-event")
    rows = {"id": [1, 1, 2], "start": [0, 0.2, 0], "stop": [0.2, 0.5, 0.5], "event": [1, 0, 0]}
    history = pd.DataFrame(rows).assign(drug=[0, 1, 0], x1=0.0, x2=0)
    risk, ratio = fit.predict_subject_risk(history)["mean"], fit.time_varying_summary["exp(coef)"]
    a, b, c = np.interp([0.5, 0.7, 0.9], fit.baseline_mean_.index, fit.baseline_mean_.iloc[:, 0])
    kept = fit.predict_future_events(history, 0.9)["mean"]
    np.testing.assert_allclose(kept, risk * (c - a) * np.array([ratio.item(), 1]))
    path = pd.DataFrame({"id": [2], "start": 0.7, "drug": 1})
    changed = fit.predict_future_events(history, 0.9, path=path)["mean"]
    np.testing.assert_allclose(changed, [kept[1], risk[2] * (b - a + (c - b) * ratio.item())])
    with pytest.raises(DataError, match=r"no history \(id 3\)"):
        fit.predict_future_events(history, 0.9, path=path.assign(id=3))
    with pytest.raises(ValueError, match="this fit has none"):
        world("centres")[0].predict_future_events(history.assign(centre="A"), 0.9, path=path)


def test_a_year_of_age(world):
    fit, _ = world("age")
    for age in (50, 60, 80):
        truth = np.exp(4.7) * LOGNORMAL * (2 * age + 1) / (90**2 - 40**2)
        found = fit.predict_cumulative_events(ZERO, age + 1, since=age).iloc[0, 0]
        assert found == pytest.approx(truth, rel=0.25)
    # A subject not yet watched has the same future, from the age at which its row stands.
    history = ZERO.assign(id=1, start=80, stop=80, event=0)
    assert fit.predict_future_events(history, 81).loc[1, "mean"] == pytest.approx(found)
    assert fit.predict_survival_function(ZERO, since=40).iloc[0, 0] == 1
    with pytest.raises(DataError, match="not counted from since"):
        fit.predict_cumulative_events(ZERO, 55, since=60)


def test_a_late_origin_is_stated_and_earlier_times_are_refused(clean, capsys):
    fit = point_fit(clean.assign(start=clean["start"] + 50, stop=clean["stop"] + 50))
    expected = point_fit(clean).predict_cumulative_events(ZERO, 100).to_numpy()
    np.testing.assert_allclose(fit.predict_cumulative_events(ZERO, 150, since=50), expected)
    with pytest.warns(StatisticalWarning, match="counts from time 50.*since=50"):
        np.testing.assert_allclose(fit.predict_cumulative_events(ZERO, 150), expected)
    for arguments in ({"times": 49}, {"times": 100, "since": 49, "extrapolate": True}):
        with pytest.raises(DataError, match="begins at 50: 49"):
            fit.predict_survival_function(ZERO, **arguments)
    early = ZERO.assign(id=1, start=0, stop=30, event=1)
    with pytest.warns(StatisticalWarning), pytest.raises(DataError, match="begins at 50: 30"):
        fit.predict_future_events(early, 100)
    fit.print_summary()
    assert "from time 50 to" in capsys.readouterr().out


def test_a_far_horizon_does_not_make_its_time_predictable():
    with pytest.warns(StatisticalWarning, match="beyond the longest"):
        fit = point_fit(draw_world("plain", 0, 100).df, {"horizon": 5})
    with pytest.raises(DataError, match=r"ends at 1: 5.*extrapolate=True"):
        fit.predict_cumulative_events(ZERO, 5)


@pytest.mark.filterwarnings("ignore:The fit covers")
def test_score_is_not_improved_by_rows_outside_follow_up(world):
    fit, drawn = world("centres")
    some = drawn.df.query("id < 20")
    outside = some.assign(id=-some["id"], start=some["start"] + 2, stop=some["stop"] + 2)
    with pytest.raises(DataError, match="nothing to score"):
        fit.score(outside)
    with pytest.warns(StatisticalWarning, match="left out of the score"):
        assert fit.score(pd.concat([some, outside])) == pytest.approx(fit.score(some))


def test_a_count_across_the_end_of_follow_up_is_not_taken_for_none(world):
    fit, _ = world("visits")
    rows = pd.DataFrame({"id": 1, "start": [0, 0.3], "stop": [0.3, 1.5], "event": [1, 9]})
    with pytest.warns(StatisticalWarning, match="not used"):
        found = fit.predict_subject_risk(rows.assign(x1=0, x2=0))
    pd.testing.assert_frame_equal(found, fit.predict_subject_risk(rows.head(1).assign(x1=0, x2=0)))


def test_saved_models_predict_the_same(world):
    fit, drawn = world("death-centres-drug", 300, 4)
    saved, history = pickle.loads(pickle.dumps(fit)), cut(drawn.df.query("id < 9"), 0.4)
    history["death"] *= history["stop"] < 0.4
    for predict in (
        lambda model: model.predict_at_least(history, 2, [0.5, 2], since=0.1, extrapolate=True),
        lambda model: model.predict_alive(history),
        lambda model: model.predict_subject_risk(history),
        lambda model: model.predict_future_events(history, 2, extrapolate=True),
        lambda model: model.subjects_,
    ):
        pd.testing.assert_frame_equal(predict(saved), predict(fit))
