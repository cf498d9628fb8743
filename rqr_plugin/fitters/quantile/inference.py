"""The quantile fitter's intervals, average effects and tests."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.levels import averaging, between, default_range, interpolation
from rqr_plugin.exceptions import choose, warn
from rqr_plugin.fitters.proportional_fitting import fit_subjects
from rqr_plugin.inference import constancy, intervals
from rqr_plugin.inference.frailty import frailty_score
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.summary import informative_note, time_varying_table
from rqr_plugin.report.tables import TestResult, bounds_table, level_index, wald_table


class QuantileInference:
    """What follows from the bootstrap draws."""

    _model: Model
    alpha: float

    def _require_draws(self) -> Floats:
        if len(self._model.reported_draws) < 2:
            raise ValueError(
                "This needs bootstrap replicates, and the fit has none. Fit with n_bootstrap=200."
            )
        return self._model.reported_draws

    def _caution(self, lower: float, upper: float) -> None:
        informed = self._model.informative_range
        if informed is None or lower < informed[0] or upper > informed[1]:
            warn(
                f"This result uses tau from {lower:g} to {upper:g}. {informative_note(self._model)}"
            )

    def confidence_bands(
        self, kind: str = "simultaneous", lower: float | None = None, upper: float | None = None
    ) -> pd.DataFrame:
        """Return intervals for the curves over a range of levels.

        Parameters
        ----------
        kind : {"simultaneous", "normal", "percentile"}, default "simultaneous"
            A simultaneous band covers a covariate's whole curve over the range. The others
            cover one level at a time.
        lower, upper : float, optional
            The range: by default 0.1 to 0.9 for a simultaneous band, and else the whole grid.

        Returns
        -------
        pandas.DataFrame
            As ``confidence_intervals_``.
        """
        choose(["simultaneous", "normal", "percentile"], [kind], "kind of band")
        grid = self._model.taus
        if kind != "simultaneous":
            lower, upper = grid[0] if lower is None else lower, grid[-1] if upper is None else upper
        first, last = default_range(grid, lower, upper)
        taus = np.array([first]) if first == last else between(self._model.taus, first, last)
        rows = interpolation(self._model.taus, taus)
        curves, draws = rows @ self._model.reported_curves, rows @ self._require_draws()
        if kind == "normal":
            bounds = intervals.normal(curves, intervals.standard_errors(draws), self.alpha)
        elif kind == "percentile":
            bounds = intervals.percentile(draws, self.alpha)
        else:
            bounds = intervals.simultaneous(curves, draws, self.alpha)
        return bounds_table(*bounds, level_index(taus, self._model.names), self.alpha)

    def average_effects(
        self, lower: float | None = None, upper: float | None = None
    ) -> pd.DataFrame:
        """Average each curve over a range of levels, with Wald tests against 0.

        Parameters
        ----------
        lower, upper : float, optional
            The range: by default 0.1 to 0.9, as far as ``taus`` reach. Going outside
            ``informative_range_`` gives a warning.

        Returns
        -------
        pandas.DataFrame
            The columns of ``summary``, by covariate.
        """
        lower, upper = default_range(self._model.taus, lower, upper)
        weights = averaging(self._model.taus, lower, upper)
        self._caution(lower, upper)
        return wald_table(
            weights @ self._model.reported_curves,
            intervals.standard_errors(weights @ self._model.reported_draws),
            self._model.names,
            self.alpha,
        )

    def constancy_test(
        self, lower: float | None = None, upper: float | None = None, statistic: str = "half-range"
    ) -> TestResult:
        """Test that each slope, and all together, are the same at every level of a range.

        The joint test is a test of the shared-frailty model. For the intercept, see
        ``frailty_test``.

        Parameters
        ----------
        lower, upper : float, optional
            The range: by default 0.1 to 0.9, as far as ``taus`` reach. Going outside
            ``informative_range_`` gives a warning.
        statistic : {"half-range", "supremum"}, default "half-range"
            The paper's statistic is negative for a rising curve and cannot see a U shape.
            The supremum sees any shape.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            One row a slope, then ``(joint)``. Its ``summary`` also gives the rejection region
            at ``alpha``, as ``reject below`` and ``reject above``.
        """
        choose(["half-range", "supremum"], [statistic], "statistic")
        if len(self._model.names) == 1:
            raise ValueError(
                "The model has no slopes to test. For the intercept, use frailty_test."
            )
        lower, upper = default_range(self._model.taus, lower, upper)
        given = (
            self._model.taus,
            self._model.reported_curves[:, 1:],
            self._require_draws()[..., 1:],
            lower,
            upper,
        )
        between(self._model.taus, lower, upper)
        if statistic == "half-range":
            found = constancy.half_range(*given, self._model.subjects.weights.sum(), self.alpha)
        else:
            found = constancy.supremum(*given, self.alpha)
        self._caution(lower, upper)
        return TestResult(
            found.p,
            found.statistic,
            [*self._model.names[1:], "(joint)"],
            f"{statistic} constancy test",
            {"reject below": found.below, "reject above": found.above},
            null_hypothesis=f"the effect is constant for tau from {lower:g} to {upper:g}",
            replicates=len(self._model.reported_draws),
        )

    def frailty_test(self) -> TestResult:
        """Test that subjects with the same covariates have the same risk.

        This is a test of the Andersen-Gill model, by the score for overdispersion. It needs no
        bootstrap.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        statistic, p = frailty_score(self._model.subjects)
        return TestResult(
            p, statistic, ["frailty"], "score test for frailty", null_hypothesis="no frailty"
        )

    def compare_with_proportional(
        self, lower: float | None = None, upper: float | None = None
    ) -> pd.DataFrame:
        """Put the average effects beside the proportional intensity model's estimates.

        Parameters
        ----------
        lower, upper : float, optional
            As for ``average_effects``.

        Returns
        -------
        pandas.DataFrame
            One row a slope, then any time-varying covariates. Under ``average effect`` are
            ``coef``, ``se(coef)`` and ``p``. Under ``proportional intensity`` are the same with
            robust errors, and ``model se``, which assumes no frailty.
        """
        fit, shown = fit_subjects(self._model.subjects), ["coef", "se(coef)", "p"]
        names = pd.Index(
            [*self._model.names[1:], *self._model.subjects.varying_names], name="covariate"
        )
        robust = wald_table(
            fit.coefficients, np.sqrt(np.diag(fit.robust_variance)), names, self.alpha
        )
        ours = [
            self.average_effects(lower, upper).iloc[1:],
            time_varying_table(self._model, self.alpha),
        ]
        sides = {
            "average effect": pd.concat(ours[: 1 + bool(len(ours[1]))])[shown],
            "proportional intensity": robust[shown].assign(
                **{"model se": np.sqrt(np.diag(fit.model_variance))}
            ),
        }
        return pd.concat(sides, axis=1)
