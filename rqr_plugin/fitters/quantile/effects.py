"""What a covariate's effect means in numbers of events."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.effects import BY_QUANTILE, Scenarios
from rqr_plugin.report.effects_table import effects_table
from rqr_plugin.report.plots.effects import plot_effects
from rqr_plugin.report.prediction_cautions import warn_of_effects


class QuantileEffects:
    """Absolute effects, as a table and as a plot."""

    _model: Model
    alpha: float
    n_jobs: int | None

    def absolute_effects(
        self,
        covariate: Hashable,
        time: Any,
        *,
        values: Any = None,
        df: pd.DataFrame | None = None,
        by: Hashable | None = None,
        since: Any = None,
        if_alive: bool = False,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """Compare the expected events by a time under two values of a covariate.

        The covariate is set to each value for every subject, wherever the model uses it: in
        interactions, splines and strata, or throughout follow-up if it is time-varying. The
        predictions are then averaged, with the subjects' weights. A difference is causal only if
        the study's design makes it so, as randomisation does.

        If the fitted subjects had time off risk after events, such as a hospital stay, the
        events are those in time at risk, which are more than really happen.

        Parameters
        ----------
        covariate : str
            A column of the formula, a stratum or a time-varying covariate.
        time : float
            The time by which to count events.
        values : pair, optional
            The reference value, and the one to compare with it. By default they are a binary
            covariate's two, in order, or with the formula's reference category first.
        df : pandas.DataFrame, optional
            The subjects to average over, laid out as for ``predict_cumulative_events`` and
            weighted if they have the fit's column of weights. Intervals take them as given. By
            default they are the fitted subjects, and intervals allow for their being a sample.
            Other time-varying covariates follow each subject's own path, whose first and last
            values hold before and after it.
        by : {None, "quantile", "predicted"} or a column's name
            By default there is one row, for everyone. ``"quantile"`` gives a row for each
            quantile of latent risk within ``informative_range_``. ``"predicted"`` gives one for
            each quarter of the subjects, ranked by their expected events at the reference value.
            A column gives one for each of its values; if the model does not use it, give ``df``.
        since : float, optional
            Count from this time, for subjects alive at it. By default counting starts where the
            observed follow-up does.
        if_alive : bool, default False
            With a terminal event, count as if nobody died. By default death ends the count.
        extrapolate : bool, default False
            Allow a time past follow-up, as for ``predict_cumulative_events``.

        Returns
        -------
        pandas.DataFrame
            The mean events a subject under the ``reference`` and the ``compared`` value; their
            ``difference``, which is negative if the compared value prevents events, and their
            ``ratio``, each with its interval; and ``p`` for no difference. Without a bootstrap,
            errors and intervals are NaN. With a terminal event, the ``survival`` columns compare
            the chances of being alive at ``time``, since earlier death also means fewer events.
            ``expected / observed`` checks the model's mean against the fitted subjects' events.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> trial = simulate("trial", 300, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=10, random_state=0).fit(trial)
        >>> effects = fitter.absolute_effects("therapy", 24, by="quantile")
        >>> bool(effects.loc[0.9, "difference"] > effects.loc[0.5, "difference"] > 0)
        True
        """
        both = Scenarios(self._model, covariate, time, values, df, since, if_alive, extrapolate)
        found = both.compare(by, self.n_jobs)
        warn_of_effects(both, found)
        return effects_table(found, self.alpha)

    def plot_absolute_effects(
        self,
        covariate: Hashable,
        time: Any,
        *,
        values: Any = None,
        df: pd.DataFrame | None = None,
        by: Hashable | None = BY_QUANTILE,
        since: Any = None,
        if_alive: bool = False,
        extrapolate: bool = False,
        ax: Any = None,
    ) -> Any:
        """Draw the difference in expected events against the quantile of risk, with its interval.

        A dashed line marks the difference for everyone. With a terminal event, the difference in
        survival for everyone is written above the plot.

        Parameters
        ----------
        covariate, time, values, df, since, if_alive, extrapolate
            As for ``absolute_effects``.
        by : {"quantile", "predicted", None} or a column's name, default "quantile"
            What to draw the difference against, as for ``absolute_effects``.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> trial = simulate("trial", 300, random_state=0)
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=10, random_state=0).fit(trial)
        >>> ax = fitter.plot_absolute_effects("therapy", 24)
        """
        both = Scenarios(self._model, covariate, time, values, df, since, if_alive, extrapolate)
        found = both.compare(by, self.n_jobs)
        warn_of_effects(both, found)
        overall = found if by is None else both.compare(None, self.n_jobs)
        return plot_effects(found, overall, self.alpha, ax)
