import pickle

import numpy as np
import pandas as pd
import pytest

from comparisons.studies import no_frailty
from fitters.mean_cases import CASES, STORED, TIMES, frail, from_r
from helpers import frame, repeated
from rqr_plugin import (
    MeanCumulativeFitter,
    ProportionalIntensityFitter,
    compare_mean_functions,
    plot_events,
)
from rqr_plugin.estimation.comparators.mean_function import mean_function


def fitted(df, **arguments):
    return MeanCumulativeFitter().fit(df, **arguments)


def assert_agrees(case, theirs):
    data, arguments = CASES[case]
    fit = fitted(frail(**data), **arguments)
    np.testing.assert_allclose(fit.predict(TIMES), theirs["mean"], rtol=1e-9)
    # A death's influence is over Y - 1, the derivative of Kaplan-Meier. mets has Y.
    errors = fit.standard_errors_.iloc[:, 0].asof(TIMES)
    np.testing.assert_allclose(errors, theirs["se"], rtol=2e-3 if "mets" in case else 1e-9)


@pytest.mark.parametrize("case", CASES)
def test_stored_numbers_from_r(case):
    assert_agrees(case, pd.read_csv(STORED).query("case == @case"))


@pytest.mark.r
@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_against_r(case, needs_r_package):
    if "mets" in case:
        needs_r_package("mets")
    assert_agrees(case, from_r(case))


def test_an_event_tied_with_a_death_counts_in_full():
    # Nobody is censored before time 4, so the mean and its error are those of the three counts.
    df = frame((1, 0, 2, 1), (2, 0, 2, 1), (2, 2, 3, 1), (2, 3, 4, 0), (3, 0, 4, 0))
    fit = fitted(df.assign(death=[1, 0, 0, 0, 0]), terminal_col="death")
    np.testing.assert_allclose(fit.predict([1, 2, 3, 4]), [0, 2 / 3, 1, 1])
    assert fit.standard_errors_.iloc[-1, 0] == pytest.approx(np.std([1, 2, 0]) / np.sqrt(3))


def test_a_gap_is_time_at_risk_of_death_but_not_of_events():
    # At time 2, one of 3 dies. At time 3, subject 2 is away, so the event is one among 1.
    df = frame((1, 0, 2, 2), (2, 0, 1, 0), (2, 4, 5, 0), (3, 0, 3, 1), (3, 3, 5, 0))
    fit = fitted(df, event_coding=[1], terminal_col="event", terminal_coding=[2])
    assert fit.predict(5) == pytest.approx(2 / 3)


