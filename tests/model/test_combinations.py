"""Features that meet: strata, death, time-varying covariates, clusters and coarse grids."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from cohorts import cohort, monthly
from helpers import point_fit
from rqr_plugin import DataError, RecurrentQuantileFitter

ONE = pd.DataFrame({"x": [0.0]})


def fit(df, replicates=12, fitter=None, **fit_args):
    given = {"n_bootstrap": replicates, "n_jobs": 1, "random_state": 0} | (fitter or {})
    return RecurrentQuantileFitter(**given).fit(df, **fit_args)


def warned(recorded, words):
    return any(words in str(each.message) for each in recorded)


@pytest.mark.parametrize("baseline", ["joint", "nelson-aalen"])
def test_a_calendar_year_predicts_as_the_centred_year_does(baseline, capsys):
    df = monthly(lambda subject, month: subject % 9 + month // 3, effect=0.15)
    found = []
    for first in (0, 2005):
        args = {"formula": "x", "time_varying": "z", "event_coding": "count"}
        model = fit(df.assign(z=df["z"] + first), 4, {"baseline": baseline}, **args)
        events = model.predict_cumulative_events(ONE.assign(z=first + 3), 12).iloc[0, 0]
        found.append([events, *model.summary["coef"], *model.standard_errors_])
    np.testing.assert_allclose(*found, rtol=1e-6, atol=1e-6)
    model.print_summary()
    assert "at z = 2005" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("baseline", ["joint", "nelson-aalen"])
@pytest.mark.parametrize(
    ("z", "more"),
    [
        (lambda subject, month: month >= 6, {}),
        (lambda subject, month: month >= 3 + 2 * (subject % 4), {"strata": "site"}),
        # Current age is the age at entry plus the time.
        (lambda subject, month: subject % 4 + month / 12, {"formula": "site"}),
    ],
)
def test_a_covariate_that_the_baseline_absorbs_is_refused(z, more, baseline):
    args = {"formula": "x", "time_varying": "z", "event_coding": "count"} | more
    with pytest.raises(DataError, match="'z' cannot be told from the baseline"):
        point_fit(monthly(z), {"baseline": baseline}, **args)


def test_the_remedy_for_a_stepped_wedge_finds_its_effect():
    df = monthly(lambda subject, month: month >= 3 + 2 * (subject % 4), n=800)
    model = point_fit(df, formula="C(site)", time_varying="z", event_coding="count")
    assert model.time_varying_summary.loc["z", "coef"] == pytest.approx(-0.7, abs=0.2)


def test_a_covariate_that_is_nearly_absorbed_gets_a_warning():
    df = monthly(lambda subject, month: month >= 6 + (subject % 50 == 0))
    with pytest.warns(StatisticalWarning, match="'z' can hardly be told"):
        point_fit(df, formula="x", time_varying="z", event_coding="count")


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("baseline", ["joint", "nelson-aalen"])
def test_replicates_that_lose_a_stratum_give_honest_errors(baseline):
    df = cohort(300).assign(site=lambda d: d["id"] % 20)
    given = (df, 30, {"baseline": baseline})
    pooled, apart = (
        fit(*given, formula="x", cluster_col="site", strata=strata) for strata in (None, "site")
    )
    ratios = apart.average_effects()["se(coef)"] / pooled.average_effects()["se(coef)"]
    assert ratios.between(0.7, 1.4).all()
    low, high = apart.confidence_bands("percentile").loc[(0.5, "Intercept")]
    assert low < apart.coefficients_.loc[0.5, "Intercept"] < high < low + 0.6


@pytest.mark.parametrize("reference", [False, True])
def test_a_group_without_deaths_is_named_and_has_no_p_value(reference):
    df = cohort(300, hazard=0.2)
    alive = df.groupby("id")["death"].max().loc[lambda died: died == 0].index[:15]
    df["group"] = np.where(
        df["id"].isin(alive), "a" if reference else "z", df["id"].map(lambda i: "km"[i % 2])
    )
    with pytest.warns(
        ConvergenceWarning, match="no terminal events in the group with group = [az]"
    ):
        table = fit(df, formula="x + group", terminal_col="death").terminal_summary
    # Every category is compared with the reference, so without deaths there none has an estimate.
    assert table["p"].isna().tolist() == [False, reference, True, False]


def test_a_cell_of_an_interaction_without_deaths():
    df = cohort(300, hazard=0.5).assign(a=lambda d: d["id"] % 2, b=lambda d: d["id"] % 4 // 2)
    df["death"] *= 1 - df["a"] * df["b"]
    with pytest.warns(ConvergenceWarning, match="effect of a:b on their hazard"):
        table = fit(df, 4, formula="a * b", terminal_col="death").terminal_summary
    assert table.index[table["p"].isna()].tolist() == ["a:b"]


def test_a_varying_category_without_events_is_named_and_has_no_p_value():
    df = monthly(lambda subject, month: (subject + month) % 3, effect=0)
    df = df.assign(event=df["event"] * (df["z"] != 2), z=df["z"].map(dict(enumerate("abc"))))
    with pytest.warns(ConvergenceWarning, match="no events while z = c"):
        model = fit(df, 4, formula="x", time_varying="z", event_coding="count")
    assert model.time_varying_summary["p"].isna().tolist() == [False, True]
    assert model.summary["p"].notna().all()


def test_a_group_without_events_has_no_p_value():
    df = cohort(200)
    quiet = df.groupby("id")["event"].sum().loc[lambda events: events == 0].index[:8]
    with pytest.warns(ConvergenceWarning, match="no events in the group"):
        model = fit(df.assign(group=df["id"].isin(quiet) * 1), formula="x + group")
    assert model.summary["p"].isna().groupby("covariate").all().to_dict() == {
        "Intercept": False,
        "x": False,
        "group": True,
    }


@pytest.mark.parametrize("baseline", ["joint", "nelson-aalen"])
@pytest.mark.parametrize("opens", [0, 0.9])
def test_a_stratum_that_is_watched_briefly_does_not_set_the_scale(baseline, opens):
    brief = cohort(150, seed=2, end=0.1)
    brief[["id", "start", "stop"]] += [1000, opens, opens]
    df = pd.concat([cohort(400).assign(site="long"), brief.assign(site="brief")])
    model = point_fit(df, {"baseline": baseline}, formula="x", strata="site")
    median = model.predict_risk_quantiles(ONE, 0.5).iloc[0, 0]
    assert median == pytest.approx(np.exp(1.2), rel=0.12)
    assert model.baseline_mean_.iloc[-1].tolist() == pytest.approx([0.1, 1], abs=0.03)


def test_many_small_strata_get_a_warning_and_a_few_large_ones_do_not(recwarn):
    df = cohort(300)
    point_fit(df.assign(site=df["id"] % 6), formula="x", strata="site")
    assert not recwarn.list
    with pytest.warns(StatisticalWarning, match="only 7.5 subjects each.*cluster_col"):
        point_fit(df.assign(site=df["id"] % 40), formula="x", strata="site")


def test_few_taus_are_interpolated_on_the_whole_grid():
    df = cohort(200)
    fine, coarse = (point_fit(df, {"taus": taus}, formula="x") for taus in (None, [0.1, 0.5, 0.9]))
    pd.testing.assert_frame_equal(coarse.coefficients_at([0.3]), fine.coefficients_at([0.3]))


@pytest.mark.parametrize("days", [1, 7])
def test_a_ceiling_is_named_if_subjects_are_near_it(days, recwarn):
    rng = np.random.default_rng(0)
    subject, step = np.divmod(np.arange(100 * 30), 30)
    rows = pd.DataFrame({"id": subject, "start": step * days, "stop": (step + 1) * days})
    chances = rng.beta(1, 1, 100)[subject]
    point_fit(rows.assign(event=rng.binomial(days, chances / 12)), event_coding="count")
    assert not warned(recwarn, "ceiling")
    point_fit(rows.assign(event=rng.binomial(days, chances**0.3)), event_coding="count")
    assert warned(recwarn, f"at most {days} event")
