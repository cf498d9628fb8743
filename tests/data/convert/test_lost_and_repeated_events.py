"""No event vanishes for want of a time, and none is multiplied by its rows in silence."""

import re

import numpy as np
import pandas as pd
import pytest

from rqr_plugin import DataError, from_event_times, merge_episodes
from shapes import (
    CLEAN,
    EVENTS,
    SUBJECTS,
    TIMES,
    WIDE,
    as_event_times,
    assert_clean,
    quietly,
)

TWO_TABLES = {"subjects": SUBJECTS, "end_col": "end"}
ONLY = EVENTS.drop_duplicates("id", keep=False)["id"].iloc[0]
DETAILED = EVENTS.assign(term="nausea", seq=EVENTS.groupby("id").cumcount() + 1)


def undated(events):
    return events.assign(time=events["time"].mask(events["id"] == ONLY))


LOST = {
    "ids and times alone": lambda lose: from_event_times(lose(EVENTS), **TWO_TABLES),
    "with details": lambda lose: from_event_times(lose(DETAILED), **TWO_TABLES),
    "joined": lambda lose: from_event_times(
        SUBJECTS.merge(lose(DETAILED.drop(columns="seq")), how="left"), end_col="end"
    ),
    "with a status": lambda lose: from_event_times(
        SUBJECTS.merge(lose(EVENTS).assign(event=1), how="left"), end_col="end"
    ),
    "with a discharge": lambda lose: from_event_times(
        SUBJECTS.merge(lose(EVENTS.assign(left=EVENTS["time"])), how="left"),
        end_col="end",
        resume_col="left",
    ),
    "wide": lambda lose: from_event_times(
        lose(WIDE.join(WIDE[TIMES].notna().add_prefix("s")).rename(columns={"t1": "time"})),
        time_col=["time", *TIMES[1:]],
        event_col=[f"s{name}" for name in TIMES],
        end_col="end",
    ),
}


@pytest.mark.parametrize("convert", LOST.values(), ids=LOST)
def test_a_subjects_only_event_has_no_time(convert):
    with pytest.raises(DataError, match=rf"^Column 'time' has missing times \(id {ONLY}\)"):
        convert(undated)
    with quietly():
        assert_clean(convert(lambda events: events), formula="x1 + x2")


def test_an_empty_row_that_could_be_either_is_named():
    events = SUBJECTS[["id"]].merge(EVENTS, how="left")
    with pytest.warns(RuntimeWarning, match="taken to mean no events.*0 in those rows"):
        assert_clean(from_event_times(events, **TWO_TABLES))
    with quietly():
        assert_clean(from_event_times(events.assign(event=events["time"].notna()), **TWO_TABLES))


def stacked(df, name):
    return pd.concat([df.assign(**{name: copy}) for copy in range(3)])


@pytest.mark.parametrize("events", [EVENTS, EVENTS.assign(event="attack")], ids=["plain", "status"])
def test_several_lines_of_one_event(events):
    lines, coding = (
        stacked(events, "item"),
        {"event_coding": ["attack"] if "event" in events else [1]},
    )
    with pytest.warns(
        RuntimeWarning, match=f"{2 * len(events)} of {len(lines):,} events"
    ) as caught:
        df = from_event_times(lines, **TWO_TABLES)
    mended = eval("lines." + re.search(r"drop_duplicates\(.*?\)", str(caught[0].message))[0])
    assert_clean(from_event_times(mended, **TWO_TABLES), formula="x1 + x2", **coding)
    with pytest.warns(UserWarning, match="Merged"):
        assert_clean(merge_episodes(df, 0, **coding), formula="x1 + x2", **coding)


def test_one_row_a_diagnosis():
    coding = {"event_coding": ["a", "b"]}
    with pytest.warns(RuntimeWarning, match="repeated.*merge_episodes with gap=0"):
        df = from_event_times(pd.concat([EVENTS.assign(event=c) for c in "ab"]), **TWO_TABLES)
    with pytest.warns(UserWarning, match="Merged"):
        assert_clean(merge_episodes(df, 0, **coding), event_coding=["a"])


def test_stacked_imputations_are_refused():
    df = stacked(as_event_times(CLEAN), ".imp")
    with pytest.raises(DataError, match=r"one at a time: the rows differ in '.imp'"):
        from_event_times(df)
    assert_clean(from_event_times(df[df[".imp"] == 0]), formula="x1 + x2")


def test_stacked_endpoints_with_different_events():
    log = as_event_times(CLEAN)
    other = log.assign(time=log["time"] - 0.5 * log["event"], PARAMCD="B")
    with pytest.warns(RuntimeWarning, match="several rows that end.*'PARAMCD'|change within"):
        from_event_times(pd.concat([log.assign(PARAMCD="A"), other]))


def test_an_event_on_the_last_day_is_no_repeat():
    log = pd.DataFrame({"id": [1, 1, 2, 2], "time": [5, 5, 7, 7], "event": [1, 0, 1, 2]})
    with quietly():
        assert np.array_equal(from_event_times(log)["event"], log["event"])


@pytest.mark.parametrize("name", ["event", "term"])
def test_a_kind_of_event_that_no_dated_row_has(name):
    df = pd.DataFrame({"id": [1, 1, 2, 3], "time": [2, 5, None, None], "end": 9})
    df[name] = ["flu", "flu", "rash", None]
    with pytest.warns(RuntimeWarning, match="only row of id 2,"):
        from_event_times(df, end_col="end")
    with pytest.raises(DataError, match=r"missing times \(id 2\)"):
        from_event_times(df[:3].drop(columns="end"), subjects=df[["id", "end"]][1:], end_col="end")
