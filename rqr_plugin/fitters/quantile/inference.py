"""The quantile fitter's intervals, average effects and tests."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.dispersion import dispersion_range
from rqr_plugin.checks.spacing import dispersions_to_cover
from rqr_plugin.estimation.quantiles import (
    CENTRAL,
    averaging,
    between,
    default_range,
    interpolation,
)
from rqr_plugin.exceptions import choose, listed, warn
from rqr_plugin.fitters.proportional_fitting import fit_subjects
from rqr_plugin.inference import constancy, intervals
from rqr_plugin.model.changes import slope_changes
from rqr_plugin.model.choices import choose_dispersion
from rqr_plugin.model.constancy import BOOTSTRAP, REFERENCES, constancy_tests
from rqr_plugin.model.contrasts import Contrasts, term_columns
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.settings import check_dispersion
from rqr_plugin.report.constancy import (
    changes_table,
    constancy_result,
    no_quantiles_note,
    spacing_cautions,
)
from rqr_plugin.report.steady_risk import few_subjects_note
from rqr_plugin.report.summary import informative_note, time_varying_table
from rqr_plugin.report.tables import TestResult, bounds_table, quantile_index, wald_table


class QuantileInference:
    """What follows from the bootstrap draws."""

    _model: Model
    alpha: float
    n_jobs: int | None

    def _require_draws(self) -> Floats:
        if len(self._model.draws) < 2:
            raise ValueError(
                "This needs bootstrap replicates, and the fit has none. Fit with n_bootstrap=200."
            )
        return self._model.draws.curves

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
        """Return intervals for the curves over a range of quantiles.

        Parameters
        ----------
        kind : {"simultaneous", "normal", "percentile"}, default "simultaneous"
            A simultaneous band covers a covariate's whole curve over the range. The others
            cover one quantile at a time.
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
        reported, grid = self._model.taus, self._model.settings.grid
        if kind != "simultaneous":
            lower = reported[0] if lower is None else lower
            upper = reported[-1] if upper is None else upper
        first, last = default_range(reported, lower, upper)
        # A band holds the curve on the whole fitted grid, although only `taus` are shown.
        fitted, taus = (
            np.array([first]) if first == last else between(each, first, last)
            for each in (grid, reported)
        )
        rows = interpolation(grid, fitted)
        combine = Contrasts.of(contrast, list(self._model.names))
        curves = combine(rows @ self._model.curves)
        draws = combine(rows @ self._require_draws())
        draws[..., self._model.unbounded(combine.matrix)] = np.nan
        if kind == "normal":
            bounds = intervals.normal(curves, intervals.standard_errors(draws), self.alpha)
        elif kind == "percentile":
            bounds = intervals.percentile(draws, self.alpha)
        else:
            bounds = intervals.simultaneous(curves, draws, self.alpha)
            if not self._model.shows_frailty:
                warn(f"The bands may be too narrow. {no_quantiles_note(self._model)}")
            elif first < CENTRAL[0] or last > CENTRAL[1]:
                warn(
                    "The bands may be too narrow, above all the intercept's: estimates at the "
                    f"outer quantiles are skewed. Keep to tau from {CENTRAL[0]} to {CENTRAL[1]}."
                )
        shown, index = fitted.searchsorted(taus), quantile_index(taus, pd.Index(combine.labels))
        return bounds_table(bounds[0][shown], bounds[1][shown], index, self.alpha)

    def average_effects(
        self,
        lower: float | None = None,
        upper: float | None = None,
        *,
        contrast: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Average each curve over a range of quantiles, with Wald tests against 0.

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
        weights = averaging(self._model.settings.grid, lower, upper)
        combine = Contrasts.of(contrast, list(self._model.names))
        self._caution(lower, upper)
        errors = intervals.standard_errors(combine(weights @ self._model.draws.curves))
        errors[self._model.unbounded(combine.matrix)] = np.nan
        return wald_table(
            combine(weights @ self._model.curves),
            errors,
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
        errors[:, model.unbounded(combine.matrix)] = np.nan
        index = pd.Index(model.taus, name="tau")
        return wald_table(combine(model.reported_curves)[:, 0], errors[:, 0], index, self.alpha)

    def wald_test(
        self, term: str, lower: float | None = None, upper: float | None = None
    ) -> TestResult:
        """Test that a whole factor or spline has no effect, on average over a range of quantiles.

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
        weights = averaging(model.settings.grid, lower, upper)
        estimate = np.append(weights @ model.curves, model.baseline.effects)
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
        if model.without_events.affects(np.eye(len(names))[columns]).any():
            statistic = p = np.nan
            warn(
                f"The term {term!r} cannot be tested: there are no events at some of its values. "
                "Merge those with others."
            )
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

    @property
    def dispersion_range_(self) -> tuple[float, float] | None:
        """The lowest and highest dispersion that the spacing of events allows, including 1.

        It is None with totals alone. Where few subjects have three events it is wide, and warns.
        """
        found = dispersion_range(self._model)
        if note := few_subjects_note(self._model):
            warn(note)
        return None if found is None else (found.lowest, found.highest)

    def _slopes(self, contrast: str | Sequence[str] | None) -> tuple[list[str], Floats]:
        """The labels and the matrix of the contrasts, which by default are the slopes."""
        names = list(self._model.names)
        if len(names) == 1:
            raise ValueError(
                "The model has no slopes to test. For the intercept, use frailty_test."
            )
        labels, matrix, _ = Contrasts.of(contrast, names)
        if contrast is None:
            return labels[1:], matrix[1:]
        if matrix[:, 0].any():
            raise ValueError(
                "With any frailty the intercept changes with the quantile. Leave it out of the "
                "contrast, or use frailty_test."
            )
        return labels, matrix

    def _range(self, lower: float | None, upper: float | None) -> tuple[float, float]:
        """A range of quantiles, which is refused if it is empty or the curves do not span it."""
        lower, upper = default_range(self._model.taus, lower, upper)
        averaging(self._model.settings.grid, lower, upper)
        return lower, upper

    def constancy_test(
        self,
        lower: float | None = None,
        upper: float | None = None,
        statistic: str = "half-range",
        *,
        reference: str = "auto",
        contrast: str | Sequence[str] | None = None,
        dispersion: float | str = "auto",
    ) -> TestResult:
        """Test that each slope, and all together, are the same at every quantile of a range.

        The joint test is a test of the shared-frailty model. For the intercept, see
        ``frailty_test``. At a dispersion that leaves no frailty there are no quantiles to
        compare, and p is 1 unless the bootstrap was asked for.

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
            is the bootstrap only on Poisson data as rich as the paper's.
        contrast : str or list of str, optional
            Test these combinations of slopes, written as for ``contrast``.
        dispersion : "auto" or float, default "auto"
            If the check ``steady risk`` fails and the fit's own dispersion is 1, ``"auto"``
            rejects only if the test would at every dispersion in ``dispersion_range_``.
            Otherwise it is the fit's own. A number tests at that dispersion alone.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            One row a slope, then ``(joint)``. Its ``summary`` also gives the rejection region
            at ``alpha``, as ``reject below`` and ``reject above``. ``reference`` and
            ``replicates`` say what the statistic was read against, and ``dispersion`` is the
            number used or the ends of the range. Across a range, each row is the test where it
            is weakest, and ``p_by_dispersion``, which is printed too, has its p-value at each end
            and at 1.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> fit = RecurrentQuantileFitter(n_bootstrap=0).fit(simulate(n=200, random_state=0))
        >>> list(fit.constancy_test().summary.index)
        ['x1', 'x2', '(joint)']
        """
        choose(["half-range", "supremum"], [statistic], "statistic")
        choose(REFERENCES, [reference], "reference")
        model, (labels, matrix) = self._model, self._slopes(contrast)
        lower, upper = self._range(lower, upper)
        if isinstance(dispersion, str) and dispersion == "auto":
            dispersions = dispersions_to_cover(model)
        else:
            check_dispersion(dispersion)
            dispersions = [choose_dispersion(model.subjects, float(dispersion))]
        if reference == BOOTSTRAP:
            self._require_draws()
        given: dict[str, Any] = {"lower": lower, "upper": upper, "alpha": self.alpha}
        measure = (
            partial(constancy.half_range, n=model.subjects.weights.sum(), **given)
            if statistic == "half-range"
            else partial(constancy.supremum, **given)
        )
        tests = constancy_tests(model, measure, matrix, dispersions, reference, self.n_jobs)
        if model.shows_frailty:
            self._caution(lower, upper)
        for message in spacing_cautions(model, dispersions, tests.converged):
            warn(message)
        return constancy_result(tests, labels, statistic, lower, upper)

    def effect_changes(
        self,
        lower: float | None = None,
        upper: float | None = None,
        *,
        contrast: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Estimate how much each slope changes from one quantile of risk to another.

        The interval says how large a change the data exclude. To decide whether there is any
        change, use ``constancy_test``, which holds its size better with few events a subject.

        Parameters
        ----------
        lower, upper : float, optional
            The two quantiles: by default 0.1 and 0.9, as far as ``taus`` reach. Going outside
            ``informative_range_`` gives a warning.
        contrast : str or list of str, optional
            Combinations of the slopes, written as for ``contrast``, in place of the slopes.

        Returns
        -------
        pandas.DataFrame
            The columns of ``summary``, by covariate. ``coef`` is the slope at ``upper`` less that
            at ``lower``, so ``exp(coef)`` is a ratio of rate ratios. It and ``se(coef)`` are the
            fit's own. Where ``constancy_test`` holds across ``dispersion_range_``, the interval
            spans those at each dispersion, and ``z`` and ``p`` are the least significant.

        Examples
        --------
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> df = simulate(n=200, random_state=0)
        >>> fit = RecurrentQuantileFitter(n_bootstrap=20, random_state=0).fit(df)
        >>> list(fit.effect_changes(0.2, 0.8).index)
        ['x1', 'x2']
        """
        model, (labels, matrix) = self._model, self._slopes(contrast)
        lower, upper = self._range(lower, upper)
        dispersions = dispersions_to_cover(model)
        changes = slope_changes(model, matrix, lower, upper, dispersions, self.n_jobs)
        self._caution(lower, upper)
        for message in spacing_cautions(model, dispersions, changes.converged):
            warn(message)
        return changes_table(changes, labels, self.alpha)

    def frailty_test(self) -> TestResult:
        """Test that subjects with the same covariates have the same risk.

        This is a test of the Andersen-Gill model, by the score for overdispersion. It allows
        for the fit's ``dispersion``, and needs no bootstrap.

        Returns
        -------
        lifelines.statistics.StatisticalResult
            One row, with the standardised score and its one-sided p-value.
        """
        model = self._model
        if not model.law.is_poisson and model.study.events_interrupt_follow_up:
            lean = "frailty that is not there" if model.law.dispersion < 1 else "too little frailty"
            warn(
                "Events end or interrupt follow-up here. With a dispersion, this test is then only "
                f"approximate, and tends to find {lean}. Look at the intercept's curve too."
            )
        statistic, p = model.frailty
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
            robust errors, and ``model se``, which assumes no frailty and is NaN under
            unequal sampling weights.
        """
        subjects = self._model.subjects
        fit, shown = fit_subjects(subjects), ["coef", "se(coef)", "p"]
        names = pd.Index([*self._model.names[1:], *subjects.varying_names], name="covariate")
        robust = wald_table(
            fit.coefficients, np.sqrt(np.diag(fit.robust_variance)), names, self.alpha
        )
        ours = [
            self.average_effects(lower, upper).iloc[1:],
            time_varying_table(self._model, self.alpha),
        ]
        # The model's own errors take each weight for so many subjects, which only a frequency is.
        frequencies = np.allclose(subjects.weights, subjects.copies)
        model_errors = np.sqrt(np.diag(fit.model_variance)) if frequencies else np.nan
        sides = {
            "average effect": pd.concat(ours[: 1 + bool(len(ours[1]))])[shown],
            "proportional intensity": robust[shown].assign(**{"model se": model_errors}),
        }
        return pd.concat(sides, axis=1)
