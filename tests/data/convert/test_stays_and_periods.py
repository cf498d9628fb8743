"""Hospital stays, several periods of observation, and dates of death."""

import numpy as np
import pandas as pd
import pytest

from rqr_plugin import DataError, from_event_times
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from shapes import EVENTS, SUBJECTS, advised, assert_clean, dated, enrolled, quietly

STAYS = pd.DataFrame(
    [(1, 10, 30), (1, 12, 15), (1, 30, 34), (1, 50, 50), (2, 90, 120), (3, 20, 25), (3, 40, 47)],
    columns=["id", "time", "left"],
)
PATIENTS = pd.DataFrame({"id": [1, 2, 3, 4], "end": 100})
# Subject 1 has a stay within a stay and a transfer; 2 is in hospital at the end; 3 dies there.
ROWS = [
    [1, 0, 10, 1, 0],
    [1, 34, 50, 1, 0],
    [1, 50, 100, 0, 0],
    [2, 0, 90, 1, 0],
    [2, 100, 100, 0, 0],
    [3, 0, 20, 1, 0],
    [3, 25, 40, 1, 0],
    [3, 47, 47, 0, 1],
    [4, 0, 100, 0, 0],
]
DAY_0 = pd.Timestamp("2020-01-01")


def as_dates(df, *names):
    return df.assign(**{name: DAY_0 + pd.to_timedelta(df[name], "D") for name in names})


def convert(stays=STAYS, patients=PATIENTS, **options):
    return from_event_times(stays, subjects=patients, end_col="end", resume_col="left", **options)


def rows(df, *names):
    return df[["id", "start", "stop", "event", *names]].to_numpy().tolist()


DEATHS = {
    "a flag on the stay": (STAYS.assign(died=1 * (STAYS["time"] == 40)), PATIENTS, {}),
    "who died": (STAYS, PATIENTS.assign(end=[100, 100, 47, 100], died=[0, 0, 1, 0]), {}),
    "a date": (
        as_dates(STAYS, "time", "left"),
        as_dates(PATIENTS.assign(died=[None, None, 47, None]), "end", "died"),
        {"origin": DAY_0},
    ),
    "a date as text, in place of the end": (
        as_dates(STAYS, "time", "left"),
        as_dates(PATIENTS.assign(end=[100, 100, None, 100]), "end").assign(
            died=["", "", "2020-02-17", ""]
        ),
        {"origin": DAY_0},
    ),
}


@pytest.mark.parametrize(("stays", "patients", "options"), DEATHS.values(), ids=DEATHS)
def test_stays_by_hand(stays, patients, options):
    with pytest.warns(UserWarning, match="Merged 2 of 7 events.*5 episodes: id 1"):
        df = convert(stays[::-1], patients, terminal_col="died", **options)
    assert rows(df, "died") == ROWS
    follow_up = prepare(df, Schema(terminal_col="died"), "1").follow_up
    assert follow_up.exits.tolist() == [100, 100, 47, 100]
    assert follow_up.lengths.tolist() == [76, 90, 35, 100]


def test_a_transfer_after_follow_up_belongs_to_the_stay_that_outlasts_it():
    stays = STAYS.query("id > 1")
    later = pd.DataFrame({"id": 2, "time": [120, 125], "left": [126, np.nan]})
    with pytest.warns(UserWarning, match="Merged 2 of 5 events.*3 episodes: id 2"):
        found = convert(pd.concat([later, stays]))
    assert rows(found) == rows(convert(stays))
    # A new admission is still outside follow-up, and nobody is transferred after death.
    with pytest.raises(DataError, match=r"times after 'end' \(id 2\)"):
        convert(pd.concat([later.assign(time=[121, 125]), stays]))
    with pytest.raises(DataError, match=r"after the subject's death \(id 2\)"):
        convert(pd.concat([later, stays]), PATIENTS.assign(died=[0, 1, 0, 0]), terminal_col="died")


