"""Tell a column of numbers with a few odd values from a column of labels."""

import re

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns.text import PLACEHOLDER
from rqr_plugin.data.columns.values import RowSubjects, read_labels
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed, subjects_named, warn

_MOST_LEVELS = 12
_BAND = re.compile(r"(\d+) ?(?:(?:-|–|to) ?(\d+)|\+)")
_MARKED_NUMBER = re.compile(r"[+-]?\d[\d.,' ]*%?")
_AS_LABELS = "If they are labels, use astype('category'), or C() in the formula."


def among_numbers(column: pd.Series, owners: RowSubjects, drop: bool, faults: Faults) -> bool:
    """Whether a column of text is one of numbers; if so, what is odd in it is reported.

    With ``drop``, what stands for a missing value is only warned of.
    """
    codes, labels = read_labels(column)
    text = pd.Index([str(label) for label in labels], dtype=object)
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    numeric, name = ~np.isnan(numbers), f"Column {column.name!r}"
    marked = np.array([bool(_MARKED_NUMBER.fullmatch(label)) for label in text], dtype=bool)
    if (marked & ~numeric).sum() > max(_MOST_LEVELS, len(text) / 4):
        faults.add(
            f"{name} holds numbers as text, such as {text[marked & ~numeric][0]}",
            f"Write them with a decimal point and no other marks. {_AS_LABELS}",
        )
        return True
    if not numeric.any():
        return False

    odd, rows = text[~numeric], np.append(~numeric, False)[codes]
    gaps = [bool(PLACEHOLDER.fullmatch(label)) for label in odd]
    most = owners.marked(rows).sum() < owners.marked(codes >= 0).sum() / 2
    many = numeric.sum() > _MOST_LEVELS or (numeric.sum() > 4 and np.any(numbers[numeric] % 1))
    if numeric.all():
        if len(text) > _MOST_LEVELS:
            faults.add(
                f"{name} holds numbers as text", f"Convert it with pandas.to_numeric. {_AS_LABELS}"
            )
        return len(text) > _MOST_LEVELS
    problem, ids = f"{name} holds numbers as text, beside {listed(odd)}", owners.of(rows).unique()
    if all(gaps) and drop:
        warn(f"{problem}, which are taken as missing: {subjects_named(ids)}.")
    elif all(gaps):
        remedy = 'Correct those, or fit with missing="drop" to take them as missing.'
        faults.add(problem, f"{remedy} {_AS_LABELS}", ids)
    elif many and (most or numeric.mean() > 0.8):
        remedy = "Put a number in place of each, and convert the column with pandas.to_numeric."
        faults.add(problem, f"{remedy} {_AS_LABELS}", ids)
    else:
        if most and not all(_is_band(label, numbers) for label in odd):
            warn(
                f"{name} has {listed(odd)} among numbers ({subjects_named(ids)}), so each value is "
                "a category. For one slope, put a number in place of each, and convert the column "
                f"with pandas.to_numeric. {_AS_LABELS}"
            )
        return False
    return True


def _is_band(label: str, numbers: Floats) -> bool:
    """Whether this is a step of a scale, as are 1-2 and 4+ beside 0 and 3."""
    band = _BAND.fullmatch(label)
    return bool(
        band and not np.any((numbers >= int(band[1])) & (numbers <= float(band[2] or "inf")))
    )


def warn_of_case(name: str, levels: pd.Index) -> None:
    """Warn of labels that are probably one."""
    alike = pd.Index([level.casefold() for level in levels]).duplicated(keep=False)
    if alike.any():
        warn(
            f"{name} has labels that differ only in case, and are kept apart: "
            f"{listed(map(repr, sorted(levels[alike], key=str.casefold)))}. Spell each one way, as "
            "with .str.lower(); or, if they do differ, use astype('category')."
        )
