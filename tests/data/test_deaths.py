"""A terminal event survives each layout and the washout, and its faults are named."""

import numpy as np
import pandas as pd
import pytest

from rqr_plugin import DataError, from_event_times, from_gap_times, merge_episodes
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from shapes import (
    CLEAN,
    LAST,
    SUBJECTS,
    advised,
    as_event_times,
    as_gaps,
    assert_clean,
    dated,
    numbers,
)

pytestmark = pytest.mark.filterwarnings("ignore:Merged")

# Every third subject dies, and every sixth has an event at that moment.
DIED = CLEAN["id"] % 3 == 0
MARKED = CLEAN.assign(
    event=CLEAN["event"].mask(LAST & (CLEAN["id"] % 6 == 0), 1), death=1 * (LAST & DIED)
)
# In one status column, such a death needs a row of no length.
_instants = MARKED.query("event == 1 and death == 1").eval("start = stop").assign(event=0)
_rows = pd.concat([MARKED.eval("death = death * (1 - event)"), _instants], ignore_index=True)
STATUS = _rows.eval("event = event + 2 * death").drop(columns="death")
WHO = SUBJECTS.assign(death=1 * (SUBJECTS["id"] % 3 == 0))
TIMES = as_event_times(MARKED.query("event == 1"))[["id", "time"]]
COLUMN = {"terminal_col": "death"}
CODES = {"terminal_col": "event", "terminal_coding": [2]}
EXPECTED = numbers(MARKED, **COLUMN)

LAYOUTS = {
    "intervals": lambda df, **declared: df,
    "event times": lambda df, **declared: from_event_times(as_event_times(df)[::-1], **declared),
    "gap times": lambda df, **declared: from_gap_times(as_gaps(df), **declared),
    "no washout": lambda df, **declared: merge_episodes(df, 0, **declared),
}
each_layout = pytest.mark.parametrize("convert", LAYOUTS.values(), ids=LAYOUTS)


def deaths(df, **declared):
    subjects = prepare(df, Schema(**declared), "1")
    return pd.Series(subjects.follow_up.deaths, subjects.ids).dropna().to_dict()


@each_layout
@pytest.mark.parametrize(
    ("df", "declared"), [(MARKED, COLUMN), (STATUS, CODES)], ids=["column", "status"]
)
def test_each_layout(convert, df, declared):
    converted = convert(df, **declared)
    assert deaths(converted, **declared) == WHO.query("death == 1").set_index("id")["end"].to_dict()
    assert_clean(converted, EXPECTED, **declared)


@pytest.mark.parametrize(
    "convert",
    [
        lambda: from_event_times(TIMES, subjects=WHO, end_col="end", **COLUMN),
        lambda: from_event_times(pd.concat([WHO, TIMES]), end_col="end", **COLUMN),
        lambda: from_event_times(as_event_times(MARKED.assign(death=DIED)), **COLUMN),
        lambda: from_gap_times(as_gaps(MARKED.assign(death=DIED)), **COLUMN),
        lambda: from_gap_times(
            pd.concat([WHO.drop(columns="end"), as_gaps(MARKED)[["id", "time", "event"]]]), **COLUMN
        ),
    ],
)
def test_a_column_that_says_who_died(convert):
    assert_clean(convert(), EXPECTED, **COLUMN)


def test_death_ends_follow_up_before_the_planned_end():
    rows = as_event_times(STATUS.query("event > 0"))[["id", "time", "event"]]
    planned = SUBJECTS.assign(end=SUBJECTS["end"] + 50 * WHO["death"])
    assert_clean(
        from_event_times(rows, subjects=planned, end_col="end", **CODES), EXPECTED, **CODES
    )


def test_the_washout_keeps_each_death_in_either_coding():
    merged = merge_episodes(STATUS, 30, **CODES)
    assert deaths(merged, **CODES) == deaths(MARKED, **COLUMN)
    assert_clean(merged, numbers(merge_episodes(MARKED, 30, **COLUMN), **COLUMN), **CODES)


