"""Dates, origins, and numbers that are no dates."""

import datetime

import numpy as np
import pandas as pd
import pytest

from helpers import assert_same_curves, point_fit
from rqr_plugin import (
    DataError,
    RecurrentQuantileFitter,
    cross_validate,
    from_event_times,
    merge_episodes,
)
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from shapes import (
    CLEAN,
    EVENTS,
    SUBJECTS,
    advised,
    assert_clean,
    dated,
    digits,
    enrolled,
    numbers,
    quietly,
    since,
    written,
)

SAS_DAYS = since("1960")
# Days since 1 January 2015, with late entry.
CALENDAR = dated(write=since("2015"))


@pytest.mark.parametrize(
    "form",
    ["%d%b%Y:%H:%M:%S", "%d%b%y:%H:%M", "%d%b%Y", "%d-%b-%y", "%b %d, %Y", "%d/%m/%Y", "%m/%d/%Y"],
)
def test_dates_as_text(form):
    assert_clean(dated(write=lambda dates: written(form)(dates).str.upper()))


@pytest.mark.parametrize("write", [lambda d: d, SAS_DAYS, digits("%Y%m%d"), written("%d%b%Y")])
def test_a_column_of_origins_keeps_late_entry(write):
    late = CLEAN.query("start > 0 or id % 2 == 0")
    df = dated(late, write).assign(randomised=write(enrolled(late)))
    assert_clean(df, numbers(late), origin="randomised")


@pytest.mark.parametrize(
    ("write", "origin"),
    [
        (lambda dates: dates, "2015-01-01"),
        (lambda dates: dates, datetime.date(2015, 1, 1)),
        (lambda dates: dates, np.datetime64("2015-01-01")),
        (digits("%Y%m%d"), 20150101),
        (SAS_DAYS, 20089),
        (SAS_DAYS, 0),
    ],
)
def test_one_origin_for_everyone(write, origin):
    assert_clean(dated(write=write), numbers(CALENDAR), origin=origin)


def test_the_quantile_fitter_and_cross_validation(expected):
    df, fitter = dated(write=SAS_DAYS), RecurrentQuantileFitter(method="naive")
    assert_same_curves(point_fit(df, origin="start"), expected, 1e-9)
    wanted = cross_validate(fitter, CLEAN, 2, 0)
    for origin, given in (("start", df), ("day0", df.assign(day0=SAS_DAYS(enrolled(df))))):
        np.testing.assert_allclose(cross_validate(fitter, given, 2, 0, origin=origin), wanted)


@pytest.mark.parametrize("write", [lambda dates: dates, SAS_DAYS, digits("%Y%m%d")])
def test_the_converter_and_the_washout(write):
    subjects = dated(SUBJECTS, write, ["end"]).assign(day0=write(enrolled(SUBJECTS)))
    tables = {"df": dated(EVENTS, write, ["time"]), "subjects": subjects, "end_col": "end"}
    assert_clean(from_event_times(**tables, origin="day0"))
    first = write(pd.Series([pd.Timestamp("2015")])).iloc[0]
    assert_clean(from_event_times(**tables, entry_col="day0", origin=first), numbers(CALENDAR))
    with pytest.warns(UserWarning, match="Merged 88"):
        merged = merge_episodes(dated(write=write), 30, origin="start"), merge_episodes(CLEAN, 30)
    assert_clean(merged[0], numbers(merged[1]), origin="start")


def test_event_times_on_a_calendar_need_an_origin():
    with pytest.raises(DataError, match="entry_col, or give one date for everyone in origin"):
        from_event_times(
            dated(EVENTS, columns=["time"]),
            subjects=dated(SUBJECTS, columns=["end"]),
            end_col="end",
        )
    tables = {"subjects": dated(SUBJECTS, SAS_DAYS, ["end"]), "end_col": "end"}
    with pytest.warns(RuntimeWarning, match="days since 1960.*entry dates in origin") as caught:
        from_event_times(dated(EVENTS, SAS_DAYS, ["time"]), **tables)
    with quietly():
        from_event_times(
            dated(EVENTS, SAS_DAYS, ["time"]), **tables, **advised(caught[0].message, "origin")
        )


@pytest.mark.parametrize(
    ("names", "scale", "least", "spread"),
    [
        (("start", "stop"), 1, 40 * 365, 40 * 365),
        (("age_in", "age_out"), 1, 60 * 365, 5 * 365),
        (("start", "stop"), 30, 5_000, 40_000),
        (("start", "stop"), 300, 100_000, 120_000),
        (("km0", "km1"), 10, 20_000, 1_000),
        (("start", "stop"), 86_400, 0, 1),
    ],
    ids=["ages in days", "a narrow band", "mileages", "high mileages", "a new fleet", "seconds"],
)
def test_ages_and_mileages_pass_without_a_word(names, scale, least, spread):
    entry = least + CLEAN["id"] * 7919 % spread
    df = CLEAN.assign(start=entry + scale * CLEAN["start"], stop=entry + scale * CLEAN["stop"])
    df = df.rename(columns=dict(zip(("start", "stop"), names, strict=True)))
    with quietly():
        subjects = prepare(df, Schema(start_col=names[0], stop_col=names[1]), None)
    assert subjects.follow_up.origin == entry.min()


@pytest.mark.parametrize(
    ("df", "origin", "message"),
    [
        (dated(), 0, "Give a date for dates"),
        (CLEAN, "2015-01-01", "holds numbers"),
        (CLEAN, 5, "come before the origin"),
        (CLEAN, "2015-13-45", "must be a date such as"),
        (CLEAN, True, "name of a column"),
        (CLEAN, "day0", "no column 'day0'"),
        (CLEAN.assign(day0=CLEAN["id"] == 7), "day0", r"\(id 7\). They come before 'day0'"),
        (CLEAN.assign(day0=-CLEAN["event"]), "day0", "'day0' varies within a subject"),
    ],
)
def test_origins_that_cannot_be(df, origin, message):
    with pytest.raises(ValueError, match=message):
        numbers(df, origin=origin)
