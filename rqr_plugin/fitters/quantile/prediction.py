"""The quantile fitter's predictions, as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.levels import as_levels
from rqr_plugin.exceptions import DataError, subjects_named
from rqr_plugin.limits import MAX_PREDICTIONS
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.settings import check_alpha, whole_number
from rqr_plugin.prediction import risks as prediction
from rqr_plugin.prediction.new_data import read_covariates, read_histories, read_times

_COLUMNS = ["mean", "median", "lower", "upper"]


def _check_size(size: int) -> None:
    if size > MAX_PREDICTIONS:
        raise DataError(
            f"This needs {size:,} predictions; the limit is {MAX_PREDICTIONS:,}. Ask for fewer."
        )


class QuantilePrediction:
    """Predictions from covariates, and from a subject's own history."""

    _model: Model
    alpha: float

    def _over_time(
        self, df: pd.DataFrame, times: Any, terms: int = 1
    ) -> tuple[Floats, Floats, pd.Index, pd.Index]:
        """The design matrix, the baseline mean at the times, and the result's two labels."""
        model = self._model
        labels, X = read_covariates(model, df)
        times = model.some_times(101) if times is None else read_times(model, times)
        _check_size(len(times) * len(X) * terms)
        return X, model.baseline.mean_at(times), pd.Index(times, name="time"), labels

    def _probabilities(self, alpha: float | None) -> Floats:
        alpha = self.alpha if alpha is None else check_alpha(alpha)
        return np.array([0.5, alpha / 2, 1 - alpha / 2])

    def predict_risk_quantiles(self, df: pd.DataFrame, taus: Any = None) -> pd.DataFrame:
        """Predict quantiles of risk, the expected number of events by ``horizon_``.

        Parameters
        ----------
        df : pandas.DataFrame
            Covariates. With the fit's id column, each id is a subject; without it, each row is.
        taus : float or array-like, optional
            Levels within the fitted grid; by default those of ``coefficients_``.

        Returns
        -------
        pandas.DataFrame
            One row a level, one column a subject. Quantiles never cross.
        """
        labels, X = read_covariates(self._model, df)
        levels = self._model.taus if taus is None else as_levels(taus)
        _check_size(len(levels) * len(X))
        return pd.DataFrame(
            prediction.risk_quantiles(self._model, X, levels), pd.Index(levels, name="tau"), labels
        )

    def predict_cumulative_events(self, df: pd.DataFrame, times: Any = None) -> pd.DataFrame:
        """Predict the expected number of events by each time.

        Parameters
        ----------
        df : pandas.DataFrame
            Covariates, as for ``predict_risk_quantiles``.
        times : float or array-like, optional
            Times within the observed follow-up; by default about 100 across it.

        Returns
        -------
        pandas.DataFrame
            One row a time, one column a subject.
        """
        X, mean, *labels = self._over_time(df, times)
        return pd.DataFrame(np.outer(mean, prediction.mean_risk(self._model, X)), *labels)

    def predict_survival_function(self, df: pd.DataFrame, times: Any = None) -> pd.DataFrame:
        """Predict the chance of no event yet at each time.

        Parameters
        ----------
        df, times
            As for ``predict_cumulative_events``.

        Returns
        -------
        pandas.DataFrame
            One row a time, one column a subject.
        """
        X, mean, *labels = self._over_time(df, times)
        return pd.DataFrame(prediction.chance_of_fewer(self._model, X, mean, 1), *labels)

    def predict_at_least(self, df: pd.DataFrame, k: int, times: Any = None) -> pd.DataFrame:
        """Predict the chance of at least ``k`` events by each time.

        Parameters
        ----------
        df, times
            As for ``predict_cumulative_events``.
        k : int
            The number of events, 1 or more.

        Returns
        -------
        pandas.DataFrame
            One row a time, one column a subject.
        """
        X, mean, *labels = self._over_time(df, times, whole_number("k", k, 1, 10_000))
        return pd.DataFrame(1 - prediction.chance_of_fewer(self._model, X, mean, k), *labels)

    def predict_subject_risk(
        self, history: pd.DataFrame, alpha: float | None = None
    ) -> pd.DataFrame:
        """Estimate each subject's own risk from its covariates and its events so far.

        Parameters
        ----------
        history : pandas.DataFrame
            Rows laid out as in ``fit``, for fitted subjects or new ones.
        alpha : float, optional
            One minus the interval's level; by default the fitter's.

        Returns
        -------
        pandas.DataFrame
            The posterior ``mean``, ``median``, ``lower`` and ``upper`` of risk, by id. If the fit
            has a bootstrap, the quantiles allow for the error in its curves.
        """
        records, histories, _ = read_histories(self._model, history)
        quantiles = histories.risk_quantiles(self._probabilities(alpha))
        return pd.DataFrame(
            np.column_stack([histories.mean_risk(), quantiles]), records.covariates.index, _COLUMNS
        )

    def predict_future_events(
        self, history: pd.DataFrame, until: Any, alpha: float | None = None
    ) -> pd.DataFrame:
        """Predict each subject's further events, from the end of its history to a time.

        Parameters
        ----------
        history : pandas.DataFrame
            Rows laid out as in ``fit``, for fitted subjects or new ones.
        until : float or pandas.Series
            A time within the observed follow-up, or one for each id. A subject whose history
            already reaches it has no further events.
        alpha : float, optional
            One minus the interval's level; by default the fitter's.

        Returns
        -------
        pandas.DataFrame
            The ``mean``, ``median``, ``lower`` and ``upper`` of the count, by id. The interval
            includes both its ends.
        """
        model = self._model
        records, histories, ends = read_histories(model, history)
        ids = records.covariates.index
        if isinstance(until, pd.Series):
            if len(absent := ids[~ids.isin(until.index)]):
                raise DataError(f"until has no time for {subjects_named(absent)}. Index it by id.")
            until = until.reindex(ids)
        elif np.ndim(until):
            raise DataError("until must be one time, or a Series of times indexed by id.")
        further = np.maximum(
            model.baseline.mean_at(read_times(model, until, "until"))
            - model.baseline.mean_at(ends),
            0.0,
        )
        quantiles = histories.future_quantiles(further, self._probabilities(alpha))
        return pd.DataFrame(
            np.column_stack([histories.mean_risk() * further, quantiles]), ids, _COLUMNS
        )

    def score(self, df: pd.DataFrame) -> float:
        """Return the mean log-likelihood per subject of the counts, given their follow-up.

        Parameters
        ----------
        df : pandas.DataFrame
            Rows laid out as in ``fit``.

        Returns
        -------
        float
            Higher is better. Constants are included, so it compares with any count model's.
        """
        records, histories, _ = read_histories(self._model, df)
        return float(np.average(histories.log_likelihood(), weights=records.weights))
