"""The choices behind a fit, checked before any work is done."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rqr_plugin import limits
from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.likelihood.counts import LEAST_DISPERSION, MOST_DISPERSION
from rqr_plugin.exceptions import DataError, choose


@dataclass(frozen=True)
class Settings:
    """As the fitter's arguments, with every automatic choice made.

    ``taus`` are the quantiles reported and ``grid`` those fitted, which include them.
    """

    taus: Floats
    grid: Floats
    method: str
    solver: str
    baseline: str
    bandwidth: float
    horizon: float
    options: dict[str, Any]
    n_bootstrap: int
    seed: int
    resampling: str = "refit"  # as asked for: `Draws.linearised` says what "auto" did
    baseline_reason: str = ""  # why "auto" chose the baseline
    unlinked: str = ""  # why death is taken to be unrelated to risk, if it is
    dispersion: float = 1.0


def is_whole(value: Any) -> bool:
    """Whether the value is a whole number. R's arrive as floats, so 200.0 is one."""
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """The value, if it is a whole number in a range."""
    if not is_whole(value) or not least <= int(value) <= most:
        span = (
            f"of at least {least}" if most == math.inf else f"from {least} to the limit of {most:,}"
        )
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)


def finite_number(name: str, value: Any, *, zero: bool = False) -> float:
    """The value, if it is finite and positive, or zero where that is allowed."""
    if (
        not isinstance(value, Real)
        or not math.isfinite(value)
        or value < 0
        or (value == 0 and not zero)
    ):
        raise ValueError(
            f"{name} must be a {'non-negative' if zero else 'positive'} number; got {value!r}."
        )
    return float(value)


def check_alpha(alpha: Any) -> float:
    """The value, if it can be one minus a confidence level."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05; got {alpha!r}.")
    return float(alpha)


def check_dispersion(value: Any) -> None:
    """Refuse a dispersion outside the range in which the law of the counts has been checked."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and LEAST_DISPERSION <= value <= MOST_DISPERSION):
        raise ValueError(
            f"dispersion must be a number from {LEAST_DISPERSION:g} to {MOST_DISPERSION:g}; got "
            f"{value!r}. Fit with the default, and see dispersion_range_ for what the data allow."
        )


def check_options(options: Mapping[str, Any] | None, allowed: list[str]) -> dict[str, Any]:
    """A checked copy of ``fit_options``."""
    checked = dict(options or {})
    choose(allowed, checked, "fit option")
    for name, least in (("max_iter", 1), ("grid_size", 2)):
        if name in checked:
            checked[name] = whole_number(name, checked[name], least)
    if "tolerance" in checked:
        checked["tolerance"] = finite_number("tolerance", checked["tolerance"])
    return checked


def seed_from(random_state: Any) -> int:
    """One integer from which every replicate derives its own stream."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    if is_whole(random_state):
        random_state = int(random_state)
    return int(np.random.default_rng(random_state).integers(2**63))


def check_size(settings: Settings, shape: tuple[int, ...], on_grid: bool) -> None:
    """Refuse a fit whose draws or grid would not fit in memory."""
    (n, p), n_taus = shape, len(settings.grid)
    if settings.n_bootstrap * n_taus * p > limits.MAX_STORED_DRAWS:
        raise DataError(
            f"The bootstrap would keep more than {limits.MAX_STORED_DRAWS:,} numbers, the limit. "
            "Lower n_bootstrap or the number of quantiles."
        )
    if on_grid and n * settings.options.get("grid_size", n_taus) * p > limits.MAX_GRID_VALUES:
        raise DataError(
            f"The grid would have more than {limits.MAX_GRID_VALUES:,} values, the limit. "
            'Use solver="newton", which needs none, or a smaller grid_size.'
        )


def initial_curves(point: Any, names: list[str], settings: Settings) -> Floats:
    """The user's starting point as curves on the fitted grid, in the data's units."""
    if isinstance(point, pd.DataFrame) and set(point.columns) == set(names):
        point = point[names]
    p, n_taus = len(names), len(settings.taus)
    try:
        values = np.array(point, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((p,), (n_taus * p,), (n_taus, p)) or not np.isfinite(values).all():
        raise ValueError(
            f'initial_point must be "naive", or finite numbers of shape ({p},) or ({n_taus}, {p}) '
            "with the intercept first."
        )
    values = np.broadcast_to(values.reshape(-1, p), (n_taus, p))
    curves = np.column_stack([np.interp(settings.grid, settings.taus, curve) for curve in values.T])
    if not np.ptp(curves, axis=0).any():
        # Flat curves are a prior with no spread, which no count can move.
        curves[:, 0] += ndtri(settings.grid)
    return curves