@pytest.mark.filterwarnings("ignore:.*(clusters|between visits)")
@pytest.mark.parametrize("clusters", [None, "home"])
@pytest.mark.parametrize("visits", [False, True])
def test_errors_are_the_infinitesimal_jackknife(visits, clusters):
    if visits:
        df = no_frailty.draw("visits", 0, 40).assign(home=lambda d: d["id"] // 4)
        df["death"] = ~df.duplicated("id", keep="last") & (df["id"] % 3 == 0)
    else:
        df = frail(40, deaths=True, awkward=True)
    fit = fitted(df, terminal_col="death", cluster_col=clusters, event_coding="count")
    follow_up, units = fit._subjects.follow_up, fit._subjects.clusters
    assert fit._model.curve.linear == visits
    units = np.arange(follow_up.n) if units is None else units
    slopes = [
        np.subtract(
            *(mean_function(follow_up, 1 + h * (units == u), None).mean for h in (1e-5, -1e-5))
        )
        / 2e-5
        for u in np.unique(units)
    ]
    np.testing.assert_allclose(
        fit.standard_errors_.iloc[:, 0], np.linalg.norm(slopes, axis=0), atol=1e-7
    )


@pytest.mark.parametrize("clusters", [None, "home"])
def test_weights_are_repeated_subjects(clusters):
    df = frail(100, deaths=True, awkward=True).assign(w=lambda d: 1 + d["id"] % 3)
    arguments = {"terminal_col": "death", "cluster_col": clusters}
    pd.testing.assert_frame_equal(
        fitted(df, weights_col="w", **arguments).confidence_interval_,
        fitted(repeated(df, df["w"]), **arguments).confidence_interval_,
    )


@pytest.mark.slow
def test_intervals_cover_the_true_mean_with_death():
    # With risk r ~ Gamma(2, 1/2), E ∫ r/3·exp(-r·u/15) du = 5·{1 - (1 + t/30)^-2}.
    truth, covered = 5 * (1 - (1 + 8 / 30) ** -2), []
    for seed in range(150):
        fit = fitted(frail(deaths=True, seed=seed), terminal_col="death")
        lower, upper = fit.confidence_interval_.asof(8)
        covered.append(lower < truth < upper)
    assert 0.9 <= np.mean(covered) < 1


@pytest.mark.parametrize(("world", "words"), [("visits", "between visits"), ("totals", "assumed")])
def test_counts_without_times_are_spread(world, words):
    df = no_frailty.draw(world, 0, 4000)
    with pytest.warns(RuntimeWarning, match=words):
        fit = fitted(df, event_coding="count")
    times = np.array([0.5, 0.75])
    rate = 4.5 * np.exp(0.4**2 / 2) * (1 + np.exp(-0.5)) / 2
    truth = rate * times ** (0.6 if world == "visits" else 1)
    np.testing.assert_allclose(fit.predict(times), truth, rtol=0.04)


def test_what_the_data_cannot_tell_is_said():
    with pytest.warns(RuntimeWarning, match="event number 3"):
        fitted(no_frailty.draw("capped at 3", 0))
    with pytest.warns(RuntimeWarning, match="Nobody is at risk from time 2 to 5"):
        fitted(frame((1, 0, 1, 1), (1, 1, 2, 0), (2, 5, 6, 1), (2, 6, 7, 0)))

    df = frail(deaths=True)
    df[["start", "stop"]] += 1
    df = pd.concat([df, frame((-1, 0, 1.001, 0), (-2, 0, 0.5, 0)).assign(death=[0, 1])])
    with pytest.warns(RuntimeWarning, match="before time 1, .* alive then at 0.5"):
        halved = fitted(df, terminal_col="death")
    mended = df[df["stop"] > 1].assign(start=lambda d: d["start"].clip(lower=1))
    assert fitted(mended, terminal_col="death").predict(5) == pytest.approx(2 * halved.predict(5))


def test_times_outside_follow_up():
    df = frame((1, 1, 2, 1), (1, 2, 3, 0), (2, 1, 4, 0))
    with pytest.warns(RuntimeWarning, match="from time 1 to 4.*at 0, 5"):
        np.testing.assert_array_equal(fitted(df).predict([0, 1, 4, 5]), [np.nan, 0, 0.5, np.nan])
    with pytest.raises(ValueError, match="times must be"):
        fitted(df).predict("2021-01-01")


def test_other_columns_are_ignored_and_the_fit_pickles():
    df = frail().assign(note=None, day=pd.Timestamp(0), row=lambda d: np.arange(len(d)))
    fit = MeanCumulativeFitter(0.1, label="all").fit(df)
    saved = pickle.dumps(fit)
    assert saved.count(b"rqr_plugin") == 1
    table = pickle.loads(saved).confidence_interval_
    assert list(table) == ["all_lower_0.9", "all_upper_0.9"]
    np.testing.assert_array_equal(
        table, MeanCumulativeFitter(0.1).fit(frail()).confidence_interval_
    )


def test_groups_overlay():
    fitter = MeanCumulativeFitter()
    ax = fitter.fit(frail(), label="all").plot()
    fitter.fit(frail(seed=1), label="other").plot(ax=ax, ci_show=False)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["all", "other"]
    assert len({line.get_color() for line in ax.lines}) == 2
    assert len(ax.collections) == 1
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), fitter.cumulative_events_["other"])


def test_plot_events_marks_deaths():
    df = frame((1, 0, 2, 2), (2, 0, 3, 1), (2, 3, 5, 0))
    ax = plot_events(df, terminal_col="event", terminal_coding=[2])
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[3, 2]], [[2, 1]]]


@pytest.mark.parametrize(
    "fit",
    [
        fitted,
        ProportionalIntensityFitter().fit,
        lambda df, **weights: compare_mean_functions(df, "arm", 4, **weights),
    ],
)
def test_a_few_heavy_weights_are_named(fit):
    df = frail().drop(columns=["death", "home"]).assign(arm=lambda d: d["id"] % 2)
    with pytest.warns(RuntimeWarning, match="carry the fit"):
        fit(df.assign(w=1 + 80 * (df["id"] == 7)), weights_col="w", weights_type="sampling")


def test_timedeltas_count_in_days():
    fit, days = fitted(frail()), pd.to_timedelta([36, 96], unit="h")
    for times in (days, list(days), days.to_numpy(), list(days.to_pytimedelta()), pd.Series(days)):
        pd.testing.assert_series_equal(fit.predict(times), fit.predict([1.5, 4]))
    for time in (days[0], days[0].to_pytimedelta(), np.timedelta64(36, "h")):
        assert fit.predict(time) == fit.predict(1.5)


def test_sampling_weights_give_the_survey_mean_and_its_error():
    df = frail().assign(w=lambda d: 1e-4 * (1 + d["id"] % 7) ** 2)
    fit = fitted(df, weights_col="w", weights_type="sampling")
    each = df.assign(event=df["event"] * (df["stop"] <= 5)).groupby("id")
    counts, shares = each["event"].sum(), each["w"].first() / each["w"].first().sum()
    assert fit.predict(5) == pytest.approx(shares @ counts)
    error = np.linalg.norm(shares * (counts - shares @ counts))
    assert fit.standard_errors_.iloc[:, 0].asof(5) == pytest.approx(error)
