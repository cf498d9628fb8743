"""The range of dispersions that the spacing of events allows."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from comparisons.support.check_cases import SOUND, simulated
from comparisons.support.spacing_worlds import draw_spaced
from helpers import point_fit, repeated
from rqr_plugin.checks.dispersion import dispersion_range, squared_difference_of_halves
from rqr_plugin.checks.steady import steadiness


def estimates(fit):
    found = dispersion_range(fit._model)
    return [each and each.estimate for each in (found.short, found.long)]


def test_the_halves_of_poisson_events_differ_as_a_binomials_do():
    counts = np.array([0, 1, 2, 7, 1000])
    assert squared_difference_of_halves(counts, np.ones(1))[0] == pytest.approx(counts)


def test_the_halves_match_points_drawn_on_a_circle():
    rng = np.random.default_rng(0)
    points = (rng.dirichlet([0.4] * 5, 40_000).cumsum(axis=1) + rng.random((40_000, 1))) % 1
    drawn = np.mean((2 * np.sum(points < 0.5, axis=1) - 5) ** 2)
    found = squared_difference_of_halves(np.array([5]), np.array([2.5])).item()
    assert found == pytest.approx(drawn, rel=0.02)


@pytest.mark.parametrize(
    ("world", "truth"), [("Poisson", 1), ("even, gamma", 0.25), ("clumped, gamma", 2)]
)
def test_the_range_holds_the_truth_and_1_and_little_else(world, truth):
    df = draw_spaced(world, 0, 1500, 3)
    lowest, highest = (fit := point_fit(df)).dispersion_range_
    assert 0.65 * min(truth, 1) < lowest <= min(truth, 1)
    assert max(truth, 1) <= highest < 1.35 * max(truth, 1)
    assert estimates(fit)[0] == pytest.approx(truth, rel=0.15)
    assert not steadiness(point_fit(df, {"dispersion": truth})._model).fails
    assert steadiness(point_fit(df, {"dispersion": 2.5 * truth})._model).clear


def test_drift_moves_the_long_scale_alone():
    short, long = estimates(point_fit(draw_spaced("drift", 0, 1000, 3)))
    assert short == pytest.approx(1, abs=0.2)
    assert long > 1.5


@pytest.mark.parametrize("visits", [4, 12])
@pytest.mark.parametrize("world", ["even, gamma", "short bursts"])
def test_rounded_times_do_not_pull_the_long_scale_towards_1(world, visits):
    df = draw_spaced(world, 0, 1500, 3)
    df = df[df["id"].isin(df.loc[df["stop"] == 1, "id"])]
    # The middle of follow-up falls inside a step, where placing events at random would matter.
    edges = np.append(0, np.linspace(1 / (visits - 1), 1, visits - 1))
    rounded = df.assign(**{t: edges[edges.searchsorted(df[t])] for t in ("start", "stop")})
    rounded = rounded[(rounded["stop"] > rounded["start"]) | (rounded["event"] > 0)]
    exact, coarse = (estimates(point_fit(each))[1] for each in (df, rounded))
    assert coarse == pytest.approx(exact, abs=0.3 * abs(exact - 1))


def test_counts_at_visits_give_the_long_scale_alone():
    found = np.array([estimates(SOUND["visits"](seed, 1000).fit()) for seed in range(3)], float)
    assert np.isnan(found[:, 0]).all()
    assert found[:, 1].mean() == pytest.approx(1, abs=0.15)


def test_few_subjects_with_three_events_give_a_wide_range_that_says_so():
    with pytest.warns(StatisticalWarning, match="few subjects have three events"):
        lowest, highest = point_fit(draw_spaced("Poisson", 0, 150, 0.6)).dispersion_range_
    assert lowest < 0.6
    assert highest > 1.6


@pytest.mark.filterwarnings("ignore")
def test_totals_alone_have_no_range():
    rows = simulated("plain", 0, 100).df.groupby("id", as_index=False)
    df = rows.agg({"start": "min", "stop": "max", "event": "sum", "x1": "first"})
    assert point_fit(df, event_coding="count").dispersion_range_ is None


def test_frequency_weights_are_repeated_subjects():
    df = draw_spaced("short bursts", 0, 300, 3)
    weights = 1 + df["id"] % 3
    weighted = point_fit(df.assign(w=weights), weights_col="w")
    assert estimates(weighted) == pytest.approx(estimates(point_fit(repeated(df, weights))), 0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_advice_on_real_data_names_only_what_is_there(real, no_refits):
    advice = {
        name: pd.Series(
            point_fit(real.load(name), **real.suited(name)).check_assumptions(advice=False).advice
        )
        for name in ("reduce", "migraine")
    }
    assert "merge_episodes" not in advice["reduce"]["steady risk"]
    assert "ceiling" in advice["migraine"]["steady risk"]
    assert not advice["migraine"].str.contains("drift", case=False).any()
