"""Tables with a column for each event, and rows that only describe a subject."""

import numpy as np
import pandas as pd
import pytest

from helpers import assert_same_curves, point_fit
from rqr_plugin import (
    DataError,
    from_event_times,
    from_gap_times,
    merge_episodes,
)
from shapes import (
    CLEAN,
    EVENTS,
    SUBJECTS,
    TIMES,
    WIDE,
    as_event_times,
    as_gaps,
    assert_clean,
    dated,
    enrolled,
    numbers,
    put,
    quietly,
)

BASELINE = SUBJECTS.drop(columns="end")
BARE = CLEAN.drop(columns=["x1", "x2"])
PADDED = WIDE.assign(**{name: WIDE[name].fillna(WIDE["end"]) for name in TIMES})


def from_wide(df, **options):
    return from_event_times(df, **{"time_col": TIMES, "end_col": "end"} | options)


def filled(value):
    return WIDE.assign(**{name: put(WIDE, name, value, WIDE[name].isna())[name] for name in TIMES})


WIDE_FORMS = {
    "plain": lambda: from_wide(WIDE),
    "in any order": lambda: from_wide(WIDE.iloc[::-1], time_col=[TIMES[-1], *TIMES[:-1]]),
    "nullable": lambda: from_wide(WIDE.convert_dtypes()),
    "dots": lambda: from_wide(filled(".")),
    "blanks": lambda: from_wide(filled(" ")),
    "an empty column": lambda: from_wide(WIDE.assign(t99=None), time_col=[*TIMES, "t99"]),
    "ids in the index": lambda: from_wide(WIDE.set_index("id")),
    "two tables": lambda: from_wide(WIDE[["id", *TIMES]].dropna(subset="t1"), subjects=SUBJECTS),
    "dates": lambda: from_wide(
        dated(WIDE, columns=[*TIMES, "end"]).assign(entry=enrolled(WIDE)), entry_col="entry"
    ),
    "a status for each time": lambda: from_wide(
        PADDED.join(WIDE[TIMES].notna().astype(int).add_prefix("s")),
        event_col=[f"s{name}" for name in TIMES],
    ),
    "melted": lambda: from_event_times(
        WIDE.melt(list(SUBJECTS), value_name="time").drop(columns="variable"), end_col="end"
    ),
}
BASELINE_FORMS = {
    "event times": lambda: from_event_times(pd.concat([SUBJECTS, EVENTS]), end_col="end"),
    "with a status": lambda: from_event_times(
        pd.concat([SUBJECTS, EVENTS.assign(event=1)]), end_col="end"
    ),
    "with a closing row": lambda: from_event_times(pd.concat([BASELINE, as_event_times(BARE)])),
    "gap times": lambda: from_gap_times(pd.concat([BASELINE, as_gaps(BARE)])),
    "intervals": lambda: pd.concat([BASELINE, BARE]),
    "intervals, coded 0": lambda: pd.concat([BARE, BASELINE.assign(event=0)]),
    "dated intervals": lambda: pd.concat([dated(BARE), BASELINE]),
}


@pytest.mark.parametrize(
    "convert", (WIDE_FORMS | BASELINE_FORMS).values(), ids=WIDE_FORMS | BASELINE_FORMS
)
def test_same_as_clean(convert):
    with quietly():
        df = convert()
    assert_clean(df)


@pytest.mark.parametrize("convert", [WIDE_FORMS["plain"], BASELINE_FORMS["intervals"]])
def test_in_the_quantile_fitter(convert, expected):
    fit = point_fit(convert())
    assert_same_curves(fit, expected, 1e-9)
    np.testing.assert_allclose(fit.predict_subject_risk(convert()), fit.predict_subject_risk(CLEAN))


def test_a_baseline_row_with_a_status_of_its_own():
    df = pd.concat([SUBJECTS.assign(event="enrolment"), EVENTS.assign(event="attack")])
    assert_clean(from_event_times(df, end_col="end"), event_coding=["attack"])


@pytest.mark.filterwarnings("ignore:Merged")
def test_baseline_rows_and_the_washout():
    assert_clean(
        merge_episodes(pd.concat([BASELINE, BARE]), 30), numbers(merge_episodes(CLEAN, 30))
    )


def test_a_lost_time_is_not_taken_for_a_baseline_row():
    lost = pd.concat([SUBJECTS, put(EVENTS, "time", np.nan)])
    with pytest.raises(DataError, match=r"missing times \(id 7\)"):
        from_event_times(lost, end_col="end")
    with pytest.raises(DataError, match="missing times"):
        from_gap_times(put(as_gaps(CLEAN), "time", np.nan, CLEAN["event"] == 0))
    blank = BARE.query("id == 7").head(1).assign(start=np.nan, stop=np.nan)
    with pytest.raises(DataError, match=r"missing values.*\(id 7\)"):
        numbers(pd.concat([BASELINE, BARE, blank]))


@pytest.mark.parametrize("filler", [0, -99, 999, "none"])
def test_a_filler_is_one_fault(filler):
    with pytest.raises(DataError, match=r"^Column.* no event, leave those cells empty"):
        from_wide(filled(filler))
    emptied = {name: filled(filler)[name].mask(lambda cells: cells == filler) for name in TIMES}
    assert_clean(from_wide(WIDE.assign(**emptied)))


def test_cells_filled_with_the_end_of_follow_up():
    with pytest.raises(DataError, match=r"filled up with the end.*event_col, or leave"):
        from_wide(PADDED)
    assert_clean(
        from_wide(
            PADDED.mask(
                PADDED[TIMES]
                .eq(PADDED["end"], axis=0)
                .reindex(columns=PADDED.columns, fill_value=False)
            )
        )
    )


def test_waits_in_place_of_times():
    waits = WIDE.assign(**WIDE[TIMES].diff(axis=1).assign(t1=WIDE["t1"]))
    with pytest.warns(RuntimeWarning) as caught:
        from_wide(waits)
    assert ".cumsum(axis=1)" in str(caught[0].message)
    assert_clean(from_wide(waits.assign(**waits[TIMES].cumsum(axis=1))))


def test_time_columns_that_are_left_out():
    with pytest.warns(RuntimeWarning, match="does not list 't12', 't13'"):
        from_wide(WIDE, time_col=TIMES[:11])


def test_repeated_event_rows():
    df = pd.concat([SUBJECTS, EVENTS, EVENTS.tail(1)])
    with pytest.warns(RuntimeWarning, match=r"drop_duplicates\(\)"):
        from_event_times(df, end_col="end")
    assert_clean(from_event_times(df.drop_duplicates(), end_col="end"))
