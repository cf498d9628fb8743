"""All that subjects' data say about their risks, as one value.

The likelihood of a risk is the law of the count, times the factor for death. Fitting, prediction
and the checks pass an `Evidence` around, and only the kernels take it apart.
"""

from dataclasses import dataclass, replace

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.estimation.kernels.count_likelihood import CENTRE, SPLINES_AT
from rqr_plugin.estimation.kernels.death_factor import DEATH_INPUTS
from rqr_plugin.estimation.kernels.lanes import WIDTH, to_lanes
from rqr_plugin.estimation.kernels.posterior import Blocks
from rqr_plugin.estimation.likelihood.counts import POISSON, CountLaw
from rqr_plugin.estimation.likelihood.survival import Survival
from rqr_plugin.estimation.likelihood.tables import count_table

# With this little exposure and no events, the posterior is the prior.
NO_EXPOSURE = 1e-30


@dataclass(frozen=True)
class Evidence:
    """Each subject's count in its exposure and, with a terminal event, its ``survival``.

    ``ends_on_event`` marks those whose last event stopped their exposure, which matters unless
    the law is Poisson.
    """

    counts: Ints
    exposure: Floats
    law: CountLaw = POISSON
    survival: Survival | None = None
    ends_on_event: Bools | None = None

    @classmethod
    def without_counts(cls, n: int, survival: Survival | None = None) -> "Evidence":
        """Subjects whose events are unknown."""
        return cls(np.zeros(n, dtype=np.int64), np.zeros(n), survival=survival)

    def __len__(self) -> int:
        return len(self.counts)

    def only(self, rows: slice | Ints) -> "Evidence":
        """Some of the subjects."""
        return replace(
            self,
            counts=self.counts[rows],
            exposure=self.exposure[rows],
            survival=None if self.survival is None else self.survival.only(rows),
            ends_on_event=None if self.ends_on_event is None else self.ends_on_event[rows],
        )

    @property
    def kinds(self) -> Ints:
        """A number that subjects share if their counts have the same likelihood."""
        if self.ends_on_event is None or self.law.is_poisson:
            return 2 * self.counts
        return 2 * self.counts + self.ends_on_event

    def blocks(
        self, X: Floats, weights: Floats | None = None, *, size_biased: bool = False
    ) -> Blocks:
        """Lay the subjects out for the kernels.

        With ``size_biased``, each likelihood is multiplied by the subject's expected count.
        """
        n, kinds = len(self), self.kinds
        order = np.minimum(np.arange(-(-n // WIDTH) * WIDTH), n - 1)
        distinct = np.unique(kinds)
        tables = [
            count_table(self.law, kind // 2, bool(kind % 2), size_biased)
            for kind in distinct.tolist()
        ]
        constants = np.array([table.constants for table in tables])
        constants[:, SPLINES_AT] = np.arange(len(tables)) * len(tables[0].splines)
        rows = distinct.searchsorted(kinds)[order]
        offsets = np.log(np.maximum(self.exposure, NO_EXPOSURE)[order] / constants[rows, CENTRE])
        shares = np.zeros(len(order))
        shares[:n] = 1 / n if weights is None else weights / weights.sum()
        return Blocks(
            to_lanes(X),
            offsets.reshape(-1, WIDTH),
            shares.reshape(-1, WIDTH),
            rows.reshape(-1, WIDTH),
            constants,
            np.concatenate([table.splines for table in tables]),
            np.empty((0, DEATH_INPUTS, WIDTH))
            if self.survival is None
            else to_lanes(self.survival.inputs()),
        )
