"""The quantile fitter's plots."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.dispersion import dispersion_range
from rqr_plugin.exceptions import choose, warn
from rqr_plugin.fitters.proportional_fitting import fit_subjects
from rqr_plugin.inference import intervals
from rqr_plugin.model.contrasts import Contrasts
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.fitting import at_dispersion
from rqr_plugin.prediction.intervals import risk_quantile_bounds
from rqr_plugin.prediction.profiles import read_covariates, read_profiles, typical_subject
from rqr_plugin.prediction.time_range import TimeRange
from rqr_plugin.report.plots import coefficients, curves
from rqr_plugin.report.steady_risk import few_subjects_note
from rqr_plugin.report.tables import confidence

_OUTCOMES = {
    "risk_quantiles": "expected events by time {:.4g}",
    "cumulative_events": "expected events",
    "survival_function": "chance of no event yet",
}


def _at_range_ends(model: Model) -> dict[str, Floats]:
    """The curves at the ends of the range of dispersions, by their labels in a legend."""
    allowed, found = dispersion_range(model), {}
    if allowed is None:
        raise ValueError(
            "These data have totals alone, which say nothing of how events are spaced, so there "
            "is no range of dispersions to draw. Leave out dispersion=True."
        )
    if note := few_subjects_note(model):
        warn(note)
    for end in sorted({allowed.lowest, allowed.highest} - {model.settings.dispersion}):
        if (refitted := at_dispersion(model, end)).converged:
            found[f"dispersion {end:.3g}"] = refitted.reported_curves
        else:
            warn(
                f"The fit at a dispersion of {end:.3g} did not converge, so it is not drawn. Raise "
                'fit_options={"max_iter": ...}.',
                ConvergenceWarning,
            )
    return found


class QuantilePlots:
    """Plots, each of which takes and returns matplotlib Axes."""

    _model: Model
    alpha: float
    baseline_mean_: pd.DataFrame
    confidence_bands: Callable[..., pd.DataFrame]
    predict_risk_quantiles: Callable[..., pd.DataFrame]
    prediction_intervals: Callable[..., pd.DataFrame]

    def plot(
        self,
        columns: Any = None,
        ax: Any = None,
        *,
        band: str | None = "normal",
        naive: bool = False,
        proportional: bool = False,
        contrast: str | Sequence[str] | None = None,
        dispersion: bool = False,
        **line_options: Any,
    ) -> Any:
        """Draw each coefficient against the quantile of risk, hatching what the data cannot inform.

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
        contrast : str or list of str, optional
            Draw these combinations of the curves, written as for ``contrast``, in their place.
        dispersion : bool, default False
            Add the curves fitted at each end of ``dispersion_range_``. A slope that rises or
            falls in all of them does so however the events are spaced.
        **line_options
            Passed to ``Axes.plot`` for the curves.

        Returns
        -------
        Axes, or numpy.ndarray of Axes if there are several panels

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=10).fit(simulate(n=200, random_state=0))
        >>> fitter.plot(["x1", "x2"], dispersion=True).shape
        (2,)
        """
        model = self._model
        if contrast is not None and columns is not None:
            raise ValueError("Give columns or contrast, not both. A contrast may be one name.")
        combine = Contrasts.of(contrast, list(model.names))

        def table(values: Floats) -> pd.DataFrame:
            return pd.DataFrame(combine(values), pd.Index(model.taus, name="tau"), combine.labels)

        names = combine.labels
        names = names if columns is None else choose(names, columns, "coefficient")
        bands = (
            self.confidence_bands(band, contrast=contrast)
            if band is not None and len(model.reported_draws) > 1
            else None
        )
        others = {}
        if naive:
            others["naive"] = table(model.naive_curves()[model.reported])
        if proportional:
            # That model has no intercept, and no coefficient for a term that the strata absorb.
            fixed = np.append(np.nan, fit_subjects(model.subjects).coefficients)[: len(model.names)]
            known = ~combine.matrix[:, np.isnan(fixed)].any(axis=1)
            flat = table(np.tile(np.nan_to_num(fixed), (len(model.taus), 1)))
            others["proportional intensity"] = flat.loc[:, known]
        if dispersion:
            others |= {label: table(values) for label, values in _at_range_ends(model).items()}
        kind = "simultaneous band" if band == "simultaneous" else "pointwise interval"
        return coefficients.plot_curves(
            table(model.reported_curves)[names],
            bands,
            f"{confidence(self.alpha)} {kind}",
            others,
            model.informative_range,
            ax,
            line_options,
        )

    def plot_baseline_mean(self, ax: Any = None) -> Any:
        """Draw the baseline mean of each stratum, with its pointwise percentile band.

        The band closes at ``horizon_``, where the mean is 1 by definition, unless the strata are
        outside the formula. Each stratum is drawn over its own follow-up.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=10).fit(simulate(n=200, random_state=0))
        >>> ax = fitter.plot_baseline_mean()
        """
        draws, span, means, bands = self._model.draws, TimeRange.of_model(self._model), {}, []
        for stratum, (name, mean) in enumerate(self.baseline_mean_.items()):
            first, last = span.first[stratum], span.last[stratum]
            times = np.union1d(mean.loc[first:last].index, [first, last])
            means[str(name)] = pd.Series(self._model.baseline.mean_at(times, stratum), times)
            if len(draws) > 1:
                timeline = draws.baselines[0].timeline
                own = timeline.own(stratum)
                low, high = intervals.percentile(draws.means[:, own], self.alpha)
                bands.append((timeline.knots[own].clip(first, last), low, high))
        label = f"{confidence(self.alpha)} pointwise interval"
        return curves.plot_baseline(means, bands, label, self._model.baseline.timeline.linear, ax)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Any,
        values: Any,
        plot_baseline: bool = True,
        y: str = "risk_quantiles",
        ax: Any = None,
        *,
        ci_show: bool = False,
    ) -> Any:
        """Draw a prediction as some covariates vary and the others stay typical.

        Parameters
        ----------
        covariates : str or list of str
            Columns of the fitted data. Against time, they may be strata or time-varying
            covariates, which are then held at each value throughout.
        values : array-like
            The values to draw; with several covariates, one row of values a curve.
        plot_baseline : bool, default True
            Also draw the typical subject: medians, and the commonest categories.
        y : {"risk_quantiles", "cumulative_events", "survival_function"}
            What to draw; by default risk against its quantile.
        ax : matplotlib Axes, optional
            Where to draw.
        ci_show : bool, default False
            Shade each curve's pointwise confidence interval, as from ``prediction_intervals``.
            The typical subject's is left out. A fit without a bootstrap has none.

        Returns
        -------
        Axes

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> fitter = RecurrentQuantileFitter(n_bootstrap=10).fit(simulate(n=200, random_state=0))
        >>> ax = fitter.plot_partial_effects_on_outcome("x2", [0, 1], ci_show=True)
        """
        choose(list(_OUTCOMES), [y], "outcome")
        model, over_time = self._model, y != "risk_quantiles"
        typical = typical_subject(model.subjects)
        names = choose(list(typical), covariates, "covariate")
        if not over_time and (idle := [n for n in names if n not in model.subjects.design.table]):
            raise ValueError(
                f"Column {idle[0]!r} is not in the formula, so it changes the rate but not the "
                'quantiles of risk. Draw it with y="cumulative_events".'
            )
        rows = pd.DataFrame(
            list(values) if pd.api.types.is_list_like(values) else [values], dtype=object
        )
        if rows.shape[1] != len(names):
            raise ValueError(f"Each entry of values needs one value for each of {names}.")
        varied = [dict(zip(names, row, strict=True)) for row in rows.to_numpy()]
        labels = [", ".join(f"{name} = {value}" for name, value in row.items()) for row in varied]
        table = pd.DataFrame(
            [typical | row for row in varied] + [typical], [*labels, "typical subject"]
        ).iloc[: None if plot_baseline else -1]

        label, span = _OUTCOMES[y].format(model.settings.horizon), TimeRange.of_model(model)
        if model.study.events_open_gaps and y != "survival_function":
            label += ", if always at risk"
        bounds, ci_show = None, ci_show and len(model.draws) > 1
        if over_time:
            since = span.late_start(read_profiles(model.subjects, table).paths.strata)
            if ci_show:
                found = self.prediction_intervals(table, y=y, since=since)
                values, *bounds = found.to_numpy().T.reshape(3, -1, len(table))
                predicted = pd.DataFrame(values, found.index.unique("time"), table.index)
            else:
                predicted = getattr(self, f"predict_{y}")(table, since=since)
        else:
            since, predicted = span.origin, self.predict_risk_quantiles(table)
            if ci_show:
                X = read_covariates(model.subjects, table)[1]
                bounds = list(risk_quantile_bounds(model, X, self.alpha))
        return curves.plot_outcomes(
            predicted,
            bounds,
            f"{confidence(self.alpha)} pointwise intervals",
            label if since is None else f"{label}, from time {since:.4g}",
            plot_baseline,
            model.informative_range,
            model.baseline.timeline.linear,
            ax,
        )
