"""Honest mistakes that would otherwise give a wrong answer in silence."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.datasets import load_rossi
from lifelines.exceptions import StatisticalWarning
from lifelines.utils import to_long_format

from helpers import point_fit
from rqr_plugin import DataError, ProportionalIntensityFitter, from_event_times, read_events

both_fitters = pytest.mark.parametrize(
    "fit", [point_fit, ProportionalIntensityFitter().fit], ids=["quantile", "proportional"]
)


def visits(lengths, rng):
    """Poisson counts between visits, with no frailty and no effect of x."""
    n, k = lengths.shape
    stop = lengths.cumsum(axis=1)
    ids = np.repeat(np.arange(n), k)
    columns = {"id": ids, "start": (stop - lengths).ravel(), "stop": stop.ravel(), "x": ids % 2}
    return pd.DataFrame(columns).assign(event=rng.poisson(2 * lengths).ravel())


def test_proportional_counts_warn_unless_visits_are_shared():
    fit, rng = ProportionalIntensityFitter().fit, np.random.default_rng(0)
    with pytest.warns(StatisticalWarning, match="visits whose times differ"):
        fit(visits(rng.uniform(0.5, 1.5, (300, 4)), rng), event_coding="count")
    shared = visits(np.ones((300, 4)), rng).query("stop <= 2 + id % 3")
    assert fit(shared, event_coding="count").converged_


@pytest.mark.filterwarnings("ignore:All the events", "ignore:Subjects whose follow-up")
def test_totals_give_a_valid_frailty_test_and_no_proportional_fit():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(20):
        df = visits(rng.uniform(0.5, 2, (300, 1)) * (1 + np.arange(300)[:, None] % 2), rng)
        fit = point_fit(df, {"method": "naive"}, event_coding="count")
        p_values.append(fit.frailty_test().p_value)
    assert np.mean(p_values) == pytest.approx(0.5, abs=0.2)
    with pytest.raises(DataError, match="only each subject's total"):
        ProportionalIntensityFitter().fit(df, event_coding="count")


@both_fitters
def test_forgotten_censoring_rows(fit, paper_data):
    with pytest.warns(StatisticalWarning, match="Every subject's follow-up ends on"):
        fit(paper_data[paper_data["event"] == 1])


@both_fitters
def test_misspelt_event_code(fit, clean):
    with pytest.warns(StatisticalWarning, match="lists abcess, which column 'event' never has"):
        fit(
            clean.assign(event=clean["event"].map({0: "end", 1: "flu"})),
            event_coding=["flu", "abcess"],
        )


def test_spreadsheet_date_numbers(clean):
    with pytest.warns(StatisticalWarning, match="spreadsheet's date numbers"):
        point_fit(clean.assign(start=clean["start"] + 45_000, stop=clean["stop"] + 45_000))


@pytest.mark.parametrize("respell", [str, "{} ".format])
def test_one_id_spelt_two_ways(clean, respell):
    ids = clean["id"].astype(object).mask(clean.duplicated("id"), clean["id"].map(respell))
    with pytest.raises(DataError, match="ids that differ only in type or spacing"):
        point_fit(clean.assign(id=ids))


@pytest.mark.parametrize("token", [".", "#VALUE!", "n/a"])
def test_placeholder_in_a_short_numeric_scale(clean, token):
    grade = (clean["id"] % 5).astype(str).mask(clean["id"] == 7, token)
    with pytest.raises(DataError, match=f"'grade' holds numbers as text, beside {token}"):
        point_fit(clean.assign(grade=grade))
    labels = clean.assign(grade=grade.replace({token: "4+", "4": "4+"}))
    assert "grade[T.4+]" in point_fit(labels).coefficients_


def test_long_format_without_ids_is_coxs_model():
    rossi = load_rossi()
    long = to_long_format(rossi, "week")
    with pytest.warns(StatisticalWarning, match="each row is taken as a subject"):
        guessed = ProportionalIntensityFitter().fit(long, event_col="arrest")
    told = ProportionalIntensityFitter().fit(long, event_col="arrest", id_col=None)
    for fit in (guessed, told):
        np.testing.assert_allclose(
            fit.params_, CoxPHFitter().fit(rossi, "week", "arrest").params_, atol=1e-4
        )
    assert list(long) == list(to_long_format(rossi, "week"))
    with pytest.warns(StatisticalWarning, match="constant rate"):
        fit = point_fit(long, event_col="arrest", id_col=None, formula="fin")
    assert fit.predict_subject_risk(long).index.equals(long.index)


def test_event_rows_coded_zero_or_repeated():
    events = pd.DataFrame({"id": [1, 1, 2], "time": [3, 5, 4]})
    given = {"subjects": pd.DataFrame({"id": [1, 2], "end": 9}), "end_col": "end"}
    with pytest.raises(DataError, match="'CNSR' is 0 in every row"):
        from_event_times(events.assign(CNSR=0), event_col="CNSR", **given)
    with pytest.warns(StatisticalWarning, match="rows are repeated.*id 2"):
        assert from_event_times(pd.concat([events, events.tail(1)]), **given)["event"].sum() == 4


@pytest.mark.parametrize("term", ["I(x1 - x1.mean())", "I(x1 > x1.median())", "{x1 / x1.max()}"])
def test_terms_that_depend_on_other_subjects_are_not_predicted(clean, term):
    with pytest.raises(DataError, match="depends on the other subjects"):
        point_fit(clean, formula=term).predict_risk_quantiles(clean)


def test_booleans_held_as_objects(clean):
    fit = point_fit(clean.assign(x2=clean["x2"] == 1))
    lines = [fit.plot_partial_effects_on_outcome("x2", [value]).lines[0] for value in (True, 1)]
    np.testing.assert_array_equal(lines[0].get_ydata(), lines[1].get_ydata())


def test_files_that_mislead(tmp_path):
    path = tmp_path / "events"
    path.write_text("id,start,stop\n1,20-01-05,21-02-13\n", encoding="utf-8")
    with pytest.raises(DataError, match="year could come first or last"):
        read_events(path)
    assert read_events(path, dayfirst=True)["start"].item() == pd.Timestamp("2005-01-20")
    path.write_text(unicodedata.normalize("NFD", "id,région\n1,2\n"), encoding="utf-8")
    assert "région" in read_events(path)