def test_a_stay_with_no_end():
    stays = STAYS.query("id > 1")
    with pytest.warns(RuntimeWarning, match="last event of id 2.*until follow-up ends"):
        found = convert(stays.replace({"left": {120: np.nan}}))
    pd.testing.assert_frame_equal(found, convert(stays))
    with pytest.raises(DataError, match=r"'left' has missing times.*\(id 3\)"):
        convert(stays.replace({"left": {25: np.nan}}))
    with pytest.raises(DataError, match=r"'left' has times before those in 'time' \(id 3\)"):
        convert(stays.replace({"left": {25: 19}}))


def test_stays_in_one_table_and_in_one_row():
    stays = STAYS.query("id > 1")
    wide = stays.assign(nth=stays.groupby("id").cumcount()).pivot(index="id", columns="nth")
    wide = PATIENTS.join(wide.set_axis(["t0", "t1", "l0", "l1"], axis=1), on="id")
    with quietly():
        found = [
            from_event_times(PATIENTS.merge(stays, how="left"), end_col="end", resume_col="left"),
            from_event_times(wide, time_col=["t0", "t1"], resume_col=["l0", "l1"], end_col="end"),
        ]
    assert rows(found[0]) == rows(found[1]) == rows(convert(stays))


def test_a_stay_that_began_before_entry_is_still_time_off_risk():
    with pytest.warns(UserWarning, match="Left out 1 of 2 events"):
        df = convert(
            STAYS.query("id == 3"),
            PATIENTS.query("id == 3").assign(entry=22),
            entry_col="entry",
            outside="drop",
        )
    assert rows(df) == [[3, 25, 40, 1], [3, 47, 100, 0]]


