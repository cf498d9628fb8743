"""The quantile fitter's report."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from rqr_plugin.exceptions import DataError, Notice, recording, without_ids
from rqr_plugin.fitters.proportional_fitting import fit_subjects, term_names
from rqr_plugin.inference.workers import one_blas_thread
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.negative_binomial import fit_negative_binomial
from rqr_plugin.report.answers import Answers, Withheld, answer_effects
from rqr_plugin.report.diagnostics import Diagnostics
from rqr_plugin.report.page.analysis import ANDERSEN_GILL, CHECKS, NEGATIVE_BINOMIAL, Analysis
from rqr_plugin.report.page.provenance import Provenance, versions
from rqr_plugin.report.page.ranges import QuantileRange
from rqr_plugin.report.page.rendering import render
from rqr_plugin.report.page.request import Request, read_request
from rqr_plugin.report.page.treatment import analyse_treatment
from rqr_plugin.report.tables import wald_table


class QuantileReport:
    """One page with the whole analysis."""

    _model: Model
    alpha: float
    n_jobs: int | None
    random_state: Any
    check_assumptions: Callable[..., Diagnostics]

    # Models saved in format 1 have none.
    _record: Provenance | None = None

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        lower: float | None = None,
        upper: float | None = None,
        treatment: Hashable | None = None,
        time: Any = None,
        labels: Mapping[Hashable, str] | None = None,
        time_unit: str | None = None,
    ) -> Path:
        """Write the analysis as one HTML page, to send to a colleague.

        It has the findings in plain sentences, beside those of the Andersen-Gill model and a
        negative binomial regression; then the data, the curves and tests, the checks, and the
        methods. It fetches nothing, and holds no subject's id or rows.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as ``"report.html"``. One that exists is replaced.
        lower, upper : float, optional
            The range of quantiles for every average and test. If only one is given, the other is
            as for ``average_effects``. Without either, the range is the part of 0.1 to 0.9 that
            lies in ``informative_range_``, and the page also gives the results for the whole.
        treatment : str, optional
            A covariate or stratum, with at most 10 values, to lead with. The page then begins
            with its arms, its rate ratios, the events that it prevents and its effect on survival.
        time : float, optional
            The time by which events are counted and survival is compared. By default it is one
            that half of the subjects reach, or a quarter if there is a terminal event.
        labels : dict, optional
            What to call columns, as in ``{"trt": "Treatment"}``. A key may also be a coefficient's
            name. Labels are shown as plain text.
        time_unit : str, optional
            The unit of the data's times, such as ``"days"``. It names them, and converts nothing.

        Returns
        -------
        pathlib.Path
            That file.

        Examples
        --------
        >>> import tempfile
        >>> from rqr_plugin import RecurrentQuantileFitter, simulate
        >>> trial = simulate("trial", 150, random_state=0)
        >>> fit = RecurrentQuantileFitter(n_bootstrap=10, random_state=0)
        >>> fit = fit.fit(trial, formula="therapy")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     page = fit.report(f"{folder}/trial.html", treatment="therapy", time_unit="weeks")
        ...     "Events prevented" in page.read_text(encoding="utf-8")
        True
        """
        request = read_request(self._model, lower, upper, treatment, time, labels, time_unit)
        return self._write_report(Path(path).expanduser(), request)

    def _keep_record(self, warned: list[Notice]) -> None:
        self._record = Provenance(
            warnings=[(each.text, each.left_out) for each in warned], versions=versions()
        )

    def _write_report(self, path: Path, request: Request, earlier: Sequence[Notice] = ()) -> Path:
        """``earlier`` has the warnings from before the fit, as from reading a file."""
        # A path that cannot be right should fail before the checks, not after them.
        if path.is_dir():
            raise IsADirectoryError(
                f"{path} is a folder. Name a file, as in {path / 'report.html'}."
            )
        if not path.parent.is_dir():
            raise FileNotFoundError(f"There is no folder {path.parent}. Make it first.")
        with recording() as warned:
            found = self._analyse(request)
        from_fit = [Notice(*each) for each in self._record["warnings"]] if self._record else []
        warned = [*earlier, *from_fit, *warned]
        fitted_with = self._record["versions"] if self._record else None
        page = render(found, warned, fitted_with, self.random_state)
        path.write_text(page, encoding="utf-8", errors="replace")
        return path

    def _analyse(self, request: Request) -> Analysis:
        model, alpha, arms = self._model, self.alpha, request.arms
        has_slopes, omitted = len(model.names) > 1, dict[str, str]()

        def attempt(part: str, compute: Callable[[], Any]) -> Any:
            try:
                return compute()
            except (DataError, ConvergenceError) as error:
                omitted[part] = without_ids(str(error))
                return None

        def answers(over: QuantileRange | None) -> Answers | Withheld | None:
            if over is None or not (has_slopes and over.wide):
                return None
            return answer_effects(model, over.lower, over.upper, alpha, self.n_jobs)

        treatment = (
            None if arms is None else analyse_treatment(model, request, arms, alpha, self.n_jobs)
        )
        with one_blas_thread():
            andersen_gill = attempt(ANDERSEN_GILL, lambda: _andersen_gill(model, alpha))
            negative_binomial = (
                attempt(NEGATIVE_BINOMIAL, lambda: fit_negative_binomial(model.subjects))
                if has_slopes
                else None
            )
        return Analysis(
            model,
            alpha,
            request,
            treatment,
            andersen_gill,
            negative_binomial,
            answers(request.ranges.reported),
            answers(request.ranges.default),
            attempt(CHECKS, lambda: self.check_assumptions(advice=False)),
            omitted,
        )


def _andersen_gill(model: Model, alpha: float) -> pd.DataFrame | None:
    """The proportional intensity model's summary, with robust errors."""
    if not (names := term_names(model.subjects)):
        return None
    if model.study.counts_at_visits:
        raise DataError("That model needs the times of events, and these are counts at visits.")
    fit = fit_subjects(model.subjects)
    errors = np.sqrt(np.diag(fit.robust_variance))
    return wald_table(fit.coefficients, errors, pd.Index(names), alpha)
