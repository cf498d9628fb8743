"""The report's arguments: its range of quantiles, its arms, its time and its names."""

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from helpers import point_fit
from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.ranges import choose_ranges
from rqr_plugin.report.page.request import read_request


@pytest.fixture
def with_arms(clean):
    return clean.assign(arm=np.array(["a", "b", "c: d"])[clean["id"] % 3])


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_a_chosen_range_is_kept_and_otherwise_the_informative_part_is_taken(clean):
    model = point_fit(clean[clean["stop"] < 150])._model
    first, last = model.informative_range
    assert first > 0.1
    assert choose_ranges(model, None, None) == ((first, min(last, 0.9)), (0.1, 0.9), False)
    assert choose_ranges(model, 0.02, 0.7) == ((0.02, 0.7), None, True)
    assert choose_ranges(model, None, 0.7) == ((0.1, 0.7), None, True)
    assert choose_ranges(point_fit(clean, {"taus": [0.02]})._model, None, None).reported is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": 0.8, "upper": 0.3}, "lower must be less than upper"),
        ({"lower": 10, "upper": 90}, "outside the fitted grid"),
        ({"lower": "0.2"}, "lower must be a quantile"),
        ({"upper": np.nan}, "lower must be less than upper"),
        ({"treatment": "X2"}, "Did you mean 'x2'"),
        ({"treatment": "x1"}, "from 2 to 10 values, and column 'x1' has 120"),
        ({"treatment": ["x1", "x2"]}, "one column"),
        ({"time": 4000}, "runs from 0 to 36"),
        ({"time": 0}, "Choose a time within it"),
        ({"time": [100, 200]}, "one time"),
        ({"time": "100"}, "must be non-negative numbers"),
        ({"labels": ["Dose", "Arm"]}, "labels must map columns to text"),
        ({"labels": {"x1": 1}}, "labels must map columns to text"),
        ({"time_unit": 7}, "time_unit must be text"),
    ],
)
def test_a_wrong_argument_is_refused_and_nothing_is_written(clean, tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        point_fit(clean).report(tmp_path / "report.html", **arguments)
    assert not list(tmp_path.iterdir())


def test_a_wrong_path_fails_at_once(clean, tmp_path):
    fitter = point_fit(clean)
    with pytest.raises(IsADirectoryError, match="Name a file"):
        fitter.report(tmp_path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        fitter.report(tmp_path / "absent" / "report.html")
    with pytest.raises(ValueError, match="not fitted"):
        RecurrentQuantileFitter().report(tmp_path / "report.html")


def test_a_label_that_is_not_used_is_named(clean):
    with pytest.warns(StatisticalWarning, match="no column 'X1'.*Did you mean 'x1'"):
        read_request(point_fit(clean)._model, labels={"X1": "Dose", "x2": "Arm"})


def test_the_time_is_one_that_every_arm_reaches(clean):
    df = clean[(clean["x2"] == 0) | (clean["stop"] <= 100)]
    model = point_fit(df)._model
    last = df.loc[df["x2"] == 1, "stop"].max()
    assert read_request(model).time > last >= read_request(model, treatment="x2").time
    assert read_request(model, time=pd.Timedelta(weeks=20)).time == 140
    with pytest.raises(ValueError, match=f"every group of 'x2' has runs from 0 to {last}\\b"):
        read_request(model, treatment="x2", time=140)


def test_the_reference_arm_is_the_formulas(with_arms):
    model = point_fit(with_arms, formula="C(arm, Treatment('b'))")._model
    request = read_request(model, treatment="arm")
    assert request.arms.values == ["b", "a", "c: d"]
    assert [set(model.subjects.ids[own] % 3) for own in request.arms.members] == [{1}, {0}, {2}]
    assert [*map(request.names.term, model.names[1:])] == [
        "arm: a against b",
        "arm: c: d against b",
    ]


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("x2 + scale(x1)", ["x1: 1 against 0", "np.Dose, per standard deviation"]),
        ("np.log(x1 + 1)", ["log(np.Dose + 1)"]),
        ("bs(x1, df=3)", [f"np.Dose (curve term {k})" for k in (1, 2, 3)]),
        ("x1 + I(x1**2)", ["np.Dose, per unit, where its other terms are 0", "(np.Dose ^ 2)"]),
        ("x1:arm", [f"np.Dose × Arm = {arm}" for arm in ("a", "b", "c: d")]),
    ],
)
def test_terms_are_put_into_words_and_labels_are_left_as_they_are(with_arms, formula, terms):
    model = point_fit(with_arms, formula=formula)._model
    labels = {"x1": "np.Dose", "x2": "x1", "arm": "Arm"}
    names = read_request(model, labels=labels).names
    assert [*map(names.term, model.names[1:])] == terms


def test_a_treatment_has_its_interactions_among_its_terms(with_arms):
    model = point_fit(with_arms, formula="arm + x1 * x2")._model
    names = read_request(model, labels={"x1:x2": "Synergy"}).names
    assert names.terms_of("x2") == ["x2", "x1:x2"]
    assert names.term("x1:x2") == "Synergy"
    assert names.term("x2") == "x2: 1 against 0, where its other terms are 0"
    assert names.term("arm[T.b]") == "arm: b against a"


@pytest.mark.parametrize(
    ("unit", "time", "words"),
    [
        (None, 90, "by time 90"),
        ("days", 1, "by 1 day"),
        ("day", 182.25, "by 182.25 days"),
        ("ms", 1, "by 1 ms"),
    ],
)
def test_times_carry_their_unit(clean, unit, time, words):
    assert read_request(point_fit(clean)._model, time=time, time_unit=unit).window == words


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ((0.351, 0.19, 0.643), ("0.35", "0.19 to 0.64")),
        ((1.00213, 1.00151, 1.00279), ("1.0021", "1.0015 to 1.0028")),
        ((0.0042, 0.001, 0.02), ("0.0042", "0.0010 to 0.0200")),
        ((3e8, 0.0, np.inf), ("3e+08", "0.00 to ∞")),
        ((1.004, np.nan, np.nan), ("1.0040", "")),
    ],
)
def test_ratios_keep_the_digits_that_matter(values, shown):
    row = pd.Series(values, ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"])
    assert phrases.ratio(row, 0.05) == shown
