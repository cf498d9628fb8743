"""The quantile fitter's report."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceError

from rqr_plugin.estimation.comparators.mean_function import mean_function
from rqr_plugin.exceptions import DataError, Notice, recording, without_ids
from rqr_plugin.fitters.proportional_fitting import fit_subjects, term_names
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.diagnostics import Diagnostics
from rqr_plugin.report.mean_cautions import mean_cautions
from rqr_plugin.report.page.analysis import Analysis, QuantileRange, reported_span
from rqr_plugin.report.page.provenance import Provenance, versions
from rqr_plugin.report.page.rendering import render
from rqr_plugin.report.tables import TestResult, wald_table


class QuantileReport:
    """One page with the whole analysis."""

    _model: Model
    alpha: float
    random_state: Any
    confidence_intervals_: pd.DataFrame
    confidence_bands: Callable[..., pd.DataFrame]
    constancy_test: Callable[..., TestResult]
    check_assumptions: Callable[..., Diagnostics]

    # Models saved in format 1 have none.
    _record: Provenance | None = None

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the analysis as one HTML page, to send to a colleague.

        It has the findings in plain sentences, the data, the fit's warnings, the curves, average
        effects and tests, the checks, and a paragraph of methods. It fetches nothing, and holds no
        subject's id or rows. Averages and tests are over the part of 0.1 to 0.9 that lies in
        ``informative_range_``. It runs ``check_assumptions``, which takes most of the time.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as ``"report.html"``. One that exists is replaced.

        Returns
        -------
        pathlib.Path
            That file.
        """
        return self._write_report(Path(path).expanduser())

    def _keep_record(self, warned: list[Notice]) -> None:
        self._record = Provenance(
            warnings=[(each.text, each.left_out) for each in warned], versions=versions()
        )

    def _write_report(
        self,
        path: Path,
        lower: float | None = None,
        upper: float | None = None,
        earlier: Sequence[Notice] = (),
    ) -> Path:
        """``earlier`` has the warnings from before the fit, as from reading a file."""
        span = reported_span(self._model, lower, upper)
        # A path that cannot be right should fail before the checks, not after them.
        if path.is_dir():
            raise IsADirectoryError(
                f"{path} is a folder. Name a file, as in {path / 'report.html'}."
            )
        if not path.parent.is_dir():
            raise FileNotFoundError(f"There is no folder {path.parent}. Make it first.")
        with recording() as warned:
            found = self._analyse(span)
        from_fit = [Notice(*each) for each in self._record["warnings"]] if self._record else []
        warned = [*earlier, *from_fit, *warned]
        fitted_with = self._record["versions"] if self._record else None
        page = render(found, warned, fitted_with, self.random_state)
        path.write_text(page, encoding="utf-8", errors="replace")
        return path

    def _analyse(self, span: QuantileRange | None) -> Analysis:
        model, subjects = self._model, self._model.subjects
        omitted: dict[str, str] = {}

        def attempt(part: str, compute: Callable[[], Any]) -> Any:
            try:
                return compute()
            except (DataError, ConvergenceError) as error:
                omitted[part] = without_ids(str(error))
                return None

        comparable = span is not None and span.wide and model.shows_frailty
        constancy = bands = None
        if not comparable:
            omitted["constancy"] = (
                "It needs a range of quantiles that the data can inform."
                if model.shows_frailty
                else "With no sign of frailty there are no quantiles to compare."
            )
        elif span is not None:
            if len(model.names) > 1:
                constancy = attempt("constancy", lambda: self.constancy_test(*span))
            if len(model.draws) > 1:
                bands = self.confidence_bands("simultaneous", *span)
        mean = mean_function(subjects.follow_up, subjects.weights, subjects.clusters)
        return Analysis(
            model,
            self.alpha,
            span,
            mean,
            mean_cautions(subjects, mean),
            self.confidence_intervals_ if len(model.draws) > 1 else None,
            bands,
            attempt("proportional", lambda: _proportional(model, self.alpha)),
            constancy,
            attempt("checks", lambda: self.check_assumptions(advice=False)),
            omitted,
        )


def _proportional(model: Model, alpha: float) -> pd.DataFrame | None:
    """The proportional intensity model's summary, with robust errors."""
    if not (names := term_names(model.subjects)):
        return None
    if model.subjects.follow_up.event_since is not None:
        raise DataError("That model needs the times of events, and these are counts at visits.")
    fit = fit_subjects(model.subjects)
    errors = np.sqrt(np.diag(fit.robust_variance))
    return wald_table(fit.coefficients, errors, pd.Index(names), alpha)
