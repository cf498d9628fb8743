"""The quantile fitter's plots."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.exceptions import choose
from rqr_plugin.fitters.proportional_fitting import fit_subjects
from rqr_plugin.inference import intervals
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.plots import coefficients, curves
from rqr_plugin.report.tables import confidence

_OUTCOMES = {
    "risk_quantiles": "expected events by time {:.4g}",
    "cumulative_events": "expected events",
    "survival_function": "chance of no event yet",
}


class QuantilePlots:
    """Plots, each of which takes and returns matplotlib Axes."""

    _model: Model
    alpha: float
    coefficients_: pd.DataFrame
    baseline_mean_: pd.DataFrame
    confidence_bands: Callable[..., pd.DataFrame]

    def plot(
        self,
        columns: Any = None,
        ax: Any = None,
        *,
        band: str | None = "normal",
        naive: bool = False,
        proportional: bool = False,
        **line_options: Any,
    ) -> Any:
        """Draw each coefficient against the level, hatching what the data cannot inform.

        Parameters
        ----------
        columns : str or list of str, optional
            The coefficients to draw; by default all.
        ax : matplotlib Axes or a sequence of them, optional
            One for each coefficient, or a single one for them all. By default a new figure has
            one panel each.
        band : {"normal", "percentile", "simultaneous", None}, default "normal"
            As in ``confidence_bands``. A fit without a bootstrap has no band.
        naive : bool, default False
            Add the naive estimate.
        proportional : bool, default False
            Add the proportional intensity model's estimate.
        **line_options
            Passed to ``Axes.plot`` for the curves.

        Returns
        -------
        Axes, or numpy.ndarray of Axes if there are several panels
        """
        names = choose(
            list(self._model.names),
            self._model.names if columns is None else columns,
            "coefficient",
        )
        bands = (
            self.confidence_bands(band)
            if band is not None and len(self._model.reported_draws) > 1
            else None
        )
        others = {}
        if naive:
            model = self._model
            others["naive"] = pd.DataFrame(
                model.naive_curves()[model.reported], self._model.taus, self._model.names
            )
        if proportional:
            fixed = fit_subjects(self._model.subjects).coefficients[: len(self._model.names) - 1]
            slopes = np.tile(fixed, (len(self._model.taus), 1))
            others["proportional intensity"] = pd.DataFrame(
                slopes, self._model.taus, self._model.names[1:]
            )
        kind = "simultaneous band" if band == "simultaneous" else "pointwise interval"
        label = f"{confidence(self.alpha)} {kind}"
        return coefficients.plot_curves(
            self.coefficients_[names],
            bands,
            label,
            others,
            self._model.informative_range,
            ax,
            line_options,
        )

    def plot_baseline_mean(self, ax: Any = None) -> Any:
        """Draw the baseline mean with its pointwise percentile band.

        The band closes at ``horizon_``, where the mean is 1 by definition.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        draws, band = self._model.draws, None
        if len(draws) > 1:
            band = (
                draws.baselines[0].timeline.knots,
                *intervals.percentile(draws.means, self.alpha),
            )
        label = f"{confidence(self.alpha)} pointwise interval"
        return curves.plot_baseline(self.baseline_mean_.iloc[:, 0], band, label, ax)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        y: str = "risk_quantiles",
        ax: Any = None,
    ) -> Any:
        """Draw a prediction as some covariates vary and the others stay typical.

        Parameters
        ----------
        covariates : str or list of str
            Columns of the fitted data.
        values : array-like
            The values to draw; with several covariates, one row of values a curve.
        plot_baseline : bool, default True
            Also draw the typical subject: medians, and the commonest categories.
        y : {"risk_quantiles", "cumulative_events", "survival_function"}
            What to draw; by default risk against the level.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        choose(list(_OUTCOMES), [y], "outcome")
        design = self._model.subjects.design
        names = choose(list(design.table.columns), covariates, "covariate")
        rows = pd.DataFrame(
            list(values) if pd.api.types.is_list_like(values) else [values], dtype=object
        )
        if rows.shape[1] != len(names):
            raise ValueError(f"Each entry of values needs one value for each of {names}.")
        typical = design.typical(self._model.subjects.weights)
        varied = [dict(zip(names, row, strict=True)) for row in rows.to_numpy()]
        labels = [", ".join(f"{name} = {value}" for name, value in row.items()) for row in varied]
        table = pd.DataFrame(
            [typical | row for row in varied] + [typical], [*labels, "typical subject"]
        )
        predicted = getattr(self, f"predict_{y}")(table if plot_baseline else table.iloc[:-1])
        informed = self._model.informative_range
        return curves.plot_outcomes(
            predicted,
            _OUTCOMES[y].format(self._model.settings.horizon),
            plot_baseline,
            informed,
            ax,
        )
