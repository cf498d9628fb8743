"""Local linear smoothing of the coefficient curves in z = Φ⁻¹(τ)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from rqr_plugin.arrays import Floats

# Below two steps of the default grid the smoother would stop regularising.
_LEAST_BANDWIDTH = 0.1


def automatic_bandwidth(n: float) -> float:
    """0.25 at 500 subjects, shrinking so that the bias falls as fast as the standard error."""
    return max(0.25 * (n / 500) ** -0.25, _LEAST_BANDWIDTH)


def smoother(taus: Floats, bandwidth: float) -> Floats:
    """The matrix that smooths a curve. Curves that are linear in z pass unchanged."""
    return _smoother(np.asarray(taus, dtype=float).tobytes(), bandwidth)


# Every replicate of a fit asks for the same one.
@lru_cache(maxsize=4)
def _smoother(grid_bytes: bytes, bandwidth: float) -> Floats:
    taus = np.frombuffer(grid_bytes)
    if bandwidth == 0:
        return np.eye(len(taus))
    z = ndtri(taus)
    distance = z[None, :] - z[:, None]
    weights = np.exp(-0.5 * (distance / bandwidth) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * distance).sum(axis=1, keepdims=True)
    variance = (weights * (distance - centre) ** 2).sum(axis=1, keepdims=True)
    return weights * (1 - centre * (distance - centre) / np.maximum(variance, 1e-300))


@dataclass(frozen=True)
class Smoother:
    """The linear map S from raw curves to smooth ones.

    ``flat`` projects coefficients onto the contrasts, if any, that are replaced by their mean
    over the quantiles. That is how a null hypothesis of constant effects is fitted.
    """

    matrix: Floats
    flat: Floats | None = None

    def apply(self, raw: Floats) -> Floats:
        """S·b, for curves shaped (quantiles, covariates, ...)."""
        smooth = (self.matrix @ raw.reshape(len(raw), -1)).reshape(raw.shape)
        if self.flat is None:
            return smooth
        return smooth + np.einsum("ij,kj...->ki...", self.flat, raw.mean(axis=0) - smooth)
