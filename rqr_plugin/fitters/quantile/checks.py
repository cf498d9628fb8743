"""The quantile fitter's checks of its assumptions."""

import pandas as pd

from rqr_plugin.exceptions import DataError
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.settings import check_alpha
from rqr_plugin.prediction.new_data import read_histories
from rqr_plugin.report.diagnostics import Diagnostics, describe, diagnose


class QuantileChecks:
    """Whether the model suits the data."""

    _model: Model
    n_jobs: int | None

    def check_assumptions(
        self,
        df: pd.DataFrame | None = None,
        advice: bool = True,
        show_plots: bool = False,
        p_value_threshold: float = 0.05,
        show_progress: bool = False,
    ) -> Diagnostics:
        """Check the fit, print advice and return the numbers.

        The checks ``counts`` and ``crossing`` fit 99 simulated data sets, or 19 if both clearly
        pass, each of at most about 5,000 subjects. The others need no refit.

        Parameters
        ----------
        df : pandas.DataFrame, optional
            The fitted data, as lifelines asks for them. The fit keeps what the checks need.
        advice : bool, default True
            Print what each check means.
        show_plots : bool, default False
            Also draw the result.
        p_value_threshold : float, default 0.05
            The level at which a check is flagged.
        show_progress : bool, default False
            Show progress bars.

        Returns
        -------
        Diagnostics
            With ``summary``, ``informative_range``, ``rootogram``, ``baseline_shape``,
            ``crossing_share``, ``steady_risk``, ``advice`` and ``plot()``.
        """
        model = self._model
        if df is not None:
            records, histories, _ = read_histories(model, df)
            given = pd.Series(histories.counts, records.covariates.index).reindex(
                model.subjects.ids
            )
            if (given != model.subjects.follow_up.counts).any():
                raise DataError(
                    "These are not the data that the model was fitted to. For new data, use score."
                )
        found = diagnose(model, check_alpha(p_value_threshold), self.n_jobs, show_progress)
        if advice:
            print(describe(found, model))
        if show_plots:
            found.plot()
        return found
