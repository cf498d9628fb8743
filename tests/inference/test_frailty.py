import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines.exceptions import StatisticalWarning

from cohorts import cohort
from comparisons.studies import no_frailty
from helpers import point_fit, repeated
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from rqr_plugin.estimation.comparators.poisson import poisson_expected
from rqr_plugin.model.frailty import frailty_score

pytestmark = pytest.mark.filterwarnings("ignore:Every subject's follow-up ends")


def score(df, formula="x + arm", **schema):
    return frailty_score(prepare(df, Schema(**schema), formula))


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    ["strata", "drug after an event", "death after events", "capped at 2", "visits", "twins"],
)
def test_statistic_is_standard_without_frailty_and_large_with_it(world):
    null = [frailty_score(no_frailty.subjects(world, seed))[0] for seed in range(70)]
    # Three standard errors of a mean and of a spread, from 70 values.
    assert abs(np.mean(null)) < 0.36
    assert 0.75 < np.std(null) < 1.25
    assert frailty_score(no_frailty.subjects(world, 0, frailty=1.0))[1] < 0.01


def test_copies_within_a_cluster_add_no_evidence():
    df = no_frailty.draw("twins", 0, frailty=0.4)
    alone = score(df[df["id"] == df["twin"]])[0]
    assert score(df, cluster_col="twin")[0] == pytest.approx(alone, rel=0.05)
    assert score(df)[0] == pytest.approx(alone * np.sqrt(2), rel=0.05)
    assert score(df, cluster_col="id") == pytest.approx(score(df))


@pytest.mark.parametrize("world", no_frailty.WORLDS)
def test_weights_are_repeated_subjects(world):
    df = no_frailty.draw(world, 0, 90, frailty=0.3).reset_index(drop=True)
    df["w"], schema = 1 + df["id"] % 3, no_frailty.WORLDS[world]
    assert score(df, weights_col="w", **schema) == pytest.approx(
        score(repeated(df, df["w"]), **schema), rel=1e-3
    )


def test_totals_get_a_poisson_regression_with_a_rate_for_each_stratum():
    df = no_frailty.draw("totals", 0)
    subjects = prepare(df, Schema(event_coding="count", strata="site"), "x")
    X = pd.get_dummies(df["site"], dtype=float).assign(x=df["x"])
    theirs = sm.GLM(df["event"], X, sm.families.Poisson(), exposure=df["stop"]).fit().mu
    ours = poisson_expected(subjects.follow_up, subjects.design.X.T[1:], subjects.weights)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_one_event_at_most_and_no_covariates_cannot_show_frailty():
    df = no_frailty.draw("plain", 0).drop_duplicates("id")
    assert score(df, "1") == (0.0, 1.0)


@pytest.mark.filterwarnings("ignore:There are no events in", "ignore:.*alone in their stratum")
@pytest.mark.parametrize("world", ["plain", "capped at 2", "totals", "visits"])
def test_degenerate_data_give_numbers_in_silence(world):
    df, schema = no_frailty.draw(world, 0, 60), no_frailty.WORLDS[world]
    apart = df.assign(start=df["start"] + 9 * df["arm"], stop=df["stop"] + 9 * df["arm"])
    empty = df.assign(event=df["event"] * df["arm"])
    for data, strata in ((apart, None), (apart, "arm"), (empty, None), (empty, "arm"), (df, "id")):
        statistic, p = score(data, strata=strata, **schema)
        assert np.isfinite(statistic)
        assert 0.001 < p <= 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"hazard": 0.5}])
@pytest.mark.parametrize("dispersion", [0.3, 2.5])
def test_under_a_dispersion_the_statistic_is_standard_without_frailty(dispersion, options):
    def z(seed, spread=0.0):
        df = cohort(200, seed, dispersion=dispersion, spread=spread, **options)
        return frailty_score(prepare(df, Schema(), "x"), dispersion)[0]

    null = [z(seed) for seed in range(25)]
    assert abs(np.mean(null)) < 0.6
    assert 0.5 < np.std(null) < 1.4
    assert z(0, spread=1.0) > 2


def test_the_score_is_continuous_in_the_dispersion():
    subjects = prepare(cohort(200, spread=0.3), Schema(), "x")
    assert frailty_score(subjects, 1.001) == pytest.approx(
        frailty_score(subjects), rel=0.02, abs=1e-3
    )


def test_a_dispersion_with_follow_up_that_events_end_is_said_to_be_approximate():
    with pytest.warns(StatisticalWarning, match="An event ends the follow-up of 62%"):
        fit = point_fit(cohort(150, dispersion=0.4, most=3), {"dispersion": 0.4}, formula="x")
    with pytest.warns(StatisticalWarning, match="only approximate"):
        fit.frailty_test()
