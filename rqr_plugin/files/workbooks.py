"""Get a workbook's cells in the types that it gives them."""

import datetime
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.utils.exceptions import InvalidFileException

from rqr_plugin.exceptions import DataError

# Stands for a formula that was saved by a program that does not calculate.
UNCALCULATED = "#UNCALCULATED!"

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def workbook_cells(path: Path) -> dict[str, pd.DataFrame]:
    """Each sheet's cells, indexed by row number. An empty cell is empty text."""
    try:
        sheets = _load(path, formulas=False)
        with zipfile.ZipFile(path) as book:
            parts = [name for name in book.namelist() if "worksheets/" in name]
            calculated = any(_FORMULA.search(book.read(name)) for name in parts)
        written = _load(path, formulas=True) if calculated else sheets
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
        values = [list(map(_value, *both)) for both in zip(rows, written[name], strict=True)]
        width = max(map(len, values), default=0)
        padded = [row + [""] * (width - len(row)) for row in values]
        table = pd.DataFrame(padded, range(1, len(padded) + 1), dtype=object)
        tables[name] = table if (table != "").any(axis=None) else pd.DataFrame()
    return tables


def _load(path: Path, formulas: bool) -> dict[str, list[Any]]:
    with path.open("rb") as file, warnings.catch_warnings():
        # It warns of styles and extensions, which say nothing about values.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        for sheet in book.worksheets:
            # Some programs state a size that is too small.
            sheet.reset_dimensions()
        return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}


def _value(cell: Any, written: Any) -> Any:
    value = cell.value
    if value is None:
        # A formula whose result is empty text has that type.
        return UNCALCULATED if written.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        else value
    )
