"""The report's findings, against the fitters' own results and plain counts."""

import re
from dataclasses import replace

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from cohorts import cohort, monthly
from helpers import point_fit
from rqr_plugin import (
    MeanCumulativeFitter,
    ProportionalIntensityFitter,
    RecurrentQuantileFitter,
    compare_mean_functions,
    merge_episodes,
    simulate,
)
from rqr_plugin.report.answers import Answer
from rqr_plugin.report.page.findings import agreement, changes
from rqr_plugin.report.page.request import read_request
from rqr_plugin.report.tables import wald_table

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning"),
]

CHANGE = changes.TITLE


def fitted(df, fitter=None, **fit_args):
    options = {"n_bootstrap": 10, "n_jobs": 1, "random_state": 0} | (fitter or {})
    return RecurrentQuantileFitter(**options).fit(df, **fit_args)


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.\d+", text.replace("−", "-"))]


def assert_shows(text, row, column):
    """The text has a value and its interval, to the digits that it gives."""
    expected = row[[column, f"{column} lower 95%", f"{column} upper 95%"]]
    assert numbers(text) == pytest.approx(list(expected), abs=0.00501)


@pytest.fixture(scope="module")
def trial(report_of):
    """Three arms, death, and sampling weights: the data, the fit's arguments, the fit, the page."""
    df = cohort(240, hazard=0.4)
    df["arm"] = np.array(["control", "high", "low"])[df["id"] % 3]
    df["w"] = 10 + 7.5 * (df["id"] % 4)
    roles = {"terminal_col": "death", "weights_col": "w", "weights_type": "sampling"}
    fitter = fitted(df, {"taus": [0.1, 0.5, 0.9]}, formula="x + arm", **roles)
    chosen = {"lower": 0.3, "upper": 0.9, "treatment": "arm", "time": 0.8, "time_unit": "years"}
    return df, roles, fitter, report_of(fitter, labels={"arm": "Dose"}, **chosen)


def test_a_treatment_comes_first_and_the_findings_hold_no_python(trial):
    page = trial[3]
    first = ["Arms", "Effect of treatment", "Events prevented", "Survival", CHANGE]
    assert [title.removesuffix(" or added") for title in page.topics][:5] == first
    assert not re.search(r"\w=|_|\(\)|\[T\.|Fitter", page.section("findings"))


def test_the_arms_have_their_own_counts_means_and_survival(trial):
    df, roles, _, page = trial
    for arm, rows in df.groupby("arm"):
        shown, last = page.table("arms")[arm], rows.groupby("id").last()
        counts = [shown[name] for name in ("Subjects", "Events", "Deaths (terminal events)")]
        assert counts == [str(each) for each in (80, rows["event"].sum(), rows["death"].sum())]
        assert shown["Effective number"] == f"{last['w'].sum() ** 2 / (last['w'] ** 2).sum():.0f}"
        mean = MeanCumulativeFitter().fit(rows, **roles).predict(0.8)
        assert shown["Mean events by 0.8 years (95% CI)"].startswith(f"{mean:.2f} (")
        alive = KaplanMeierFitter().fit(last["stop"], last["death"], weights=last["w"]).predict(0.8)
        assert shown["Survival to 0.8 years"] == f"{alive:.1%}"
    assert "taken as known" in page.topics["Arms"]
    assert "taken as known" in page.section("methods")


def test_events_prevented_and_survival_are_the_public_results(trial):
    df, roles, fitter, page = trial
    values = ("control", "low")
    overall = fitter.absolute_effects("arm", 0.8, values=values).iloc[0]
    at_top = fitter.absolute_effects("arm", 0.8, values=values, by="quantile").loc[0.9]
    shown = page.table("modelled-2")
    assert list(shown) == ["Everyone", "At τ = 0.3", "At τ = 0.6", "At τ = 0.9"]
    assert_shows(shown["Everyone"]["Difference (95% CI)"], overall, "difference")
    assert_shows(shown["At τ = 0.9"]["Difference (95% CI)"], at_top, "difference")
    observed = compare_mean_functions(df, "arm", 0.8, **roles).loc[("low", "mean")]
    assert_shows(page.table("observed-2")["Mean events"]["Ratio (95% CI)"], observed, "ratio")
    survival = f"a difference of {100 * overall['survival difference']:.1f} percentage points"
    assert survival.replace("-", "−") in page.topics["Survival"]


