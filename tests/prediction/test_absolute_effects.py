"""Absolute effects, against predictions averaged by hand, refits and known truths."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from cohorts import cohort
from comparisons.studies import absolute_effects as study
from comparisons.support.effect_worlds import TRIALS
from comparisons.support.worlds import draw_world
from helpers import FIXTURES, point_fit, repeated
from released.format_2 import program
from rqr_plugin import DataError, RecurrentQuantileFitter
from rqr_plugin.prediction import averages
from rqr_plugin.prediction.replicates import replicate_models

MEANS = ["reference", "compared"]
COLUMNS = [
    *MEANS,
    "difference",
    "se(difference)",
    "difference lower 95%",
    "difference upper 95%",
    "ratio",
    "ratio lower 95%",
    "ratio upper 95%",
    "p",
]


def bootstrapped(df, count=6, fitter=None, **fit_args):
    given = {"n_bootstrap": count, "n_jobs": 1, "random_state": 0} | (fitter or {})
    return RecurrentQuantileFitter(**given).fit(df, **fit_args)


def by_hand(predict, df, covariate, values, time, **options):
    """Each subject's prediction at each value, a column a value."""
    found = [predict(df.assign(**{covariate: v}), time, **options).iloc[0] for v in values]
    return pd.concat(found, axis=1)


@pytest.fixture(scope="module")
def trial():
    df = draw_world("centres", 0, 300).df
    df["arm"] = df.pop("x2").map({0: "placebo", 1: "drug"})
    df["arm"] = pd.Categorical(df["arm"], ["placebo", "drug"])
    df["old"] = df["id"] % 3 == 0
    return bootstrapped(df, formula="arm * old + bs(x1, df=3)", strata="centre"), df


def test_the_table_averages_predictions_through_interactions_splines_and_strata(trial):
    fit, df = trial
    for covariate, values in {"arm": None, "x1": (-1, 0.5), "centre": ("C", "A")}.items():
        table = fit.absolute_effects(covariate, 0.8, values=values)
        values = values or ("placebo", "drug")
        low, high = by_hand(fit.predict_cumulative_events, df, covariate, values, 0.8).mean()
        assert list(table) == [*COLUMNS, "expected / observed"]
        np.testing.assert_allclose(
            table[[*MEANS, "difference", "ratio"]], [[low, high, high - low, high / low]], 1e-6
        )
    totals = fit.subjects_.sum()
    assert table["expected / observed"].item() == pytest.approx(
        totals["expected events"] / totals["events"]
    )
    assert "causal only if" in table.attrs["note"]


@pytest.mark.parametrize(
    "options", [{}, {"since": 0.3}, {"since": 0.3, "if_alive": True}, {"extrapolate": True}]
)
def test_with_death_it_counts_what_happens_and_compares_survival(world, options):
    fit, drawn = world("death-centres-drug", 300, 4)
    time, df = 1.5 if "extrapolate" in options else 0.8, drawn.df
    row = fit.absolute_effects("x2", time, **options).iloc[0]
    events = by_hand(fit.predict_cumulative_events, df, "x2", (0, 1), time, **options)
    window = {name: value for name, value in options.items() if name != "if_alive"}
    alive = by_hand(fit.predict_alive, df, "x2", (0, 1), time, **window).mean()
    np.testing.assert_allclose(row[MEANS], events.mean(), rtol=2e-3)
    np.testing.assert_allclose(row[["survival reference", "survival compared"]], alive, atol=1e-3)
    assert row["survival difference lower 95%"] < row["survival difference"]


def test_a_time_varying_covariate_is_held_throughout_and_says_nothing_of_death(world):
    fit, _ = world("death-centres-drug", 300, 4)
    with pytest.warns(StatisticalWarning, match="effect on survival is unknown"):
        row = fit.absolute_effects("drug", 0.8).iloc[0]
    assert row["ratio"] == pytest.approx(fit.time_varying_summary["exp(coef)"].item())
    assert row.filter(like="survival").isna().all()


def test_fewer_events_through_earlier_death_show_in_survival():
    arms = [cohort(300, seed, hazard).assign(arm=seed) for seed, hazard in enumerate((0.3, 1.5))]
    df = pd.concat([arms[0], arms[1].assign(id=arms[1]["id"] + 300)])
    fit = point_fit(df, formula="x + arm", terminal_col="death")
    row, subjects = fit.absolute_effects("arm", 1).iloc[0], df.groupby(["arm", "id"]).sum()
    observed = subjects.groupby("arm").mean().diff().iloc[1]
    assert row["difference"] == pytest.approx(observed["event"], abs=0.4)
    assert row["survival difference"] == pytest.approx(-observed["death"], abs=0.05)
    assert fit.absolute_effects("arm", 1, if_alive=True)["ratio"].item() == pytest.approx(
        1, abs=0.2
    )
    assert row.filter(regex=r"se\(|lower|upper|p$").isna().all()


