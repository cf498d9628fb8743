"""The constancy test and the changes in effects as tables, with their cautions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rqr_plugin.checks.spacing import dispersions_to_cover, has_quantiles_to_compare
from rqr_plugin.checks.steady import steadiness
from rqr_plugin.inference.intervals import normal
from rqr_plugin.model.changes import Changes
from rqr_plugin.model.constancy import ConstancyTests
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.other_dispersions import frailty_p_at, shows_frailty_at
from rqr_plugin.report.steady_risk import few_subjects_note, steady_risk_finding
from rqr_plugin.report.tables import TestResult, wald_table

JOINT_ROW = "(joint)"


def constancy_result(
    tests: ConstancyTests, labels: Sequence[str], statistic: str, lower: float, upper: float
) -> TestResult:
    """The tests as lifelines' result, with the p-values at each dispersion beside it."""
    found, dispersions = tests.overall, list(tests.p_at)
    rows, across = [*labels, JOINT_ROW], len(dispersions) > 1
    return TestResult(
        found.p,
        found.statistic,
        rows,
        f"{statistic} constancy test",
        {"reject below": found.below, "reject above": found.above},
        pd.DataFrame(tests.p_at, rows).rename_axis(columns="dispersion"),
        null_hypothesis=f"the effect is constant for tau from {lower:g} to {upper:g}",
        reference=tests.reference,
        replicates=tests.replicates,
        dispersion=(dispersions[0], dispersions[-1]) if across else dispersions[0],
    )


def changes_table(changes: Changes, labels: Sequence[str], alpha: float) -> pd.DataFrame:
    """The fit's own estimates, with intervals and tests that hold at every dispersion."""
    estimates, errors, _ = changes
    lowers, uppers = normal(estimates, errors, alpha)
    with np.errstate(all="ignore"):
        z = estimates / errors
    # The z nearest to 0, which is 0 itself if the sign changes between two dispersions.
    nearest = np.clip(0.0, z.min(axis=0), z.max(axis=0))
    index, bounds = pd.Index(labels, name="covariate"), (lowers.min(axis=0), uppers.max(axis=0))
    return wald_table(estimates[0], errors[0], index, alpha, bounds=bounds, z=nearest)


def no_quantiles_note(model: Model) -> str:
    """What it means that the fit shows no frailty; nothing if it shows some."""
    if model.shows_frailty:
        return ""
    if has_quantiles_to_compare(model):
        lowest = dispersions_to_cover(model)[0]
        return (
            f"These data show no frailty if events are Poisson (p = {model.frailty[1]:.2g}), so "
            "any slope in this fit's curves is noise. But the events are evenly spaced, which "
            f"hides frailty: there is some at a dispersion of {lowest:g}. To see its quantiles, "
            f"fit with dispersion={lowest:g}."
        )
    return _no_frailty(model.frailty[1])


def _no_frailty(p: float, where: str = "") -> str:
    return (
        f"These data show no frailty{where} (p = {p:.2g}): subjects with the same covariates seem "
        "to have the same risk. So there are no quantiles to compare, and any tilt in the curves "
        "is noise. ProportionalIntensityFitter is enough."
    )


def spacing_cautions(model: Model, dispersions: Sequence[float], converged: bool) -> list[str]:
    """Reasons not to take at its word a result that holds across these dispersions."""
    own, notes = list(dispersions) == [model.settings.dispersion], []
    if own or len(dispersions) > 1:
        notes.append(no_quantiles_note(model))
    elif not shows_frailty_at(model, dispersions[0]):
        where = f" at a dispersion of {dispersions[0]:g}"
        notes.append(_no_frailty(frailty_p_at(model, dispersions[0]), where))
    if len(dispersions) > 1:
        notes.append(few_subjects_note(model))
    elif own and steadiness(model).clear:
        notes.append(
            f"{steady_risk_finding(model)} This result does not allow for that. With the default "
            "dispersion in both the fit and the test, it would."
        )
    if not converged:
        notes.append(
            "A fit behind this result did not converge, so it may be wrong. Look for a group with "
            "few events or a covariate with extreme values."
        )
    return [note for note in notes if note]
