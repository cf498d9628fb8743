"""Predictions say when they ignore a ceiling on events, or time off risk."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from helpers import point_fit

NEW = pd.DataFrame({"x1": [0.0], "x2": [0]})


@pytest.fixture(scope="module")
def diary():
    """One yes or no a day for 30 days. Where x2 is 1, few days have an event."""
    rng = np.random.default_rng(0)
    subject, day = np.divmod(np.arange(100 * 30), 30)
    chances = rng.beta(3, 2, 100)[subject] * np.where(subject % 2, 0.05, 1)
    rows = {"id": subject, "start": day, "stop": day + 1, "x2": subject % 2}
    df = pd.DataFrame(rows | {"event": 1 * (rng.random(len(day)) < chances)})
    with pytest.warns(StatisticalWarning, match="ceiling"):
        return point_fit(df), df


def test_a_ceiling_is_named_by_predictions_that_come_near_it_or_pass_it(diary):
    fit, df = diary
    history = df.query("id < 4 and stop <= 10")
    for predict, message in (
        (lambda: fit.predict_at_least(NEW, 29, 28), "ceiling of 28 .* 29, which is beyond"),
        (lambda: fit.predict_cumulative_events(NEW, 17, since=10), "ceiling of 7 .* near"),
        (lambda: fit.predict_future_events(history, 30), "ceiling of 20"),
        (lambda: fit.predict_risk_quantiles(NEW, 0.9), "ceiling of 30"),
        (lambda: fit.absolute_effects("x2", 28), "ceiling of 28"),
    ):
        with pytest.warns(StatisticalWarning, match=message):
            predict()
    assert fit.predict_cumulative_events(NEW.assign(x2=1), 28).iloc[0, 0] < 3
    assert fit.predict_at_least(NEW, 3, 28).iloc[0, 0] > 0.9
    assert fit.predict_survival_function(NEW.assign(x2=1)).iloc[-1, 0] > 0.2


def test_counts_in_time_at_risk_say_so(world):
    fit, drawn = world("time-off")
    for predict in (
        lambda: fit.predict_cumulative_events(NEW, 0.5),
        lambda: fit.predict_at_least(NEW, 2, 0.5),
        lambda: fit.prediction_intervals(NEW, 0.5),
        lambda: fit.predict_future_events(drawn.df.query("id < 3"), 1),
        lambda: fit.absolute_effects("x2", 0.5),
    ):
        with pytest.warns(StatisticalWarning, match="counts events in time at risk"):
            found = predict()
    assert "always at risk" in found.attrs["note"]
    assert "always at risk" in fit.plot_partial_effects_on_outcome("x2", [0, 1]).get_ylabel()
    # The first event comes before any time off.
    assert fit.predict_at_least(NEW, 1, 0.5).equals(1 - fit.predict_survival_function(NEW, 0.5))
