"""Dated histories, whose time runs from each subject's own origin."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from comparisons.support.designs import cut
from helpers import point_fit
from rqr_plugin import DataError

FIRST = pd.Timestamp("2020-01-01")


def dated(df, spacing=3):
    entered = FIRST + pd.to_timedelta(spacing * df["id"], "D")
    times = {name: entered + pd.to_timedelta(df[name], "D") for name in ("start", "stop")}
    return df.assign(entered=entered, **times)


@pytest.fixture
def window(clean):
    """Days 100 to 200 of some subjects."""
    rows = cut(clean.query("id <= 10 and stop > 100"), 200)
    return rows.assign(start=rows["start"].clip(100))


@pytest.mark.parametrize("origin", [None, "start", "entered"])
def test_a_known_subject_keeps_its_origin(clean, window, origin):
    plain = point_fit(clean)
    fit = pickle.loads(pickle.dumps(point_fit(dated(clean), formula="x1 + x2", origin=origin)))
    for rows in (dated(window).drop(columns="entered"), window):
        pd.testing.assert_frame_equal(
            fit.predict_future_events(rows, 300), plain.predict_future_events(window, 300)
        )
        assert fit.score(rows) == pytest.approx(plain.score(window))


def test_a_new_subject_starts_at_its_first_row_unless_given_an_origin(clean, window):
    plain, fit = point_fit(clean), point_fit(dated(clean), formula="x1 + x2")
    new = dated(window).assign(id=-window["id"])
    restarted = window.assign(start=window["start"] - 100, stop=window["stop"] - 100)
    assert fit.score(new) == pytest.approx(plain.score(restarted))
    assert fit.score(dated(window), origin="start") == pytest.approx(plain.score(restarted))
    assert fit.score(new, origin="entered") == pytest.approx(plain.score(window))
    np.testing.assert_allclose(
        fit.predict_subject_risk(new.query("id == -1"), origin="2020-01-04"),
        plain.predict_subject_risk(window.query("id == 1")),
    )


@pytest.mark.parametrize(("spacing", "origin"), [(3, None), (0, "2020-01-01")])
def test_until_may_be_a_date(clean, window, spacing, origin):
    plain, fit = (
        point_fit(clean),
        point_fit(dated(clean, spacing), formula="x1 + x2", origin=origin),
    )
    days = pd.Series(300 - spacing * np.arange(1, 11), np.arange(1, 11))
    pd.testing.assert_frame_equal(
        fit.predict_future_events(dated(window, spacing), FIRST + pd.Timedelta(days=300)),
        plain.predict_future_events(window, days),
    )
    with pytest.raises(DataError, match="until is a date"):
        plain.predict_future_events(window, "2020-06-01")


def test_a_fit_that_keeps_no_dates_says_so(clean, window):
    fit = point_fit(clean)
    with pytest.warns(StatisticalWarning, match="keeps no dates.*origin="):
        fit.score(dated(window))
    assert fit.score(dated(window), origin="entered") == pytest.approx(fit.score(window))
