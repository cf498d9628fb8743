"""Simulated counting-process data with known coefficient curves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.levels import as_levels
from rqr_plugin.exceptions import DataError, nearest
from rqr_plugin.limits import MAX_SIMULATED_ROWS
from rqr_plugin.simulation.designs import DESIGNS, Curves, SimulationDesign


@dataclass(frozen=True)
class Truth:
    """What a simulated data set was drawn from.

    Attributes
    ----------
    risks : pandas.Series
        Each subject's latent risk, by id.
    """

    risks: pd.Series
    _curves: Curves
    _names: list[str]

    def coefficients_at(self, taus: Any) -> pd.DataFrame:
        """Return the true coefficients.

        Parameters
        ----------
        taus : float or array-like
            Levels strictly between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            One row a level, one column a covariate, ``Intercept`` first.
        """
        levels = as_levels(taus)
        values = _evaluate(self._curves, levels, len(self._names))
        return pd.DataFrame(
            values, pd.Index(levels, name="tau"), pd.Index(self._names, name="covariate")
        )


def simulate(
    design: str | Curves = "normal",
    n: int | None = None,
    *,
    covariates: pd.DataFrame | None = None,
    baseline: Callable[[Floats], Floats] | None = None,
    censoring: Any = None,
    random_state: Any = None,
    return_truth: bool = False,
) -> Any:
    """Draw recurrent events whose coefficient curves are known.

    Parameters
    ----------
    design : str or callable, default "normal"
        ``"normal"``, ``"t3"`` or ``"heteroscedastic"`` for the paper's three designs, or
        ``"trial"`` for a simulated trial of hypoglycaemia. The t3 error is capped at its 0.999
        quantile, since its risk has no finite mean otherwise. Or your own function from an
        array of levels to coefficients shaped (levels, 1 + covariates), intercept first.
    n : int, optional
        The number of subjects: by default 500, 2,003 for the trial, or one for each row of
        ``covariates``.
    covariates : pandas.DataFrame, optional
        Numeric covariates, one row a subject. By default the design's own; for your own
        function, ``x1`` uniform on (0, 1) and ``x2`` a fair coin.
    baseline : callable, optional
        The baseline mean, an increasing function of an array of times that is 0 at 0. The
        true intercept refers to the horizon at which it is 1. By default it is the time
        itself, and for the trial it is 1 at week 24.
    censoring : float, array-like or callable, optional
        The ends of follow-up, or a function ``(rng, n)`` that draws them. By default uniform
        on (2/3, 1), and for the trial 24 weeks with some dropout.
    random_state : int or numpy.random.Generator, optional
        The seed.
    return_truth : bool, default False
        Also return an object with the true ``coefficients_at(taus)`` and ``risks``.

    Returns
    -------
    pandas.DataFrame
        Columns ``id``, ``start``, ``stop``, ``event`` and the covariates; with
        ``return_truth``, that frame and the truth.
    """
    chosen = _choose(design)
    if n is None:
        n = chosen.n if covariates is None else len(covariates)
    if not isinstance(n, int | np.integer) or not 1 <= n <= MAX_SIMULATED_ROWS:
        raise DataError(
            f"n must be a whole number from 1 to the limit of {MAX_SIMULATED_ROWS:,}; got {n!r}."
        )
    rng = np.random.default_rng(random_state)
    table = chosen.covariates(rng, n) if covariates is None else _checked(covariates, n)
    X = np.column_stack([np.ones(n), table.to_numpy(dtype=float)])

    ranks = rng.random(n).clip(1e-12)
    with np.errstate(over="ignore"):
        risks = np.exp(np.sum(X * _evaluate(chosen.curves, ranks, X.shape[1]), axis=1))
    _require_rising(chosen.curves, X)
    ends = _ends(chosen.censoring if censoring is None else censoring, rng, n)
    mean, inverse = (
        (chosen.baseline, chosen.inverse)
        if baseline is None
        else (baseline, _invert(baseline, ends.max()))
    )
    exposure = np.asarray(mean(ends), dtype=float)
    if not n + risks @ exposure <= MAX_SIMULATED_ROWS:
        raise DataError(
            f"This would simulate about {risks @ exposure:.3g} events; the limit is "
            f"{MAX_SIMULATED_ROWS:,} rows. Lower n or the risks, or cap a heavy tail."
        )

    # Given its count, a subject's event times are sorted uniform draws on the baseline's
    # scale. Normalised sums of exponentials give those without sorting.
    rows = rng.poisson(risks * exposure) + 1
    subject, last = np.repeat(np.arange(n), rows), np.cumsum(rows) - 1
    running = np.cumsum(rng.exponential(size=len(subject)))
    running -= np.append(0.0, running[last[:-1]])[subject]
    stop = np.minimum(inverse(running / running[last][subject] * exposure[subject]), ends[subject])
    stop[last] = ends
    start, event = np.append(0.0, stop[:-1]), np.ones(len(stop), dtype=np.int64)
    start[last[:-1] + 1], event[last] = 0.0, 0

    columns = {"id": subject + 1, "start": start, "stop": stop, "event": event}
    frame = pd.DataFrame(
        columns | {name: table[name].to_numpy()[subject] for name in table}, copy=False
    )
    if not return_truth:
        return frame
    by_id = pd.Series(risks, pd.RangeIndex(1, n + 1, name="id"), name="risk")
    return frame, Truth(by_id, chosen.curves, ["Intercept", *map(str, table.columns)])


def _choose(design: str | Curves) -> SimulationDesign:
    if callable(design):
        return SimulationDesign(design)
    if design not in DESIGNS:
        raise ValueError(f"Unknown design {design!r}. {nearest(design, DESIGNS)}")
    return DESIGNS[design]


def _checked(covariates: pd.DataFrame, n: int) -> pd.DataFrame:
    if len(covariates) != n:
        raise DataError(f"covariates has {len(covariates)} rows but n is {n}. Leave n out.")
    for name, column in covariates.items():
        if name in ("id", "start", "stop", "event"):
            raise DataError(f"The covariate {name!r} has the name of an output column. Rename it.")
        if not pd.api.types.is_numeric_dtype(column) or not np.isfinite(column.astype(float)).all():
            raise DataError(
                f"The covariate {name!r} must hold finite numbers. Code categories as 0 and 1."
            )
    return covariates


def _evaluate(curves: Curves, taus: Floats, width: int) -> Floats:
    values = np.asarray(curves(taus), dtype=float)
    if values.shape != (len(taus), width) or np.isnan(values).any():
        raise DataError(
            f"The design must turn {len(taus)} levels into numbers shaped {(len(taus), width)}, "
            f"the intercept and then each covariate; it gave shape {values.shape}. "
            "Build them with numpy.column_stack."
        )
    return values


def _require_rising(curves: Curves, X: Floats) -> None:
    for rise in np.diff(_evaluate(curves, np.linspace(0.02, 0.98, 25), X.shape[1]), axis=0):
        if (X @ rise).min() < -1e-9:
            raise DataError(
                "The design is not a quantile function: for some subjects the risk falls as the "
                "level rises. Make the intercept steeper or the slopes flatter."
            )


def _ends(censoring: Any, rng: np.random.Generator, n: int) -> Floats:
    ends = np.asarray(censoring(rng, n) if callable(censoring) else censoring, dtype=float)
    if ends.shape not in ((), (n,)) or not np.all(np.isfinite(ends) & (ends > 0)):
        raise DataError(f"censoring must give one positive, finite time, or {n} of them.")
    return np.broadcast_to(ends, n)


def _invert(mean: Callable[[Floats], Floats], end: float) -> Callable[[Floats], Floats]:
    values = np.asarray(mean(np.linspace(0, end, 1001)), dtype=float)
    if values.shape != (1001,) or abs(values[0]) > 1e-12 or not np.all(np.diff(values) >= 0):
        raise DataError("baseline must take an array of times, be 0 at time 0 and never fall.")

    def inverse(targets: Floats) -> Floats:
        times = np.full(len(targets), end / 2)
        for halving in range(2, 54):
            times += np.where(mean(times) < targets, end, -end) / 2.0**halving
        return times

    return inverse
