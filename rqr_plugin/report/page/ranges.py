"""The range of quantiles that a report's averages and tests are over."""

from numbers import Real
from typing import NamedTuple

import numpy as np

from rqr_plugin.estimation.quantiles import averaging, default_range
from rqr_plugin.model.fitted import Model


class QuantileRange(NamedTuple):
    """A range of quantiles, which may hold only one."""

    lower: float
    upper: float

    @property
    def wide(self) -> bool:
        """Whether it holds more than one quantile."""
        return self.lower < self.upper

    @property
    def ends_and_middle(self) -> list[float]:
        """The quantiles at which a curve is quoted."""
        return sorted({self.lower, round((self.lower + self.upper) / 2, 6), self.upper})

    def __str__(self) -> str:
        return f"τ from {self.lower:g} to {self.upper:g}" if self.wide else f"τ = {self.lower:g}"


class Ranges(NamedTuple):
    """The report's own range, and the fitter's default where that is another."""

    reported: QuantileRange | None  # None if none was chosen, and the data inform no quantile
    default: QuantileRange | None
    chosen: bool  # by the user, so that it is the only range


def choose_ranges(model: Model, lower: float | None, upper: float | None) -> Ranges:
    """The range that the user chose, or else the informative part of the default one.

    If the default range has no such part, the report takes whatever is informative.
    """
    for name, value in (("lower", lower), ("upper", upper)):
        if isinstance(value, bool) or not isinstance(value, Real | None):
            raise ValueError(f"{name} must be a quantile between 0 and 1; got {value!r}.")
    asked = QuantileRange(*map(float, default_range(model.taus, lower, upper)))
    if lower is not None or upper is not None:
        averaging(model.settings.grid, *asked)  # refuses a range that the curves do not cover
        return Ranges(asked, None, chosen=True)
    reported = None
    if model.informative_range is not None:
        first = max(model.informative_range[0], float(model.taus[0]))
        last = min(model.informative_range[1], float(model.taus[-1]))
        within = QuantileRange(max(first, asked.lower), min(last, asked.upper))
        reported = within if within.wide else QuantileRange(first, last) if first <= last else None
    return Ranges(reported, None if reported == asked else asked, chosen=False)


def is_informative(model: Model, quantiles: QuantileRange) -> bool:
    """Whether the data can inform the whole of a range."""
    informed = model.informative_range
    return informed is not None and np.allclose(np.clip(quantiles, *informed), quantiles)
