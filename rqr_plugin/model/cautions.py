"""What a user must be told about the data before a fit, and about the fit after it."""

import numpy as np
from lifelines.exceptions import ConvergenceWarning

from rqr_plugin.arrays import Bools
from rqr_plugin.data.design.identifiability import groups
from rqr_plugin.data.design.matrix import Design
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.exceptions import DataError, counted, listed, subjects_named, warn
from rqr_plugin.model.estimability import share_left_by_time
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.study_design import Ceiling

# Below this share of a covariate's variance, the baseline's pieces decide much of its effect.
_NEARLY_ABSORBED = 0.05
# With smaller strata, their baselines take 4% or more of the spread of risk.
_LEAST_STRATUM = 25

_SOME_VALUES = "at some values of the covariates"


def check_varying_covariates(subjects: Subjects) -> None:
    """Refuse a time-varying covariate that the baseline absorbs, and warn if it nearly does."""
    shares, names = share_left_by_time(subjects), np.array(subjects.varying_names)
    if not np.any(shares < _NEARLY_ABSORBED):
        return
    absorbed = shares < 1e-8
    named = listed(
        map(repr, names[absorbed if absorbed.any() else shares < _NEARLY_ABSORBED].tolist())
    )
    where, remedy = (
        "",
        "Leave it out of time_varying, or add subjects in whom it changes at other times.",
    )
    if subjects.schema.strata:
        where = f" in a stratum of {listed(map(repr, subjects.schema.strata))}"
        remedy = (
            "If it changes at different times in different strata, as in a stepped wedge, put "
            "their column in the formula and not in strata. Otherwise leave it out of time_varying."
        )
    if absorbed.any():
        raise DataError(
            f"The effect of {named} cannot be told from the baseline: given the other covariates, "
            f"it is the same for all the subjects at risk at any one time{where}. {remedy}"
        )
    warn(
        f"The effect of {named} can hardly be told from the baseline: given the other covariates, "
        f"it is nearly the same for all the subjects at risk at any one time{where}. Its estimate "
        f"depends on how finely the baseline is cut, and may be far off. {remedy}"
    )


def warn_of_uneven_weights(subjects: Subjects) -> None:
    """Say so if a few sampling weights carry the fit."""
    if not subjects.has_sampling_weights:
        return
    weights, n = subjects.weights, len(subjects.weights)
    heaviest = np.argsort(-weights)[: max(1, n // 100)]
    share = weights[heaviest].sum() / weights.sum()
    if weights.sum() < n / 4 or share > max(0.15, 5 * len(heaviest) / n):
        warn(
            f"A few of the weights in column {subjects.schema.weights_col!r} carry the fit. The "
            f"heaviest ({subjects_named(subjects.ids[heaviest])}) hold {share:.0%} of the total, "
            f"and the {n:,} subjects are worth about {weights.sum():,.0f} of equal weight, so "
            "intervals may be too narrow. Stabilise or truncate the weights, or keep to subjects "
            "who could have been in either group."
        )


def ceiling_note(ceiling: Ceiling) -> str:
    """What it means that subjects are near a limit on their events."""
    return (
        f"The data hold at most {counted(ceiling.most, 'event')} a subject in each time step of "
        f"{ceiling.step:g}, and subjects are near that ceiling: a typical event's subject uses "
        f"{ceiling.share:.0%} of it. The model has no ceiling, so rate ratios shrink towards 1 at "
        "the upper quantiles, and predictions can exceed what is possible. If you can, count "
        "single events, or the onsets of episodes."
    )


def warn_of_weaknesses(model: Model) -> None:
    """Tell the user whatever went less than well in a point fit."""
    subjects = model.subjects
    if not model.exposure.all():
        fact = "Subjects whose follow-up covers no event time have no exposure, and are left out"
        idle = subjects.ids[model.exposure == 0]
        warn(
            f"{fact}: {subjects_named(idle)}.", left_out=f"{fact}: {counted(len(idle), 'subject')}."
        )
    if not model.converged:
        warn(
            f"The {model.settings.method!r} method did not converge in {model.n_iter} iterations, "
            'so the curves may be wrong. Raise fit_options={"max_iter": ...}, or look for a group '
            "with few events or a covariate with extreme values.",
            ConvergenceWarning,
        )
    _warn_of_small_numbers(subjects)
    _warn_of_unbounded_effects(model)
    warn_of_uneven_weights(subjects)
    if model.study.ceiling is not None:
        warn(ceiling_note(model.study.ceiling))


def _warn_of_small_numbers(subjects: Subjects) -> None:
    n, p = subjects.weights.sum(), len(subjects.design.names)
    if n < max(50, 10 * p):
        warn(
            f"There are only {n:.0f} subjects for {p} coefficient curves. Expect the curves to be "
            "noisy and the intervals rough, above all at the outer quantiles."
        )
    deaths = subjects.copies @ subjects.follow_up.died
    if 0 < deaths < 5 * (p - 1):
        warn(
            f"There are only {deaths:g} terminal events for {p - 1} effects on their hazard. "
            "Expect terminal_summary and predict_alive to be rough."
        )
    strata = subjects.follow_up.n_strata
    if strata >= 5 and n < _LEAST_STRATUM * (strata - 1):
        warn(
            f"The {strata:,} strata of {listed(map(repr, subjects.schema.strata))} have only "
            f"{n / strata:.2g} subjects each, on average. So small a stratum's baseline takes up "
            "part of its subjects' risks, which narrows the spread of risk and exaggerates any "
            f"link to death. Merge them into strata of {2 * _LEAST_STRATUM} subjects or more, or "
            "leave out strata and name that column in cluster_col."
        )


def _groups_within(designs: tuple[Design, ...], rows: Bools) -> list[str]:
    """The categories that have no row but these."""
    return [name for design in designs for name, own in groups(design).items() if rows[own].all()]


def _warn_of_unbounded_effects(model: Model) -> None:
    subjects, fixed = model.subjects, (model.subjects.design,)
    terms = np.array([*subjects.design.names, *subjects.varying_names])
    found, follow_up = model.without_events, subjects.follow_up
    if found.rows.any():
        everyone = np.bincount(follow_up.window_subject, ~found.rows, follow_up.n) == 0
        states = _groups_within(subjects.varying, found.rows)
        # Reading the data has already named any category of subjects that has no events.
        if states or not _groups_within(fixed, everyone):
            whose = subjects.ids[np.unique(follow_up.window_subject[found.rows])]
            where = f"while {listed(states, 20)}" if states else _SOME_VALUES
            affected = listed(terms[1:][found.affects()[1:]].tolist(), 20)
            warn(
                f"There are no events {where} ({subjects_named(whose)}), so the size of the effect "
                f"of {affected} is arbitrary, and it has no interval or p-value. "
                "Merge those values with others or, if no event can happen "
                "there, leave those rows out.",
                ConvergenceWarning,
            )
    if model.terminal is not None and (found := model.without_deaths).rows.any():
        named = _groups_within(fixed, found.rows)
        where = f"in the group with {listed(named, 20)}" if named else _SOME_VALUES
        warn(
            f"There are no terminal events {where} "
            f"({subjects_named(subjects.ids[found.rows])}), so the size of the effect of "
            f"{listed(model.names[1:][found.affects()[1:]], 20)} on their hazard is arbitrary, and "
            "it has no interval or p-value. To estimate it, merge that group with another.",
            ConvergenceWarning,
        )
