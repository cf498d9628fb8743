"""Files whose cells have types: SAS, Stata, SPSS and workbooks."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from rqr_plugin import (
    DataError,
    ProportionalIntensityFitter,
    from_event_times,
    from_gap_times,
    merge_episodes,
    read_events,
)
from shapes import (
    CLEAN,
    LAST,
    advised,
    as_event_times,
    as_gaps,
    assert_clean,
    dated,
    numbers,
    put,
    since,
    written,
)

FLOATS = CLEAN.astype(float)


@pytest.fixture
def saved(tmp_path):
    def through(df, kind, **options):
        # The format is told from the content, but for SPSS's portable one.
        path = tmp_path / ("events.por" if kind == "por" else "events")
        getattr(pyreadstat, f"write_{kind}")(df, str(path), **options)
        return read_events(path)

    return through


@pytest.fixture
def workbook(tmp_path):
    def through(*rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "events.xlsx")
        return read_events(tmp_path / "events.xlsx")

    return through


@pytest.mark.parametrize("kind", ["dta", "sav", "por", "xport"])
@pytest.mark.parametrize("write", [lambda d: d, lambda d: d.dt.date], ids=["datetimes", "dates"])
def test_dates(saved, kind, write):
    assert_clean(saved(dated(FLOATS, write), kind))


@pytest.mark.parametrize(
    ("kind", "unit", "formats"),
    [
        ("xport", "D", ("YYMMDD10.", "E8601DA.")),
        ("xport", "D", ("DATE11.", "DDMMYYP10.")),
        ("xport", "s", ("DATETIME18.", "E8601DT.")),
        ("dta", "D", ("%tdDD/NN/CCYY", "%td")),
        ("dta", "ms", ("%tcCCYY-NN-DD_HH:MM", "%tc")),
    ],
)
def test_numbers_that_a_format_makes_dates(saved, kind, unit, formats):
    formats = dict(zip(("start", "stop"), formats, strict=True))
    df = saved(dated(FLOATS, since("1960", unit)), kind, variable_format=formats)
    assert df["start"].tolist() == dated()["start"].tolist()
    assert_clean(df)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels(saved, kind):
    df = CLEAN.assign(event=CLEAN["event"] + 2 * (LAST & (CLEAN["id"] % 3 == 0)))
    labels = {"x2": {0: "placebo", 1: "drug"}, "event": {0: "alive", 1: "attack", 2: "dead"}}
    read = saved(df, kind, variable_value_labels=labels)
    by_number = {"event_coding": [1], "terminal_col": "event", "terminal_coding": [2]}
    by_label = by_number | {"event_coding": ["attack"], "terminal_coding": ["dead"]}
    for coding in (by_number, by_label):
        assert_clean(read, numbers(df, **by_number), **coding)
    converted = from_event_times(as_event_times(read), terminal_col="event", terminal_coding=[2])
    assert_clean(converted, numbers(df, **by_number), **by_number)
    assert "x2[T.drug]" in ProportionalIntensityFitter().fit(read, **by_number).params_


@pytest.mark.parametrize(
    ("kind", "value", "options"),
    [
        ("dta", "a", {"missing_user_values": {"x1": ["a"]}}),
        ("sav", -99.0, {"missing_ranges": {"x1": [-99]}}),
        ("sav", 998.0, {"missing_ranges": {"x1": [{"lo": 997, "hi": 999}]}}),
    ],
)
def test_special_missing_values(saved, kind, value, options):
    df = saved(put(CLEAN, "x1", value), kind, **options)
    np.testing.assert_array_equal(df["x1"], CLEAN["x1"].mask(CLEAN["id"] == 7))


def test_a_labelled_code_among_measurements(saved):
    with pytest.warns(UserWarning, match="is 'refused'. If such a value stands for a missing"):
        saved(put(CLEAN, "x1", 99.0), "sav", variable_value_labels={"x1": {99: "refused"}})


def test_a_damaged_file(tmp_path):
    (tmp_path / "events").write_bytes(bytes(12) + b"\xc2\xea\x81\x60" + bytes(400))
    with pytest.raises(DataError, match="cannot be read as one of SAS"):
        read_events(tmp_path / "events")


def test_typed_cells_stay_as_typed(workbook):
    hours = datetime.timedelta(hours=51)
    df = workbook(
        ["id", "number", "text", "mixed", "flag", "wait", "clock"],
        [1, 2.375, "7,5", 1.125, True, hours, datetime.time(6)],
        [2, 1.125, "8,25", "2,5", False, hours, datetime.time(18)],
    )
    assert {name: df[name].tolist() for name in df.columns[1:]} == {
        "number": [2.375, 1.125],
        "text": [7.5, 8.25],
        "mixed": [1.125, 2.5],
        "flag": [True, False],
        "wait": [hours, hours],
        "clock": [datetime.timedelta(hours=6), datetime.timedelta(hours=18)],
    }
    assert [dtype.kind for dtype in df.dtypes] == list("ifffbmm")


def test_formulas_with_no_stored_value(workbook):
    with pytest.raises(DataError, match="'stop' has formulas with no stored value, in rows 3"):
        workbook(["id", "stop"], [1, 5], [2, "=B2+1"])
    with pytest.warns(UserWarning, match="'bmi' has formulas with no stored value"):
        workbook(["id", "bmi"], [1, 5], [2, "=B2+1"])


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_odd_cells_are_named_with_their_subject(tmp_path, suffix):
    def read(df):
        path = tmp_path / f"events.{suffix}"
        df = df.query("id <= 30")
        (df.to_csv if suffix == "csv" else df.to_excel)(path, index=False)
        return read_events(path)

    text, one_cell = dated(write=written("%d%b%Y:%H:%M:%S")), LAST & (CLEAN["id"] == 7)
    assert_clean(read(text), numbers(CLEAN.query("id <= 30")))
    for odd in ("31DEC9999:00:00:00", "30FEB2016:00:00:00"):
        with pytest.raises(DataError, match=f"{odd} is not a date.*id 7"):
            read(put(text, "stop", odd, one_cell))
    for odd in ("<5", "#DIV/0!"):
        with pytest.raises(DataError, match=f"^Column 'x1' .* beside {odd} .id 7"):
            numbers(read(put(CLEAN, "x1", odd, one_cell)))
    with pytest.raises(DataError, match=r"'x1' has missing values \(id 7\)") as raised:
        numbers(read(put(CLEAN, "x1", ".a")))
    with pytest.warns(RuntimeWarning, match="1 of 30 subjects"):
        found = numbers(read(put(CLEAN, "x1", ".a")), **advised(raised.value, "missing"))
    np.testing.assert_allclose(found[:4], numbers(CLEAN.query("id <= 30 and id != 7"))[:4])


@pytest.mark.filterwarnings("ignore:Merged")
def test_labelled_deaths_keep_their_numbers_through_the_converters(saved):
    df = CLEAN.assign(death=1 * (CLEAN["id"] % 3 == 0))
    read = saved(df, "dta", variable_value_labels={"death": {0: "alive", 1: "dead"}})
    declared, df = {"terminal_col": "death"}, df.assign(death=df["death"] * LAST)
    converted = from_gap_times(as_gaps(read), **declared)
    assert_clean(converted, numbers(df, **declared), **declared)
    converted = from_event_times(as_event_times(read), **declared)
    assert_clean(converted, numbers(df, **declared), **declared)
    merged = [merge_episodes(given, 30, **declared) for given in (converted, df)]
    assert_clean(merged[0], numbers(merged[1], **declared), **declared)


@pytest.mark.parametrize(
    ("kind", "form", "second"),
    [
        ("xport", "TIME8.", 1),
        ("xport", "HHMM.", 1),
        ("sav", "TIME8", 1),
        ("sav", "DTIME11", 1),
        ("dta", "%tcHH:MM:SS", 1000),
    ],
)
def test_durations_pass_a_day(saved, kind, form, second):
    df = pd.DataFrame({"id": [1.0, 2, 3], "stop": np.array([6.0, 30, 75]) * 3600 * second})
    found = saved(df, kind, variable_format={"stop": form})["stop"]
    assert (found / pd.Timedelta(hours=1)).tolist() == [6, 30, 75]


@pytest.mark.parametrize(
    ("kind", "form", "number", "date"),
    [
        ("xport", "DTDATE9.", 21_915 * 86_400, "2020-01-01"),
        ("xport", "YYMON7.", 21_915, "2020-01-01"),
        ("xport", "JULIAN7.", 21_916, "2020-01-02"),
        ("xport", "YYQ6.", 21_915, "2020-01-01"),
        ("dta", "%tm", 722, "2020-03-01"),
        ("dta", "%tq", -1, "1959-10-01"),
        ("dta", "%th", 121, "2020-07-01"),
        ("dta", "%tw", 52 * 60 + 2, "2020-01-15"),
        ("sav", "MOYR8", 13_797_216_000, "2020-01-01"),
        ("xport", "DATE9.", 2_936_547, "9999-12-29"),
    ],
)
def test_formats_of_dates(saved, kind, form, number, date):
    df = pd.DataFrame({"id": [1.0, 2.0], "seen": [number, np.nan]})
    first, second = saved(df, kind, variable_format={"seen": form})["seen"]
    assert (first.isoformat()[:10], pd.isna(second)) == (date, True)


def test_a_users_own_format_is_no_date(saved):
    assert saved(FLOATS, "xport", variable_format={"x2": "DTHFL."})["x2"].equals(
        CLEAN["x2"].astype(int)
    )


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "cp1252", "utf8"])
def test_pythons_names_for_encodings(tmp_path, encoding):
    pyreadstat.write_sav(pd.DataFrame({"id": [1.0], "town": ["é"]}), str(tmp_path / "events"))
    found = read_events(tmp_path / "events", encoding=encoding)["town"].item()
    assert found == "é".encode().decode(encoding)


@pytest.mark.parametrize("name", ["event", "relapse"])
def test_labels_that_reverse_the_numbers(saved, name):
    df = CLEAN.assign(event=1 - CLEAN["event"]).rename(columns={"event": name})
    read = saved(df, "sav", variable_value_labels={name: {0: "Yes", 1: "No"}})
    assert_clean(read, event_col=name)
    assert_clean(from_event_times(as_event_times(read), event_col=name), event_col=name)
    read = saved(df, "sav", variable_value_labels={name: {0: "Relapse", 1: "No relapse"}})
    with pytest.raises(DataError, match="labels and its numbers disagree") as raised:
        numbers(read, event_col=name)
    assert_clean(read, event_col=name, **advised(raised.value, "event_coding"))


def test_hours_and_minutes_past_a_day(tmp_path):
    book, hours = openpyxl.Workbook(), [6, 24, 30, 75, 60 * 24 + 12]
    book.active.append(["id", "stop", "seen"])
    for row, value in enumerate(hours, 2):
        book.active.append([row, value / 24, 45_000.25])
        book.active.cell(row, 2).number_format = book.active.cell(row, 3).number_format = "h:mm"
    book.save(tmp_path / "events.xlsx")
    df = read_events(tmp_path / "events.xlsx")
    assert (df["stop"] / pd.Timedelta(hours=1)).tolist() == hours
    assert df["seen"].iloc[0] == pd.Timestamp("2023-03-15 06:00")
