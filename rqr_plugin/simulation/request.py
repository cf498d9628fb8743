"""What `simulate` is asked for, and the checks of it."""

import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.likelihood.counts import LEAST_DISPERSION, MOST_DISPERSION
from rqr_plugin.exceptions import DataError, listed, nearest
from rqr_plugin.limits import MAX_SIMULATED_ROWS
from rqr_plugin.simulation.designs import Curves, SimulationDesign

Mean = Callable[[Floats], Floats]

LINK, DEATH = "log risk", "death"


@dataclass(frozen=True)
class Request:
    """The arguments of `simulate`. Its methods draw all subjects, or only those in ``sample``."""

    design: SimulationDesign
    n: int
    covariates: pd.DataFrame | None
    baseline: Mean | Mapping[Hashable, Mean] | None
    censoring: Any
    entry: Any
    strata: Hashable | None
    time_varying: Mapping[str, float]
    terminal: Mapping[str, float] | None
    terminal_share: float
    dispersion: float
    sample: Ints | None = None

    def __post_init__(self) -> None:
        n = self.n
        if not isinstance(n, int | np.integer) or not 1 <= n <= MAX_SIMULATED_ROWS:
            raise DataError(
                f"n must be a whole number from 1 to the limit of {MAX_SIMULATED_ROWS:,}; "
                f"got {n!r}."
            )
        if self.covariates is not None and len(self.covariates) != n:
            raise DataError(
                f"covariates has {len(self.covariates)} rows but n is {n}. Leave n out."
            )
        several = isinstance(self.baseline, Mapping)
        named = self.strata is not None and isinstance(self.strata, Hashable)
        if (several or self.strata is not None) and not (several and named and self.baseline):
            raise DataError(
                "strata names one column, and baseline then gives a function for each of its "
                'values, as in strata="centre", baseline={"A": numpy.sqrt, "B": numpy.square}.'
            )
        _require_effects("time_varying", self.time_varying, '{"drug": -0.7}')
        if self.terminal is not None:
            _require_effects("terminal", self.terminal, '{"log risk": 1, "x2": -0.3}')
        if not (isinstance(self.terminal_share, numbers.Real) and 0 < self.terminal_share < 1):
            raise DataError(f"terminal_share must be between 0 and 1; got {self.terminal_share!r}.")
        dispersion = self.dispersion if isinstance(self.dispersion, numbers.Real) else np.nan
        if not LEAST_DISPERSION <= float(dispersion) <= MOST_DISPERSION:
            raise DataError(
                f"dispersion must be a number from {LEAST_DISPERSION:g} to {MOST_DISPERSION:g}; "
                f"got {self.dispersion!r}. Poisson events have 1."
            )

    @property
    def size(self) -> int:
        """How many subjects are drawn."""
        return self.n if self.sample is None else len(self.sample)

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        """The covariates."""
        if self.covariates is None:
            table = self.design.covariates(rng, self.size)
        else:
            table = self.covariates if self.sample is None else self.covariates.iloc[self.sample]
            _require_numbers(table)
        names = ["id", "start", "stop", "event", *self.time_varying]
        names += [DEATH] * (self.terminal is not None)
        subject_level = [*table, *([] if self.strata in [None, *table] else [self.strata])]
        for name in [*subject_level, *self.time_varying]:
            if [*names, *subject_level].count(name) > 1:
                raise DataError(
                    f"The covariate {name!r} has the name of an output column. Rename it."
                )
        for name in self.terminal or {}:
            if name not in (known := [*table, LINK]):
                raise DataError(
                    f"terminal names {name!r}, which is neither a covariate nor {LINK!r}. "
                    f"{nearest(name, known)}"
                )
        return table

    def strata_of(self, table: pd.DataFrame, rng: np.random.Generator) -> Ints:
        """Each subject's stratum, as a position among the baselines."""
        if not isinstance(self.baseline, Mapping):
            return np.zeros(self.size, dtype=np.int64)
        if self.strata not in table:
            return rng.integers(len(self.baseline), size=self.size)
        codes = pd.Index(list(self.baseline), dtype=object).get_indexer(table[self.strata])
        if (codes < 0).any():
            absent = listed(table[self.strata][codes < 0].unique())
            raise DataError(f"baseline has no function for {self.strata} = {absent}. Add one.")
        return codes

    def windows(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """When each subject enters, and when it leaves unless it dies."""
        censoring = self.design.censoring if self.censoring is None else self.censoring
        ends = self._times(censoring, rng)
        if ends is None or not np.all(ends > 0):
            raise DataError(f"censoring must give one positive, finite time, or {self.n} of them.")
        entries = self._times(self.entry, rng)
        if entries is None or not np.all(entries >= 0):
            raise DataError(f"entry must give one finite time from 0 on, or {self.n} of them.")
        if (entries >= ends).any():
            raise DataError(
                "entry must come before the end of follow-up, but some subjects enter as late as "
                f"{entries.max():g} and some leave at {ends.min():g}. Change entry or censoring."
            )
        return entries, ends

    def _times(self, given: Any, rng: np.random.Generator) -> Floats | None:
        times = np.asarray(given(rng, self.size) if callable(given) else given, dtype=float)
        if self.sample is not None and times.shape == (self.n,):
            times = times[self.sample]
        if times.shape not in ((), (self.size,)) or not np.isfinite(times).all():
            return None
        return np.broadcast_to(times, self.size)

    def baselines(self, end: float) -> tuple[list[Mean], list[Mean]]:
        """Each stratum's baseline mean, and their inverses up to the time ``end``."""
        if self.baseline is None:
            return [self.design.baseline], [self.design.inverse]
        given = self.baseline
        means = list(given.values()) if isinstance(given, Mapping) else [given]
        return means, [_invert(mean, end) for mean in means]


def evaluate(curves: Curves, taus: Floats, width: int) -> Floats:
    """The true coefficients, shaped (quantiles, width)."""
    values = np.asarray(curves(taus), dtype=float)
    if values.shape != (len(taus), width) or np.isnan(values).any():
        raise DataError(
            f"The design must turn {len(taus)} quantiles into numbers shaped "
            f"{(len(taus), width)}, the intercept and then each covariate; it gave shape "
            f"{values.shape}. Build them with numpy.column_stack."
        )
    return values


def require_rising(curves: Curves, X: Floats) -> None:
    """Refuse curves that are no quantile function for some of these subjects."""
    for rise in np.diff(evaluate(curves, np.linspace(0.02, 0.98, 25), X.shape[1]), axis=0):
        if (X @ rise).min() < -1e-9:
            raise DataError(
                "The design is not a quantile function: for some subjects the risk falls as the "
                "quantile rises. Make the intercept steeper or the slopes flatter."
            )


def _require_effects(argument: str, effects: Any, example: str) -> None:
    if not isinstance(effects, Mapping) or not all(
        isinstance(effect, numbers.Real) and np.isfinite(float(effect))
        for effect in effects.values()
    ):
        raise DataError(
            f"{argument} must give each name its effect, as in {example}; got {effects!r}."
        )


def _require_numbers(covariates: pd.DataFrame) -> None:
    for name, column in covariates.items():
        if not pd.api.types.is_numeric_dtype(column) or not np.isfinite(column.astype(float)).all():
            raise DataError(
                f"The covariate {name!r} must hold finite numbers. Code categories as 0 and 1."
            )


def _invert(mean: Mean, end: float) -> Mean:
    values = np.asarray(mean(np.linspace(0, end, 1001)) if callable(mean) else (), dtype=float)
    if values.shape != (1001,) or abs(values[0]) > 1e-12 or not np.all(np.diff(values) >= 0):
        raise DataError("baseline must take an array of times, be 0 at time 0 and never fall.")

    def inverse(targets: Floats) -> Floats:
        times = np.full(len(targets), end / 2)
        for halving in range(2, 54):
            times += np.where(mean(times) < targets, end, -end) / 2.0**halving
        return times

    return inverse
