"""Strata of one subject each, as when an id or a measurement is given as the strata."""

from collections.abc import Hashable, Sequence

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.exceptions import listed, warn


def warn_of_lone_strata(strata: Ints, copies: Floats, names: Sequence[Hashable]) -> None:
    """Warn if most subjects are alone. ``copies`` is how many subjects each one stands for."""
    alone = np.sum(np.bincount(strata, copies) == 1)
    if strata.any() and alone > len(strata) / 2:
        warn(
            f"{alone:,} of {len(strata):,} subjects are alone in their stratum of "
            f"{listed(map(repr, names))}, so they are compared with nobody. "
            "Stratify by a few large groups."
        )
