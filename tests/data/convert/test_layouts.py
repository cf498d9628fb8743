import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning

from helpers import assert_same_curves, point_fit
from rqr_plugin import DataError, from_event_times, from_gap_times


@pytest.fixture
def tables(clean):
    events = clean.loc[clean["event"] == 1, ["id", "stop"]].rename(columns={"stop": "time"})
    subjects = clean.groupby("id", as_index=False).agg(
        end=("stop", "max"), x1=("x1", "first"), x2=("x2", "first")
    )
    assert events["id"].nunique() < len(subjects)
    return events.sample(frac=1, random_state=0), subjects


def test_by_hand():
    events = pd.DataFrame({"id": ["b", "a", "a", "a"], "time": [5, 4, 1, 4]})
    subjects = pd.DataFrame({"id": ["a", "b", "c"], "end": [6, 5, 2], "entry": [0, 3, 0]})
    with pytest.warns(StatisticalWarning, match="rows are repeated"):
        found = from_event_times(events, end_col="end", entry_col="entry", subjects=subjects)
    assert found.to_numpy().tolist() == [
        ["a", 0, 1, 1],
        ["a", 1, 4, 1],
        ["a", 4, 4, 1],
        ["a", 4, 6, 0],
        ["b", 3, 5, 1],
        ["c", 0, 2, 0],
    ]


@pytest.mark.parametrize("event_col", [None, "event"])
def test_end_as_a_row(clean, expected, event_col):
    rows = clean.drop(columns="start").sample(frac=1, random_state=0)
    assert_same_curves(
        point_fit(from_event_times(rows, time_col="stop", event_col=event_col)), expected
    )


def test_end_as_a_column(tables, expected):
    events, subjects = tables
    df = subjects.merge(events, how="left")
    before = df.copy()
    assert_same_curves(point_fit(from_event_times(df, end_col="end")), expected)
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize("status", [None, 2, "relapse", True])
def test_end_in_a_subject_table(tables, expected, status):
    events, subjects = tables
    if status is not None:
        events = events.assign(event=status)
    df = from_event_times(events, end_col="end", subjects=subjects)
    assert_same_curves(point_fit(df, event_coding=[status or 1]), expected)


def test_dates(tables, expected):
    events, subjects = tables

    def date(table, days):
        return pd.Timestamp("2021-03-01") + pd.to_timedelta(table["id"] + days, "D")

    events = events.assign(time=date(events, events["time"]))
    subjects = subjects.assign(end=date(subjects, subjects["end"]))
    with pytest.raises(DataError, match="entry_col"):
        from_event_times(events, end_col="end", subjects=subjects)
    df = from_event_times(
        events, end_col="end", entry_col="entry", subjects=subjects.assign(entry=date(subjects, 0))
    )
    assert_same_curves(point_fit(df), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e, s: (e, None), "end of follow-up is not given"),
        (lambda e, s: (e.assign(event=1), None), "end of follow-up is not given"),
        (lambda e, s: (e, s.assign(end=1)), "'time' has times after 'end'"),
        (lambda e, s: (e, s.assign(end=np.nan)), "'end' has no usable time"),
        (lambda e, s: (e, s.head(5)), "ids that subjects lacks"),
        (lambda e, s: (e, pd.concat([s, s.head(1)])), r"repeated \(id 1\)"),
        (lambda e, s: (e.assign(x1=0), s), "Both tables have 'x1'"),
        (
            lambda e, s: (e.assign(time=e["time"].mask(e.duplicated("id"))), s),
            "'time' has missing times",
        ),
        (
            lambda e, s: (
                e.assign(event=1, time=e["time"].where(e.duplicated("id", keep=False))),
                s,
            ),
            "'time' has missing times",
        ),
        (lambda e, s: (e.rename(columns={"time": "Time"}), s), "Did you mean 'Time'"),
        (lambda e, s: (e.assign(start=0), s), "needs the name 'start'"),
    ],
)
def test_event_time_faults(tables, change, message):
    events, subjects = change(*tables)
    with pytest.raises(DataError, match=message):
        from_event_times(events, end_col=None if subjects is None else "end", subjects=subjects)


def test_gap_times(clean, expected):
    gaps = clean.assign(start=0, stop=clean["stop"] - clean["start"])
    assert_same_curves(point_fit(from_gap_times(gaps, time_col="stop")), expected)
    shuffled = gaps.assign(number=gaps.index, stop=pd.to_timedelta(gaps["stop"], "D")).sample(
        frac=1, random_state=0
    )
    assert_same_curves(
        point_fit(from_gap_times(shuffled, time_col="stop", order_col="number")), expected
    )


@pytest.mark.parametrize(("gap", "message"), [(-1, "negative"), (np.nan, "missing")])
def test_gap_time_faults(gap, message):
    with pytest.raises(DataError, match=rf"'time' has {message} times \(id b\)"):
        from_gap_times(pd.DataFrame({"id": ["a", "b"], "time": [1, gap], "event": 0}))
