import numpy as np
import pandas as pd
import pytest

from helpers import frame
from rqr_plugin import DataError, simulate
from rqr_plugin.data.convert.episodes import merge_episodes
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare

pytestmark = pytest.mark.filterwarnings("ignore:Merged")

# Subject 1 has a burst at 10, 12 and 19, then an event at 40. Subject 3 dies inside a washout.
RAW = frame(
    (1, 0, 10, 1),
    (1, 10, 12, 1),
    (1, 12, 19, 1),
    (1, 19, 40, 1),
    (1, 40, 60, 0),
    (2, 0, 50, 0),
    (3, 0, 20, 1),
    (3, 20, 23, 0),
).assign(death=[0] * 7 + [1])
MERGED = frame(
    (1, 0, 10, 1), (1, 26, 40, 1), (1, 47, 60, 0), (2, 0, 50, 0), (3, 0, 20, 1), (3, 23, 23, 0)
).assign(death=[0] * 5 + [1])


@pytest.mark.parametrize("declared", [{}, {"terminal_col": "death"}])
def test_by_hand(declared):
    df = RAW.iloc[[4, 2, 0, 1, 3, 5, 7, 6]]
    before = df.copy()
    with pytest.warns(UserWarning, match="Merged 2 of 5 events.*3 episodes"):
        merged = merge_episodes(df, 7, **declared)
    pd.testing.assert_frame_equal(merged, MERGED)
    pd.testing.assert_frame_equal(df, before)
    assert merged.attrs["merged_events"] == 2
    follow_up = prepare(merged, Schema(terminal_col="death"), None).follow_up
    assert follow_up.lengths.tolist() == [37, 50, 20]
    np.testing.assert_array_equal(follow_up.deaths, [np.nan, np.nan, 23])


@pytest.mark.parametrize("gap", [7, pd.Timedelta(weeks=1), np.timedelta64(7, "D")])
@pytest.mark.parametrize("written", [lambda dates: dates, lambda dates: dates.astype(str)])
def test_dates(gap, written):
    def dated(df, write):
        first = pd.Timestamp("2020-02-01") + pd.to_timedelta(df["id"], "D")
        return df.assign(
            **{c: write(first + pd.to_timedelta(df[c], "D")) for c in ("start", "stop")}
        )

    merged = merge_episodes(dated(RAW, written), gap)
    pd.testing.assert_frame_equal(merged, dated(MERGED, lambda dates: dates), check_dtype=False)


def test_against_a_loop(paper_data):
    gap, merged = 0.013, merge_episodes(paper_data, 0.013).groupby("id")
    for name in paper_data["id"].unique()[:60]:
        rows = paper_data[paper_data["id"] == name]
        times = rows["stop"][rows["event"] == 1].to_numpy()
        off = np.minimum(np.diff(times, append=rows["stop"].max()), gap).sum()
        own = merged.get_group(name)
        assert (
            own["stop"][own["event"] == 1].tolist()
            == times[np.diff(times, prepend=-1) > gap].tolist()
        )
        assert (own["stop"] - own["start"]).sum() == pytest.approx(rows["stop"].max() - off)


def test_covariates_are_kept():
    df = frame((1, 0, 10, 1), (1, 10, 12, 0), (1, 12, 20, 0), (1, 20, 30, 0))
    merged = merge_episodes(df.assign(dose=[1, 2, 3, 4], age=[None, 61, None, None]), 4.5)
    assert merged[["start", "dose", "age"]].to_numpy().tolist() == [
        [0, 1, 61],
        [14.5, 3, 61],
        [20, 4, 61],
    ]


def test_one_status_column():
    df = frame((1, 0, 5, 1), (1, 5, 6, 2), (2, 0, 4, 1), (2, 4, 6, 3), (3, 0, 9, 0))
    both = {"terminal_col": "event", "event_coding": [1, 3]}
    merged = merge_episodes(df, 3, terminal_coding=[2, 3], **both)
    assert merged.to_numpy().tolist()[:4] == [
        [1, 0, 5, 1],
        [1, 6, 6, 2],
        [2, 0, 4, 1],
        [2, 6, 6, 2],
    ]
    with pytest.raises(DataError, match=r"fatal event inside a washout \(id 2\).*own"):
        merge_episodes(df, 3, terminal_coding=[3], **both)
    own = merge_episodes(
        df.assign(dead=df["event"] == 3), 3, terminal_col="dead", event_coding=[1, 3]
    )
    assert own.to_numpy().tolist()[3] == [2, 6, 6, 0, True]


def test_events_at_one_time():
    df = frame((1, 0, 5, 3), (1, 5, 5, 1), (1, 5, 9, 0))
    merged = merge_episodes(df, 0, event_coding="count")
    assert merged.to_numpy().tolist() == [[1, 0, 5, 1], [1, 5, 9, 0]]
    assert merged.attrs["merged_events"] == 3


@pytest.mark.parametrize("gap", [-1, np.nan, "7", None, pd.Timedelta(days=7)])
def test_invalid_gaps(gap):
    with pytest.raises(ValueError, match="gap"):
        merge_episodes(RAW, gap)


def test_faults_are_not_merged_away():
    with pytest.raises(DataError, match="overlap"):
        merge_episodes(pd.concat([RAW, RAW.iloc[[1]]]), 7)
    with pytest.raises(DataError, match="totals or counts at visits"):
        merge_episodes(frame((1, 0, 5, 3), (2, 0, 7, 2)), 1, event_coding="count")


@pytest.mark.parametrize("status", [False, True], ids=["a column for death", "one status column"])
def test_censoring_inside_a_washout_is_kept(status):
    df = frame((1, 0, 5, 1), (1, 5, 8, 0), (2, 0, 5, 1), (2, 5, 9, 1), (3, 0, 5, 1), (3, 5, 7, 0))
    declared = {"terminal_col": "death"}
    df["death"] = [0, 0, 0, 0, 0, 1]
    if status:
        df["event"] += 2 * df.pop("death")
        declared = {"terminal_col": "event", "terminal_coding": [2]}
    follow_up = prepare(merge_episodes(df, 10, **declared), Schema(**declared), None).follow_up
    assert follow_up.exits.tolist() == [8, 9, 7]
    assert follow_up.died.tolist() == [False, False, True]
    assert follow_up.lengths.tolist() == [5, 5, 5]


def test_a_washout_changes_no_chance_of_survival():
    df = simulate(n=300, terminal={"log risk": 0.0}, random_state=0)
    last = df.groupby("id").last()
    merged = merge_episodes(df, 0.25, terminal_col="death")
    follow_up = prepare(merged, Schema(terminal_col="death"), None).follow_up
    assert np.sum(follow_up.exits > follow_up.ends) > 50
    np.testing.assert_array_equal(follow_up.exits, last["stop"])
    np.testing.assert_array_equal(follow_up.died, last["death"])
