"""Compressed files, Feather, R's files, and formats that are only named."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import shutil
import subprocess
import tarfile
import zipfile

import pandas as pd
import polars as pl
import pytest

from rqr_plugin import DataError, ProportionalIntensityFitter, read_events
from rqr_plugin.files import compression
from shapes import CLEAN, assert_clean, dated

CSV = CLEAN.to_csv(index=False).encode()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("events.csv"))
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def through_a_file(content, **options):
        (tmp_path / "events").write_bytes(content)
        return read_events(tmp_path / "events", **options)

    return through_a_file


PACKED = {
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "zip": lambda: zipped(**{"a/events.csv": CSV, "__MACOSX/a/._events.csv": "", "README": ""}),
    "Stata in a zip": lambda: zipped(events=saved(CLEAN.to_stata, write_index=False)),
    "Feather": lambda: saved(CLEAN.to_feather),
    "an Arrow stream": lambda: saved(pl.from_pandas(CLEAN).write_ipc_stream),
}


@pytest.mark.parametrize("content", PACKED.values(), ids=PACKED)
def test_same_as_clean(read, content):
    assert_clean(read(content()))


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "zip"])
def test_the_limit_on_the_unpacked_size_and_a_file_cut_short(read, name, monkeypatch):
    with pytest.raises(DataError, match=r"cannot be (unpacked|read) as"):
        read(PACKED[name]()[:-40])
    monkeypatch.setattr(compression, "MAX_UNPACKED_BYTES", len(CSV) - 1)
    with pytest.raises(DataError, match=r"unpacks to more than .* the limit"):
        read(PACKED[name]())


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (CLEAN.to_json(orient="records").encode(), "is JSON"),
        (CLEAN.to_json(orient="records", lines=True).encode(), "is JSON"),
        (gzip.compress(json.dumps({"id": [1, 2]}, indent=2).encode()), "is JSON"),
        (CLEAN.head().to_html().encode(), "is HTML"),
        (b'<?xml version="1.0"?><a, b>', "is XML"),
        (b"SQLite format 3\0", "SQLite"),
        (pickle.dumps([1]), "pickle"),
        (tarred(), "tar archive"),
        (zipped(**{"content.xml": "", "mimetype": ""}), "OpenDocument"),
        (zipped(**{"a.csv": CSV, "b.csv": CSV}), "2 files: 'a.csv', 'b.csv'"),
        (gzip.compress(gzip.compress(gzip.compress(CSV))), "more than 2 times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(read, content, name):
    with pytest.raises(DataError, match=name):
        read(content)


def test_brackets_in_a_header_are_not_json(read):
    assert list(read(b"[id],[stop]\n1,2\n")) == ["[id]", "[stop]"]


@pytest.mark.parametrize("separator", [" ", "\t", ","])
@pytest.mark.parametrize("quote", ['"', ""])
def test_a_header_without_a_cell_for_the_row_names(read, separator, quote):
    header, *rows = CLEAN.to_csv(sep=separator, index=False).splitlines()
    lines = [separator.join(f"{quote}{name}{quote}" for name in header.split(separator))]
    lines += [f"{quote}{k + 1}{quote}{separator}{row}" for k, row in enumerate(rows)]
    with pytest.warns(UserWarning, match="row labels"):
        df = read("\n".join(lines).encode())
    assert_clean(df)


@pytest.mark.parametrize(
    ("kind", "term"), [(pl.Categorical, "x2[T.z]"), (pl.Enum(["z", "a"]), "x2[T.a]")], ids=str
)
def test_a_polars_category_has_one_reference(read, kind, term):
    labels = ["z" if value == CLEAN["x2"][0] else "a" for value in CLEAN["x2"]]
    df = pl.from_pandas(CLEAN).with_columns(x2=pl.Series(labels, dtype=kind))
    for given in (df, read(saved(df.write_parquet))):
        assert term in ProportionalIntensityFitter().fit(given).params_


R_FILES = """
d <- read.csv("clean.csv", stringsAsFactors = FALSE)
d$x2 <- factor(ifelse(d$x2 == 1, "a drug", "placebo"), c("placebo", "a drug"))
write.table(d, "table.txt")
d$start <- as.Date(d$start); d$stop <- as.Date(d$stop)
saveRDS(d, "dates.rds"); saveRDS(d, "text.rds", ascii = TRUE, compress = FALSE)
notes <- data.frame(a = 1); save(d, notes, file = "two.RData", compress = "xz")
other <- d; save(d, other, file = "both.RData", compress = "bzip2")
t <- d; class(t) <- c("tbl_df", "tbl", "data.frame")
t$event <- structure(1 - t$event, labels = c(Yes = 0, No = 1), class = "haven_labelled")
for (name in c("start", "stop")) {
  t[[name]] <- as.POSIXct(as.numeric(d[[name]]) * 86400, origin = "1970-01-01", tz = "Asia/Tokyo")
}
saveRDS(t, "tibble.rds")
saveRDS(data.frame(id = c(1L, NA), flag = c(TRUE, NA), word = c(NA, "a"), x = c(NA, 0.5),
                   f = factor(c(NA, "b")), day = as.Date(c(NA, "2020-01-02")),
                   wait = as.difftime(c(30, NA), units = "hours")), "missing.rds")
saveRDS(1:3, "vector.rds")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R to write the files")
def test_files_that_r_writes(tmp_path):
    dated().to_csv(tmp_path / "clean.csv", index=False)
    (tmp_path / "write.R").write_text(R_FILES, encoding="utf-8")
    subprocess.run(["Rscript", "write.R"], cwd=tmp_path, check=True)
    for name in ("dates.rds", "text.rds", "two.RData", "tibble.rds"):
        assert_clean(read_events(tmp_path / name))
    with pytest.warns(UserWarning, match="row labels"):
        assert read_events(tmp_path / "table.txt").shape == CLEAN.shape
    with pytest.raises(DataError, match=r"data frames 'd', 'other'. Name one: sheet="):
        read_events(tmp_path / "both.RData")
    assert_clean(read_events(tmp_path / "both.RData", sheet="other"))
    df = read_events(tmp_path / "missing.rds")
    assert df.count().tolist() == [1] * 7
    assert (df["day"][1], df["wait"][0]) == (pd.Timestamp("2020-01-02"), pd.Timedelta(hours=30))
    with pytest.raises(DataError, match="holds no data frame"):
        read_events(tmp_path / "vector.rds")
