"""Predictions with death, for subjects and strata that enter late."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from cohorts import cohort
from helpers import point_fit
from rqr_plugin import MeanCumulativeFitter
from rqr_plugin.prediction.population import population_mean

pytestmark = pytest.mark.filterwarnings("ignore:Subjects who enter late")

LATE = pd.DataFrame({"site": ["late"]})


def two_waves(delay, end=1.0):
    early, late = cohort(300, 1, hazard=1.0, end=end), cohort(300, 2, hazard=1.0)
    late = late.assign(id=late["id"] + 300, start=late["start"] + delay, stop=late["stop"] + delay)
    return pd.concat([early.assign(site="early"), late.assign(site="late")])


@pytest.mark.parametrize("end", [1.0, 2.0])
def test_a_stratum_that_opens_late_faces_death_from_its_opening(end):
    df = two_waves(1, end)
    fit = point_fit(df, formula="1", strata="site", terminal_col="death")
    seen = df.query("site == 'late' and stop <= 1.5")[["event", "death"]].sum() / 300
    for predict, observed in (
        (fit.predict_cumulative_events, seen["event"]),
        (fit.predict_alive, 1 - seen["death"]),
    ):
        with pytest.warns(StatisticalWarning, match="since=1"):
            default = predict(LATE, 1.5).iloc[0, 0]
        assert default == pytest.approx(observed, rel=0.08)
        for since in (1, 1 + 1e-6):
            assert predict(LATE, 1.5, since=since).iloc[0, 0] == pytest.approx(default, rel=1e-4)

    times, observed = (
        np.array([0.5, 1.0, 1.5]),
        MeanCumulativeFitter().fit(df, terminal_col="death"),
    )
    np.testing.assert_allclose(population_mean(fit._model, times), observed.predict(times), 0.1)


def test_predictions_do_not_jump_when_a_wave_enters_or_leaves():
    fit = point_fit(two_waves(0.5), formula="1", terminal_col="death")
    for when in (0.5, 1.0):
        before, after = (
            fit.predict_cumulative_events(LATE, 1.4, since=when + step).iloc[0, 0]
            for step in (-1e-6, 1e-6)
        )
        assert before == pytest.approx(after, rel=1e-3)


def test_if_alive_keeps_the_condition_of_being_alive_at_the_start():
    fit = point_fit(cohort(300, 0, hazard=1.0), formula="1", terminal_col="death")
    for predict in (
        fit.predict_cumulative_events,
        lambda *a, **k: fit.predict_at_least(a[0], 1, a[1], **k),
    ):
        really, if_alive = (
            predict(LATE, 0.501, since=0.5, if_alive=x).iloc[0, 0] for x in (False, True)
        )
        assert if_alive == pytest.approx(really, rel=0.005)