def test_by_quantile_keeps_to_the_informative_range(world):
    fit, drawn = world("plain", 400)
    table, (lowest, highest) = fit.absolute_effects("x2", 1, by="quantile"), fit.informative_range_
    curves = fit.coefficients_.loc[lowest:highest]
    x1 = drawn.df.groupby("id")["x1"].first()
    assert lowest > 0.02
    pd.testing.assert_index_equal(table.index, curves.index)
    np.testing.assert_allclose(table["ratio"], np.exp(curves["x2"]))
    np.testing.assert_allclose(
        table["reference"],
        np.exp(curves["Intercept"].to_numpy() + np.outer(x1, curves["x1"])).mean(0),
    )


def test_by_quantile_with_death_is_the_truth():
    world = TRIALS["death"]
    df, fit_args = world.draw(0, 4000)
    table = point_fit(df, **fit_args).absolute_effects("arm", 0.8, by="quantile")
    truth = [world.difference("cumulative_events", 0.8, tau) for tau in (0.3, 0.6, 0.9)]
    np.testing.assert_allclose(table.loc[[0.3, 0.6, 0.9], "difference"], truth, rtol=0.2)


def test_groups_by_prediction_or_by_a_column(trial):
    fit, df = trial
    each = by_hand(fit.predict_cumulative_events, df, "arm", ("placebo", "drug"), 0.8)
    df = df.assign(odd=df["id"] % 2 == 1)
    subjects = df.groupby("id").first()
    for by, groups, frame in (
        ("predicted", pd.qcut(each.iloc[:, 0], 4, labels=[1, 2, 3, 4]), None),
        ("centre", subjects["centre"], None),
        ("arm", subjects["arm"], None),
        ("odd", subjects["odd"], df.drop(columns="arm").sample(frac=1, random_state=0)),
    ):
        table = fit.absolute_effects("arm", 0.8, by=by, df=frame)
        expected = each.groupby(groups, observed=True).mean()
        assert list(table.index) == list(expected.index)
        np.testing.assert_allclose(table[MEANS], expected, 1e-6)
        assert (table["se(difference)"] > 0).all()


