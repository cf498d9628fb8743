"""The quantile fitter's estimates, as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.strata import stratum_names
from rqr_plugin.estimation.quantiles import as_taus, interpolation
from rqr_plugin.exceptions import choose
from rqr_plugin.inference import intervals
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.population import expected_by_subject, fitted_histories
from rqr_plugin.report.printing import Summary
from rqr_plugin.report.summary import fit_facts, fit_notes, terminal_table, time_varying_table
from rqr_plugin.report.tables import bounds_table, brief_columns, quantile_index, wald_table


class QuantileResults:
    """Estimates and their summaries."""

    _model: Model
    alpha: float

    def _errors(self) -> Floats:
        errors = intervals.standard_errors(self._model.reported_draws)
        errors[:, self._model.unbounded()] = np.nan
        return errors

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The curves: one row a quantile, one column a covariate, ``Intercept`` first."""
        return pd.DataFrame(
            self._model.reported_curves, pd.Index(self._model.taus, name="tau"), self._model.names
        )

    @property
    def params_(self) -> pd.Series:
        """The coefficients, indexed by (``tau``, ``covariate``)."""
        return pd.Series(
            self._model.reported_curves.ravel(),
            quantile_index(self._model.taus, self._model.names),
            name="coef",
        )

    @property
    def standard_errors_(self) -> pd.Series:
        """Bootstrap standard errors, indexed as ``params_``; NaN without a bootstrap."""
        return pd.Series(
            self._errors().ravel(),
            quantile_index(self._model.taus, self._model.names),
            name="se",
        )

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """Pointwise normal intervals, indexed as ``params_``; NaN without a bootstrap."""
        bounds = intervals.normal(
            self._model.reported_curves,
            self._errors(),
            self.alpha,
        )
        return bounds_table(
            *bounds, quantile_index(self._model.taus, self._model.names), self.alpha
        )

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' summary columns, indexed as ``params_``."""
        errors = self._errors()
        return wald_table(
            self._model.reported_curves.ravel(),
            errors.ravel(),
            quantile_index(self._model.taus, self._model.names),
            self.alpha,
        )

    @property
    def baseline_mean_(self) -> pd.DataFrame:
        """The baseline mean by time, which is 1 at ``horizon_``. Each stratum has a column.

        Strata outside the formula have a geometric mean of 1 there, leaving out any that is watched
        for much less of that time. With time-varying covariates, it is the mean while they are 0,
        or at the values that the summary names if 0 is far from the data.
        """
        model, strata = self._model, self._model.subjects.strata
        follow_up, timeline = model.subjects.follow_up, model.baseline.timeline
        ends = [follow_up.origin, self.horizon_, model.last_time]
        times = np.union1d(
            follow_up.times, np.append(ends, timeline.knots[: None if timeline.linear else 0])
        )
        mean = model.baseline.mean_at(times[:, None], np.arange(len(strata)))
        names = stratum_names(strata) if strata.shape[1] else ["baseline mean"]
        return pd.DataFrame(mean, pd.Index(times, name="time"), names)

    @property
    def subjects_(self) -> pd.DataFrame:
        """By id: ``events``, ``exposure``, ``expected events`` and ``log-likelihood``.

        The lowest log-likelihoods, which are ``score``'s, mark the subjects that fit worst.
        Expected events are over the subject's own follow-up, given its covariates and survival.
        With gaps, time-varying covariates or follow-up that events end, each stretch is predicted
        from the subject's earlier events too, since its exposure may depend on them.
        """
        histories = fitted_histories(self._model)
        columns = {
            "events": histories.counts,
            "exposure": histories.exposure,
            "expected events": expected_by_subject(self._model),
            "log-likelihood": histories.log_likelihood(),
        }
        return pd.DataFrame(columns, self._model.subjects.ids, copy=True)

    @property
    def horizon_(self) -> float:
        """The time by which a subject's risk is its expected number of events."""
        return self._model.settings.horizon

    @property
    def converged_(self) -> bool:
        """Whether the iteration met its stopping rule."""
        return self._model.converged

    @property
    def n_iter_(self) -> int:
        """The number of iterations made."""
        return self._model.n_iter

    @property
    def informative_range_(self) -> tuple[float, float] | None:
        """The lowest and highest quantile that the data can inform; None if there is none."""
        return self._model.informative_range

    @property
    def bootstrap_failures_(self) -> dict[str, int]:
        """How many replicates were left out, by reason."""
        return dict(self._model.draws.failures)

    @property
    def time_varying_summary(self) -> pd.DataFrame:
        """``summary``'s columns for the log rate ratios of the time-varying covariates."""
        return time_varying_table(self._model, self.alpha)

    @property
    def terminal_summary(self) -> pd.DataFrame:
        """``summary``'s columns for the log hazard ratios of the terminal event.

        The last row, ``log risk``, is the link: the hazard is proportional to risk to that power.
        The other rows compare subjects at the same risk. With no terminal event it is empty.
        """
        return terminal_table(self._model, self.alpha)

    def coefficients_at(self, taus: Any) -> pd.DataFrame:
        """Interpolate the curves linearly on the fitted grid, which may be finer than ``taus``.

        Parameters
        ----------
        taus : float or array-like
            Quantiles within the fitted grid.

        Returns
        -------
        pandas.DataFrame
            One row a quantile, one column a covariate.
        """
        wanted = as_taus(taus)
        return pd.DataFrame(
            interpolation(self._model.settings.grid, wanted) @ self._model.curves,
            pd.Index(wanted, name="tau"),
            self._model.names,
        )

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: Any = None, **kwargs: Any
    ) -> None:
        """Print the fit at a few quantiles. ``summary`` has them all.

        Parameters
        ----------
        decimals : int, default 2
            Decimal places.
        style : {"ascii", "html", "latex"}, optional
            By default HTML in a notebook and plain text elsewhere.
        columns : list of str, optional
            Which of ``summary``'s columns to show.
        **kwargs
            Further facts to print in the heading.
        """
        taus, table = self._model.taus, self.summary
        wanted = [0.1, 0.3, 0.5, 0.7, 0.9] if len(self._model.names) <= 4 else [0.1, 0.5, 0.9]
        if len(taus) > len(wanted):
            taus = np.unique(taus[np.abs(taus[:, None] - wanted).argmin(axis=0)])
        if columns is None:
            columns = (
                brief_columns(self.alpha)
                if len(self._model.reported_draws)
                else ["coef", "exp(coef)"]
            )
        rows = pd.MultiIndex.from_product([self._model.names, taus], names=["covariate", "tau"])
        table = table.swaplevel().reindex(rows)[choose(list(table.columns), columns, "column")]
        notes = fit_notes(self._model, (taus[0], taus[-1]))
        others = {
            "Time-varying covariates (log rate ratios)": self.time_varying_summary,
            "Terminal event (log hazard ratios; covariates at equal risk)": self.terminal_summary,
        }
        more = {title: other[table.columns] for title, other in others.items() if len(other)}
        facts = fit_facts(self._model) | kwargs
        Summary(repr(self), facts, table, notes, decimals, more).show(style)
