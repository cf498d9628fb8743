"""The replicates of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.scaling import Scaling
from rqr_plugin.inference.bootstrap import Parameters


@dataclass(frozen=True)
class Draws:
    """The replicates that succeeded, and the others counted by reason.

    Each has its own baseline, which is 1 at the horizon, and its risks are on that scale. The
    baselines share one timeline. Where they are step functions, it has only some of the steps.
    """

    curves: Floats  # (replicates, grid, coefficients), in the data's units
    baselines: Sequence[Baseline] = ()
    terminals: Sequence[Terminal] = ()  # empty without a terminal event
    failures: dict[str, int] = field(default_factory=dict)
    linearised: bool = False
    reason: str = ""  # what spoke against linearising, where that was considered
    numbers: Ints | None = None  # of these replicates, among all that were drawn

    def __len__(self) -> int:
        return len(self.curves)

    def __getitem__(self, index: int) -> Parameters:
        terminal = self.terminals[index] if self.terminals else None
        return Parameters(self.curves[index], self.baselines[index], terminal)

    @property
    def means(self) -> Floats:
        """The baseline means, shaped (replicates, knots)."""
        return np.array([baseline.mean for baseline in self.baselines])


def in_user_units(parameters: Parameters, scaling: Scaling) -> Parameters:
    """From the standardised covariates to the data's own."""
    curves, baseline, terminal = parameters
    if terminal is not None:
        terminal = replace(terminal, coefficients=scaling.to_user(terminal.coefficients))
    return Parameters(scaling.to_user(curves), baseline, terminal)
