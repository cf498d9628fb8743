"""Frames as people have them, which must give the clean frame's result."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning
from lifelines.utils import to_long_format

from helpers import assert_same_curves, point_fit
from rqr_plugin import ProportionalIntensityFitter
from shapes import CLEAN

DAY = pd.Timedelta(days=1)


def times(df, convert):
    return df.assign(start=convert(df["start"]), stop=convert(df["stop"]))


def dates(df):
    return times(df, lambda days: pd.Timestamp("2020-01-01") + (days + 3 * df["id"]) * DAY)


def with_extra_quiet_rows(df):
    long = df["stop"] - df["start"] > 2
    halves = [
        df[long].assign(stop=df["start"] + 1, event=0),
        df[long].assign(start=df["start"] + 1),
    ]
    return pd.concat([df[~long], *halves, df.assign(start=df["stop"], event=0)])


SAME = {
    "unsorted": lambda df: df.sample(frac=1, random_state=0),
    "repeated index": lambda df: df.set_axis([7] * len(df)),
    "text index": lambda df: df.set_axis([f"r{i}" for i in df.index]),
    "indexed by id": lambda df: df.set_index("id"),
    "id in both index and columns": lambda df: df.set_index("id", drop=False),
    "text ids": lambda df: df.assign(id=df["id"].astype(str).replace({"1": "NA", "2": "nan"})),
    "categorical ids": lambda df: df.assign(id=pd.Categorical(df["id"], range(500, 0, -1))),
    "huge ids": lambda df: df.assign(id=df["id"] + 2**62),
    "bool events": lambda df: df.assign(event=df["event"] == 1),
    "float events": lambda df: df.assign(event=df["event"] * 1.0),
    "yes and no": lambda df: df.assign(event=df["event"].map({0: "No", 1: " YES"})),
    "true and false": lambda df: df.assign(
        event=df["event"].map({0: "false", 1: "True"}).astype("string")
    ),
    "categorical events": lambda df: df.assign(
        event=df["event"].map({0: "no", 1: "yes"}).astype("category")
    ),
    "nullable": lambda df: df.convert_dtypes().astype({"event": "boolean", "x2": "boolean"}),
    "arrow": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "arrow text": lambda df: df.assign(
        x2=df["x2"].map({0: "a", 1: "b"}).astype(pd.ArrowDtype(pa.string()))
    ),
    "objects": lambda df: df.astype(object),
    "all categorical": lambda df: df.astype(
        dict.fromkeys(["id", "start", "stop", "event", "x2"], "category")
    ),
    "small integers": lambda df: df.astype(
        {"start": "uint16", "stop": "uint16", "event": "int8", "x2": "uint8"}
    ),
    "string covariate": lambda df: df.assign(x2=df["x2"].map({0: "a", 1: "b"}).astype("string")),
    "bool covariate": lambda df: df.assign(x2=df["x2"] == 1),
    "unused category": lambda df: df.assign(x2=pd.Categorical(df["x2"], [5, 0, 1])),
    "dates": dates,
    "dates with a time zone": lambda df: times(
        dates(df), lambda t: t.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")
    ),
    "date objects": lambda df: times(dates(df), lambda t: t.dt.date),
    "arrow dates": lambda df: times(
        dates(df), lambda t: t.dt.date.astype(pd.ArrowDtype(pa.date32()))
    ),
    "dates as ISO text": lambda df: times(dates(df), lambda t: t.astype(str)),
    "timedeltas": lambda df: times(df, lambda days: days * DAY),
    "stops rounded up": lambda df: df.assign(stop=df["stop"] + 1e-12),
    "starts rounded up": lambda df: df.assign(start=df["start"] + 1e-12),
    "starts rounded down": lambda df: df.assign(start=df["start"] - 1e-12),
    "several non-event rows": with_extra_quiet_rows,
    "covariate on one row": lambda df: df.assign(
        x1=df["x1"].mask(df.duplicated("id")),
        x2=df["x2"].map({0: "a", 1: "b"}).mask(df.duplicated("id", keep="last"), ""),
    ),
}


@pytest.mark.parametrize("formula", [None, "x1 + x2"])
@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_same_as_clean(clean, expected, change, formula):
    df = change(clean)
    before = df.copy(deep=True)
    fit = point_fit(df, formula=formula)
    assert_same_curves(fit, expected)
    assert fit.horizon_ == pytest.approx(clean["stop"].max())
    assert fit.score(df) == pytest.approx(point_fit(clean).score(clean), abs=1e-4)
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize(
    "formula",
    [
        None,
        "`âge (years)` + hos.cat",
        "I(`âge (years)`) + C(`hos.cat`)",
        "Q('âge (years)') + hos.cat",
    ],
)
def test_awkward_column_names(clean, expected, formula):
    df = clean.set_axis(
        ["patient no.", "t.start", "t.stop", "évènement", "âge (years)", "hos.cat"], axis=1
    )
    fit = point_fit(
        df,
        id_col="patient no.",
        start_col="t.start",
        stop_col="t.stop",
        event_col="évènement",
        formula=formula,
    )
    assert_same_curves(fit, expected)


def test_text_covariate_shows_its_reference(clean, capsys):
    fit = point_fit(clean.assign(x2=clean["x2"].map({0: "placebo", 1: "active"})))
    assert list(fit.coefficients_.columns) == ["Intercept", "x1", "x2[T.placebo]"]
    fit.print_summary()
    assert "reference levels = x2: active" in capsys.readouterr().out


def test_follow_up_that_ends_on_an_event(clean):
    last = ~clean.duplicated("id", keep="last") & (clean["id"] % 5 == 0)
    ends = clean.assign(event=clean["event"] | last)
    closed = pd.concat([ends, ends[last].assign(start=ends["stop"], event=0)])
    assert_same_curves(point_fit(ends), point_fit(closed).coefficients_, 0)
    assert f"{ends['event'].sum()} events" in repr(point_fit(ends))


def test_second_event_at_the_same_time(clean):
    twice = (clean["event"] == 1) & (clean.index % 4 == 0)
    rows = pd.concat([clean[twice].assign(start=clean["stop"]), clean])
    counted = point_fit(clean.assign(event=clean["event"] + twice), event_coding="count")
    assert_same_curves(point_fit(rows), counted.coefficients_, 1e-10)
    assert f"{clean['event'].sum() + twice.sum()} events" in repr(counted)


@pytest.mark.parametrize(
    ("codes", "coding"),
    [((2, 1), [1]), (("death", "Relapse"), ["relapse"]), ((0.0, 3.0), {"3"})],
)
def test_status_columns(clean, expected, codes, coding):
    assert_same_curves(
        point_fit(
            clean.assign(event=clean["event"].map(dict(enumerate(codes)))), event_coding=coding
        ),
        expected,
        0,
    )


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("bladder1", "116 subjects, 189 events"),
        ("skinTumor", "290 subjects, 618 events"),
        ("hfaction_cpx9", "426 subjects, 1022 events"),
        ("asthma", "232 subjects, 819 events"),
        ("rats2", "45 subjects"),
    ],
)
def test_real_files_keep_their_events(real, name, size):
    fit = point_fit(real.load(name), **real.FIT_ARGS[name])
    assert fit.converged_
    assert size in repr(fit)


def test_lifelines_long_format(clean):
    wide = clean.groupby("id", as_index=False).agg(
        T=("stop", "max"), event=("event", "sum"), x1=("x1", "first")
    )
    long = to_long_format(wide.assign(T=365), "T")
    assert f"{clean['event'].sum()} events" in repr(point_fit(long, event_coding="count"))
    first = to_long_format(
        clean.groupby("id").head(1).drop(columns="start").rename(columns={"stop": "T"}), "T"
    )
    np.testing.assert_allclose(
        ProportionalIntensityFitter().fit(first).params_,
        ProportionalIntensityFitter().fit(clean.groupby("id").head(1)).params_,
    )
    # One row a subject, ending at its first event, is ordinary survival data.
    with pytest.warns(StatisticalWarning, match="very end of their subject's follow-up"):
        assert point_fit(first).coefficients_.shape == (49, 3)


def test_event_at_time_zero_is_counted(clean):
    df = pd.concat([clean, clean.head(1).assign(stop=0, event=1)])
    with pytest.warns(StatisticalWarning, match="at time 0 are counted: id 1\\."):
        fit = point_fit(df)
    assert f"{clean['event'].sum() + 1} events" in repr(fit)
    assert fit.baseline_mean_.loc[0].item() > 0


def test_subjects_without_follow_up_are_left_out(clean, expected):
    df = pd.concat([clean, clean.head(2).assign(id=[901, 902], start=0, stop=0, event=0)])
    with pytest.warns(
        StatisticalWarning, match="no follow-up time are left out: ids 901, 902"
    ) as warned:
        assert_same_curves(point_fit(df), expected, 0)
    assert warned[0].filename.endswith("helpers.py")


@pytest.mark.parametrize("column", ["x1", "stop", "event"])
def test_missing_drop_leaves_out_whole_subjects(clean, column):
    df = clean.assign(**{column: clean[column].mask(clean["id"].isin([2, 5]))})
    with pytest.warns(
        StatisticalWarning,
        match=f"'{column}' has missing values, so 2 of 120 subjects are left out: ids 2, 5",
    ):
        fit = point_fit(df, missing="drop")
    assert_same_curves(fit, point_fit(clean[~clean["id"].isin([2, 5])]).coefficients_, 0)


def test_timedeltas_that_start_late_say_so(clean, expected):
    with pytest.warns(StatisticalWarning, match="late entry"):
        assert_same_curves(
            point_fit(times(clean, lambda days: (days + clean["id"]) * DAY)), expected
        )


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("level", ["a", "c"])
def test_group_without_events_is_named(clean, level):
    df = clean.assign(site=np.array(["a", "b", "c"])[clean["id"] % 3])
    with pytest.warns(ConvergenceWarning, match=f"no events in the group with site = {level}"):
        point_fit(df.assign(event=df["event"] * (df["site"] != level)))


def test_each_row_as_a_subject_has_no_covariate_from_the_index():
    first = CLEAN.drop_duplicates("id")
    found = ProportionalIntensityFitter().fit(first.drop(columns="id"), id_col=None)
    pd.testing.assert_frame_equal(found.summary, ProportionalIntensityFitter().fit(first).summary)
