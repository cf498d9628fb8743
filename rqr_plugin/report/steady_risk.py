"""What a failure of the check ``steady risk`` means, and what to do about it."""

from rqr_plugin.checks.dispersion import dispersion_range
from rqr_plugin.checks.spacing import range_to_cover
from rqr_plugin.checks.steady import BURSTS, DRIFT, REGULAR, agreed_dispersion, steadiness
from rqr_plugin.checks.washout import burst_length, dead_time
from rqr_plugin.model.cautions import ceiling_note
from rqr_plugin.model.fitted import Model

_FINDINGS = {
    BURSTS: "events come in bursts",
    REGULAR: "events are more evenly spaced than chance would have them",
    DRIFT: "subjects' risks drift, each its own way",
}
_CONSEQUENCES = {
    BURSTS: "The extra noise is taken for frailty, which spreads the intercept and can tilt "
    "slopes that are truly flat.",
    REGULAR: "The fit removes more noise than there is, which narrows the intercept and can tilt "
    "slopes that are truly flat.",
    DRIFT: "Drift tilts no slope: the curves describe risk averaged over each subject's follow-up, "
    "though a subject's past predicts its future less well than the model says. But long bursts "
    "look the same, and they do tilt slopes.",
}


def steady_risk_finding(model: Model) -> str:
    """One sentence on how the events depart from what the fit assumes, where the check fails."""
    if not model.law.is_poisson:
        return (
            f"The spacing of events does not agree with dispersion={model.law.dispersion:g}: "
            f"it suggests {_estimates(model)}."
        )
    found = steadiness(model)
    kinds = found.departures(0.01) or found.departures(0.05)
    findings = ", and ".join(_FINDINGS[kind] for kind in kinds)
    if model.study.ceiling is not None:
        findings = "the records put a ceiling on them"
    return f"A subject's events are not a Poisson process: {findings}."


def _estimates(model: Model) -> str:
    found = dispersion_range(model)
    assert found is not None
    scales = {"from neighbouring gaps": found.short, "from halves of follow-up": found.long}
    return " and ".join(
        f"{equation.estimate:.2g} {source}" for source, equation in scales.items() if equation
    )


def few_subjects_note(model: Model) -> str:
    """That the range of dispersions is wide for want of data; nothing if it is not."""
    found = dispersion_range(model)
    if found is None or not found.from_few_subjects:
        return ""
    return (
        f"The range of dispersions, {found}, is wide because few subjects have three events or "
        f"more ({found.subjects_with_three:g})."
    )


def _range_note(model: Model) -> str:
    """The range of dispersions, and which results hold across it."""
    found, held = dispersion_range(model), "."
    if range_to_cover(model) is not None:
        held = (
            ", and constancy_test and effect_changes hold across that range. The curves and their "
            "intervals do not: see plot(dispersion=True)."
        )
    elif not model.law.is_poisson:
        held = ". With the default dispersion, constancy_test and effect_changes hold across it."
    allowed = f"The data allow a dispersion from {found} (dispersion_range_){held}"
    return f"{allowed} {few_subjects_note(model)}".strip()


def steady_risk_warning(model: Model) -> str:
    """What a summary says if the check fails, and otherwise nothing. It needs no refit."""
    found = steadiness(model)
    if not found.fails:
        return ""
    finding = steady_risk_finding(model) if found.clear else 'The check "steady risk" is flagged.'
    return f"{finding} {_range_note(model)}"


def _remedies(kinds: list[str], model: Model) -> list[str]:
    """Only those that these data leave room for."""
    found = []
    if REGULAR in kinds and (gap := dead_time(model)) is not None:
        found.append(
            f"No event follows another within {gap:g}. If none can, give that gap to "
            "merge_episodes, which then merges no events but takes the time out of the rows."
        )
    if BURSTS in kinds and (gap := burst_length(model)) is not None:
        found.append(
            f"If a burst is one episode, fit episodes, from merge_episodes(df, gap={gap:g}): that "
            "is about how long the bursts last, but prefer your field's own washout."
        )
    if DRIFT not in kinds and (dispersion := agreed_dispersion(model)) is not None:
        found.append(f"For curves that allow for the spacing, fit with dispersion={dispersion:g}.")
    if DRIFT in kinds:
        found.append(
            "To narrow the range, account for the drift if you can: pass a measured state that "
            "changes as time_varying=, or groups with their own course as strata=. If rows run on "
            "past a death or a lapse, end them there, and mark it in terminal_col=."
        )
    elif BURSTS in kinds:
        found.append("If a measured state raises the rate for a time, pass it as time_varying=.")
    return found


def steady_risk_advice(model: Model, threshold: float) -> str:
    """Which way the data depart, what that does to the curves, and what to do."""
    found, ceiling = steadiness(model), model.study.ceiling
    kinds = found.departures(threshold)
    if not kinds:
        if model.law.is_poisson:
            return "No sign of bursts, of regular spacing, or of risks that drift."
        return f"The spacing of events agrees with dispersion={model.law.dispersion:g}."
    if ceiling is not None:
        said = [ceiling_note(ceiling), _range_note(model)]
    elif model.law.is_poisson:
        said = [f"{_FINDINGS[kind].capitalize()}. {_CONSEQUENCES[kind]}" for kind in kinds]
        said += [_range_note(model), *_remedies(kinds, model)]
    else:
        said = [steady_risk_finding(model), _range_note(model)]
        if (dispersion := agreed_dispersion(model)) is not None:
            said.append(f"Or fit with dispersion={dispersion:g}.")
    return " ".join(said) + " The departure is slight." * found.slight
