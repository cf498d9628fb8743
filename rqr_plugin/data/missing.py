"""Refuse subjects with missing values, or leave them out."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed, subjects_named, warn


def report_missing(
    lacking: dict[Hashable, Bools], ids: pd.Index, missing: str, faults: Faults
) -> Bools:
    """Warn of, or refuse, the subjects that lack a value in each column; return all of them."""
    incomplete = np.zeros(len(ids), dtype=bool)
    # Columns that the same subjects lack have one cause.
    alike: dict[bytes, list[Hashable]] = {}
    for name, subjects in lacking.items():
        if subjects.any():
            alike.setdefault(subjects.tobytes(), []).append(name)
    for name, *others in alike.values():
        subjects = lacking[name]
        incomplete |= subjects
        problem = f"Column {name!r} has missing values"
        if others:
            problem += f", like {listed(map(repr, others))}"
        if missing == "drop":
            fact = f"{problem}, so {subjects.sum():,} of {len(ids):,} subjects are left out"
            warn(f"{fact}: {subjects_named(ids[subjects])}.", left_out=f"{fact}.")
        else:
            faults.add(
                problem,
                'Fill them in, or fit with missing="drop" to leave those subjects out.',
                ids[subjects],
            )
    return incomplete
