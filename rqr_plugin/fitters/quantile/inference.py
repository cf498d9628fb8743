"""The quantile fitter's intervals, average effects and tests."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.levels import CENTRAL, averaging, between, default_range, interpolation
from rqr_plugin.exceptions import choose, listed, warn
from rqr_plugin.fitters.proportional_fitting import fit_subjects
from rqr_plugin.inference import constancy, intervals
from rqr_plugin.model.constancy import (
    NULL_DRAWS,
    REFERENCES,
    bootstrap_is_sound,
    by_bootstrap,
    by_null,
)
from rqr_plugin.model.contrasts import Contrasts, term_columns
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.summary import (
    constancy_cautions,
    informative_note,
    no_frailty_note,
    time_varying_table,
)
from rqr_plugin.report.tables import TestResult, bounds_table, level_index, wald_table


class QuantileInference:
    """What follows from the bootstrap draws."""

    _model: Model
    alpha: float
    n_jobs: int | None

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
        self,
        kind: str = "simultaneous",
        lower: float | None = None,
        upper: float | None = None,
        *,
        contrast: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Return intervals for the curves over a range of levels.

        Parameters
        ----------
        kind : {"simultaneous", "normal", "percentile"}, default "simultaneous"
            A simultaneous band covers a covariate's whole curve over the range. The others
            cover one level at a time.
        lower, upper : float, optional
            The range: by default 0.1 to 0.9 for a simultaneous band, and else the whole grid. A
            simultaneous band over more than that runs narrow, and gives a warning.
        contrast : str or list of str, optional
            Combinations of the curves, written as for ``contrast``, in place of the curves.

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
        combine = Contrasts.of(contrast, list(self._model.names))
        curves = combine(rows @ self._model.reported_curves)
        draws = combine(rows @ self._require_draws())
        if kind == "normal":
            bounds = intervals.normal(curves, intervals.standard_errors(draws), self.alpha)
        elif kind == "percentile":
            bounds = intervals.percentile(draws, self.alpha)
        else:
            bounds = intervals.simultaneous(curves, draws, self.alpha)
            if not self._model.shows_frailty:
                warn(f"The bands may be too narrow. {no_frailty_note(self._model)}")
            elif first < CENTRAL[0] or last > CENTRAL[1]:
                warn(
                    "The bands may be too narrow, above all the intercept's: estimates at the "
                    f"outer levels are skewed. Keep within tau from {CENTRAL[0]} to {CENTRAL[1]}."
                )
        return bounds_table(*bounds, level_index(taus, pd.Index(combine.labels)), self.alpha)

    def average_effects(
        self,
        lower: float | None = None,
        upper: float | None = None,
        *,
        contrast: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Average each curve over a range of levels, with Wald tests against 0.

        Parameters
        ----------
        lower, upper : float, optional
            The range: by default 0.1 to 0.9, as far as ``taus`` reach. Going outside
            ``informative_range_`` gives a warning.
        contrast : str or list of str, optional
            Combinations of the curves, written as for ``contrast``, in place of the curves.

        Returns
        -------
        pandas.DataFrame
            The columns of ``summary``, by covariate.
        """
        lower, upper = default_range(self._model.taus, lower, upper)
        weights = averaging(self._model.taus, lower, upper)
        combine = Contrasts.of(contrast, list(self._model.names))
        self._caution(lower, upper)
        return wald_table(
            combine(weights @ self._model.reported_curves),
            intervals.standard_errors(combine(weights @ self._model.reported_draws)),
            pd.Index(combine.labels, name="covariate"),
            self.alpha,
        )

    def contrast(self, expression: str) -> pd.DataFrame:
        """Combine curves, for example to compare two arms of which neither is the reference.

        ``plot``, ``confidence_bands``, ``average_effects`` and ``constancy_test`` take the same
        expression as ``contrast=``.

        Parameters
        ----------
        expression : str
            Sums and multiples of the coefficients' names, such as ``"arm[T.b] - arm[T.c]"``.

        Returns
        -------
        pandas.DataFrame
            The columns of ``summary``, by ``tau``.
        """
        model, combine = self._model, Contrasts.of([expression], list(self._model.names))
        errors = intervals.standard_errors(combine(model.reported_draws))
        index = pd.Index(model.taus, name="tau")
        return wald_table(combine(model.reported_curves)[:, 0], errors[:, 0], index, self.alpha)

    def wald_test(
        self, term: str, lower: float | None = None, upper: float | None = None
    ) -> TestResult:
        """Test that a whole factor or spline has no effect, on average over a range of levels.

        Parameters
        ----------
        term : str
            A term of the formula, such as ``"arm"``, ``"bs(age, df=4)"`` or ``"arm:sex"``; the
            variable in one, such as ``"age"``; or a time-varying covariate.
        lower, upper : float, optional
            As for ``average_effects``.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            One row. ``degrees_of_freedom`` is the number of coefficients tested.
        """
        model = self._model
        names = [*model.names, *model.subjects.varying_names]
        columns = term_columns(term, names)
        lower, upper = default_range(model.taus, lower, upper)
        weights = averaging(model.taus, lower, upper)
        estimate = np.append(weights @ model.reported_curves, model.baseline.effects)
        effects = [baseline.effects for baseline in model.draws.baselines]
        draws = np.hstack([weights @ self._require_draws(), effects])
        if len(draws) <= len(columns):
            raise ValueError(
                f"{len(draws)} replicates cannot test {len(columns)} coefficients. "
                "Raise n_bootstrap."
            )
        if min(columns) < len(model.names):
            self._caution(lower, upper)
        statistic, p, _, freedom = intervals.wald(estimate[columns], draws[:, columns], self.alpha)
        return TestResult(
            p,
            statistic,
            [term],
            "Wald test",
            null_hypothesis=f"no effect, on average for tau from {lower:g} to {upper:g}",
            coefficients=listed([names[j] for j in columns], 20),
            degrees_of_freedom=freedom,
            replicates=len(draws),
        )

    def constancy_test(
        self,
        lower: float | None = None,
        upper: float | None = None,
        statistic: str = "half-range",
        *,
        reference: str = "auto",
        contrast: str | Sequence[str] | None = None,
    ) -> TestResult:
        """Test that each slope, and all together, are the same at every level of a range.

        The joint test is a test of the shared-frailty model. For the intercept, see
        ``frailty_test``. Where that finds no frailty there are no quantiles to compare: this
        warns, and p is 1 unless the bootstrap was asked for.

        Parameters
        ----------
        lower, upper : float, optional
            The range: by default 0.1 to 0.9, as far as ``taus`` reach. Going outside
            ``informative_range_`` gives a warning.
        statistic : {"half-range", "supremum"}, default "half-range"
            The paper's statistic is negative for a rising curve and cannot see a U shape.
            The supremum sees any shape.
        reference : {"auto", "null", "bootstrap"}, default "auto"
            ``"null"`` is a score test: it fits the model with the slope held flat, and takes the
            statistic of the first step away from that fit. ``"bootstrap"``, the paper's, takes
            it of the fitted curve, and rejects too often with few events a subject. ``"auto"``
            is the bootstrap only on data as rich as the paper's.
        contrast : str or list of str, optional
            Test these combinations of slopes, written as for ``contrast``.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            One row a slope, then ``(joint)``. Its ``summary`` also gives the rejection region
            at ``alpha``, as ``reject below`` and ``reject above``. ``reference`` and
            ``replicates`` say what the statistic was read against.
        """
        choose(["half-range", "supremum"], [statistic], "statistic")
        choose(REFERENCES, [reference], "reference")
        model = self._model
        if len(model.names) == 1:
            raise ValueError(
                "The model has no slopes to test. For the intercept, use frailty_test."
            )
        labels, matrix, _ = Contrasts.of(contrast, list(model.names))
        if contrast is None:
            labels, matrix = labels[1:], matrix[1:]
        elif matrix[:, 0].any():
            raise ValueError(
                "With any frailty the intercept changes with the level. Leave it out of the "
                "contrast, or use frailty_test."
            )
        lower, upper = default_range(model.taus, lower, upper)
        averaging(model.taus, lower, upper)  # refuses a range that the curves do not span
        given: dict[str, Any] = {"lower": lower, "upper": upper, "alpha": self.alpha}
        measure = (
            partial(constancy.half_range, n=model.subjects.weights.sum(), **given)
            if statistic == "half-range"
            else partial(constancy.supremum, **given)
        )

        frail = model.shows_frailty
        if reference == "auto":
            reference = "bootstrap" if frail and bootstrap_is_sound(model) else "null"
        if reference == "bootstrap":
            draws, found = len(self._require_draws()), by_bootstrap(model, measure, matrix)
        elif frail:
            draws, found = NULL_DRAWS, by_null(model, measure, matrix, self.n_jobs)
        else:
            draws, found = 0, constancy.nothing_to_test(len(matrix))

        if frail:
            self._caution(lower, upper)
        for message in constancy_cautions(model, reference):
            warn(message)
        return TestResult(
            found.p,
            found.statistic,
            [*labels, "(joint)"],
            f"{statistic} constancy test",
            {"reject below": found.below, "reject above": found.above},
            null_hypothesis=f"the effect is constant for tau from {lower:g} to {upper:g}",
            reference=reference,
            replicates=draws,
        )

    def frailty_test(self) -> TestResult:
        """Test that subjects with the same covariates have the same risk.

        This is a test of the Andersen-Gill model, by the score for overdispersion. It needs no
        bootstrap.

        Returns
        -------
        lifelines.statistics.StatisticalResult
        """
        statistic, p = self._model.frailty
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
