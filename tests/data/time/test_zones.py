"""Plain dates beside times of day, time zones, and changes of the clocks."""

import datetime

import numpy as np
import pandas as pd
import pytest

from rqr_plugin import (
    DataError,
    MeanCumulativeFitter,
    from_event_times,
    merge_episodes,
    read_events,
)
from shapes import CLEAN, assert_clean, dated

SUBJECT = pd.DataFrame({"id": [1], "entry": ["2021-03-01"], "end": ["2021-03-11"]})
TIMED = pd.to_datetime(pd.Series(["2021-03-01 06:00", "2021-03-11 18:00"]))
WRITTEN = {
    "no zone": TIMED,
    "Tokyo": TIMED.dt.tz_localize("Asia/Tokyo"),
    "Los Angeles, as objects": TIMED.dt.tz_localize("America/Los_Angeles").astype(object),
    "offsets as text": TIMED.dt.strftime("%Y-%m-%dT%H:%M+09:00"),
}


def stops(times, subjects=SUBJECT, **options):
    events = pd.DataFrame({"id": 1, "time": times})
    given = {"end_col": "end", "entry_col": "entry"} | options
    return from_event_times(events, subjects=subjects, **given)["stop"].tolist()


@pytest.mark.parametrize("times", WRITTEN.values(), ids=WRITTEN)
def test_a_plain_date_is_its_whole_day_in_the_zone_of_the_times(times):
    expected = pytest.approx([0.25, 10.75, 11])
    assert stops(times) == expected
    assert stops(times, entry_col=None, origin=datetime.date(2021, 3, 1)) == expected
    died = SUBJECT.assign(end="2021-06-01", died="2021-03-11")
    assert stops(times, died, terminal_col="died") == expected
    with pytest.raises(DataError, match="times after 'end'"):
        stops(times, SUBJECT.assign(end="2021-03-10"))


@pytest.mark.parametrize("offsets", [("+09:00", "+09:00"), ("-08:00", "-07:00")])
def test_a_file_keeps_its_offsets(tmp_path, offsets):
    text = [f"{time:%Y-%m-%dT%H:%M}{offset}" for time, offset in zip(TIMED, offsets, strict=True)]
    pd.DataFrame({"id": 1, "time": text}).to_csv(tmp_path / "events.csv", index=False)
    lost = (offsets[0] != offsets[1]) / 24
    found = stops(read_events(tmp_path / "events.csv")["time"])
    assert found == pytest.approx([0.25, 10.75 - lost, 11 - lost])


def test_plain_dates_of_events_beside_a_timed_entry():
    subject = SUBJECT.assign(entry="2021-03-01 12:00")
    assert stops(["2021-03-01", "2021-03-11"], subject) == [0, 9.5, 10.5]
    for outside in ("2021-02-28", "2021-03-12"):
        with pytest.raises(DataError, match="outside"):
            stops([outside], subject)


def test_a_plain_date_among_timed_ends_and_a_death_on_the_last_day():
    subjects = pd.concat([SUBJECT, SUBJECT.assign(id=2, end="2021-03-05 12:00")])
    subjects["died"] = [None, "2021-03-05"]
    events = pd.DataFrame({"id": 1, "time": TIMED})
    df = from_event_times(events, "id", "time", None, "end", subjects, "entry", terminal_col="died")
    assert df[["stop", "died"]].to_numpy().tolist() == [[0.25, 0], [10.75, 0], [11, 0], [4.5, 1]]


def test_an_interval_that_stops_on_the_day_that_it_starts():
    rows = {"start": ["2021-03-01", "2021-03-11 18:00"], "stop": ["2021-03-11 18:00", "2021-03-11"]}
    fit = MeanCumulativeFitter().fit(pd.DataFrame(rows).assign(id=1, event=[1, 0]).pipe(twice))
    assert fit.predict(11) == 1


def twice(df):
    return pd.concat([df, df.assign(id=2)])


@pytest.mark.filterwarnings("ignore:Merged")
@pytest.mark.parametrize("gap", [30, pd.Timedelta(days=30)])
@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(
    ("events", "merged"),
    [(["2021-10-20", "2021-11-19"], 1), (["2021-03-01 00:00", "2021-03-31 00:30"], 0)],
)
def test_a_washout_counts_days_on_the_calendar(gap, as_text, events, merged):
    times = pd.to_datetime(["2021-01-01", *events, "2022-03-01"], format="ISO8601")
    times = times.tz_localize("America/New_York")
    times = times.astype(str) if as_text else times
    df = pd.DataFrame({"id": 1, "start": times[:-1], "stop": times[1:], "event": [1, 1, 0]})
    found = merge_episodes(df, gap)
    assert found.attrs["merged_events"] == merged
    resumed = (pd.Timestamp(events[1]) + pd.Timedelta(days=30)).tz_localize("America/New_York")
    assert found["start"].iloc[-1] == resumed


def test_durations_written_as_hours_and_minutes():
    text = {name: CLEAN[name].map(lambda days: f"{24 * days}:00") for name in ("start", "stop")}
    assert_clean(CLEAN.assign(**text))


def test_a_zone_changes_no_time_between_instants():
    df = dated()
    zoned = {c: df[c].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo") for c in ("start", "stop")}
    ends = [
        MeanCumulativeFitter().fit(d).cumulative_events_.index for d in (df, df.assign(**zoned))
    ]
    np.testing.assert_array_equal(*ends)