@each_layout
@pytest.mark.parametrize(
    ("code", "message"), [(2, "more than one"), (1, "rows after it"), (0, "rows after it")]
)
def test_rows_after_death(convert, code, message):
    later = STATUS.query("id == 9").tail(1).eval("start = stop").assign(stop=400, event=code)
    with pytest.raises(DataError, match=rf"^Column 'event' marks .*{message}.* \(id 9\)"):
        numbers(convert(pd.concat([STATUS, later]), **CODES), **CODES)


def test_who_died_in_intervals_is_mended_as_advised():
    df = MARKED.assign(death=DIED)
    with pytest.raises(DataError, match="set it to 0 in all but the subject's last row"):
        numbers(df, **COLUMN)
    assert_clean(df.assign(death=df["death"] & LAST), EXPECTED, **COLUMN)


@each_layout
def test_a_missing_coding_is_one_fault(convert):
    df = MARKED.assign(death=np.where(MARKED["death"], 2, MARKED["event"]))
    with pytest.raises(DataError, match=r"^Column 'death' has values other than") as raised:
        numbers(convert(df, **COLUMN), **COLUMN)
    declared = COLUMN | advised(raised.value, "terminal_coding")
    assert_clean(convert(df, **declared), EXPECTED, **declared)


def test_one_status_column_needs_its_codes():
    with pytest.raises(ValueError, match="codes both events and the terminal") as raised:
        from_event_times(as_event_times(STATUS), terminal_col="event")
    assert advised(raised.value, "terminal_coding")["terminal_coding"] == CODES["terminal_coding"]


def test_times_of_death_are_not_codes():
    df = MARKED.assign(death=MARKED["death"] * MARKED["stop"])
    with pytest.raises(DataError, match="1 on the row that ends there"):
        numbers(df, **COLUMN)
    assert_clean(df.eval("death = death == stop"), EXPECTED, **COLUMN)
    assert_clean(df.replace({"death": {0: np.nan}}), EXPECTED, **COLUMN)


def test_a_fatal_event_inside_a_washout_needs_a_column_of_its_own():
    fatal = MARKED.assign(event=MARKED["event"] + MARKED["death"] * MARKED["event"])
    with pytest.raises(DataError, match="Put the deaths in a column of their own"):
        merge_episodes(fatal.drop(columns="death"), 30, event_coding=[1, 2], **CODES)
    merged = merge_episodes(fatal, 30, event_coding=[1, 2], **COLUMN)
    expected = numbers(merge_episodes(MARKED, 30, **COLUMN), **COLUMN)
    assert_clean(merged, expected, event_coding=[1, 2], **COLUMN)


def test_an_undeclared_status_column_is_told_of_death():
    with pytest.raises(DataError, match=r"event_coding=\[1\].*terminal_col.*terminal_coding"):
        numbers(STATUS)
    assert_clean(STATUS, EXPECTED, **CODES)


@pytest.mark.parametrize("as_dates", [False, True])
def test_a_column_of_times_of_death(as_dates):
    def with_times(days):
        end = MARKED.groupby("id")["stop"].transform("max")
        df = MARKED.assign(death=(end + days * (MARKED["id"] == 9)).where(DIED))
        return dated(df, columns=["start", "stop", "death"]) if as_dates else df

    assert_clean(with_times(0), EXPECTED, **COLUMN)
    merged = [merge_episodes(df, 30, **COLUMN) for df in (with_times(0), MARKED)]
    assert_clean(merged[0], numbers(merged[1], **COLUMN), **COLUMN)
    with pytest.raises(DataError, match=r"rows after it \(id 9\)"):
        numbers(with_times(-1), **COLUMN)
    with pytest.warns(RuntimeWarning, match=r"after the end of follow-up \(id 9\)"):
        assert 9 not in deaths(with_times(1), **COLUMN)
