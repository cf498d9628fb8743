"""Plain words for what each check found, and the argument that mends each fault."""

from collections.abc import Hashable

import numpy as np

from rqr_plugin.checks.counts import CROSSING
from rqr_plugin.checks.leaving import allows_for_terminal_events
from rqr_plugin.checks.results import COUNTS, CROSSED, FOLLOW_UP, SHAPE, STEADY, CheckResults
from rqr_plugin.checks.steady import DRIFT
from rqr_plugin.data.design.matrix import Design
from rqr_plugin.model.cautions import ceiling_note
from rqr_plugin.model.choices import LEAST_DEATHS
from rqr_plugin.model.fitted import Model
from rqr_plugin.plugins.registry import JOINT
from rqr_plugin.report.steady_risk import steady_risk_advice

_MOST_STRATA = 10
_TOTALS = "This cannot be tested with totals alone: it needs the times of events."


def advise(found: CheckResults, model: Model, threshold: float) -> dict[str, str]:
    """A paragraph for each check. None names a subject."""
    flagged = {check: p <= threshold for check, (_, p) in found.tests.items()}
    words = {
        COUNTS: _counts(found, model, flagged),
        FOLLOW_UP: _follow_up(found, model, flagged[FOLLOW_UP]),
        SHAPE: _shape(found, model, flagged[SHAPE]),
        CROSSED: _crossing(found, model, flagged[CROSSED]),
        STEADY: steady_risk_advice(model, threshold),
    }
    drifts = DRIFT in found.steady.departures(threshold) and model.study.ceiling is None
    if flagged[SHAPE] and drifts:
        words[STEADY] += f' The fault under "{SHAPE}" looks like drift, so see to it first.'
    for check, (_, p) in found.tests.items():
        if np.isnan(p):
            words[check] = _why_untested(check, model)
    return words


def _why_untested(check: str, model: Model) -> str:
    if check in (COUNTS, CROSSED):
        return "This cannot be tested: the fits to simulated counts failed."
    if check == FOLLOW_UP:
        if model.study.events_end_follow_up:
            return (
                "There is nothing to compare: few subjects, if any, leave early other than at an "
                "event. The fit takes that event to have ended follow-up. If they were in fact "
                "followed for longer, the curves are biased: add a row for that time."
            )
        return "There is nothing to compare: few subjects, if any, leave before the others."
    if check == SHAPE and len(model.names) == 1:
        return "There is nothing to compare: the model has no covariates."
    if model.subjects.follow_up.all_events_final:
        return _TOTALS
    if check == STEADY:
        return "This cannot be tested: too few subjects have a second event."
    return "There is nothing to compare: each group has its own baseline, or too few events."


def _counts(found: CheckResults, model: Model, flagged: dict[str, bool]) -> str:
    counts, notes = found.counts, ""
    if counts.common_exposure:
        notes += (
            " Events change these subjects' exposure, so their counts are taken over a common one "
            "and completed from the model where it was not reached. That weakens this check."
        )
    if counts.sample:
        notes += f" It was tested on a random sample of {counts.sample:,} subjects."
    if not flagged[COUNTS]:
        return f"Observed counts agree with those predicted.{notes}"
    if model.study.ceiling is not None:
        return (
            "Observed counts differ from those predicted: see the rootogram. "
            f"{ceiling_note(model.study.ceiling)}{notes}"
        )
    if model.subjects.varying and model.settings.baseline != JOINT:
        notes += (
            " Time-varying covariates that depend on risk itself also cause this. Their effects "
            "are then still right, but the curves are somewhat biased."
        )
    causes = " and ".join(f'"{check}"' for check in (CROSSED, STEADY) if flagged[check])
    return (
        "Observed counts differ from those predicted: see the rootogram. "
        + (f"The fault under {causes} can cause that, so see to it first. " if causes else "")
        + "If events were recorded only up to some number, drop the rows after that event, so that "
        'follow-up ends there, and fit with baseline="joint". No argument mends counts that were '
        f"rounded or guessed.{notes}"
    )


