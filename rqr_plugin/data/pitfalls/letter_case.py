"""Labels that differ only in how they were typed, such as "Drug", "drug" and "drug."."""

import unicodedata
from collections.abc import Hashable

import pandas as pd

from rqr_plugin.exceptions import listed, warn


def warn_of_letter_case(name: Hashable, labels: pd.Index) -> None:
    """Warn of labels that are probably one category."""
    alike = pd.Index([_plain(label) for label in labels]).duplicated(keep=False)
    if not alike.any():
        return
    found = sorted(labels[alike], key=_plain)
    only_case = len({*map(_plain, found)}) == len({*map(str.casefold, found)})
    difference, how = "case", ", as with .str.lower()"
    if not only_case:
        difference, how = "case, the form of a letter or a full stop", ""
    warn(
        f"Column {name!r} has labels that differ only in {difference}, and are kept apart: "
        f"{listed(map(repr, found))}. Spell each one way{how}; or, if they do differ, use "
        "astype('category')."
    )


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")
