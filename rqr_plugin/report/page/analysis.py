"""The numbers that a report is written from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.results import STEADY
from rqr_plugin.estimation.comparators.mean_function import MeanCurve
from rqr_plugin.estimation.quantiles import averaging, interpolation
from rqr_plugin.inference.intervals import standard_errors
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.mean_curve import mean_curve
from rqr_plugin.model.negative_binomial import NegativeBinomialFit
from rqr_plugin.report.answers import Answers, Withheld, holm
from rqr_plugin.report.diagnostics import Diagnostics
from rqr_plugin.report.mean_cautions import mean_cautions
from rqr_plugin.report.page.horizon import OtherHorizon, at_other_horizon
from rqr_plugin.report.page.names import Names
from rqr_plugin.report.page.ranges import QuantileRange
from rqr_plugin.report.page.request import Request
from rqr_plugin.report.page.treatment import Treatment
from rqr_plugin.report.summary import terminal_table, time_varying_table
from rqr_plugin.report.tables import wald_table

ANDERSEN_GILL, NEGATIVE_BINOMIAL, CHECKS = "Andersen–Gill", "Negative binomial", "checks"


@dataclass(frozen=True)
class Analysis:
    """A fit and what was computed from it. What these data cannot give is None."""

    model: Model
    alpha: float
    request: Request
    treatment: Treatment | None
    andersen_gill: pd.DataFrame | None
    negative_binomial: NegativeBinomialFit | None
    answers: Answers | Withheld | None  # None without slopes, or without two quantiles
    default_answers: Answers | Withheld | None  # over the default range, where that is another
    checks: Diagnostics | None
    omitted: dict[str, str]  # why a standard analysis or the checks are None

    @property
    def names(self) -> Names:
        """What the page calls things."""
        return self.request.names

    @property
    def quantiles(self) -> QuantileRange | None:
        """The range that averages and tests are over."""
        return self.request.ranges.reported

    @property
    def has_errors(self) -> bool:
        """Whether there are replicates to give intervals."""
        return len(self.model.draws) > 1

    @cached_property
    def mean(self) -> MeanCurve:
        """Everyone's mean number of events, as they really happened."""
        return mean_curve(self.model.subjects)

    @cached_property
    def mean_cautions(self) -> list[str]:
        """What the data cannot tell of that mean."""
        return mean_cautions(self.model.subjects, self.mean)

    def _slopes(self, weights: Floats) -> pd.DataFrame:
        """``summary``'s columns for a weighted sum of each slope over the fitted quantiles."""
        model = self.model
        errors = np.where(model.unbounded(), np.nan, standard_errors(weights @ model.draws.curves))
        return wald_table(weights @ model.curves, errors, model.names, self.alpha)[1:]

    def _reading(self, tau: float) -> Floats:
        return interpolation(self.model.settings.grid, np.array([tau]))[0]

    def at(self, tau: float) -> pd.DataFrame:
        """The slopes at one quantile."""
        return self._slopes(self._reading(tau))

    def _averages(self, over: QuantileRange | None) -> pd.DataFrame | None:
        if over is None or len(self.model.names) == 1:
            return None
        grid = self.model.settings.grid
        return self._slopes(averaging(grid, *over)) if over.wide else self.at(over.lower)

    @cached_property
    def effects(self) -> pd.DataFrame | None:
        """The slopes' averages over the report's range."""
        return self._averages(self.quantiles)

    @cached_property
    def default_effects(self) -> pd.DataFrame | None:
        """Their averages over the default range, where that is another."""
        return self._averages(self.request.ranges.default)

    @cached_property
    def varying_effects(self) -> pd.DataFrame:
        """The effects of the time-varying covariates."""
        return time_varying_table(self.model, self.alpha)

    @cached_property
    def terminal_effects(self) -> pd.DataFrame:
        """The effects on the terminal event's hazard, and then the link."""
        return terminal_table(self.model, self.alpha)

    @cached_property
    def standard(self) -> dict[str, pd.DataFrame]:
        """The summaries of the standard analyses that these data allow, by name."""
        tables = {} if self.andersen_gill is None else {ANDERSEN_GILL: self.andersen_gill}
        if (fit := self.negative_binomial) is not None:
            slopes = self.model.names[1:]
            tables[NEGATIVE_BINOMIAL] = wald_table(fit.coefficients, fit.errors, slopes, self.alpha)
        return tables

    def standard_for(self, term: str) -> dict[str, pd.Series]:
        """A term's row in each standard analysis that has a finite estimate of it."""
        return {
            name: table.loc[term]
            for name, table in self.standard.items()
            if term in table.index and np.isfinite(table.loc[term, "se(coef)"])
        }

    @cached_property
    def unbounded(self) -> set[str]:
        """The terms whose size is arbitrary, because a group has no events."""
        terms = pd.Index([*self.model.names, *self.model.subjects.varying_names])
        return set(terms[self.model.without_events.affects()])

    @cached_property
    def other_horizon(self) -> OtherHorizon:
        """The coefficients that depend on the horizon."""
        return at_other_horizon(self.model, self.request.time)

    @cached_property
    def treatment_terms(self) -> list[str]:
        """The coefficients that the treatment takes part in."""
        arms = self.request.arms
        return [] if arms is None else self.names.terms_of(arms.column)

    def treatment_first(self, terms: pd.Index) -> list[str]:
        """The terms in the order in which the page gives them."""
        return sorted(terms, key=lambda term: term not in self.treatment_terms)

    def adjusted(self, p: pd.Series) -> pd.Series:
        """Holm's p-values. A treatment was named beforehand, so its terms are a family apart."""
        return p.groupby(p.index.isin(self.treatment_terms)).transform(holm)

    def spread(self, over: QuantileRange) -> pd.Series:
        """The log ratio of the risks at the ends of a range, at the mean of the covariates."""
        model, rise = self.model, self._reading(over.upper) - self._reading(over.lower)
        estimate = rise @ model.curves @ self.mean_covariates[:, None]
        errors = standard_errors(rise @ model.draws.curves @ self.mean_covariates[:, None])
        return wald_table(estimate, errors, pd.Index(["spread"]), self.alpha).iloc[0]

    @cached_property
    def mean_covariates(self) -> Floats:
        """The mean of each column of the design."""
        subjects = self.model.subjects
        return np.average(subjects.design.X, axis=0, weights=subjects.weights)

    @cached_property
    def failed_checks(self) -> list[str]:
        """The names of the checks that failed."""
        summary = None if self.checks is None else self.checks.summary
        return [] if summary is None else list(summary.index[summary["flagged"]])

    @property
    def unmended_checks(self) -> list[str]:
        """The failed checks but ``steady risk``, which the answers about change allow for."""
        return [name for name in self.failed_checks if name != STEADY]
