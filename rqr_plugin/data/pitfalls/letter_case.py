"""Labels that differ only in case, such as "Drug" and "drug"."""

from collections.abc import Hashable

import pandas as pd

from rqr_plugin.exceptions import listed, warn


def warn_of_letter_case(name: Hashable, labels: pd.Index) -> None:
    """Warn of labels that are probably one category."""
    alike = pd.Index([label.casefold() for label in labels]).duplicated(keep=False)
    if alike.any():
        warn(
            f"Column {name!r} has labels that differ only in case, and are kept apart: "
            f"{listed(map(repr, sorted(labels[alike], key=str.casefold)))}. Spell each one way, as "
            "with .str.lower(); or, if they do differ, use astype('category')."
        )
