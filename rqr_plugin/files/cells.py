"""Get a file's cells as text, with no guess yet about what they mean."""

import codecs
import csv
import io
import unicodedata
from collections import Counter

import charset_normalizer
import pandas as pd

from rqr_plugin.exceptions import DataError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
]
_SEPARATORS = "\t;,|"
_SAMPLE = 200
_NOT_A_TABLE = (
    "The file is not text, xlsx or Parquet, nor from SAS, Stata or SPSS. Save it as one of those."
)


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode by the user's word, the file's own mark, UTF-8, or a guess that is announced."""
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    declared = encoding is not None
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) // 4:
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[:1000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if declared:
            raise DataError(
                f"The file cannot be read as {encoding}: {error}. Give another (--encoding)."
            ) from None
        if encoding is not None:
            raise DataError(_NOT_A_TABLE) from None
        text = _guess_code_page(raw)
    if "\0" in text:
        raise DataError(_NOT_A_TABLE)
    # Some systems save é as e and an accent, which would not match the é that a user types.
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))


def _guess_code_page(raw: bytes) -> str:
    matches = charset_normalizer.from_bytes(raw, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accented letters fit many code pages equally well, and the Western one is commonest.
    western = any(
        "cp1252" in match.could_be_from_charset and best and match.chaos <= best.chaos + 0.02
        for match in matches
    )
    encoding = "cp1252" if western or best is None else best.encoding
    text = raw.decode(encoding, errors="replace")
    if "\0" not in text:
        warn(
            f"The file is not UTF-8 and was read as {encoding}. If names or labels look wrong, "
            "give its encoding (--encoding).",
            UserWarning,
        )
    return text


def text_cells(text: str) -> tuple[pd.DataFrame, str]:
    """The cells of delimited text, indexed by row number, and the separator."""
    lines = io.StringIO(text[:200_000], newline=None).readlines()[:_SAMPLE]

    def widths(separator: str) -> list[int]:
        try:
            return [
                len(row)
                for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)
                if len(row) > 1
            ]
        except csv.Error:
            return []

    # The right separator gives the most rows of one width; decimal commas give ragged ones.
    separator = max(_SEPARATORS, key=lambda one: max(Counter(widths(one)).values(), default=0))
    if not widths(separator):
        raise DataError(
            "The file has no table. Separate its columns by commas, semicolons or tabs."
        )
    try:
        # One spare column reveals a row that is too long, which pandas would read as an index.
        cells = pd.read_csv(
            io.StringIO(text, newline=None),
            sep=separator,
            names=range(max(widths(separator)) + 1),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise DataError(
            f"The file's rows do not line up: {str(error).strip()}. "
            "Check its quotes and separators."
        ) from None
    return cells.set_axis(cells.index + 1), separator
