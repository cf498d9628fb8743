"""Text in cells: its invisible characters, and what programs write for a missing value."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Ints

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))

# What a file has in a cell without a value.
EMPTY = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null", "NaT"]
# Stata's and SAS's special missing values, and a spreadsheet's error cells.
SPECIAL_MISSING = re.compile(r"\.[A-Za-z_]")
ERROR_CELL = re.compile(r"#(?:N/A|[A-Z][A-Z/0_]+[!?])")
# What people also write where a number is missing.
PLACEHOLDER = re.compile(
    r"(?i)[.?*–—-]+|\.[a-z_]|#\D.*|n[./]? ?[adkr]\.?|<na>|nan|null|missing|unk(?:nown)?|refused"
    r"|not (?:done|known|available|applicable|recorded|measured)"
)


class Labelled(str):
    """A value label from SAS, Stata or SPSS, with the number that it stands for in ``code``."""

    code: float


def tidy(value: Any) -> Any:
    """Text as it looks: single plain spaces, none at the ends, and nothing invisible."""
    if not isinstance(value, str):
        return value
    if not value.isascii():
        value = unicodedata.normalize("NFC", value.translate(_INVISIBLE))
    return " ".join(value.split())


def merge_alike(codes: Ints, values: pd.Index) -> tuple[Ints, pd.Index]:
    """Distinct values and each row's position in them, after `tidy` has made some equal."""
    tidied = pd.Index([tidy(v) for v in values.tolist()], dtype=object, tupleize_cols=False)
    merged, labels = pd.factorize(tidied)
    return np.append(merged, -1)[codes], labels


def is_missing_code(value: Any) -> bool:
    """Whether this is a program's code for a missing value, such as .a or #N/A."""
    text = tidy(value)
    return isinstance(text, str) and bool(
        SPECIAL_MISSING.fullmatch(text) or ERROR_CELL.fullmatch(text)
    )
