"""A score test that some contrasts are flat, from a fit in which they are held so.

Holding them flat only changes the smoother from S to S₀. If they are flat, the unsmoothed curves b
at that fit are flat too, but for noise. So the first step that the free iteration would take,

    r = (S − S₀)·b,

has mean 0. It is a sum over subjects, whose terms follow from the derivative at the null fit, and
its null distribution comes from flipping their signs. All is worked out under the null, so the
test holds its size where the bootstrap of a free fit does not.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.solvers.derivative import Derivative
from rqr_plugin.estimation.solvers.equations import Equations
from rqr_plugin.estimation.solvers.fixed_point import solve
from rqr_plugin.estimation.solvers.terms import MapFunction
from rqr_plugin.inference.bootstrap import Signs

# Few events leave parts of the prior's shape all but free, and those must not move without bound.
_DAMPING = 0.01


class FirstStep(NamedTuple):
    """The step r, shaped (quantiles, coefficients), and its draws under the null."""

    observed: Floats
    draws: Floats
    converged: bool


def _projection(equations: Equations, flat: Floats) -> Floats:
    """Onto the contrasts in the rows of ``flat``, in the metric of X'WX.

    In that metric the other contrasts' equations hold, however the covariates are coded.
    """
    basis, X = orth(flat.T), equations.X
    spread = np.linalg.solve((X.T * equations.shares) @ X, basis)
    return spread @ np.linalg.solve(basis.T @ spread, basis.T)


def first_step_from_flat(
    equations: Equations, start: Floats, flat: Floats, signs: Signs, parallel_map: MapFunction = map
) -> FirstStep:
    """Hold flat the contrasts in the rows of ``flat``, starting from the unknowns ``start``."""
    free, curves, shape = equations.smoother, equations.places.curves, equations.targets.shape
    held = replace(free, flat=_projection(equations, flat))
    null, start = replace(equations, smoother=held), start.copy()
    start[curves] = held.apply(start[curves].reshape(shape)).ravel()
    root = solve(null, start, tolerance=1e-5)
    derivative = Derivative(null, root.u, root.raw, parallel_map)

    changes = derivative.pooled(signs.pools) / equations.weights.sum()
    # The null fit's own parameters move with the data, and take up part of each change.
    gap = derivative.gap()
    gap[np.diag_indices_from(gap)] += _DAMPING
    changes += derivative.slopes @ np.linalg.solve(gap, derivative.respond(changes))
    steps = (derivative.respond(changes, free) - derivative.respond(changes))[curves]
    draws = (signs.draws @ steps.T).reshape(-1, *shape)
    return FirstStep(free.apply(root.raw) - held.apply(root.raw), draws, root.converged)
