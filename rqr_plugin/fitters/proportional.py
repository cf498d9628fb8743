"""The Andersen-Gill model, with errors that allow for frailty."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns.values import EventCoding
from rqr_plugin.data.pitfalls.argument_order import watching_positions
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.strata import stratum_names
from rqr_plugin.data.subjects import Subjects, prepare
from rqr_plugin.estimation.comparators.andersen_gill import ProportionalFit
from rqr_plugin.exceptions import choose, warn
from rqr_plugin.fitters.base import RecurrentFitter, warn_of_few_clusters
from rqr_plugin.fitters.proportional_fitting import (
    fit_subjects,
    infinite_note,
    strata_notes,
    term_names,
)
from rqr_plugin.inference.intervals import normal
from rqr_plugin.model.cautions import warn_of_uneven_weights
from rqr_plugin.model.settings import check_options, whole_number
from rqr_plugin.model.study_design import StudyDesign
from rqr_plugin.prediction.profiles import read_request
from rqr_plugin.prediction.proportional import ProportionalForecast
from rqr_plugin.prediction.time_range import TimeRange
from rqr_plugin.report.plots.coefficients import plot_forest
from rqr_plugin.report.prediction_cautions import warn_of_time_off
from rqr_plugin.report.printing import Summary
from rqr_plugin.report.summary import data_facts, iteration_fact
from rqr_plugin.report.tables import bounds_table, brief_columns, confidence, wald_table
from rqr_plugin.saving.keys import State, load_fields, save_fields
from rqr_plugin.saving.subjects import load_subjects, save_subjects

_TIES = ["efron", "breslow"]
_LARGEST_LOG = 690  # of a number that a float can hold, with a little to spare


class _Fitted(NamedTuple):
    subjects: Subjects
    fit: ProportionalFit
    ties: str


class ProportionalIntensityFitter(RecurrentFitter[_Fitted]):
    """Estimate one rate ratio for each covariate, by the Andersen-Gill model.

    This is Cox's model for the rate of recurrent events [1]_: a subject's rate is a baseline
    times exp(x'b).

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the confidence level.
    ties : {"efron", "breslow"}, default "efron"
        How events at the same time enter the partial likelihood: see [2]_ and [3]_.
    robust : bool, default True
        Base intervals and tests on the errors of Lin, Wei, Yang and Ying [4]_, clustered by
        subject or by ``cluster_col``. The model-based errors hold only if there is no frailty.

    References
    ----------
    .. [1] Andersen PK, Gill RD (1982). Cox's regression model for counting processes: a large
       sample study. Annals of Statistics 10, 1100-1120.
    .. [2] Efron B (1977). The efficiency of Cox's likelihood function for censored data. Journal
       of the American Statistical Association 72, 557-565.
    .. [3] Breslow N (1974). Covariance analysis of censored survival data. Biometrics 30, 89-99.
    .. [4] Lin DY, Wei LJ, Yang I, Ying Z (2000). Semiparametric regression for the mean and rate
       functions of recurrent events. Journal of the Royal Statistical Society B 62, 711-730.

    Examples
    --------
    >>> import pandas as pd
    >>> from rqr_plugin import ProportionalIntensityFitter, simulate
    >>> fitter = ProportionalIntensityFitter().fit(simulate(n=200, random_state=0))
    >>> fitter.summary[["exp(coef)", "se(coef)"]].round(1)
               exp(coef)  se(coef)
    covariate
    x1               2.7       0.1
    x2               3.0       0.1
    >>> new = pd.DataFrame({"x1": 0.5, "x2": [0, 1]})
    >>> fitter.predict_cumulative_events(new, times=0.8).round(1)
             0     1
    time
    0.8   11.8  35.1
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
        weights_type: str = "frequency",
    ) -> "ProportionalIntensityFitter":
        """Fit the model to a counting-process frame.

        Parameters
        ----------
        df : pandas.DataFrame
            One row for each interval (start, stop] of a subject's follow-up. It is not changed.
        event_col, start_col, stop_col, id_col : str
            The columns that say whether the row ends in an event, when it starts and stops,
            and whose it is.
        formula : str, optional
            By default, all the other columns, which must be constant within a subject. A column
            that a formula names may vary.
        weights_col : str, optional
            The column of the subjects' weights.
        cluster_col : str, optional
            Groups of subjects, such as centres, within which events may be dependent.
        event_coding : "binary", "count" or list, default "binary"
            Whether the event column is 0 or 1, a number of events, or a status with these
            codes for an event.
        missing : {"raise", "drop"}, default "raise"
            ``"drop"`` leaves out subjects with missing values, with a warning.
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
        terminal_col : str, optional
            The column that marks the row that ends in death, or another terminal event. Follow-up
            is censored there, so the rates are those among the living. It may be the event
            column, or hold the date of death and be blank for the living.
        terminal_coding : "binary" or list, default "binary"
            Whether that column is 0 or 1, or a status with these codes for the terminal event.
        origin : str, number or date, optional
            Where time starts: a column with each subject's origin, the start column to begin each
            subject at 0, or one value for everyone. By default numbers are used as they are, and
            dates count from each subject's first start.
        weights_type : {"frequency", "sampling"}, default "frequency"
            A frequency weight is the number of identical subjects that one stands for. Sampling
            weights, from a survey or a propensity score, are any positive numbers on any scale.
            They are taken as known, so the errors do not allow for their having been estimated.
            They need ``robust=True``.

        Returns
        -------
        ProportionalIntensityFitter
            This fitter.
        """
        self._fitted = None
        choose(_TIES, [self.ties], "method for ties")
        options = check_options(fit_options, ["max_iter", "tolerance"])
        schema = Schema.of(locals())
        if schema.weights_type == "sampling" and not self.robust:
            raise ValueError(
                "Model-based errors are wrong under sampling weights. Leave robust=True."
            )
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
        warn_of_uneven_weights(subjects)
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
    def _model_variance(self) -> Floats:
        variance = self._model.fit.model_variance
        return variance * np.nan if self._subjects.has_sampling_weights else variance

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
        variance = self._model.fit.robust_variance if self.robust else self._model_variance
        return pd.DataFrame(variance, self._names, self._names, copy=True)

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
        """Standard errors from the information matrix; NaN under sampling weights."""
        return self._errors(self._model_variance)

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

    def _forecast(self) -> ProportionalForecast:
        subjects, fit, ties = self._model
        return ProportionalForecast.of(subjects, fit.coefficients, efron=ties == "efron")

    @property
    def baseline_mean_(self) -> pd.DataFrame:
        """The expected events by each time when every term is 0. Each stratum has a column.

        Multiply it by ``exp(x @ params_)`` for a subject with the terms x. Unlike lifelines'
        baseline, it is not taken at the covariates' means.
        """
        follow_up, strata = self._subjects.follow_up, self._subjects.strata
        times = np.union1d(follow_up.times, [follow_up.origin, follow_up.ends.max()])
        forecast = self._forecast()
        if np.abs(forecast.centres).max() > _LARGEST_LOG:
            warn(
                "The covariates are so far from 0 that the baseline at 0 is too large or too small "
                "to represent. Centre them, or use predict_cumulative_events, which is unaffected."
            )
        names = stratum_names(strata) if strata.shape[1] else ["baseline mean"]
        return pd.DataFrame(forecast.mean_at_zero(times), pd.Index(times, name="time"), names)

    def predict_cumulative_events(
        self, df: pd.DataFrame, times: Any = None, *, since: Any = None, extrapolate: bool = False
    ) -> pd.DataFrame:
        """Predict the expected number of events by each time, for a subject who stays at risk.

        The count is as if nobody died, and as if there were no time off risk after events. For
        the events that really happen, use ``MeanCumulativeFitter``.

        Parameters
        ----------
        df : pandas.DataFrame
            Covariates and any strata: one subject an id if it has the id column, and otherwise
            one a row. For covariates that change, give a subject several rows under one id, and
            the fit's start column: a row's values hold from its start until the next row's.
        times : float, timedelta or array-like, optional
            Times within the observed follow-up; by default about 100 across it.
        since : float, optional
            Count from this time. By default counting starts where the observed follow-up does.
        extrapolate : bool, default False
            Allow times past follow-up, by assuming that the baseline goes on at its mean rate
            over the last fifth of the time at risk.

        Returns
        -------
        pandas.DataFrame
            One row a time, one column a subject.
        """
        span = TimeRange.of(self._subjects)
        (labels, X, paths), since, times = read_request(span, df, since, times, extrapolate)
        warn_of_time_off(StudyDesign.of(self._subjects))
        forecast = self._forecast().continued() if extrapolate else self._forecast()
        events = forecast.events(X, paths, since, times)
        return pd.DataFrame(events, pd.Index(times, name="time"), labels)

    def print_summary(
        self, decimals: int = 2, style: str | None = None, columns: Any = None, **kwargs: Any
    ) -> None:
        """Print the fit.

        Parameters
        ----------
        decimals : int, default 2
            The number of decimal places.
        style : {"ascii", "html", "latex"}, optional
            By default, HTML in a notebook and plain text elsewhere.
        columns : list of str, optional
            The columns of ``summary`` to show.
        **kwargs
            Further facts to print above the table, such as ``study="pilot"``.
        """
        table, decimals = self.summary, whole_number("decimals", decimals, 0)
        columns = choose(
            list(table.columns), brief_columns(self.alpha) if columns is None else columns, "column"
        )
        facts = data_facts(self._subjects) | {
            "ties": f"{self._model.ties}; {iteration_fact(self.converged_, self.n_iter_)}",
            "standard errors": "robust" if self.robust else "model-based",
            "partial log-likelihood": f"{self.log_likelihood_:.{decimals}f}",
        }
        notes = strata_notes(self._subjects, self._model.fit)
        if self._model.fit.infinite.any():
            notes.append(infinite_note(self._subjects, self._model.fit))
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
