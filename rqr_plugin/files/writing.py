"""Write tables as CSV in which text stays text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

# What a spreadsheet would run as a formula, or turn into a number or a date.
_NOT_TEXT = re.compile(r"[\t\r]|\s*[=+\-@\d]")


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table with its index as leading columns."""
    flat = table.set_axis(
        [" ".join(c) if isinstance(c, tuple) else c for c in table.columns], axis=1
    )
    flat = flat.reset_index(allow_duplicates=True).map(_as_text).rename(columns=_as_text)
    # Without the byte-order mark, Excel garbles accents.
    flat.to_csv(path, index=False, encoding="utf-8-sig")
