"""The quantile fitter's checks of its assumptions."""

import pandas as pd

from rqr_plugin.checks.results import CHECKS
from rqr_plugin.exceptions import DataError
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.settings import check_alpha
from rqr_plugin.plugins.extra_checks import run_extra_checks
from rqr_plugin.prediction.new_data import read_histories
from rqr_plugin.report.diagnostics import MEAN, Diagnostics, describe, diagnose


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
        *,
        training_df: pd.DataFrame | None = None,
    ) -> Diagnostics:
        """Check the fit, print advice and return the numbers.

        The checks ``counts`` and ``crossing`` fit from 19 to 99 simulated data sets, each of at
        most about 5,000 subjects, and stop once both verdicts are clear. The others need no
        refit. Any checks that plugins add through the hook ``rqr_checks`` follow these.

        Parameters
        ----------
        df : pandas.DataFrame, optional
            The fitted data, as lifelines asks for them. The fit keeps what the checks need.
        advice : bool, default True
            Print what each check means.
        show_plots : bool, default False
            Also draw the result.
        p_value_threshold : float, default 0.05
            The p-value at or below which a check is flagged.
        show_progress : bool, default False
            Show progress bars.
        training_df : pandas.DataFrame, optional
            lifelines' name for ``df``.

        Returns
        -------
        Diagnostics
            With ``summary``, ``informative_range``, ``rootogram``, ``baseline_shape``,
            ``crossing_share``, ``steady_risk``, ``advice`` and ``plot()``.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=100, random_state=0)
        >>> fit = RecurrentQuantileFitter(n_bootstrap=0, random_state=0).fit(df)
        >>> list(fit.check_assumptions(advice=False).summary.index[:5])
        ['counts', 'follow-up', 'baseline shape', 'crossing', 'steady risk']
        """
        if df is not None and training_df is not None:
            raise TypeError("df and training_df are two names for one argument. Give only one.")
        model, df = self._model, training_df if df is None else df
        if df is not None:
            records, histories, _ = read_histories(model, df)
            given = pd.Series(histories.counts, records.covariates.index).reindex(
                model.subjects.ids
            )
            if (given != model.subjects.follow_up.counts).any():
                raise DataError(
                    "These are not the data that the model was fitted to. For new data, use score."
                )
        threshold, extra = check_alpha(p_value_threshold), run_extra_checks(self, [*CHECKS, MEAN])
        found = diagnose(model, threshold, self.n_jobs, show_progress, extra)
        if advice:
            print(describe(found, model))
        if show_plots:
            found.plot()
        return found
