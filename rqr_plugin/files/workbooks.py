"""Get a workbook's cells in the types that it gives them."""

import datetime
import functools
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.styles.numbers import STRIP_RE, is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel
from openpyxl.utils.exceptions import InvalidFileException

from rqr_plugin.exceptions import DataError
from rqr_plugin.files.compression import check_unpacked_size

# Stands for a formula that was saved by a program that does not calculate.
UNCALCULATED = "#UNCALCULATED!"

# A larger number is a date after 1927, even if its format shows only the time of day.
_MOST_DAYS_IN_DURATION = 10_000
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def workbook_cells(path: Path) -> dict[str, pd.DataFrame]:
    """Each sheet's cells, indexed by row number. An empty cell is empty text."""
    try:
        with zipfile.ZipFile(path) as book:
            check_unpacked_size(sum(member.file_size for member in book.infolist()))
            parts = [name for name in book.namelist() if "worksheets/" in name]
            calculated = any(_FORMULA.search(book.read(name)) for name in parts)
        sheets, epoch = _load(path, formulas=False)
        written = _load(path, formulas=True)[0] if calculated else sheets
    except DataError:
        raise
    except (
        zipfile.BadZipFile,
        InvalidFileException,
        KeyError,
        ValueError,
        OSError,
        SyntaxError,
    ) as error:
        raise DataError(
            f"The file cannot be read as xlsx: {error}. Save it again as xlsx or CSV."
        ) from None
    tables = {}
    for name, rows in sheets.items():
        values = [
            [_value(*cells, epoch) for cells in zip(*both, strict=True)]
            for both in zip(rows, written[name], strict=True)
        ]
        width = max(map(len, values), default=0)
        padded = [row + [""] * (width - len(row)) for row in values]
        table = pd.DataFrame(padded, range(1, len(padded) + 1), dtype=object)
        tables[name] = table if (table != "").any(axis=None) else pd.DataFrame()
    return tables


def _load(path: Path, formulas: bool) -> tuple[dict[str, list[Any]], datetime.datetime]:
    """Each sheet's rows of cells, and the date from which the workbook counts days."""
    with path.open("rb") as file, warnings.catch_warnings():
        # It warns of styles and extensions, which say nothing about values.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        # openpyxl would turn 30 hours, shown as h:mm, into a date in 1900. `_value` converts them.
        book._date_formats = set()
        for sheet in book.worksheets:
            # Some programs state a size that is too small.
            sheet.reset_dimensions()
        return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}, book.epoch


def _value(cell: Any, written: Any, epoch: datetime.datetime) -> Any:
    """A cell's value. ``written`` is the same cell with its formula, if it has one."""
    value = cell.value
    if value is None:
        # A formula whose result is empty text has that type.
        return UNCALCULATED if written.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if cell.data_type == "n" and (kind := _time_format(cell.number_format)):
        duration = (
            kind == "elapsed" or value < 1 or (kind == "clock" and value < _MOST_DAYS_IN_DURATION)
        )
        try:
            return from_excel(value, epoch, timedelta=duration)
        except (OverflowError, ValueError):
            return "#VALUE!"
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if whole else value


@functools.cache
def _time_format(number_format: str) -> str:
    """What a format shows: "elapsed" time, a "clock" with no year, a "date", or "" for no time."""
    if not is_date_format(number_format):
        return ""
    if is_timedelta_format(number_format):
        return "elapsed"
    letters = set(STRIP_RE.sub("", number_format).lower())
    return "clock" if letters & {"h", "s"} and "y" not in letters else "date"
