"""Fit the Andersen-Gill model to checked data, and explain what it could not estimate."""

from typing import Any

import numpy as np
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from rqr_plugin.data.strata import stratum_names
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.andersen_gill import ProportionalFit, fit_proportional
from rqr_plugin.exceptions import DataError, listed, warn
from rqr_plugin.model.mean_curve import independent_units


def term_names(subjects: Subjects) -> list[str]:
    """The names of the coefficients."""
    return [*subjects.design.names[1:], *subjects.varying_names]


def fit_subjects(subjects: Subjects, **options: Any) -> ProportionalFit:
    """Fit checked data, and say so if the fit does not converge.

    The terms are the design's after its intercept, then the time-varying ones. Those that the
    strata absorb are NaN.
    """
    names = term_names(subjects)
    if subjects.follow_up.only_totals:
        raise DataError(
            f"Column {subjects.schema.event_col!r} has only each subject's total, at the end of "
            "its follow-up, and the proportional intensity model needs the times of events. "
            "Give those, or fit a Poisson regression with follow-up as the exposure."
        )
    if subjects.follow_up.event_since is not None:
        warn(
            f"Column {subjects.schema.event_col!r} counts events between visits whose times differ "
            "among subjects. The proportional intensity model cannot be right on such data: it "
            "places each count at its visit, which biases the effect of anything related to the "
            "visit times. Use RecurrentQuantileFitter, which spreads the counts."
        )
    try:
        fit = fit_proportional(
            subjects.follow_up,
            subjects.design.X,
            subjects.weights,
            independent_units(subjects),
            copies=subjects.copies,
            **options,
        )
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            f"The effects of {listed(names, 20)} cannot all be estimated: among the subjects at "
            "risk at any one time, some covariate is constant or collinear. Leave it out."
        ) from None
    if fit.infinite.any():
        warn(infinite_note(subjects, fit), ConvergenceWarning)
    elif not fit.converged:
        spreads = [*subjects.design.X[:, 1:].var(axis=0), *subjects.follow_up.window_z.var(axis=0)]
        least_certain = names[np.nanargmax(np.diag(fit.model_variance) * spreads)]
        warn(
            f"The proportional intensity model did not converge in {fit.n_iter} iterations. The "
            f"coefficient of {least_certain!r} may be infinite: look for a group with no events.",
            ConvergenceWarning,
        )
    return fit


def infinite_note(subjects: Subjects, fit: ProportionalFit) -> str:
    """Name the coefficients that have no finite estimate."""
    names = [name for name, off in zip(term_names(subjects), fit.infinite, strict=True) if off]
    return (
        f"In the proportional intensity model, the coefficient of {listed(map(repr, names), 20)} "
        "may be infinite, so it has no standard error or p-value. Look for a group, or a category "
        "of a time-varying covariate, with no events. Merge it with another or leave it out."
    )


def strata_notes(subjects: Subjects, fit: ProportionalFit) -> list[str]:
    """Name the strata that have no events, and the terms that the strata absorb."""
    follow_up, notes = subjects.follow_up, []
    empty = np.bincount(follow_up.strata, follow_up.counts) == 0
    if empty.any():
        names = listed(map(repr, stratum_names(subjects.strata[empty])))
        notes.append(
            f"There are no events in the {'stratum' if empty.sum() == 1 else 'strata'} {names}. "
            f"The {subjects.copies @ empty[follow_up.strata]:,.0f} subjects there add nothing to "
            "the estimates. To use them, merge strata."
        )
    absorbed = [
        n for n, b in zip(term_names(subjects), fit.coefficients, strict=True) if np.isnan(b)
    ]
    if absorbed:
        notes.append(
            f"The strata absorb {listed(map(repr, absorbed), 20)}: each stratum has a baseline of "
            "its own, which leaves no rate ratio to estimate, so the result is NaN. The other "
            "terms are as they would be without it. Leave it out of the formula, or of strata."
        )
    return notes
