"""Centre and scale covariates, so that units change neither answers nor stopping points."""

from dataclasses import dataclass

import numpy as np

from rqr_plugin.arrays import Floats


@dataclass(frozen=True)
class Scaling:
    """The mean and standard deviation of each column; 0 and 1 for the intercept, the first."""

    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, X: Floats, weights: Floats) -> "Scaling":
        """Measure a design matrix."""
        shares = weights / weights.sum()
        centre = shares @ X
        centre[0] = 0.0
        scale = np.sqrt(shares @ (X - centre) ** 2)
        scale[0] = 1.0
        return cls(centre, scale)

    def standardise(self, X: Floats) -> Floats:
        """The design matrix on the internal scale."""
        return (X - self.centre) / self.scale

    def to_user(self, curves: Floats) -> Floats:
        """Coefficients, along the last axis, from the internal scale to the data's units."""
        converted = curves / self.scale
        converted[..., 0] -= converted @ self.centre
        return converted

    def to_internal(self, curves: Floats) -> Floats:
        """The inverse of `to_user`."""
        converted = np.ascontiguousarray(curves * self.scale)
        converted[..., 0] += curves @ self.centre
        return converted
