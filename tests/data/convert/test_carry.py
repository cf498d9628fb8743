"""Columns that change within a subject, in a log of times."""

import numpy as np
import pandas as pd
import pytest

from rqr_plugin import DataError, ProportionalIntensityFitter, from_event_times, merge_episodes
from shapes import (
    CLEAN,
    EVENTS,
    SUBJECTS,
    advised,
    as_event_times,
    assert_clean,
    numbers,
    quietly,
)

# Each subject starts a drug at its own time, which splits one of its rows.
_switch = 0.5 + CLEAN["id"] * 53 % 300
_split = (CLEAN["start"] < _switch) & (_switch < CLEAN["stop"])
TRUE = pd.concat(
    [
        CLEAN[_split].assign(stop=_switch, event=0, drug=0),
        CLEAN.assign(
            start=CLEAN["start"].mask(_split, _switch), drug=1 * (CLEAN["stop"] > _switch)
        ),
    ]
).sort_values(["id", "stop"], ignore_index=True)
_later = TRUE.groupby("id")["drug"].shift(-1).fillna(TRUE["drug"])
_first = TRUE.drop_duplicates("id").assign(stop=0, event=0)
LOG = as_event_times(pd.concat([_first, TRUE.assign(drug=_later)], ignore_index=True))
CHANGES = LOG.drop_duplicates(["id", "drug"])[["id", "time", "drug"]].assign(event=0)
VARYING = {"time_varying": "drug", "formula": "x1 + x2"}
EXPECTED = numbers(TRUE, **VARYING)
TWO_TABLES = {"subjects": SUBJECTS, "end_col": "end"}

FORWARD = {
    "a value in every row": lambda: {"df": LOG.sample(frac=1, random_state=0)},
    "values only at changes": lambda: {
        "df": LOG.assign(drug=LOG["drug"].mask(LOG.duplicated(["id", "drug"])))
    },
    "labels": lambda: {"df": LOG.assign(drug=LOG["drug"].map({0: "a", 1: "b"}).astype("category"))},
    "two tables": lambda: {"df": pd.concat([CHANGES, EVENTS.assign(event=1)]), **TWO_TABLES},
    "a value from before entry": lambda: {
        "df": pd.concat([CHANGES.replace({"time": {0: -30}}), EVENTS.assign(event=1)]),
        **TWO_TABLES,
    },
    "a baseline row": lambda: {
        "df": pd.concat([CHANGES.replace({"time": {0: np.nan}}), EVENTS.assign(event=1)]),
        **TWO_TABLES,
    },
}


@pytest.mark.parametrize("given", FORWARD.values(), ids=FORWARD)
def test_forward(given):
    with quietly():
        df = from_event_times(**given(), carry="forward")
    assert_clean(df, EXPECTED, **VARYING)


def test_backward():
    log = as_event_times(TRUE)
    sparse = log.assign(drug=log["drug"].mask(log.duplicated(["id", "drug"], keep="last")))
    for given in (log, sparse):
        assert_clean(from_event_times(given, carry="backward"), EXPECTED, **VARYING)


def test_without_carry_the_conversion_and_the_fit_both_say_so():
    with pytest.warns(RuntimeWarning, match="'drug' change within a subject") as caught:
        df = from_event_times(LOG)
    with pytest.warns(UserWarning, match="Merged"):
        merged = merge_episodes(df, 0)
    for given in (df, merged):
        with pytest.warns(RuntimeWarning, match='carry="forward"'):
            ProportionalIntensityFitter().fit(given, formula="x1 + drug")
    assert_clean(df, formula="x1 + x2")
    assert_clean(from_event_times(LOG, **advised(caught[0].message, "carry")), EXPECTED, **VARYING)


def test_a_detail_of_each_event_is_no_concern_until_it_is_fitted():
    events = EVENTS.assign(dose=EVENTS["time"] % 7)
    with quietly():
        df = from_event_times(events, **TWO_TABLES)
    assert_clean(df, formula="x1 + x2")
    with pytest.warns(RuntimeWarning, match="'dose' change within a subject"):
        ProportionalIntensityFitter().fit(df.fillna({"dose": 0}), formula="dose")


def test_a_change_and_an_event_at_one_time_and_a_change_during_a_stay():
    log = pd.DataFrame(
        [(0, 0, 1, None), (5, 0, 2, None), (5, 1, 1, 9), (7, 0, 3, None), (20, 0, 3, None)],
        columns=["time", "event", "dose", "left"],
    ).assign(id=1)
    df = from_event_times(log, carry="forward", resume_col="left").query("stop > start")
    assert df[["start", "stop", "dose"]].to_numpy().tolist() == [[0, 5, 1], [9, 20, 3]]


def test_nothing_to_carry_from_entry():
    with pytest.raises(DataError, match=r"'drug' has no value to carry.*a row at its entry"):
        from_event_times(LOG.query("time > 0"), carry="forward")


def test_an_undeclared_death_is_not_carried_away_in_silence():
    log = LOG.assign(died=1 * (~LOG.duplicated("id", keep="last") & (LOG["id"] % 3 == 0)))
    with pytest.warns(RuntimeWarning, match="'died' changes only.*terminal_col"):
        from_event_times(log, carry="forward")
    with quietly():
        assert from_event_times(log, carry="forward", terminal_col="died")["died"].sum() == 40


@pytest.mark.parametrize("name", ["carry", "outside"])
def test_invalid_choices(name):
    with pytest.raises(ValueError, match=f"{name} must be"):
        from_event_times(LOG, **{name: "both"})


def test_states_are_named_at_conversion_in_other_logs():
    starts = pd.concat([CHANGES.query("drug == 1"), EVENTS.assign(event=1, drug=0)])
    dosed = SUBJECTS.merge(EVENTS).eval("drug = time > 100")
    for given in ({"df": starts, **TWO_TABLES}, {"df": dosed, "end_col": "end"}):
        with pytest.warns(RuntimeWarning, match="'drug' change within a subject"):
            from_event_times(**given)
