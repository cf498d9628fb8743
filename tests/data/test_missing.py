"""Blanks that may mean "no", and the bias from leaving subjects out."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from rqr_plugin import DataError, ProportionalIntensityFitter, from_event_times
from shapes import CLEAN, EVENTS, LAST, SUBJECTS, assert_clean, numbers

EVENT = CLEAN["event"] == 1
COUNTS = CLEAN.groupby("id")["event"].transform("sum")
DEATH = 1 * (LAST & (CLEAN["id"] % 3 == 0) & (COUNTS > 0))


def filled_as_advised(df, message):
    name, code = re.search(r"as with (df\['(.*?)'\].*?fillna\(.*?\))", str(message)).group(2, 1)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return df.assign(**{name: eval(code)})


BLANKS = {
    "Y and nothing": (pd.Series("Y", CLEAN.index).where(EVENT), {}),
    "Y and empty text": (np.where(EVENT, "Y", ""), {}),
    "a category": (pd.Series("Y", CLEAN.index, dtype="category").where(EVENT), {}),
    "nullable": (EVENT.astype("boolean").where(EVENT), {}),
    "Stata's dots": (np.where(EVENT, "1", np.where(CLEAN["id"] % 2, ".", "0")), {}),
    "a status": (pd.Series("relapse", CLEAN.index).where(EVENT), {"event_coding": ["relapse"]}),
    "0 for an event": (pd.Series(0, CLEAN.index).where(EVENT), {"event_coding": [0]}),
}


@pytest.mark.parametrize(("column", "coding"), BLANKS.values(), ids=BLANKS)
def test_a_blank_may_mean_no_event(column, coding):
    df = CLEAN.assign(event=column)
    with pytest.raises(DataError, match=r"^Column 'event'.*blank may mean no event") as raised:
        numbers(df, **coding)
    assert "drop" not in str(raised.value)
    assert_clean(filled_as_advised(df, raised.value), **coding)


def test_a_death_flag_that_subjects_without_events_lack():
    df, declared = CLEAN.assign(death=DEATH.where(COUNTS > 0)), {"terminal_col": "death"}
    with pytest.raises(DataError, match=r"blank may mean no terminal event.*bias") as raised:
        numbers(df, **declared)
    expected = numbers(CLEAN.assign(death=DEATH), **declared)
    assert_clean(filled_as_advised(df, raised.value), expected, **declared)
    with pytest.warns(RuntimeWarning, match="18 of 120 subjects.*bias.*0.00 a subject"):
        numbers(df, missing="drop", **declared)


def test_the_converter_leaves_no_blank_in_a_death_flag():
    events = EVENTS.assign(death=1 * (EVENTS["id"] % 3 == 0))
    df = from_event_times(events, subjects=SUBJECTS, end_col="end", terminal_col="death")
    assert df["death"].tolist() == DEATH.tolist()


def test_a_covariate_of_ticks_and_blanks():
    df = CLEAN.assign(x2=pd.Series("yes", CLEAN.index).where(CLEAN["x2"] == 1))
    with pytest.raises(DataError, match='blank may mean "no"') as raised:
        numbers(df)
    assert_clean(filled_as_advised(df, raised.value))


def warning_when_dropping(lacking):
    with pytest.warns(RuntimeWarning, match="left out") as caught:
        ProportionalIntensityFitter().fit(
            CLEAN.assign(x1=CLEAN["x1"].mask(lacking)), missing="drop"
        )
    return str(caught[0].message)


@pytest.mark.parametrize(
    "lacking",
    [COUNTS == 0, COUNTS > 6, (COUNTS < 2) & (CLEAN["id"] % 2 == 0)],
    ids=["no events", "many events", "half of those with few"],
)
def test_dropping_by_events_warns_of_bias(lacking):
    assert "can bias the results" in warning_when_dropping(lacking)


def test_dropping_at_random_does_not():
    rng = np.random.default_rng(0)
    draws = [rng.choice(120, size, replace=False) + 1 for size in (1, 3, 10, 40) * 5]
    assert not any("bias" in warning_when_dropping(CLEAN["id"].isin(ids)) for ids in draws)


def test_a_few_subjects_from_each_column_add_up():
    ids = CLEAN.loc[COUNTS == 0, "id"]
    df = CLEAN.assign(
        x1=CLEAN["x1"].mask(CLEAN["id"].isin(ids[:2])),
        x2=CLEAN["x2"].mask(CLEAN["id"].isin(ids[2:4])),
    )
    with pytest.warns(RuntimeWarning) as caught:
        ProportionalIntensityFitter().fit(df, missing="drop")
    assert ["can bias" in str(warning.message) for warning in caught] == [False, False, True]
