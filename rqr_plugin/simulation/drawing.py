"""Simulated counting-process data with known coefficient curves."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.data.frames import as_pandas
from rqr_plugin.exceptions import nearest
from rqr_plugin.simulation.cohort import Cohort, draw_cohort
from rqr_plugin.simulation.designs import DESIGNS, Curves, SimulationDesign
from rqr_plugin.simulation.events import event_times
from rqr_plugin.simulation.request import DEATH, LINK, Mean, Request
from rqr_plugin.simulation.truth import Truth


def simulate(
    design: str | Curves = "normal",
    n: int | None = None,
    *,
    covariates: pd.DataFrame | None = None,
    baseline: Mean | Mapping[Hashable, Mean] | None = None,
    censoring: Any = None,
    entry: Any = 0.0,
    strata: Hashable | None = None,
    time_varying: Mapping[str, float] | None = None,
    terminal: Mapping[str, float] | None = None,
    terminal_share: float = 0.3,
    dispersion: float = 1.0,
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
        array of quantiles to coefficients shaped (quantiles, 1 + covariates), intercept first.
    n : int, optional
        The number of subjects: by default 500, 2,003 for the trial, or one for each row of
        ``covariates``.
    covariates : pandas.DataFrame, optional
        Numeric covariates, one row a subject. By default the design's own; for your own
        function, ``x1`` uniform on (0, 1) and ``x2`` a fair coin.
    baseline : callable or dict, optional
        The baseline mean, an increasing function of an array of times that is 0 at 0. The
        true intercept refers to a horizon by which it has risen by 1 since the earliest entry.
        By default it is the time itself, and for the trial it is 1 at week 24. With ``strata``,
        a dict with a function for each stratum.
    censoring : float, array-like or callable, optional
        The ends of follow-up, or a function ``(rng, n)`` that draws them. By default uniform
        on (2/3, 1), and for the trial 24 weeks with some dropout.
    entry : float, array-like or callable, default 0
        The starts of follow-up, given as ``censoring`` is. Earlier events are not seen, and
        nor is a subject who dies earlier.
    strata : str, optional
        The column whose values are the keys of ``baseline``: a covariate, or else a new column
        in which each is equally likely.
    time_varying : dict, optional
        New columns and their log rate ratios, such as ``{"drug": -0.7}``. Each turns from 0 to
        1 at a time of its own, uniform up to 4/3 of the longest follow-up.
    terminal : dict, optional
        Add the column ``death``, with a hazard that is constant in time and has these log hazard
        ratios, such as ``{"log risk": 1, "x2": -0.3}``. Those left out are 0.
    terminal_share : float, default 0.3
        With ``terminal``, the share of subjects expected to die before their follow-up ends.
    dispersion : float, default 1
        A count's variance over its mean, given the risk, from 0.1 to 20. Below 1 a subject's
        events are evenly spaced, and above 1 they are clumped. The gaps between them are gamma,
        as ``RecurrentQuantileFitter(dispersion=)`` assumes, and the mean count is unchanged.
    random_state : int or numpy.random.Generator, optional
        The seed.
    return_truth : bool, default False
        Also return an object with the true ``coefficients_at(taus)``, ``risks``,
        ``time_varying`` and ``terminal``.

    Returns
    -------
    pandas.DataFrame
        Columns ``id``, ``start``, ``stop``, ``event`` and the covariates; with
        ``return_truth``, that frame and the truth.

    Examples
    --------
    >>> from rqr_plugin import simulate
    >>> df = simulate(time_varying={"drug": -0.7}, terminal={"log risk": 1}, random_state=0)
    >>> list(df)
    ['id', 'start', 'stop', 'event', 'death', 'x1', 'x2', 'drug']
    """
    chosen, n, random_state = _choose(design), _as_integer(n), _as_integer(random_state)
    covariates = None if covariates is None else as_pandas(covariates)
    if n is None:
        n = chosen.n if covariates is None else len(covariates)
    effects = {} if time_varying is None else time_varying
    request = Request(
        chosen,
        n,
        covariates,
        baseline,
        censoring,
        entry,
        strata,
        effects,
        terminal,
        terminal_share,
        dispersion,
    )
    rng = np.random.default_rng(random_state)
    cohort = draw_cohort(request, rng)
    frame = _frame(request, cohort, rng)
    if not return_truth:
        return frame
    hazard = {} if terminal is None else dict.fromkeys([*cohort.table, LINK], 0.0) | {**terminal}
    return frame, Truth(
        pd.Series(cohort.risks, pd.RangeIndex(1, n + 1, name="id"), name="risk"),
        pd.Series(effects, dtype=float, name="coef").rename_axis("covariate"),
        pd.Series(hazard, dtype=float, name="coef").rename_axis("covariate"),
        chosen.curves,
        ["Intercept", *map(str, cohort.table.columns)],
    )


def _as_integer(value: Any) -> Any:
    """R's whole numbers arrive as floats. Anything else is left for its own check."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _choose(design: str | Curves) -> SimulationDesign:
    if callable(design):
        return SimulationDesign(design)
    if design not in DESIGNS:
        raise ValueError(f"Unknown design {design!r}. {nearest(design, DESIGNS)}")
    return DESIGNS[design]


def _frame(request: Request, cohort: Cohort, rng: np.random.Generator) -> pd.DataFrame:
    stretches, table = cohort.stretches, cohort.table
    stretch, last, stop = event_times(cohort, request.dispersion, rng)
    start, event = np.roll(stop, 1), np.ones(len(stop), dtype=np.int64)
    start[np.append(0, last + 1)[:-1]], event[last] = stretches.start, 0
    subject = stretches.subject[stretch]

    columns: dict[Hashable, Any] = {"id": subject + 1, "start": start, "stop": stop, "event": event}
    if request.terminal is not None:
        columns[DEATH] = (1 - event) * stretches.fatal[stretch]
    columns |= {name: table[name].to_numpy()[subject] for name in table}
    if isinstance(request.baseline, Mapping) and request.strata not in table:
        columns[request.strata] = pd.Series([*request.baseline]).to_numpy()[cohort.strata[subject]]
    for column, name in enumerate(request.time_varying):
        columns[name] = stretches.z(column)[stretch].astype(np.int64)
    return pd.DataFrame(columns, copy=False)
