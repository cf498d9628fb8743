"""Replicates without refitting: the fixed point's first-order answer to new weights.

A replicate draws its weights as a refit would, and redoes any conditional exposures. With gᵢ a
subject's terms in the equations, it changes their left sides by

    dG = Σ gᵢ·dwᵢ + Σ wᵢ·∂gᵢ/∂log eᵢ·d log eᵢ,

and so the unknowns by (I − ∂T/∂u)⁻¹·(−S·P⁻¹·dG): see ``derivative.py``. Rescaling to the horizon
is not linear, and is done exactly.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.solvers.derivative import Derivative
from rqr_plugin.estimation.solvers.exposures import CollapsedBaseline, Exposures, Start
from rqr_plugin.estimation.solvers.terms import EXPOSURE
from rqr_plugin.inference.bootstrap import Parameters, Resampler, Thinning
from rqr_plugin.inference.replicates import ReplicateFailure, stream

# This many replicates are also refitted, to see that linearising is safe.
REFITS = 4


class Linearised:
    """Makes replicates from one derivative and one factorisation."""

    def __init__(
        self, exposures: Exposures, derivative: Derivative, resample: Resampler, thin: Thinning
    ) -> None:
        self._exposures, self._derivative = exposures, derivative
        self._resample, self._thin = resample, thin
        self._lu, self._pivots = lu_factor(derivative.gap(), check_finite=False)
        # Where the first few replicates land, for their refits to start from.
        self.landings: dict[int, Floats] = {}
        self._in_exposure = None
        if not exposures.joint:
            self._in_exposure = derivative.terms.slopes_in(EXPOSURE, derivative.values)

    def __call__(self, seed: int, indices: Sequence[int]) -> list[Parameters | ReplicateFailure]:
        """The replicates with these numbers, each with the weights that its refit would have."""
        derivative, equations = self._derivative, self._derivative.equations
        weights = np.empty((len(indices), len(equations.X)))
        stretches, starts = np.zeros(weights.shape), list[Start | None]()
        for row, index in enumerate(indices):
            drawn = self._resample(stream(seed, index))
            weights[row] = drawn / drawn.sum()
            try:
                start = self._exposures.start(drawn)
            except CollapsedBaseline:
                starts.append(None)
                continue
            if self._in_exposure is not None:
                known = (start.working > 0) & (equations.exposure > 0)
                ratios = np.divide(
                    start.working, equations.exposure, np.ones(len(known)), where=known
                )
                stretches[row] = weights[row] * np.log(ratios)
            starts.append(start._replace(exposure=np.empty(0), working=np.empty(0)))

        weights *= equations.exposure > 0
        weights -= equations.shares
        changes = derivative.reweighted(weights)
        if self._in_exposure is not None:
            changes += derivative.summed(self._in_exposure, stretches)
        # SciPy shifts the pivots in place while it solves, so threads must not share them.
        factors = self._lu, self._pivots.copy()
        moves: Floats = lu_solve(factors, derivative.respond(changes), check_finite=False)
        for index, move in zip(indices, moves.T, strict=True):
            if index < REFITS:
                self.landings[index] = derivative.u + move
        return [
            ReplicateFailure("had a baseline that collapsed to zero")
            if start is None
            else self._thin(*self._exposures.read(equations, derivative.u + move, start))
            for start, move in zip(starts, moves.T, strict=True)
        ]
