"""Each fault gives one message, in every fitter, and its advice leads to the clean result."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from helpers import point_fit, repeated
from rqr_plugin import (
    DataError,
    MeanCumulativeFitter,
    ProportionalIntensityFitter,
    RecurrentQuantileFitter,
    from_event_times,
    from_gap_times,
)
from shapes import (
    CLEAN,
    EVENTS,
    LAST,
    SUBJECTS,
    advised,
    as_event_times,
    as_gaps,
    assert_clean,
    dated,
    digits,
    numbers,
    put,
    since,
    written,
)

SEVEN = CLEAN["id"] == 7
ONE_CELL = SEVEN & LAST
COUNT = CLEAN.assign(x1=CLEAN["id"] % 6)
ARMS = CLEAN.assign(x2=CLEAN["x2"].map({0: "arm a", 1: "arm b"}))
WEIGHTED = CLEAN.assign(w=1 + CLEAN["id"] % 3)
CNSR = CLEAN.rename(columns={"event": "CNSR"}).assign(CNSR=1 - CLEAN["event"])
WITH_BASELINE = pd.concat([SUBJECTS.drop(columns="end"), CLEAN.drop(columns=["x1", "x2"])])


def complaints(fit, df, *args, **fit_args):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit(df, *args, **fit_args)
        except DataError as error:
            return [str(error)]
    return [str(warning.message) for warning in caught]


def the_message(df, pattern, covariates=False, **fit_args):
    """The one thing that the fitters say of this frame."""
    (message,) = complaints(ProportionalIntensityFitter().fit, df, **fit_args)
    assert re.search(pattern, message), message
    assert " faults:" not in message
    assert message in complaints(point_fit, df, {"method": "naive"}, **fit_args)
    if not covariates:
        assert message in complaints(MeanCumulativeFitter().fit, df, **fit_args)
    return message


def case(name, df, pattern, remedy, **fit_args):
    return pytest.param(df, pattern, remedy, fit_args, id=name)


ARGUMENTS = [
    *(
        case(f"{unit} since {zero}", dated(write=since(zero, unit)), words, "origin")
        for zero, unit, words in [
            ("1899-12-30", "D", "days since 1900"),
            ("1960", "D", "days since 1960"),
            ("1970", "D", "days since 1970"),
            ("1900", "s", "seconds since 1900"),
            ("1960", "s", "seconds since 1960"),
            ("1970", "s", "seconds since 1970"),
            ("1970", "ms", "milliseconds since 1970"),
        ]
    ),
    case("20160210", dated(write=digits("%Y%m%d")), "read as dates", "origin"),
    case("20160210 as text", dated(write=written("%Y%m%d")), "read as dates", "origin"),
    case("with a time of day", dated(write=digits("%Y%m%d%H%M%S")), "read as dates", "origin"),
    case("days before 0", CLEAN.eval("start = start - 9\nstop = stop - 9"), "negative", "origin"),
    case("CNSR", CNSR, "named so", "event_coding", event_col="CNSR"),
    case(
        "CNSR with reasons",
        CNSR.assign(CNSR=CNSR["CNSR"] * (1 + CNSR["id"] % 3)),
        "0 means an event",
        "event_coding",
        event_col="CNSR",
    ),
    case("censoring, unnamed", CLEAN.assign(event=1 - CLEAN["event"]), "last row", "event_coding"),
    case("censoring as True", CLEAN.assign(event=LAST), "mark censoring", "event_coding"),
    case(
        "censoring as yes",
        CLEAN.assign(event=np.where(LAST, "yes", "no")),
        "mark censoring",
        "event_coding",
    ),
    case("status", put(CLEAN, "event", 2, ONE_CELL), "status column", "event_coding"),
    case("chained rows", CLEAN, "carry on from one another", "id_col", id_col=None),
    case("shuffled chains", CLEAN.sample(frac=1, random_state=0), "carry", "id_col", id_col=None),
    case("dated chains", dated().rename(columns={"id": "who"}), "carry", "id_col", id_col=None),
]


@pytest.mark.parametrize(("df", "pattern", "argument", "fit_args"), ARGUMENTS)
def test_the_argument_that_the_message_gives(df, pattern, argument, fit_args):
    message = the_message(df, pattern, **fit_args)
    assert_clean(df, **fit_args | advised(message, argument))


def corrected(column, right=CLEAN, where=SEVEN):
    return lambda df: df.assign(**{column: df[column].mask(where, right[column]).infer_objects()})


def each_time(change):
    return lambda df: df.assign(start=change(df["start"]), stop=change(df["stop"]))


TEXT_DATES = dated(write=written("%Y-%m-%d"))
EDITS = [
    case("1-3, 4-7", CLEAN.eval("start = start + 1"), "Subtract 1 from", "start = start - 1"),
    case(
        "0-3, 4-7",
        CLEAN.eval("start = start + (start > 0)"),
        "except where it is 0",
        "start = start - (start > 0)",
    ),
    case("0-2, 3-6", CLEAN.eval("stop = stop - 1"), "add 1 to column 'stop'", "stop = stop + 1"),
    case(
        "inclusive dates",
        dated(CLEAN.eval("start = start + 1")),
        "Subtract 1 day",
        lambda df: df.assign(start=df["start"] - pd.Timedelta(days=1)),
    ),
    *(
        case(
            f"the date {odd!r}",
            put(right, "stop", odd, ONE_CELL),
            rf"usable dates: {str(odd)[:10]} \(id 7\)",
            corrected("stop", right),
        )
        for right, odd in [
            (TEXT_DATES, "9999-12-31"),
            (TEXT_DATES, "2015-02-30"),
            (TEXT_DATES, "2015-02"),
            (TEXT_DATES, "ongoing"),
            (dated(), pd.Timestamp("1900-01-01")),
            (dated(write=lambda d: d.dt.date), pd.Timestamp("2000-12-31").date().replace(9999)),
        ]
    ),
    case(
        "99991231",
        put(dated(write=digits("%Y%m%d")), "stop", 99991231, ONE_CELL),
        r"99991231 \(id 7\)",
        corrected("stop", dated(write=digits("%Y%m%d"))),
        origin="start",
    ),
    case(
        "a mistyped year",
        put(dated(), "stop", pd.Timestamp("2061-05-01"), ONE_CELL),
        r"decades from the others: 2061-05-01 \(id 7\)",
        corrected("stop", dated()),
    ),
    case("9999 days", put(CLEAN, "stop", 9999, ONE_CELL), "id 7.*still open", corrected("stop")),
    case("no stop", put(CLEAN, "stop", ".", ONE_CELL), r"missing.*\(id 7\)", corrected("stop")),
    case("infinite", put(CLEAN, "stop", np.inf, ONE_CELL), "infinite", corrected("stop")),
    case("error as event", put(CLEAN, "event", "#REF!", ONE_CELL), "id 7", corrected("event")),
    case("no id", put(CLEAN, "id", np.nan, ONE_CELL), "has no id", corrected("id")),
    case(
        "an id spelt two ways",
        put(CLEAN, "id", "7 ", ONE_CELL),
        r"astype\(str\).str.strip\(\)",
        lambda df: df.assign(id=df["id"].astype(str).str.strip()),
    ),
    case(
        "copies",
        pd.concat([CLEAN, CLEAN[SEVEN]]),
        "Remove the copies",
        pd.DataFrame.drop_duplicates,
    ),
    case(
        "swapped",
        CLEAN.rename(columns={"start": "stop", "stop": "start"}),
        "not swapped",
        lambda df: df.rename(columns={"start": "stop", "stop": "start"}),
    ),
    case(
        "gaps from 0",
        CLEAN.assign(start=0, stop=as_gaps(CLEAN)["time"]),
        "from_gap_times",
        lambda df: from_gap_times(df.drop(columns="start"), time_col="stop"),
    ),
    case(
        "times from 0",
        CLEAN.assign(start=0),
        "from_event_times",
        lambda df: from_event_times(df.drop(columns="start"), time_col="stop"),
    ),
    case(
        "no closing rows",
        CLEAN[~LAST],
        "a last row that runs on.*subject without events",
        lambda df: pd.concat([df, CLEAN[LAST]]),
    ),
    case(
        "baseline rows alone",
        WITH_BASELINE.query("start != 0 or event != 0"),
        r"only a baseline row \(ids 1, 3, 5, 15, 21 and 13 more\).*add for each a row",
        lambda df: pd.concat([df, WITH_BASELINE.query("start == 0 and event == 0")]),
    ),
    case(
        "dates beside numbers",
        dated(columns=["stop"]),
        "all as dates",
        lambda df: dated(df, columns=["start"]),
    ),
]


@pytest.mark.parametrize(("df", "pattern", "edit", "fit_args"), EDITS)
def test_the_edit_that_the_message_describes(df, pattern, edit, fit_args):
    the_message(df, pattern, **fit_args)
    assert_clean(df.eval(edit) if isinstance(edit, str) else edit(df), **fit_args)


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%Y%j"])
def test_dates_in_other_digits(form):
    df = dated(write=digits(form))
    message = the_message(df, f"as digits, in the format {form}")
    code = re.search(r"with (pandas.*?\))\. If", message)[1]
    assert_clean(each_time(lambda column: eval(code, {"pandas": pd, "column": column}))(df))


def test_dates_whose_order_is_open():
    df = pd.DataFrame({"id": [1, 2], "start": "01/02/2024", "stop": "01/03/2024", "event": 1})
    message = the_message(df, "day-first or month-first")
    df = each_time(lambda column: pd.to_datetime(column, **advised(message, "format")))(df)
    assert MeanCumulativeFitter().fit(df).cumulative_events_.index[-1] == 29


COVARIATES = [
    *(
        case(odd, put(CLEAN, "x1", odd, where), f"beside {odd} .id 7", corrected("x1"))
        for odd, where in [("<5", SEVEN), ("#DIV/0!", ONE_CELL), ("n.d.", SEVEN), ("1,2", SEVEN)]
    ),
    case(
        "numbers as text",
        CLEAN.astype({"x1": str}),
        "pandas.to_numeric",
        lambda df: df.assign(x1=pd.to_numeric(df["x1"])),
    ),
    case(
        "decimal commas",
        CLEAN.assign(x1=CLEAN["x1"].map(lambda x: f"{x:.12f}".replace(".", ","))),
        "with a decimal point",
        lambda df: df.assign(x1=df["x1"].str.replace(",", ".").astype(float)),
    ),
    case("<5 among 0 and 1", put(CLEAN, "x2", "<5"), "each value is a category", corrected("x2")),
    case("an error as a label", put(ARMS, "x2", "#N/A"), "among its labels", corrected("x2", ARMS)),
    case(
        "letter case",
        put(ARMS, "x2", ARMS.loc[SEVEN, "x2"].iloc[0].upper()),
        r"str.lower\(\)",
        lambda df: df.assign(x2=df["x2"].str.lower()),
    ),
    case("varies", put(CLEAN, "x1", 9.5, ONE_CELL), r"id 7 has 0.\d+, 9.5", corrected("x1")),
    case("a label varies", put(ARMS, "x2", "c", ONE_CELL), "'arm .', 'c'", corrected("x2", ARMS)),
    case("infinite", put(CLEAN, "x1", np.inf), "finite ones", corrected("x1")),
    *(
        case(name, CLEAN.assign(z=z), "[Ll]eave it out", lambda df: df.drop(columns="z"))
        for name, z in {
            "constant": 1,
            "collinear": 1 - CLEAN["x2"],
            "a date": pd.to_datetime(CLEAN["id"], unit="D"),
        }.items()
    ),
]


@pytest.mark.parametrize(("df", "pattern", "edit", "fit_args"), COVARIATES)
def test_the_edit_of_a_covariate(df, pattern, edit, fit_args):
    the_message(df, pattern, covariates=True)
    assert_clean(edit(df))


@pytest.mark.parametrize("odd", [".a", ".Z", "n.d.", "#VALUE!", "?", "unknown"])
def test_a_missing_value_among_counts_leaves_one_slope(odd):
    df = put(COUNT, "x1", odd)
    message = the_message(df, r"\(id 7\)", covariates=True)
    with pytest.warns(RuntimeWarning, match="id 7"):
        fit = ProportionalIntensityFitter().fit(df, **advised(message, "missing"))
    np.testing.assert_allclose(fit.params_, numbers(COUNT[~SEVEN])[:2])


@pytest.mark.parametrize("role", ["strata", "cluster_col"])
def test_a_missing_value_is_no_group(role):
    df = CLEAN.assign(site=CLEAN["id"] % (3 if role == "strata" else 30))
    message = the_message(put(df, "site", ".a"), r"missing.*\(id 7\)", True, **{role: "site"})
    with pytest.warns(RuntimeWarning, match="1 of 120 subjects"):
        fit = ProportionalIntensityFitter().fit(
            put(df, "site", ".a"), **{role: "site"}, **advised(message, "missing")
        )
    np.testing.assert_allclose(fit.standard_errors_, numbers(df[~SEVEN], **{role: "site"})[2:4])


def test_numbers_that_are_labels():
    df = COUNT.assign(x1=COUNT["x1"].astype(str).replace("5", "?"))
    the_message(df, r"astype\('category'\), or C\(\)", covariates=True)
    expected = numbers(COUNT, formula="C(x1) + x2")
    assert_clean(df.astype({"x1": "category"}), expected)
    assert_clean(df, expected, formula="C(x1) + x2")


def test_a_state_that_changes():
    df = CLEAN.assign(drug=1 * (CLEAN["start"] > 100))
    the_message(df, "name it in time_varying.*value at entry", covariates=True)
    assert_clean(df, numbers(df, formula="x1 + x2 + drug"), time_varying="drug")


def test_a_column_that_describes_each_event():
    df = CLEAN.assign(diagnosis=np.resize(["heart", "lung", "kidney"], len(CLEAN)))
    the_message(df, "describes each event.*formula without it", covariates=True)
    assert_clean(df, formula="x1 + x2")


def test_a_count_of_past_events():
    df = CLEAN.assign(nth=CLEAN.groupby("id").cumcount())
    the_message(df, "only counts.*Leave it out", covariates=True, time_varying="nth")
    assert_clean(df, formula="x1 + x2")


def test_the_event_that_enrolled_the_subject():
    df = pd.concat([CLEAN, CLEAN[LAST].assign(start=0, stop=0, event=1)])
    the_message(df, "at time 0.*remove that row")
    assert_clean(df.query("stop > 0"))


def test_gaps_as_separate_subjects():
    df = CLEAN.assign(start=0, stop=as_gaps(CLEAN)["time"])
    (message,) = complaints(ProportionalIntensityFitter().fit, df, id_col=None, formula="x1")
    assert "only 120 values" in message
    the_message(df, "from_gap_times", **advised(message, "id_col"))


def test_timedeltas_that_are_late_entry():
    late = each_time(lambda column: column + CLEAN["id"] % 9)(CLEAN)
    df = each_time(lambda column: pd.to_timedelta(column, "D"))(late)
    assert_clean(df, numbers(late), **advised(the_message(df, "late entry"), "origin"))


@pytest.mark.parametrize("fit", [point_fit, ProportionalIntensityFitter().fit])
@pytest.mark.parametrize("name", ["w", "weights", "freq", "case_wt"])
@pytest.mark.parametrize("order", [("id", "{}"), ("{}", "id")], ids=["weights last", "ids last"])
def test_weights_in_lifelines_order(fit, name, order):
    df = WEIGHTED.rename(columns={"w": name})
    method = fit if fit is not point_fit else point_fit(CLEAN, {"method": "naive"}).fit
    columns = [column.format(name) for column in order]
    message = complaints(method, df, "event", "start", "stop", *columns)[0]
    assert "not lifelines' order" in message
    assert_clean(df, numbers(repeated(CLEAN, df[name])), **advised(message, "weights_col"))


@pytest.mark.parametrize(
    "fitter", [RecurrentQuantileFitter(n_bootstrap=0), ProportionalIntensityFitter()], ids=repr
)
def test_weights_of_any_name_in_lifelines_place(fitter):
    df, columns = WEIGHTED.rename(columns={"w": "k"}), ("event", "start", "stop", "id")
    (message,) = complaints(fitter.fit, df, *columns, "k")
    assert_clean(df, numbers(repeated(CLEAN, df["k"])), **advised(message, "weights_col"))
    assert complaints(fitter.fit, df, formula="k") == []
    assert complaints(fitter.fit, df, *columns, "x1") == []


def test_a_covariate_that_is_named_like_weights():
    message = the_message(WEIGHTED, "looks like weights", covariates=True, formula="w")
    expected = numbers(WEIGHTED.rename(columns={"w": "z"}), formula="z")
    assert_clean(WEIGHTED, expected, **advised(message, "formula"))


def test_the_order_of_coxphfitter():
    from lifelines import CoxPHFitter

    df = CLEAN.drop_duplicates("id").drop(columns=["id", "start"])
    cox = CoxPHFitter().fit(df, "stop", "event")
    (message,) = complaints(ProportionalIntensityFitter().fit, df, "stop", "event")
    assert "add a column 'start' of zeros" in message
    fit = ProportionalIntensityFitter().fit(
        df.assign(start=0), stop_col="stop", id_col=None, **advised(message, "event_col")
    )
    pd.testing.assert_series_equal(
        fit.hazard_ratios_, cox.hazard_ratios_, rtol=1e-4, check_index_type=False
    )


def test_ids_first_as_in_older_lifelines():
    (message,) = complaints(
        ProportionalIntensityFitter().fit, CLEAN, "id", "event", "start", "stop"
    )
    assert_clean(CLEAN, **advised(message, "event_col"))


SITE = CLEAN.assign(site=1)
CALLS = [
    case("one cluster", SITE, "Leave out cluster_col", {"cluster_col": None}, cluster_col="site"),
    case("alone in strata", CLEAN, "alone in their stratum", {"strata": None}, strata="id"),
    case(
        "no intercept", CLEAN, 'Take out the "- 1"', {"formula": "x1 + x2"}, formula="x1 + x2 - 1"
    ),
    case("a misspelt code", CLEAN, "lists 11", {"event_coding": [1]}, event_coding=[1, 11]),
    case("no such code", CLEAN, "has no events", {"event_coding": [1]}, event_coding=[2]),
    case(
        "a misspelt column",
        CLEAN.rename(columns={"event": "Event"}),
        "Did you mean 'Event'",
        {"event_col": "Event"},
        formula="x1 + x2",
    ),
    case(
        "a dot in a name",
        CLEAN.rename(columns={"x1": "x.a"}),
        "backticks round the name: `x.a`",
        {"formula": "center(`x.a`) + x2"},
        formula="center(x.a) + x2",
    ),
]


@pytest.mark.parametrize(("df", "pattern", "change", "fit_args"), CALLS)
def test_the_call_that_the_message_describes(df, pattern, change, fit_args):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            ProportionalIntensityFitter().fit(df, **fit_args)
        except ValueError as error:
            warnings.warn(str(error), stacklevel=1)
    assert any(pattern in str(warning.message) for warning in caught)
    assert_clean(df.drop(columns="site", errors="ignore"), **fit_args | change)


def test_subjects_of_weight_zero():
    df = pd.concat([CLEAN.assign(w=1), CLEAN[SEVEN].assign(id=999, w=0)])
    the_message(df, r"\(id 999\).*Remove subjects of weight 0", weights_col="w")
    assert_clean(df.query("w > 0"), weights_col="w")


@pytest.mark.parametrize("fit_args", [{"formula": "x1 + x2 + site"}, {"strata": "site"}], ids=str)
def test_a_group_without_events_is_left_out(fit_args):
    df = CLEAN.assign(site=np.where(CLEAN["id"] % 2, "a", "b"))
    extra = pd.concat([df, df[df["id"] == 1].assign(id=999, site="c")])
    said = complaints(ProportionalIntensityFitter().fit, extra, **fit_args)
    assert sum("no events in the" in message and "site = c" in message for message in said) == 1
    assert_clean(extra.query("site != 'c'"), numbers(df, **fit_args), **fit_args)


CONVERSIONS = [
    ({"df": EVENTS, "subjects": SUBJECTS}, "Pass end_col", {"end_col": "end"}),
    (
        {"df": EVENTS.assign(CNSR=0), "subjects": SUBJECTS, "end_col": "end", "event_col": "CNSR"},
        "give a column 'event' that is 1",
        {"df": EVENTS.assign(event=1), "event_col": None},
    ),
    (
        {"df": EVENTS.merge(SUBJECTS[["id", "x1"]]), "subjects": SUBJECTS, "end_col": "end"},
        "Drop those columns from the events",
        {"df": EVENTS},
    ),
    (
        {"df": EVENTS, "subjects": pd.concat([SUBJECTS, SUBJECTS.head(1)]), "end_col": "end"},
        "Keep one row for each",
        {"subjects": SUBJECTS},
    ),
    (
        {"df": EVENTS.astype({"id": str}), "subjects": SUBJECTS, "end_col": "end"},
        "ids of the same type",
        {"subjects": SUBJECTS.astype({"id": str})},
    ),
    (
        {"df": put(as_event_times(CLEAN), "time", np.nan, CLEAN["id"] == 1)},
        r"ends \(id 1\). Give those subjects a row with that time",
        {"df": as_event_times(CLEAN)},
    ),
]


@pytest.mark.parametrize(("given", "pattern", "change"), CONVERSIONS)
def test_the_conversion_that_the_message_describes(given, pattern, change):
    with pytest.raises(DataError, match=pattern):
        from_event_times(**given)
    assert_clean(from_event_times(**given | change))
