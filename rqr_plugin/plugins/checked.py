"""Call what a plugin provides, and name the plugin if the result breaks its contract."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.solvers.problem import Problem, Solution
from rqr_plugin.exceptions import PluginError
from rqr_plugin.plugins.registry import Entry


@dataclass(frozen=True)
class _Checked:
    """A plugin's function. It is held here, so a worker on another machine need not look it up."""

    entry: Entry

    def _fail(self, fault: str) -> PluginError:
        entry = self.entry
        return PluginError(
            f"The {entry.kind} {entry.name!r}, from {entry.provider}, returned {fault}."
        )

    def _array(self, result: Any, shape: tuple[int, ...]) -> Floats:
        try:
            values = np.array(result, dtype=float, order="C")
        except (TypeError, ValueError):
            raise self._fail(f"a {type(result).__name__}, not an array of shape {shape}") from None
        if values.shape != shape:
            raise self._fail(f"shape {values.shape}, not {shape}")
        if not np.isfinite(values).all():
            raise self._fail("values that are not finite")
        return values


class CheckedSolver(_Checked):
    """A grid solver."""

    def __call__(self, X: Floats, y: Floats, weights: Floats, taus: Floats) -> Floats:
        """Finite coefficients, shaped (quantiles, covariates)."""
        # Copies, because the fit goes on using these and a solver may well scale them in place.
        result = self.entry.value(X.copy(), y.copy(), weights.copy(), taus.copy())
        return self._array(result, (len(taus), X.shape[1]))


class CheckedMethod(_Checked):
    """A method."""

    def __call__(self, problem: Problem) -> Solution:
        """Finite curves. A method that does not say how its iteration ended counts as converged."""
        result = self.entry.value(problem)
        if not (isinstance(result, tuple) and len(result) == 3):
            result = Solution(result)
        curves = self._array(result[0], (len(problem.taus), problem.X.shape[1]))
        return Solution(curves, bool(result[1]), int(result[2]))


class CheckedBaseline(_Checked):
    """A baseline."""

    def __call__(self, follow_up: FollowUp, weights: Floats) -> Floats:
        """A mean that rises from 0 or more."""
        mean = self._array(self.entry.value(follow_up, weights), (len(follow_up.times) + 1,))
        if mean[0] < 0 or mean[-1] <= 0 or np.any(mean[1:] < mean[:-1]):
            raise self._fail("a mean that is negative, falls or never rises")
        return mean
