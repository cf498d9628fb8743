"""Turn numbers that have value labels into categories that still know their numbers."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.data.columns.events import as_number
from rqr_plugin.data.columns.text import Labelled, tidy
from rqr_plugin.exceptions import listed, warn

Labels = dict[Any, str]


def with_labels(table: pd.DataFrame, labels: list[Labels], id_col: str) -> pd.DataFrame:
    """The table with whole numbers as integers, and each fully labelled column as categories."""
    columns = {}
    for (name, column), own in zip(table.items(), labels, strict=True):
        if column.dtype.kind == "f" and (column % 1 == 0).all() and (column.abs() < 2**53).all():
            column = column.astype(np.int64)
        codes = sorted(column.dropna().unique().tolist()) if own else []
        labelled = [code for code in codes if code in own]
        if name in (id_col, "start", "stop") or (name == "event" and _is_plain_flag(codes, own)):
            labelled = []
        if labelled and len(labelled) == len(codes):
            positions = pd.Index(codes).get_indexer(column)
            column = pd.Categorical.from_codes(positions, _categories(codes, own))
        elif labelled:
            warn(
                f"Column {name!r} has labels for only some values, and is read as it is stored: "
                f"{listed(f'{code} is {own[code]!r}' for code in labelled)}. If such a value "
                "stands for a missing one, replace it.",
                UserWarning,
            )
        columns[name] = column
    return pd.DataFrame(columns, table.index)


def _is_plain_flag(codes: list[Any], labels: Labels) -> bool:
    """Whether the codes are 0 and 1, and would be read as those numbers with their labels too."""
    if not set(codes) <= {0, 1}:
        return False
    labelled = [code for code in codes if code in labels]
    return list(map(as_number, _categories(labelled, labels))) == labelled


def _categories(codes: list[Any], labels: Labels) -> pd.Index:
    texts = [tidy(labels[code]) or str(code) for code in codes]
    uses, categories = Counter(texts), []
    for code, text in zip(codes, texts, strict=True):
        label = text if uses[text] == 1 else f"{text} ({code})"
        if not isinstance(code, str):
            label = Labelled(label)
            label.code = float(code)
        categories.append(label)
    return pd.Index(categories, dtype=object)
