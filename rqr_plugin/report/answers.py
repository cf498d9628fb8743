"""Whether each effect changes with risk: one of three answers, as facts for a report to word."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.dispersion import DispersionRange
from rqr_plugin.checks.spacing import dispersions_to_cover, has_quantiles_to_compare, range_to_cover
from rqr_plugin.checks.steady import steadiness
from rqr_plugin.inference.constancy import half_range
from rqr_plugin.model.changes import slope_changes
from rqr_plugin.model.constancy import AUTO, constancy_tests
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.constancy import changes_table, constancy_result
from rqr_plugin.report.tables import TestResult


class Answer(Enum):
    """Whether an effect changes with risk."""

    CHANGES = auto()  # however the events are spaced
    NO_EVIDENCE = auto()
    SPACING_COULD_EXPLAIN = auto()  # it seems to change in the fit, but not at every dispersion


class Withheld(Enum):
    """Why there is no answer."""

    NO_FRAILTY = auto()  # at any dispersion that the data allow: no quantiles to compare
    ONLY_TOTALS = auto()  # no timing to judge by
    FEW_REPEATS = auto()  # too few subjects have a second event: no timing to judge by either


@dataclass(frozen=True)
class Answers:
    """The answers for a range of quantiles."""

    overall: Answer  # whether any effect changes
    by_effect: dict[str, Answer]  # an effect that no events bound has no evidence, and NaN below
    adjusted_p: pd.Series  # across the range of dispersions, with Holm's adjustment
    test: TestResult  # as `constancy_test` gives it
    changes: pd.DataFrame  # as `effect_changes` gives it; NaN intervals without replicates
    dispersions: DispersionRange | None  # None where the fit's own dispersion was enough
    converged: bool  # every fit behind these


def holm(p: pd.Series) -> pd.Series:
    """P-values adjusted for looking at them all. Those that are NaN stay so."""
    rising = p.dropna().sort_values()
    return (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1).reindex(p.index)


def answer_effects(
    model: Model, lower: float, upper: float, alpha: float, n_jobs: int | None
) -> Answers | Withheld:
    """Answer for each slope of a model that has some, between two quantiles. It gives no warning.

    An effect is said to change only if the joint test rejects, and its own after Holm's adjustment.
    """
    if not has_quantiles_to_compare(model):
        return Withheld.NO_FRAILTY
    if model.subjects.follow_up.all_events_final:
        return Withheld.ONLY_TOTALS
    if np.isnan((steady := steadiness(model)).overall[1]):
        return Withheld.FEW_REPEATS

    names, slopes = list(model.names[1:]), np.eye(len(model.names))[1:]
    dispersions, n = dispersions_to_cover(model), model.subjects.weights.sum()
    statistic = partial(half_range, lower=lower, upper=upper, n=n, alpha=alpha)
    tests = constancy_tests(model, statistic, slopes, dispersions, AUTO, n_jobs)
    changes = slope_changes(model, slopes, lower, upper, dispersions, n_jobs)

    def rejects(p: Floats) -> list[bool]:
        # With one slope the joint test only repeats that slope's.
        joint = bool(p[-1 if len(names) > 1 else 0] <= alpha)
        return [*(joint & (holm(pd.Series(p[:-1])) <= alpha)), joint]

    # If the spacing contradicts a dispersion that the user chose, no test here allows for it.
    allowed_for = len(dispersions) > 1 or not steady.fails
    *each, overall = (
        Answer.CHANGES
        if everywhere and allowed_for
        else Answer.SPACING_COULD_EXPLAIN
        if in_the_fit
        else Answer.NO_EVIDENCE
        for everywhere, in_the_fit in zip(
            rejects(tests.overall.p), rejects(tests.p_at[model.settings.dispersion]), strict=True
        )
    )
    return Answers(
        overall,
        dict(zip(names, each, strict=True)),
        holm(pd.Series(tests.overall.p[:-1], names)),
        constancy_result(tests, names, "half-range", lower, upper),
        changes_table(changes, names, alpha),
        range_to_cover(model),
        tests.converged and changes.converged,
    )