def test_a_chosen_range_governs_averages_changes_and_tests(trial):
    df, roles, fitter, page = trial
    term, row = "arm[T.low]", "Dose: low against control"
    shown = page.table("average-effects")[row]
    average = fitter.average_effects(0.3, 0.9).loc[term]
    assert_shows(shown["Rate ratio (95% CI)"], average, "exp(coef)")
    standard = ProportionalIntensityFitter().fit(df, formula="x + arm", **roles).summary.loc[term]
    assert_shows(shown["Andersen–Gill (95% CI)"], standard, "exp(coef)")
    for column in ("Andersen–Gill (95% CI)", "Negative binomial (95% CI)"):
        assert f"gives {shown[column]}" in page.topics["Effect of treatment"]

    shown = page.table("changes")[row]
    middle = np.exp(fitter.coefficients_at(0.6)[term].item())
    assert numbers(shown["At τ = 0.6 (95% CI)"])[0] == pytest.approx(middle, abs=0.00501)
    change = fitter.effect_changes(0.3, 0.9).loc[term]
    assert_shows(shown["Change, as a factor (95% CI)"], change, "exp(coef)")
    p = float(re.search(r"test, p . ([\d.]+)", page.topics[CHANGE])[1])
    assert p == pytest.approx(fitter.constancy_test(0.3, 0.9).summary["p"].iloc[-1], abs=0.005)
    assert "default range" not in page.text


def test_without_a_chosen_range_both_are_shown_with_the_reason(clean, report_of):
    fitter = fitted(clean[clean["stop"] < 150])
    page, (first, last) = report_of(fitter), np.clip(fitter.informative_range_, 0.1, 0.9)
    shown = page.table("average-effects")["x1, per unit"]
    assert_shows(
        shown["Rate ratio (95% CI)"], fitter.average_effects(first, last).loc["x1"], "exp(coef)"
    )
    default = shown["Over τ from 0.1 to 0.9 (95% CI)"]
    assert_shows(default, fitter.average_effects().loc["x1"], "exp(coef)")
    assert f"below τ = {first:g} there are too few events" in page.topics["Range of quantiles"]


@pytest.fixture(scope="module")
def evenly_spaced():
    return cohort(200, dispersion=0.3)


def test_uneven_spacing_gets_an_answer_and_the_methods_say_what_was_done(evenly_spaced, report_of):
    fitter = fitted(evenly_spaced, formula="x")
    page, (lowest, highest) = report_of(fitter, lower=0.2, upper=0.9), fitter.dispersion_range_
    covered = f"every dispersion from {lowest:g} to {highest:g}"
    assert "cannot say" not in page.text
    assert covered in page.topics[CHANGE]
    interval = re.search(r"by a factor of (.*?\))", page.topics[CHANGE])[1]
    assert_shows(interval, fitter.effect_changes(0.2, 0.9).loc["x"], "exp(coef)")
    assert re.search(f"“steady risk” failed .* We therefore .* {covered}", page.section("methods"))


def test_a_fits_own_dispersion_is_stated(evenly_spaced, report_of):
    page = report_of(point_fit(evenly_spaced, {"dispersion": 0.3, "n_jobs": 1}, formula="x"))
    assert "assume a dispersion of 0.3" in page.topics[CHANGE]
    assert "dispersion fixed at 0.3" in page.section("methods")
    assert "Poisson process" not in page.section("methods")


