"""Get a file's cells as text, with no guess yet about what they mean."""

import codecs
import csv
import io
import unicodedata
from collections import Counter

import charset_normalizer
import pandas as pd

from rqr_plugin.exceptions import DataError, warn
from rqr_plugin.files.formats import refuse_format

_BYTE_ORDER_MARKS = {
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
_NOT_A_TABLE = "not text but binary data of an unknown format"


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode as ``encoding`` or a byte-order mark says, else as UTF-8, else by a guess."""
    encoding = encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None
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
            refuse_format(_NOT_A_TABLE)
        text = _guess_code_page(raw)
    if "\0" in text:
        refuse_format(_NOT_A_TABLE)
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
    separator = _find_separator(lines)
    widths = _widths(lines, separator)
    try:
        # One spare column reveals a row that is too long, which pandas would read as an index.
        cells = pd.read_csv(
            io.StringIO(text, newline=None),
            sep=separator,
            names=range(max(widths) + 1),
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
    if _has_row_names(cells, widths):
        cells.iloc[0] = ["", *cells.iloc[0, :-1]]
    return cells.set_axis(cells.index + 1), separator


def _widths(lines: list[str], separator: str) -> list[int]:
    """The number of cells in each line that has several."""
    try:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return [len(row) for row in rows if len(row) > 1]
    except csv.Error:
        return []


def _find_separator(lines: list[str]) -> str:
    def aligned(separator: str) -> int:
        return max(Counter(_widths(lines, separator)).values(), default=0)

    # The right separator gives the most rows of one width; decimal commas give ragged ones.
    separator = max(_SEPARATORS, key=aligned)
    # Spaces, which R's write.table uses, also occur inside cells. So they must fit all the rows
    # under the header, and no other separator may fit, unless the header's quotes leave no doubt.
    written = [line for line in lines if line.strip()]
    spaced = aligned(" ") >= max(0.95 * (len(written) - 1), 1) and _widths(written[:1], " ")
    if (
        spaced
        and not _widths(written[:1], separator)
        and (aligned(separator) < len(written) / 2 or '" "' in written[0])
    ):
        return " "
    if not aligned(separator):
        raise DataError(
            "The file has no table. Separate its columns by commas, semicolons or tabs."
        )
    return separator


def _has_row_names(cells: pd.DataFrame, widths: list[int]) -> bool:
    """Whether each row starts with a label that the header has no cell for, as R writes them."""
    # The last line of the sample may have been cut short.
    if len(widths) < 2 or set(widths[1:-1] or widths[1:]) != {widths[0] + 1}:
        return False
    header, body = cells.iloc[0, : widths[0]], cells.iloc[1:]
    labels = body.iloc[:, 0][body.iloc[:, 0] != ""]
    return bool((header != "").all() and labels.is_unique and (body[widths[0]] != "").any())