@pytest.mark.parametrize(
    "arguments",
    [{}, {"cluster_col": "family"}, {"weights_col": "w", "weights_type": "sampling"}],
    ids=["plain", "clusters", "sampling weights"],
)
def test_each_replicate_averages_its_own_predictions_with_its_own_weights(arguments):
    df = draw_world("plain", 0, 200).df.assign(family=lambda d: d["id"] // 4)
    df["w"] = 0.5 + df["id"] % 3
    fit = bootstrapped(df, formula="x1 + x2", **arguments)
    model, other, differences = fit._model, pickle.loads(pickle.dumps(fit)), []
    for index, replicate in enumerate(replicate_models(model, range(6))):
        other._fitted = replicate
        each = by_hand(other.predict_cumulative_events, df, "x2", (0, 1), 0.7)
        differences.append(np.diff(np.average(each, 0, model.replicate_weights(index))))
    assert fit.absolute_effects("x2", 0.7)["se(difference)"].item() == pytest.approx(
        np.std(differences, ddof=1), rel=0.02
    )


def test_a_sample_of_the_subjects_gives_the_errors_of_all(monkeypatch):
    df = draw_world("plain", 0, 3000).df
    fit = bootstrapped(df, 20, {"resampling": "linearised"})
    sampled = [fit.absolute_effects("x2", 0.8, by=by) for by in (None, "quantile", "predicted")]
    fit.n_jobs = 2
    pd.testing.assert_frame_equal(fit.absolute_effects("x2", 0.8), sampled[0])
    monkeypatch.setattr(averages, "_LEAST_SAMPLE", 10**6)
    for by, table in zip((None, "quantile", "predicted"), sampled, strict=True):
        whole = fit.absolute_effects("x2", 0.8, by=by)
        np.testing.assert_allclose(table["se(difference)"], whole["se(difference)"], rtol=0.02)


def test_weights_count_as_repeated_subjects_in_the_fit_or_in_a_frame():
    df = draw_world("plain", 0, 200).df
    weights = 1 + 2 * (df["x1"] > 0)
    fit = point_fit(df.assign(w=weights), weights_col="w")
    expected = point_fit(repeated(df, weights)).absolute_effects("x2", 0.8)[MEANS]
    for frame in (None, df.assign(w=weights / 7), repeated(df, weights)):
        np.testing.assert_allclose(fit.absolute_effects("x2", 0.8, df=frame)[MEANS], expected, 2e-3)


def test_arms_that_open_at_different_times_are_counted_over_the_same_window():
    early, late = cohort(150, 1, end=2), cohort(150, 2)
    late = late.assign(id=late["id"] + 150, start=late["start"] + 1, stop=late["stop"] + 1)
    df = pd.concat([early.assign(arm=0), late.assign(arm=1)])
    fit = point_fit(df, formula="x", strata="arm")
    with pytest.warns(StatisticalWarning, match="since=1"):
        table = fit.absolute_effects("arm", 2)
    pd.testing.assert_frame_equal(table, fit.absolute_effects("arm", 2, since=1))
    assert table["ratio"].item() == pytest.approx(1, abs=0.25)


def test_an_arm_with_no_events_gets_no_interval():
    df = draw_world("plain", 0, 200).df
    quiet = df.groupby("id")["event"].sum().loc[lambda counts: counts == 0].index[:12]
    with pytest.warns(ConvergenceWarning):
        fit = bootstrapped(df.assign(rare=df["id"].isin(quiet)))
    with pytest.warns(StatisticalWarning, match="had no events"):
        assert fit.absolute_effects("rare", 0.8)[["p", "ratio upper 95%"]].isna().all(axis=None)
    assert fit.absolute_effects("x2", 0.8).notna().all(axis=None)


def test_a_mean_far_from_the_observed_one_is_named(trial):
    fit = pickle.loads(pickle.dumps(trial[0]))
    curves = fit._model.curves.copy()
    curves[:, 0] += 0.3
    fit._fitted = replace(fit._model, curves=curves)
    with pytest.warns(StatisticalWarning, match=r"expects 1\.3\d times"):
        fit.absolute_effects("arm", 0.8)


def test_paths_that_follow_events_are_named(world):
    fit, drawn = world("drug-at-event")
    with pytest.warns(StatisticalWarning, match="changes at events"):
        fit.absolute_effects("x2", 0.8)
    fit.absolute_effects("x2", 0.8, df=drawn.df.assign(drug=0))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_released_models_give_effects_and_intervals():
    saved = pickle.loads((program.HERE / "models.pickle").read_bytes())
    fits = [fit for (_, kind), (fit, _) in saved.items() if kind == "quantile"]
    for fit in fits:
        table = fit.absolute_effects("arm", 300, values=("control", "high"))
        each = by_hand(fit.predict_cumulative_events, program.data(), "arm", ["control"], 300)
        weights = fit._model.subjects.weights
        assert table["reference"].item() == pytest.approx(np.average(each, 0, weights).item(), 3e-3)
        assert 0.05 < (table["se(difference)"] / table["reference"]).item() < 0.6
    oldest = pickle.loads((FIXTURES / "format_1.pickle").read_bytes())["quantile"]
    row = oldest.absolute_effects("arm", 50).iloc[0]
    assert (
        row["ratio lower 95%"]
        < np.exp(oldest.average_effects()["coef"].iloc[-1])
        < row["ratio upper 95%"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariate": "Arm"}, "Did you mean 'arm'"),
        ({"covariate": "centre"}, r"3 values.*values=\('A', 'B'\)"),
        ({"covariate": "x1"}, "300 values"),
        ({"values": ["drug"]}, "two different values"),
        ({"values": ["drug", "drug"]}, "two different values"),
        ({"values": ["drug", "other"]}, "did not see: other"),
        ({"covariate": "centre", "values": ["A", "D"]}, "no baseline for the stratum"),
        ({"time": [0.2, 0.4]}, "one time"),
        ({"time": 0}, "must come after 0"),
        ({"time": 3}, "extrapolate=True"),
        ({"by": "sex"}, "give the frame that has it as df"),
        ({"by": ["centre", "arm"]}, "one name"),
        ({"by": "x1"}, "pandas.qcut"),
    ],
)
def test_unclear_requests_are_refused(trial, arguments, message):
    with pytest.raises(ValueError, match=message):
        trial[0].absolute_effects(**{"covariate": "arm", "time": 0.8} | arguments)


@pytest.mark.parametrize(
    ("as_text", "arguments"),
    [
        (False, {"formula": "arm"}),
        (False, {"formula": "1", "strata": "arm"}),
        (True, {"formula": "C(arm, contr.treatment('placebo'))"}),
    ],
)
def test_the_default_reference_is_the_one_that_the_user_chose(trial, as_text, arguments):
    df = trial[1].astype({"arm": str}) if as_text else trial[1]
    note = point_fit(df, **arguments).absolute_effects("arm", 0.8).attrs["note"]
    assert "with arm = drug, compared with arm = placebo" in note


def test_groups_must_be_known_and_must_differ(trial):
    fit, df = trial
    with pytest.raises(DataError, match="missing or varies"):
        fit.absolute_effects("arm", 0.8, df=df, by="event")
    with pytest.raises(DataError, match="same risk for every subject"):
        point_fit(df, formula="arm").absolute_effects("arm", 0.8, by="predicted")
    with pytest.warns(StatisticalWarning, match="result at 9 rests on the formula"):
        point_fit(df, formula="x1").absolute_effects("x1", 0.8, values=(0, 9))


@pytest.mark.slow
def test_the_study_runs_and_its_weights_remove_the_confounding(tmp_path):
    places = ["--work", str(tmp_path), "--out", str(tmp_path)]
    tables = study.main(["--quick", "--jobs", "1", *places])
    overall = tables[""].query("what == 'difference'")
    assert len(overall) == len(TRIALS)
    assert abs(overall["relative bias"].mean()) < 0.3
    bias = tables["-weights"].groupby("what")["bias"].mean()
    assert bias["unweighted coefficient at 0.7"] > bias["coefficient at 0.7"] + 0.2