def test_random_stays_and_periods_against_a_count_of_days():
    rng = np.random.default_rng(0)
    stays = pd.DataFrame({"id": rng.integers(60, size=300), "time": rng.integers(1, 100, 300)})
    stays["left"] = stays["time"] + rng.integers(0, 15, 300)
    bounds = np.sort([rng.choice(100, 4, replace=False) for _ in range(60)]).reshape(-1, 2) + 0.5
    periods = pd.DataFrame(bounds, columns=["entry", "end"]).assign(id=np.arange(120) // 2)
    with pytest.warns(UserWarning, match="Left out|Merged"):
        df = convert(
            stays, periods.sample(frac=1, random_state=0), entry_col="entry", outside="drop"
        )
    grid = np.arange(0.25, 101, 0.5)

    def within(times, table, low, high):
        return ((times[:, None] > table[low].values) & (times[:, None] <= table[high].values)).any(
            1
        )

    for name, own in df.groupby("id"):
        its_stays, its_periods = stays[stays["id"] == name], periods[periods["id"] == name]

        def at_risk(times, its_stays=its_stays, its_periods=its_periods):
            watched = within(times, its_periods, "entry", "end")
            return watched & ~within(times, its_stays, "time", "left")

        np.testing.assert_array_equal(within(grid, own, "start", "stop"), at_risk(grid))
        times = np.unique(its_stays["time"])
        assert own.loc[own["event"] == 1, "stop"].tolist() == times[at_risk(times)].tolist()
        assert own["stop"].max() == its_periods["end"].max()


_long = SUBJECTS["end"] > 200
PERIODS = pd.concat(
    [
        SUBJECTS.assign(entry=0, end=SUBJECTS["end"].mask(_long, 100)),
        SUBJECTS[_long].assign(entry=150.5),
    ]
)
INSIDE = EVENTS.merge(PERIODS).query("entry < time <= end")[["id", "time"]]
BY_PERIOD = {"subjects": PERIODS, "entry_col": "entry", "end_col": "end"}


def test_events_between_periods_are_refused_or_counted():
    with pytest.raises(DataError, match="between two periods") as raised:
        from_event_times(EVENTS, **BY_PERIOD)
    dropped = len(EVENTS) - len(INSIDE)
    with pytest.warns(UserWarning, match=f"Left out {dropped} of {len(EVENTS)} events"):
        df = from_event_times(EVENTS, **BY_PERIOD, **advised(raised.value, "outside"))
    with quietly():
        pd.testing.assert_frame_equal(df, from_event_times(INSIDE, **BY_PERIOD))
    assert (df["stop"] - df["start"]).sum() == (PERIODS["end"] - PERIODS["entry"]).sum()


def test_dated_periods_count_from_the_first_entry():
    days = PERIODS.astype({"entry": int}).reset_index(drop=True)
    periods = dated(days, columns=["entry", "end"])
    df = from_event_times(dated(INSIDE, columns=["time"]), **BY_PERIOD | {"subjects": periods})
    pd.testing.assert_frame_equal(df, from_event_times(INSIDE, **BY_PERIOD | {"subjects": days}))


def test_periods_that_touch_with_a_covariate_each():
    periods = pd.DataFrame({"id": 1, "entry": [0, 5], "end": [5, 9], "plan": ["a", "b"]})
    given = {"df": pd.DataFrame({"id": [1], "time": 5}), "entry_col": "entry", "end_col": "end"}
    df = from_event_times(subjects=periods, **given)
    assert rows(df, "plan") == [[1, 0, 5, 1, "a"], [1, 5, 9, 0, "b"]]
    with pytest.raises(DataError, match=r"periods that overlap \(id 1\)"):
        from_event_times(subjects=periods.assign(entry=[0, 4]), **given)


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        (3, [[1, 0, 2, 1, 0], [1, 2, 3, 0, 1]]),
        (6, [[1, 0, 2, 1, 0], [1, 2, 5, 0, 0], [1, 6, 6, 0, 1]]),
        (9, [[1, 0, 2, 1, 0], [1, 2, 5, 0, 0], [1, 7, 9, 0, 1]]),
    ],
)
def test_a_date_of_death_ends_the_periods(day, expected):
    periods = pd.DataFrame({"id": 1, "entry": [0, 7], "end": [5, 9], "died": day})
    df = from_event_times(
        as_dates(pd.DataFrame({"id": [1], "time": 2}), "time"),
        **BY_PERIOD | {"subjects": as_dates(periods, "entry", "end", "died")},
        terminal_col="died",
    )
    assert rows(df, "died") == expected


def test_dates_of_death_that_do_not_fit():
    def with_death(days, **options):
        subjects = dated(SUBJECTS.assign(died=SUBJECTS["end"] + days), columns=["end", "died"])
        subjects = subjects.assign(entry=enrolled(SUBJECTS))
        subjects["died"] = subjects["died"].where(subjects["id"] == 7)
        tables = BY_PERIOD | {"subjects": subjects, "terminal_col": "died"}
        return from_event_times(dated(EVENTS, columns=["time"]), **tables, **options)

    with pytest.warns(RuntimeWarning, match=r"1 terminal event after the end.*\(id 7\)"):
        assert not with_death(1)["died"].any()
    with pytest.raises(DataError, match=r"before follow-up begins \(id 7\)"):
        with_death(-400)
    with pytest.raises(DataError, match=r"after the subject's death \(id 7\)"):
        with_death(-SUBJECTS["end"] + 0.5)


def test_events_of_subjects_with_no_period():
    events = pd.concat([EVENTS, EVENTS.head(3).assign(id=999)])
    with pytest.raises(DataError, match=r"subjects lacks \(id 999\)") as raised:
        from_event_times(events, subjects=SUBJECTS, end_col="end")
    given = {"subjects": SUBJECTS, "end_col": "end"} | advised(raised.value, "outside")
    with pytest.warns(UserWarning, match="Left out 3 of 338 rows"):
        assert_clean(from_event_times(events, **given))
    with pytest.raises(DataError, match="ids of the same type"):
        from_event_times(EVENTS.astype({"id": str}), **given)
