"""The numbers that a report is written from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.comparators.mean_function import MeanCurve
from rqr_plugin.estimation.levels import averaging, default_range, interpolation
from rqr_plugin.inference.intervals import standard_errors
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.diagnostics import Diagnostics
from rqr_plugin.report.tables import TestResult, wald_table


class QuantileRange(NamedTuple):
    """A range of levels, which may be a single one."""

    lower: float
    upper: float

    @property
    def wide(self) -> bool:
        """Whether it has more than one level."""
        return self.lower < self.upper

    def __str__(self) -> str:
        return f"τ from {self.lower:g} to {self.upper:g}" if self.wide else f"τ = {self.lower:g}"


def reported_span(model: Model, lower: float | None, upper: float | None) -> QuantileRange | None:
    """The informative part of the range asked for. If it has none, whatever is informative."""
    if model.informative_range is None:
        return None
    first = max(model.informative_range[0], float(model.taus[0]))
    last = min(model.informative_range[1], float(model.taus[-1]))
    lower, upper = default_range(model.taus, lower, upper)
    within = QuantileRange(max(first, lower), min(last, upper))
    return within if within.wide else QuantileRange(first, last) if first <= last else None


def holm(p: pd.Series) -> pd.Series:
    """P-values adjusted for looking at them all. Those that are NaN stay so."""
    rising = p.dropna().sort_values()
    return (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1).reindex(p.index)


@dataclass(frozen=True)
class Analysis:
    """A fit and what was computed from it. What these data cannot give is None."""

    model: Model
    alpha: float
    span: QuantileRange | None
    mean: MeanCurve
    mean_cautions: list[str]
    pointwise: pd.DataFrame | None
    simultaneous: pd.DataFrame | None
    proportional: pd.DataFrame | None
    constancy: TestResult | None
    checks: Diagnostics | None
    omitted: dict[str, str]  # why "proportional" or "checks" is None

    @property
    def has_errors(self) -> bool:
        """Whether there are replicates to give intervals."""
        return len(self.model.draws) > 1

    def combined(self, weights: Floats) -> pd.DataFrame:
        """``summary``'s columns for a weighted sum of each curve over its levels."""
        model = self.model
        errors = standard_errors(weights @ model.reported_draws)
        return wald_table(weights @ model.reported_curves, errors, model.names, self.alpha)

    def level(self, tau: float) -> Floats:
        """The weights that read a curve at one level."""
        return interpolation(self.model.taus, np.array([tau]))[0]

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        """The slopes' averages over ``span``."""
        if self.span is None or len(self.model.names) == 1:
            return None
        span, taus = self.span, self.model.taus
        return self.combined(averaging(taus, *span) if span.wide else self.level(span.lower))[1:]

    def spread(self, span: QuantileRange) -> pd.Series:
        """The log ratio of the risks at the span's ends, at the mean of the covariates."""
        model = self.model
        typical = np.average(model.subjects.design.X, axis=0, weights=model.subjects.weights)
        rise = self.level(span.upper) - self.level(span.lower)
        estimate = rise @ model.reported_curves @ typical[:, None]
        errors = standard_errors(rise @ model.reported_draws @ typical[:, None])
        return wald_table(estimate, errors, pd.Index(["spread"]), self.alpha).iloc[0]

    def follow_up_quantile(self, values: Floats, share: float) -> float:
        """The least of the subjects' values that this share of them do not exceed."""
        order = np.argsort(values)
        passed = self.model.subjects.weights[order].cumsum()
        return float(values[order][passed.searchsorted(share * passed[-1])])

    @property
    def flagged(self) -> list[str]:
        """The checks that failed."""
        return [] if self.checks is None else list(self.checks.summary.query("flagged").index)

    @property
    def steady(self) -> bool | None:
        """Whether the check ``steady risk`` passed; None if it could not be made."""
        if self.checks is None or np.isnan(self.checks.summary["p"].get("steady risk", np.nan)):
            return None
        return "steady risk" not in self.flagged
