"""Each arm of a treatment against the reference, in numbers of events and in survival."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.effects import BY_QUANTILE, Scenarios
from rqr_plugin.report.effects_table import effects_table
from rqr_plugin.report.page.arms import Arms, ObservedArm, compare_arms, observe_arm
from rqr_plugin.report.page.ranges import QuantileRange
from rqr_plugin.report.page.request import Request


@dataclass(frozen=True)
class ArmComparison:
    """The tables have the columns of ``absolute_effects``."""

    value: Any
    observed: pd.DataFrame | None  # without the model; None if the treatment varies in time
    overall: pd.Series
    unbounded: bool  # an arm has no events or no deaths, so the model's result has no interval
    by_quantile: pd.DataFrame | None  # None where there are no quantiles to compare

    @property
    def quoted(self) -> pd.DataFrame | None:
        """The rows of ``by_quantile`` at its ends and nearest to its middle."""
        if self.by_quantile is None:
            return None
        taus = self.by_quantile.index.to_numpy()
        wanted = QuantileRange(taus[0], taus[-1]).ends_and_middle
        distances = np.abs(taus[:, None] - wanted).round(9)
        return self.by_quantile.iloc[np.unique(distances.argmin(axis=0))]


@dataclass(frozen=True)
class Treatment:
    """``observed`` follows ``arms.members``, and ``comparisons`` the arms after the reference."""

    arms: Arms
    observed: list[ObservedArm]
    comparisons: list[ArmComparison]


def analyse_treatment(
    model: Model, request: Request, arms: Arms, alpha: float, n_jobs: int | None
) -> Treatment:
    """Compare the arms over the report's window of time, with the model and without it."""
    subjects, grid, quantiles = model.subjects, model.settings.grid, _quantiles(model, request)
    observed = [observe_arm(subjects, members, request.time) for members in arms.members]
    if len(model.taus) < len(grid):
        # Absolute effects come at the reported quantiles, and a report draws the whole grid.
        model = replace(model, settings=replace(model.settings, taus=grid))
    comparisons = []
    for place, value in enumerate(arms.values[1:], 1):
        both = Scenarios(
            model, arms.column, request.time, (arms.values[0], value), since=request.since
        )
        overall = both.compare(None, n_jobs)
        comparisons.append(
            ArmComparison(
                value,
                compare_arms(subjects, observed[0], observed[place], alpha) if observed else None,
                effects_table(overall, alpha).iloc[0],
                overall.unbounded,
                effects_table(both.compare(BY_QUANTILE, n_jobs), alpha).loc[quantiles]
                if len(quantiles)
                else None,
            )
        )
    return Treatment(arms, observed, comparisons)


def _quantiles(model: Model, request: Request) -> pd.Index:
    """The fitted quantiles that are in the report's range and that the data can inform."""
    grid, reported = pd.Series(model.settings.grid), request.ranges.reported
    informed = model.informative_range
    if reported is None or informed is None or not model.shows_frailty:
        return pd.Index([])
    return pd.Index(grid[grid.between(*reported) & grid.between(*informed)])
