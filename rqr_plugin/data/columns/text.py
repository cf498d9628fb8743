"""Text in cells: its invisible characters, and what packages write for a missing value."""

import re
import unicodedata
from typing import Any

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
    """A value label from a statistics package, which still knows the number that it stands for."""

    code: float


def tidy(value: Any) -> Any:
    """Text as it looks: single plain spaces, none at the ends, and nothing invisible."""
    if not isinstance(value, str):
        return value
    if not value.isascii():
        value = unicodedata.normalize("NFC", value.translate(_INVISIBLE))
    return " ".join(value.split())


def is_missing_code(value: Any) -> bool:
    """Whether this can only be a program's mark for a value that it does not have."""
    text = tidy(value)
    return isinstance(text, str) and bool(
        SPECIAL_MISSING.fullmatch(text) or ERROR_CELL.fullmatch(text)
    )
