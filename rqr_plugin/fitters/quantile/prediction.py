"""The quantile fitter's predictions, as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.quantiles import as_taus
from rqr_plugin.exceptions import choose
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.settings import check_alpha, whole_number
from rqr_plugin.prediction import intervals, risks
from rqr_plugin.prediction.cohort import Cohort, read_for_survival
from rqr_plugin.prediction.forecast import Forecast
from rqr_plugin.prediction.future_counts import count_quantiles
from rqr_plugin.prediction.intervals import ALIVE, EVENTS, NO_EVENT
from rqr_plugin.prediction.new_data import read_future, read_new_histories, read_until
from rqr_plugin.prediction.paths import BEFORE
from rqr_plugin.prediction.profiles import check_size, read_covariates, read_request
from rqr_plugin.prediction.replicates import continued, with_some_replicates
from rqr_plugin.prediction.time_range import TimeRange
from rqr_plugin.report.prediction_cautions import warn_of_ceiling, warn_of_counts

_COLUMNS = ["mean", "median", "lower", "upper"]


class QuantilePrediction:
    """Predictions from covariates, and from a subject's own history."""

    _model: Model
    alpha: float

    def _read(
        self, df: pd.DataFrame, times: Any, since: Any, extrapolate: bool, terms: int = 1
    ) -> tuple[pd.Index, Cohort, Floats]:
        """The subjects' labels, the subjects, and the times, each of which costs ``terms``."""
        (labels, X, paths), since, times = read_request(
            TimeRange.of_model(self._model), df, since, times, extrapolate, terms
        )
        return labels, Cohort.of(self._model, X, paths, since), times

    def _forecast(self, cohort: Cohort, if_alive: bool, extrapolate: bool) -> Forecast:
        model = continued([self._model])[0] if extrapolate else self._model
        return Forecast.without_history(model, cohort, if_alive)

    def _predict(
        self, y: str, df: pd.DataFrame, times: Any, since: Any, if_alive: bool, extrapolate: bool
    ) -> tuple[pd.DataFrame, Cohort]:
        """One of the three outcomes by time and subject, and those subjects."""
        model = self._model
        if y != ALIVE:
            labels, cohort, times = self._read(df, times, since, extrapolate)
        elif model.subjects.schema.terminal_col is None:
            raise ValueError(
                "This fit has no terminal event. Name its column in fit(terminal_col=...) or, for "
                "the chance of no recurrent event yet, use predict_survival_function."
            )
        else:
            labels, cohort, times = read_for_survival(model, df, since, times, extrapolate)
        values = intervals.predict(self._forecast(cohort, if_alive, extrapolate), y, times)
        if y == EVENTS:
            warn_of_counts(model, values, cohort.since, times[:, None])
        elif y == NO_EVENT:
            # These are about the expected counts. Time off risk has no bearing on a first event.
            counts = -np.log(np.maximum(values, 1e-300))
            warn_of_ceiling(model, counts, cohort.since, times[:, None])
        return pd.DataFrame(values, pd.Index(times, name="time"), labels), cohort

    def _probabilities(self, alpha: float | None) -> Floats:
        alpha = self.alpha if alpha is None else check_alpha(alpha)
        return np.array([0.5, alpha / 2, 1 - alpha / 2])

    def predict_risk_quantiles(self, df: pd.DataFrame, taus: Any = None) -> pd.DataFrame:
        """Predict quantiles of risk, the expected number of events by ``horizon_``.

        Risk is what multiplies ``baseline_mean_``. So it counts as if nobody died and any
        time-varying covariates were 0, and leaves out the scale of a stratum outside the formula.

        Parameters
        ----------
        df : pandas.DataFrame
            Covariates. With the fit's id column, each id is a subject; without it, each row is.
        taus : float or array-like, optional
            Quantiles within the fitted grid; by default those of ``coefficients_``.

        Returns
        -------
        pandas.DataFrame
            One row a quantile, one column a subject. Quantiles never cross.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=0).fit(df)
        >>> fitter.predict_risk_quantiles(df, [0.1, 0.5, 0.9]).shape
        (3, 200)
        """
        labels, X = read_covariates(self._model.subjects, df)
        taus = self._model.taus if taus is None else as_taus(taus)
        check_size(len(taus) * len(X))
        found = risks.risk_quantiles(self._model, X, taus)
        warn_of_ceiling(self._model, found, BEFORE, self._model.settings.horizon)
        return pd.DataFrame(found, pd.Index(taus, name="tau"), labels)

    def predict_cumulative_events(
        self,
        df: pd.DataFrame,
        times: Any = None,
        *,
        since: Any = None,
        if_alive: bool = False,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Predict the expected number of events by each time.

        Predictions count events in time at risk. If the fitted subjects were off risk for a time
        after events, as in a hospital stay or a washout, that is more than really happen, and a
        warning says so.

        Parameters
        ----------
        df : pandas.DataFrame
            Covariates, as for ``predict_risk_quantiles``, with any strata and time-varying
            covariates. For a path, give a subject several rows under one id, and the fit's start
            column: a row's values hold from its start until the next row's, and the last for ever.
        times : float or array-like, optional
            Times within the observed follow-up; by default about 100 across it.
        since : float, optional
            Count from this time, for a subject alive at it: ``since=60`` and ``times=61`` give
            the year from age 60. By default counting starts where the observed follow-up does.
        if_alive : bool, default False
            With a terminal event, count as if nobody died after ``since``. By default death ends
            the count.
        extrapolate : bool, default False
            Allow times past follow-up, by assuming that the baseline and the hazard of death go
            on at their mean rates over the last fifth of the time at risk.

        Returns
        -------
        pandas.DataFrame
            One row a time, one column a subject.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=0).fit(df)
        >>> fitter.predict_cumulative_events(df, [0.5, 0.9], since=0.25).shape
        (2, 200)
        """
        return self._predict(EVENTS, df, times, since, if_alive, extrapolate)[0]

    def predict_survival_function(
        self,
        df: pd.DataFrame,
        times: Any = None,
        *,
        since: Any = None,
        if_alive: bool = False,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Predict the chance of no event yet at each time.

        A subject who dies first has had no event. For the chance of living, see ``predict_alive``.

        Parameters
        ----------
        df, times, since, if_alive, extrapolate
            As for ``predict_cumulative_events``.

        Returns
        -------
        pandas.DataFrame
            One row a time, one column a subject.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=0).fit(df)
        >>> fitter.predict_survival_function(df, [0.1, 0.2]).shape
        (2, 200)
        """
        return self._predict(NO_EVENT, df, times, since, if_alive, extrapolate)[0]

    def predict_at_least(
        self,
        df: pd.DataFrame,
        k: int,
        times: Any = None,
        *,
        since: Any = None,
        if_alive: bool = False,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Predict the chance of at least ``k`` events by each time.

        The events are those in time at risk, as for ``predict_cumulative_events``.

        Parameters
        ----------
        df, times, since, if_alive, extrapolate
            As for ``predict_cumulative_events``.
        k : int
            The number of events, from 1 to 10,000.

        Returns
        -------
        pandas.DataFrame
            One row a time, one column a subject.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=0).fit(df)
        >>> fitter.predict_at_least(df, 3, 0.5).shape
        (1, 200)
        """
        k = whole_number("k", k, 1, 10_000)
        if k == 1:
            return 1 - self._predict(NO_EVENT, df, times, since, if_alive, extrapolate)[0]
        labels, cohort, times = self._read(df, times, since, extrapolate, k)
        fewer = self._forecast(cohort, if_alive, extrapolate).fewer_than(k, times[:, None])
        warn_of_counts(self._model, k, cohort.since, times[:, None])
        return pd.DataFrame(1 - fewer, pd.Index(times, name="time"), labels)

    def predict_alive(
        self, df: pd.DataFrame, times: Any = None, *, since: Any = None, extrapolate: bool = False
    ) -> pd.DataFrame:
        """Predict the chance of no terminal event yet at each time.

        Parameters
        ----------
        df : pandas.DataFrame
            Covariates, as for ``predict_risk_quantiles``. The hazard depends on no others. Where
            subjects enter at different times, any strata given say when these ones entered.
        times, since, extrapolate
            As for ``predict_cumulative_events``.

        Returns
        -------
        pandas.DataFrame
            One row a time, one column a subject.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, terminal={"log risk": 1}, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=0).fit(df, terminal_col="death")
        >>> fitter.predict_alive(df, [0.5, 0.9]).shape
        (2, 200)
        """
        return self._predict(ALIVE, df, times, since, False, extrapolate)[0]

    def prediction_intervals(
        self,
        df: pd.DataFrame,
        times: Any = None,
        *,
        y: str = EVENTS,
        since: Any = None,
        if_alive: bool = False,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Predict from covariates, with pointwise confidence intervals from the replicates.

        An interval covers the mean, or the chance, among subjects with these covariates. For the
        range of one subject's own count, see ``predict_future_events``.

        Parameters
        ----------
        df, times, since, if_alive, extrapolate
            As for ``predict_cumulative_events``.
        y : {"cumulative_events", "survival_function", "alive"}, default "cumulative_events"
            What to predict, as by the method whose name is ``predict_`` and this.

        Returns
        -------
        pandas.DataFrame
            The ``estimate``, ``lower`` and ``upper``, indexed by time and subject, at the fitter's
            confidence level. The bounds are NaN without a bootstrap, and for a subject whose group
            had no events or, for ``"alive"``, no deaths.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=10, random_state=0).fit(df)
        >>> fitter.prediction_intervals(df[df["id"] < 4], [0.5, 0.9]).columns.tolist()
        ['estimate', 'lower', 'upper']
        """
        choose([EVENTS, NO_EVENT, ALIVE], [y], "outcome")
        if y == ALIVE and if_alive:
            raise ValueError(
                'if_alive=True counts events as if nobody died. Leave it out for y="alive".'
            )
        table, cohort = self._predict(y, df, times, since, if_alive, extrapolate)
        estimate, times = table.to_numpy(), table.index.to_numpy()
        errors = intervals.prediction_errors(self._model, cohort, y, times, if_alive, extrapolate)
        lower, upper = intervals.bounds(estimate, errors, y, self.alpha)
        names = ["time", table.columns.name or "subject"]
        return pd.DataFrame(
            {"estimate": estimate.ravel(), "lower": lower.ravel(), "upper": upper.ravel()},
            pd.MultiIndex.from_product([times, table.columns.to_flat_index()], names=names),
        )

    def predict_subject_risk(
        self,
        history: pd.DataFrame,
        alpha: float | None = None,
        *,
        origin: Any = None,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Estimate each subject's own risk from its covariates, its events and its survival.

        Parameters
        ----------
        history : pandas.DataFrame
            Rows laid out as in ``fit``, for fitted subjects or new ones.
        alpha : float, optional
            One minus the interval's confidence level; by default the fitter's.
        origin : str, number or date, optional
            Where these subjects' time starts, as in ``fit``. By default a fitted subject keeps
            the origin that it had, and a new one gets its own by the fit's rule.
        extrapolate : bool, default False
            Also use the part of a history that lies past the fit's follow-up, under the
            assumption stated for ``predict_cumulative_events``.

        Returns
        -------
        pandas.DataFrame
            The posterior ``mean``, ``median``, ``lower`` and ``upper`` of risk, by id. If the fit
            has a bootstrap, the quantiles allow for its error.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=0).fit(df)
        >>> fitter.predict_subject_risk(df).columns.tolist()
        ['mean', 'median', 'lower', 'upper']
        """
        given = read_new_histories(TimeRange.of_model(self._model), history, origin, extrapolate)
        models, probabilities = (
            with_some_replicates(self._model, extrapolate),
            self._probabilities(alpha),
        )
        quantiles = risks.posterior_risk_quantiles(models, given.X, given.follow_up, probabilities)
        mean = given.histories(models[0]).mean_risk()
        warn_of_ceiling(self._model, quantiles[:, -1], BEFORE, self._model.settings.horizon)
        return pd.DataFrame(np.column_stack([mean, quantiles]), given.ids, _COLUMNS)

    def predict_future_events(
        self,
        history: pd.DataFrame,
        until: Any,
        alpha: float | None = None,
        *,
        path: pd.DataFrame | None = None,
        origin: Any = None,
        if_alive: bool = False,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Predict each subject's further events, from the end of its history to a time.

        The events are those in time at risk, as for ``predict_cumulative_events``. The history
        informs the subject's risk; how long ago its last event was plays no part.

        Parameters
        ----------
        history, alpha, origin
            As for ``predict_subject_risk``.
        until : float, date or pandas.Series
            A time within the observed follow-up, or one for each id; a date will do if the
            histories have dates. A subject that has reached it, or has died, has no further events.
        path : pandas.DataFrame, optional
            Changes to come in the time-varying covariates: the id, the start and the new values.
            By default each subject keeps the values that its history ends with.
        if_alive : bool, default False
            With a terminal event, count as if none of the living died.
        extrapolate : bool, default False
            As for ``predict_cumulative_events``.

        Returns
        -------
        pandas.DataFrame
            The ``mean``, ``median``, ``lower`` and ``upper`` of the count, by id. The interval
            includes both its ends. If the fit has a bootstrap, the quantiles allow for its error,
            and for that of the late rates, though not for a change in them.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=0).fit(df)
        >>> history = df[df["stop"] < 0.5]
        >>> fitter.predict_future_events(history, until=0.9).columns.tolist()
        ['mean', 'median', 'lower', 'upper']
        """
        given = read_new_histories(TimeRange.of_model(self._model), history, origin, extrapolate)
        until, paths = read_until(given, until, extrapolate), read_future(given, path)
        forecasts = [
            Forecast(given.histories(model), paths, given.ends, if_alive)
            for model in with_some_replicates(self._model, extrapolate)
        ]
        quantiles = count_quantiles(forecasts, until, self._probabilities(alpha))
        mean = forecasts[0].events(until[None])[0]
        warn_of_counts(self._model, quantiles[:, -1], given.ends, until)
        return pd.DataFrame(np.column_stack([mean, quantiles]), given.ids, _COLUMNS)

    def score(self, df: pd.DataFrame, *, origin: Any = None) -> float:
        """Return the mean log-likelihood per subject of the counts, given their follow-up.

        With a terminal event it is still the likelihood of the counts alone, given when follow-up
        ended and whether by death. It is not the joint likelihood of counts and deaths.

        Parameters
        ----------
        df : pandas.DataFrame
            Rows laid out as in ``fit``. What lies outside the fit's follow-up is left out with a
            warning, and refused if nothing else is left.
        origin : str, number or date, optional
            As for ``predict_subject_risk``.

        Returns
        -------
        float
            Higher is better. Constants are included, so it compares with any count model's.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=0).fit(df)
        >>> fitter.score(df) < 0
        True
        """
        given = read_new_histories(TimeRange.of_model(self._model), df, origin)
        return given.score(given.histories(self._model).log_likelihood())
