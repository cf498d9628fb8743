"""The factor by which surviving, or dying, multiplies the likelihood of a subject's risk γ.

It is γ^(αδ)·exp(−c·γ^α), which ``kernels/death_factor.py`` evaluates.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.estimation.kernels.death_factor import DEATH_INPUTS, DIED, LINK, LOG_HAZARD


class Survival(NamedTuple):
    """Each subject's cumulative hazard c at a risk of 1, whether it died (δ), and the link α."""

    hazards: Floats
    died: Bools
    link: float

    @classmethod
    def alive(cls, hazards: Floats, link: float) -> "Survival":
        """Subjects who are known to have lived through these hazards."""
        return cls(hazards, np.zeros(len(hazards), dtype=bool), link)

    def only(self, rows: slice | Ints) -> "Survival":
        """Some of the subjects."""
        return Survival(self.hazards[rows], self.died[rows], self.link)

    def inputs(self) -> Floats:
        """What the kernels read, with a row for each subject."""
        found = np.empty((len(self.hazards), DEATH_INPUTS))
        found[:, LOG_HAZARD] = np.log(np.maximum(self.hazards, 1e-100))
        found[:, DIED], found[:, LINK] = self.died, self.link
        return found