def _follow_up(found: CheckResults, model: Model, flagged: bool) -> str:
    besides, unlinked = "", model.settings.unlinked
    if allows_for_terminal_events(model):
        besides = " The terminal event is in the model, and is not counted as leaving."
    elif model.terminal is not None:
        why = (
            f"its link to risk is held at 0 ({unlinked})" if unlinked else "this method ignores it"
        )
        besides = f" The terminal event counts as leaving, because {why}."
    if not flagged:
        return (
            f"No sign that length of follow-up is related to risk, given the covariates.{besides}"
        )
    sooner = found.leaving.z < 0
    finding = (
        f"Subjects at higher risk are followed for {'less' if sooner else 'more'} time, given the "
        f"covariates, so the curves may be biased.{besides}"
    )
    if model.settings.method == "naive":
        return f"{finding} The naive method allows for no exit that depends on risk: use another."
    ended = model.study.events_end_follow_up
    if ended and sooner and model.settings.baseline != JOINT:
        return f'{finding} Events end follow-up here: fit with baseline="joint".'
    said = [finding]
    if ended and not sooner:
        said.append("If the time after each subject's last event is missing, add a row for it.")
    said += [
        _declaring_exits(found, model),
        "If a covariate explains who leaves, add it to formula=.",
    ]
    return " ".join(said)


def _declaring_exits(found: CheckResults, model: Model) -> str:
    """How to declare the exits as terminal events, unless their link could not be estimated."""
    if not allows_for_terminal_events(model):
        if found.leaving.leavers < LEAST_DEATHS:
            return (
                f"Only {found.leaving.leavers:g} subjects leave early, too few for the model to "
                "allow for: fit without them too, to see how much they matter."
            )
        died = model.subjects.copies @ model.subjects.follow_up.died
        if not model.shows_frailty or (model.settings.unlinked and died >= LEAST_DEATHS):
            return "The counts show too little frailty for the model to allow for that."
    if model.terminal is None:
        return (
            "To allow for that, mark the rows that end in death, or in drop-out that depends on "
            "risk, in a column, and pass it as terminal_col=."
        )
    return (
        "To allow for that, mark the other exits that depend on risk in column "
        f"{model.subjects.schema.terminal_col!r} too, and list their codes in terminal_coding=."
    )


def _grouping_column(design: Design, term: str) -> Hashable | None:
    """The column behind a coefficient, if it has few enough values to stratify by."""
    for name, column in design.table.items():
        own = term == str(name) or term.startswith((f"{name}[", f"C({name})", f"C({name},"))
        if own and ":" not in term.replace(str(name), "") and column.nunique() <= _MOST_STRATA:
            return name
    return None


def _shape(found: CheckResults, model: Model, flagged: bool) -> str:
    if not flagged:
        return "No sign that the timing of events differs between groups."
    z, schema = found.shape[0], model.subjects.schema
    worst = int(np.nanargmax(np.abs(z)))
    term = model.names[1 + worst]
    when = "later" if z[worst] > 0 else "earlier"
    finding = (
        f"The timing of events depends on {term}: they come {when} at its higher values. So its "
        "effect changes over time, and the curves can be biased."
    )
    if (column := _grouping_column(model.subjects.design, term)) is not None:
        strata = [*schema.strata, column] if schema.strata else column
        return (
            f"{finding} Fit with strata={strata!r} and keep it in the formula: its coefficient "
            "then compares the events expected by the horizon."
        )
    return (
        f"{finding} Split the rows at a time, add a column that is 0 before it and {term} after "
        "it, and pass that as time_varying=. Or cut it into a few groups, and pass them as strata=."
    )


def _crossing(found: CheckResults, model: Model, flagged: bool) -> str:
    share = (
        f"Fitted quantiles cross, by more than {CROSSING} in log risk, "
        f"for {found.counts.crossing_share:.1%} of subjects"
    )
    if not flagged:
        return f"{share}: no more than chance would give. Predictions sort them."
    if model.study.ceiling is not None:
        return f"{share}, more than chance would give. The ceiling on events can cause that."
    return (
        f"{share}, and they cross more than chance would give. Some effect is not linear at every "
        'quantile. In formula=, give a continuous covariate a spline, as in "bs(x, df=4)", or add '
        "a transform or an interaction."
    )