@pytest.fixture(scope="module")
def analysis(read_page):
    fitter = fitted(cohort(150), formula="x")
    return fitter._analyse(read_request(fitter._model, 0.3, 0.9))


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (Answer.CHANGES, "It changes with risk, however the events are spaced"),
        (Answer.NO_EVIDENCE, "There is no evidence of a change"),
        (Answer.SPACING_COULD_EXPLAIN, "It seems to change, and the spacing of events could"),
    ],
)
def test_each_answer_comes_with_its_interval_even_if_a_fit_stopped_early(analysis, answer, words):
    answers = replace(analysis.answers, overall=answer, by_effect={"x": answer}, converged=False)
    topic = changes.with_risk(replace(analysis, answers=answers))
    assert topic.points[0].text.startswith(words)
    assert "95% CI" in topic.points[0].details[0]
    assert "did not converge" in topic.closing


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        ((-0.30, 0.1), (-0.25, 0.1), ""),
        ((-0.10, 0.1), (0.05, 0.1), ""),
        ((-0.21, 0.1), (-0.19, 0.1), "Andersen–Gill finds no clear difference. The estimates are"),
        ((-0.27, 0.1), (-0.15, 0.1), "Andersen–Gill finds no clear difference. The likely reason"),
        ((-0.05, 0.1), (-0.25, 0.1), "Andersen–Gill finds a clear difference. The likely reason"),
        ((-0.90, 0.1), (-0.50, 0.1), "gives a ratio of another size. The likely reason"),
    ],
)
def test_a_disagreement_is_one_of_verdict_or_of_size(analysis, ours, theirs, words):
    ours, theirs = (wald_table(*np.array(each)[:, None], ["x"], 0.05) for each in (ours, theirs))
    found = replace(analysis, andersen_gill=theirs, negative_binomial=None)
    said = agreement.disagreement(found, "x", ours.iloc[0])
    assert words in said
    assert bool(said) == bool(words)


def test_an_effect_confined_to_the_frail_explains_why_the_means_differ(report_of):
    df = simulate(
        lambda t: np.column_stack([3 * t, 0 * t, 4 * np.maximum(t - 0.6, 0)]), 400, random_state=0
    )
    said = report_of(fitted(df, formula="x2"), lower=0.1, upper=0.6).topics["Effects"]
    assert "The analyses disagree" in said
    standard = float(re.search(r"Andersen–Gill gives (\S+)", said)[1])
    weighted = float(re.search(r"its curve gives (\S+)\.", said)[1])
    assert abs(np.log(weighted / standard)) < 0.5 * np.log(standard)


def test_a_stratums_ratio_is_given_at_another_horizon(report_of):
    df = simulate(n=150, strata="x2", baseline={0: np.sqrt, 1: np.square}, random_state=0)
    fitter, other = (
        point_fit(df, {"horizon": h, "n_jobs": 1}, formula="x1 + x2", strata="x2")
        for h in (None, 0.4)
    )
    said = report_of(fitter, lower=0.2, upper=0.8, time=0.4).topics["Effects"]
    assert said.count("depends on the horizon") == 1
    shown = float(re.search(r"By time 0.4 it would be (\S+)\.", said)[1])
    assert shown == pytest.approx(other.average_effects(0.2, 0.8)["exp(coef)"]["x2"], rel=0.02)


@pytest.mark.filterwarnings("ignore:Merged")
def test_time_off_risk_leaves_the_mean_as_it_was_and_marks_the_models_counts(report_of):
    df = merge_episodes(cohort(200).drop(columns="death").assign(arm=lambda d: d["id"] % 2), 0.1)
    page = report_of(point_fit(df, {"n_jobs": 1}, formula="x + arm"), treatment="arm", time=0.9)
    had = df[df["stop"] <= 0.9].groupby("arm")["event"].sum() / 100
    said = next(text for title, text in page.topics.items() if title.startswith("Events"))
    observed = re.search(r"the means are (\S+) against (\S+) events a subject", said)
    modelled = re.search(r"expects \S+ against (\S+) events a subject in time at risk", said)
    assert [float(each) for each in observed.groups()] == pytest.approx([had[1], had[0]])
    assert observed.start() < modelled.start()
    assert float(modelled[1]) > 1.2 * had[0]


