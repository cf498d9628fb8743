import pandas as pd
import pytest

from rqr_plugin import DataError, read_events
from rqr_plugin.files.writing import write_table

TEXT = (
    "id,start,stop,event,région,dose\nNA,0,1.5,1,Île,\n007,0,1250.25,0,Genève,2\nB7,0,3,0,None,4\n"
)
TABLE = pd.DataFrame(
    {
        "id": ["NA", "007", "B7"],
        "start": 0,
        "stop": [1.5, 1250.25, 3],
        "event": [1, 0, 0],
        "région": ["Île", "Genève", "None"],
        "dose": [None, 2, 4],
    }
)
SEMICOLONS = TEXT.replace(",", ";").replace(".", ",")

SAVED = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "windows lines": TEXT.replace("\n", "\r\n").encode(),
    "old mac lines": TEXT.replace("\n", "\r").encode(),
    "decimal commas": SEMICOLONS.encode(),
    "thousands": SEMICOLONS.replace("1250", "1.250").encode(),
    "quoted thousands": TEXT.replace("1250.25", '"1,250.25"').encode(),
    "separator line": f"sep=;\n{SEMICOLONS}".encode(),
    "title": f"Relapses, 2024\n\n{TEXT}".encode(),
    "padded title": f"Relapses;;;;;\n;;;;;\n{SEMICOLONS}".encode(),
    "blank rows": TEXT.replace("\n", "\n\n,,,,,\n").encode(),
    "trailing separators": TEXT.replace("\n", ",\n").encode(),
    "stray spaces": TEXT.replace(",", " , ").encode(),
    "letter case": TEXT.replace("id,start,stop,event", "ID,Start,STOP,Event").encode(),
    "dot for missing": TEXT.replace("Île,", "Île,.").encode(),
    "NA for missing": TEXT.replace("Île,", "Île,NA").encode(),
}


@pytest.fixture
def read(tmp_path):
    def through_a_file(content, **options):
        (tmp_path / "events").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_events(tmp_path / "events", **options).reset_index(drop=True)

    return through_a_file


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_text_as_people_save_it(read, content):
    pd.testing.assert_frame_equal(read(content), TABLE)


def test_code_pages(read):
    with pytest.warns(UserWarning, match="read as cp1252"):
        pd.testing.assert_frame_equal(read(TEXT.encode("cp1252")), TABLE)
    polish = "id,city\n1,Łódź\n".encode("cp1250")
    assert read(polish, encoding="cp1250")["city"][0] == "Łódź"
    with pytest.raises(DataError, match="cannot be read as utf-8"):
        read(polish, encoding="utf-8")


def test_workbooks(tmp_path):
    path = tmp_path / "events.xlsx"
    dated = TABLE.assign(seen=pd.to_datetime(["2024-02-01"] * 3).as_unit("ns"))
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["see the next sheet"]}).to_excel(
            book, sheet_name="notes", index=False
        )
        dated.rename(columns={"id": " ID"}).to_excel(
            book, sheet_name="2024", index=False, startrow=2, startcol=1
        )
    pd.testing.assert_frame_equal(read_events(path).reset_index(drop=True), dated)
    with pd.ExcelWriter(path, mode="a") as book:
        TABLE.head(1).to_excel(book, sheet_name="2025", index=False)
    with pytest.raises(DataError, match="'2024', '2025'"):
        read_events(path)
    assert len(read_events(path, sheet="2025")) == 1


def test_parquet(tmp_path):
    TABLE.rename(columns={"stop": "Stop "}).set_index("id").to_parquet(tmp_path / "events.parquet")
    pd.testing.assert_frame_equal(read_events(tmp_path / "events.parquet"), TABLE)


def test_named_columns_match_in_any_case(read):
    assert list(read("Patient  No,AGE\n1,2\n", id_col="patient no", columns=["age"])) == [
        "patient no",
        "age",
    ]


def test_numbers_survive_exactly(read, paper_data):
    pd.testing.assert_frame_equal(
        read(paper_data.to_csv(index=False)), paper_data, check_exact=True
    )


def test_na_among_numeric_ids_is_missing(read):
    assert read("id,x\n1,1\nNA,2\n")["id"].isna().tolist() == [False, True]


def test_leading_zeros_keep_ids_apart(read):
    assert read("id,x\n007,1\n7,2\n")["id"].tolist() == ["007", "7"]


def test_row_labels_are_left_out_with_a_word(read):
    with pytest.warns(UserWarning, match="row labels"):
        pd.testing.assert_frame_equal(read(TABLE.to_csv()), TABLE)


@pytest.mark.parametrize(
    ("start", "stop", "options"),
    [
        ("2024-02-01", "2024-02-13", {}),
        ("01/02/2024", "13/02/2024", {}),
        ("2/1/24", "2/13/24", {}),
        ("01.02.2024", "03.02.2024", {"dayfirst": True}),
        ("02/01/2024", "02/03/2024", {"dayfirst": False}),
        ("01FEB2024", "3 Feb 2024", {}),
        ("2024/02/01 00:00", "03/02/2024 10:30", {"dayfirst": True}),
    ],
)
def test_dates(read, start, stop, options):
    row = read(f"id,start,stop\n1,{start},{stop}\n", **options).iloc[0]
    assert (row["start"], row["stop"].month) == (pd.Timestamp("2024-02-01"), 2)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,start\n1,01/02/2024\n", {}, "'start'.*01/02/2024.*--day-first"),
        ("id,start\n1,13/02/2024\n", {"dayfirst": False}, "13/02/2024 is not a date"),
        ("id,start\n1,2024-02-30\n", {}, "2024-02-30 is not a date"),
        ("id;stop\n1;1.250\n", {}, "'stop', 1.250.*--decimal"),
        ("id,stop\n1,2\n2,3,5\n3,1\n", {}, "number 3 has no name.*rows 3"),
        ("id,stop,Stop,stop\n1,2,3,4\n", {}, "Several columns are named 'stop'"),
        ("id,stop\n", {}, "no rows"),
        ("", {}, "no table"),
        (bytes(range(256)), {}, "not text"),
        (b"PK\x03\x04 broken", {}, "xlsx"),
        (b"PAR1 broken", {}, "Parquet"),
    ],
)
def test_unclear_or_broken_files(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_decimal_settles_it(read):
    assert [read("id;stop\n1;1.250\n", decimal=mark)["stop"][0] for mark in ".,"] == [1.25, 1250]


def test_written_text_stays_text(tmp_path):
    table = pd.DataFrame({"=1+1": [-1.5] * 4}, pd.Index(["@a", "-b", "1-2", "âge"], name="name"))
    write_table(table, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8").splitlines() == [
        "\ufeffname,'=1+1",
        "'@a,-1.5",
        "'-b,-1.5",
        "'1-2,-1.5",
        "âge,-1.5",
    ]


def test_a_row_of_totals_is_left_out_with_a_word(read):
    with pytest.warns(UserWarning, match="Row 5 is a row of totals"):
        pd.testing.assert_frame_equal(read(f"{TEXT}Total,,,1,,6\n"), read(TEXT))


def test_ids_written_as_floats(read):
    assert read("id,x\n7.0,1\n10.0,2\n")["id"].tolist() == [7, 10]
