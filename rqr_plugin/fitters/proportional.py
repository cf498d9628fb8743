"""The Andersen-Gill model, with errors that allow for frailty."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns.values import EventCoding
from rqr_plugin.data.pitfalls.argument_order import watching_positions
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import Subjects, prepare
from rqr_plugin.estimation.comparators.andersen_gill import ProportionalFit
from rqr_plugin.exceptions import choose, warn
from rqr_plugin.fitters.base import RecurrentFitter, warn_of_few_clusters
from rqr_plugin.fitters.proportional_fitting import fit_subjects, strata_notes, term_names
from rqr_plugin.inference.intervals import normal
from rqr_plugin.model.settings import check_options
from rqr_plugin.report.plots.coefficients import plot_forest
from rqr_plugin.report.printing import Summary
from rqr_plugin.report.summary import data_facts, iteration_fact
from rqr_plugin.report.tables import bounds_table, brief_columns, confidence, wald_table
from rqr_plugin.saving.keys import State, load_fields, save_fields
from rqr_plugin.saving.subjects import load_subjects, save_subjects

_TIES = ["efron", "breslow"]


class _Fitted(NamedTuple):
    subjects: Subjects
    fit: ProportionalFit
    ties: str


class ProportionalIntensityFitter(RecurrentFitter[_Fitted]):
    """Estimate one rate ratio for each covariate, by the Andersen-Gill model.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the level of intervals.
    ties : {"efron", "breslow"}, default "efron"
        How events at the same time enter the partial likelihood.
    robust : bool, default True
        Base intervals and tests on the errors of Lin, Wei, Yang and Ying, clustered by subject
        or by ``cluster_col``. The model-based errors hold only if there is no frailty.
    """

    def __init__(self, alpha: float = 0.05, ties: str = "efron", robust: bool = True) -> None:
        super().__init__(alpha)
        (self.ties,) = choose(_TIES, [ties], "method for ties")
        self.robust = robust

    @watching_positions
    def fit(
        self,
        df: pd.DataFrame,
        event_col: Hashable = "event",
        start_col: Hashable = "start",
        stop_col: Hashable = "stop",
        id_col: Hashable = "id",
        formula: str | None = None,
        weights_col: Hashable | None = None,
        cluster_col: Hashable | None = None,
        event_coding: EventCoding = "binary",
        missing: str = "raise",
        show_progress: bool = False,
        initial_point: Any = None,
        fit_options: Mapping[str, Any] | None = None,
        *,
        strata: Any = None,
        time_varying: Any = None,
        terminal_col: Hashable | None = None,
        terminal_coding: EventCoding = "binary",
        origin: Any = None,
    ) -> "ProportionalIntensityFitter":
        """Fit the model to a counting-process frame.

        Parameters
        ----------
        df, event_col, start_col, stop_col, id_col
            As in ``RecurrentQuantileFitter.fit``.
        formula : str, optional
            By default, all the other columns, which must be constant within a subject. A column
            that a formula names may vary.
        weights_col, cluster_col, event_coding, missing
            Likewise.
        show_progress : bool, default False
            Report how the iteration ended.
        initial_point : array-like, optional
            Starting coefficients, one a covariate.
        fit_options : dict, optional
            ``max_iter`` (50) and ``tolerance`` (1e-9, on the standardised Newton step).
        strata : str or list of str, optional
            Columns whose combinations each have a baseline. A term that they determine, such as a
            stratum that is also in the formula, gets NaN and a warning.
        time_varying : str or list of str, optional
            Columns that change within a subject, each added as a term unless the formula has it.
        terminal_col, terminal_coding
            As in ``RecurrentQuantileFitter.fit``. Follow-up is censored at the terminal event, so
            the rates are those among the living.
        origin : str, number or date, optional
            Where time starts, as in ``RecurrentQuantileFitter.fit``.

        Returns
        -------
        ProportionalIntensityFitter
            This fitter.
        """
        self._fitted = None
        choose(_TIES, [self.ties], "method for ties")
        options = check_options(fit_options, ["max_iter", "tolerance"])
        schema = Schema.of(locals())
        subjects = prepare(df, schema, formula, may_vary=True)
        if initial_point is not None:
            options["initial"] = np.asarray(initial_point, dtype=float)
            names = term_names(subjects)
            if (
                options["initial"].shape != (len(names),)
                or not np.isfinite(options["initial"]).all()
            ):
                raise ValueError(f"initial_point needs one finite number for each of {names}.")
        fit = fit_subjects(subjects, efron=self.ties == "efron", **options)
        for note in strata_notes(subjects, fit):
            warn(note)
        if self.robust:
            warn_of_few_clusters(subjects)
        if show_progress:
            print(f"Newton's method {iteration_fact(fit.converged, fit.n_iter)}.")
        self._fitted = _Fitted(subjects, fit, self.ties)
        return self

    @property
    def _names(self) -> pd.Index:
        return pd.Index(term_names(self._subjects), name="covariate")

    def _errors(self, variance: Floats) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(variance)), self._names, name="se")

    @property
    def params_(self) -> pd.Series:
        """The log rate ratios."""
        return pd.Series(self._model.fit.coefficients, self._names, name="coef", copy=True)

    @property
    def hazard_ratios_(self) -> pd.Series:
        """The rate ratios, under lifelines' name for them."""
        return np.exp(self.params_).rename("exp(coef)")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The coefficients' covariance: robust or model-based, as ``robust`` says."""
        fit = self._model.fit
        return pd.DataFrame(
            fit.robust_variance if self.robust else fit.model_variance,
            self._names,
            self._names,
            copy=True,
        )

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors that ``summary`` uses."""
        return self.robust_standard_errors_ if self.robust else self.model_standard_errors_

    @property
    def robust_standard_errors_(self) -> pd.Series:
        """Standard errors that allow a subject's, or a cluster's, events to be dependent."""
        return self._errors(self._model.fit.robust_variance)

    @property
    def model_standard_errors_(self) -> pd.Series:
        """Standard errors from the information matrix."""
        return self._errors(self._model.fit.model_variance)

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """Normal intervals for ``params_``."""
        bounds = normal(self.params_.to_numpy(), self.standard_errors_.to_numpy(), self.alpha)
        return bounds_table(*bounds, self._names, self.alpha)

    @property
    def summary(self) -> pd.DataFrame:
        """lifelines' summary columns, by covariate."""
        return wald_table(
            self.params_.to_numpy(), self.standard_errors_.to_numpy(), self._names, self.alpha
        )

    @property
    def log_likelihood_(self) -> float:
        """The log partial likelihood at the estimate."""
        return self._model.fit.log_likelihood

    @property
    def converged_(self) -> bool:
        """Whether the iteration met its stopping rule."""
        return self._model.fit.converged

    @property
    def n_iter_(self) -> int:
        """The number of iterations made."""
        return self._model.fit.n_iter

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: Any = None, **kwargs: Any
    ) -> None:
        """Print the fit.

        Parameters
        ----------
        decimals, style, columns, **kwargs
            As in ``RecurrentQuantileFitter.print_summary``.
        """
        table = self.summary
        columns = choose(
            list(table.columns), brief_columns(self.alpha) if columns is None else columns, "column"
        )
        facts = data_facts(self._subjects) | {
            "ties": f"{self._model.ties}; {iteration_fact(self.converged_, self.n_iter_)}",
            "standard errors": "robust" if self.robust else "model-based",
            "partial log-likelihood": f"{self.log_likelihood_:.{decimals}f}",
        }
        notes = strata_notes(self._subjects, self._model.fit)
        if self._subjects.schema.terminal_col is not None:
            notes.append(
                "Follow-up is censored at the terminal event, so these are ratios of rates among "
                "the living. They do not compare the total numbers of events, which also depend "
                "on survival; MeanCumulativeFitter estimates those."
            )
        Summary(repr(self), facts | kwargs, table[columns], notes, decimals).show(style)

    def plot(self, columns: Any = None, ax: Any = None) -> Any:
        """Draw the log rate ratios with their intervals.

        Parameters
        ----------
        columns : str or list of str, optional
            The coefficients to draw; by default all that have an estimate.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        estimated = self.params_.dropna().index
        names = choose(list(self._names), estimated if columns is None else columns, "coefficient")
        label = f"log rate ratio, with {confidence(self.alpha)} interval"
        return plot_forest(self.params_[names], self.confidence_intervals_.loc[names], label, ax)

    def _save(self, fitted: _Fitted) -> State:
        return {
            "subjects": save_subjects(fitted.subjects),
            "fit": save_fields(fitted.fit),
            "ties": fitted.ties,
        }

    def _load(self, state: State) -> _Fitted:
        return _Fitted(
            load_subjects(state["subjects"]),
            load_fields(ProportionalFit, state["fit"]),
            state["ties"],
        )