def test_a_treatment_that_varies_in_time_has_no_arms(report_of):
    df = monthly(lambda subject, month: month >= subject % 12, n=100)
    fitter = point_fit(df, {"n_jobs": 1}, formula="x", time_varying="z", event_coding="count")
    page, ratio = report_of(fitter, treatment="z"), fitter.time_varying_summary["exp(coef)"]["z"]
    assert "do not fall into arms" in page.topics["Events"]
    assert f"The rate ratio is {ratio:.2f}" in page.topics["Effect of treatment"]
    assert "Covariates that vary in time" not in page.topics


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.ConvergenceWarning")
def test_an_arm_without_events_gets_no_ratio_and_no_verdict(clean, report_of):
    none = clean.groupby("id")["event"].transform("sum") == 0
    df = clean.assign(rare=1 * (none & (clean["id"] % 2 == 0)))
    page = report_of(fitted(df), lower=0.3, upper=0.9, treatment="rare")
    for title in ("Effect of treatment", CHANGE):
        assert "rare: 1 against 0. It cannot be estimated" in page.topics[title]
    assert set(page.table("average-effects")["rare: 1 against 0"].values()) == {"–"}
    assert not re.search(r"\bnan\b", page.text)


def test_terms_that_cannot_be_read_alone_give_way_to_the_ratio_over_everyone(clean, report_of):
    fitter = point_fit(clean, {"n_jobs": 1}, formula="bs(x1, df=3) + x2 + x2:x1")
    page, ratio = report_of(fitter, treatment="x2", time=200), fitter.absolute_effects("x2", 200)
    overall = f"the ratio of the events expected by time 200 is {ratio['ratio'].item():.2f}."
    assert overall in page.topics["Effect of treatment"]
    assert "The effect of x1 is a curve" in page.topics["Other covariates"]
    assert "rate ratio is" not in page.topics["Other covariates"]


def test_data_that_inform_no_quantile_get_the_standard_analyses(report_of):
    df = simulate(lambda t: t[:, None] * [1, 0, 0] + [-3, 0.5, 0.5], 200, random_state=1)
    said = report_of(point_fit(df, {"n_jobs": 1})).topics["Effects"]
    ratio = ProportionalIntensityFitter().fit(df).summary["exp(coef)"]["x2"]
    assert "These rate ratios are those of Andersen–Gill" in said
    assert f"x2: 1 against 0. The rate ratio is {ratio:.2f}" in said


def test_no_covariates_and_no_bootstrap(clean, report_of):
    page = report_of(point_fit(clean, {"n_jobs": 1}, formula="1"), time=300)
    assert "no bootstrap" in page.text
    assert CHANGE not in page.topics
    mean, seen = MeanCumulativeFitter().fit(clean).predict(300), clean.query("stop <= 300")["event"]
    assert f"By time 300 the estimated mean was {mean:.2f} events" in page.topics["Events"]
    assert f"seen to have {seen.sum() / 120:.2f} events each" in page.topics["Events"]


def test_no_frailty_leaves_no_quantiles_to_compare(report_of):
    df = simulate(lambda t: t[:, None] * 0 + [0.5, 0.8, 0.5], 120, random_state=0)
    page = report_of(point_fit(df, {"n_jobs": 1}), treatment="x2")
    assert "the Andersen–Gill model is enough" in page.topics["Differences in risk"]
    assert page.topics[CHANGE].startswith("There are no quantiles to compare")
    assert list(page.table("modelled-1")) == ["Everyone"]


def test_delirium_with_both_exits_has_the_mean_that_the_patients_had(real, report_of):
    df = real.load("reduce").assign(exit=lambda rows: rows["death"] | rows["discharge"])
    fitter = point_fit(df, {"n_jobs": 1}, formula="treatment", terminal_col="exit")
    page = report_of(fitter, time_unit="days")
    assert "By 9.02 days the estimated mean was 0.78 events a subject" in page.topics["Events"]
    assert df.loc[df["stop"] <= 9.02, "event"].sum() / 500 == pytest.approx(0.78, abs=0.005)
    assert "count events in time at risk" in page.section("findings")


def test_a_diary_has_its_ceiling_named_and_no_time_off_risk(real, report_of):
    page = report_of(point_fit(real.load("migraine"), {"n_jobs": 1}, formula="medication"))
    assert "near that ceiling" in page.section("findings")
    assert not re.search("interrupt|off risk|cannot say", page.text)
