"""What a failure of the check ``steady risk`` means, and what to do about it."""

from rqr_plugin.checks.dispersion import dispersion_range
from rqr_plugin.checks.spacing import range_to_cover
from rqr_plugin.checks.steady import BURSTS, DRIFT, REGULAR, Steadiness, steadiness, washout
from rqr_plugin.model.fitted import Model

FINDINGS = {
    BURSTS: "events come in bursts",
    REGULAR: "events are more evenly spaced than chance would have them",
    DRIFT: "subjects' risks drift, each its own way",
}
CONSEQUENCES = {
    BURSTS: "The extra noise is taken for frailty, which spreads the intercept and can tilt "
    "slopes that are truly flat.",
    REGULAR: "The fit removes more noise than there is, which narrows the intercept and can tilt "
    "slopes that are truly flat.",
    DRIFT: "The curves then describe risk averaged over each subject's follow-up, and a "
    "subject's own past predicts its future less well than the model says.",
}


def steady_risk_finding(model: Model) -> str:
    """One sentence on how the events depart from what the fit assumes, where the check fails."""
    found = steadiness(model)
    if not model.law.is_poisson:
        return (
            f"The spacing of events does not agree with dispersion={model.law.dispersion:g}: "
            f"it suggests {_estimates(model)}."
        )
    kinds = found.departures(0.01) or found.departures(0.05)
    findings = ", and ".join(FINDINGS[kind] for kind in kinds)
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
    return (
        f"The data allow a dispersion from {dispersion_range(model)} (dispersion_range_), and "
        "constancy_test and effect_changes hold across that range. The curves and their intervals "
        "do not: see plot(dispersion=True)."
    )


def steady_risk_warning(model: Model) -> str:
    """What a summary says if the check fails, and otherwise nothing. It needs no refit."""
    found = steadiness(model)
    if not found.fails:
        return ""
    said = [steady_risk_finding(model) if found.clear else 'The check "steady risk" is flagged.']
    if range_to_cover(model) is not None:
        said += [_range_note(model), few_subjects_note(model)]
    else:
        said.append(f"The data allow a dispersion from {dispersion_range(model)}.")
    return " ".join(filter(None, said))


def _remedy(kind: str, model: Model) -> str:
    follow_up = model.subjects.follow_up
    if kind == REGULAR:
        return (
            "If a subject cannot have an event for some time after one, take that time out of its "
            "rows, as merge_episodes(df, gap=) does. No argument mends other regularity: report "
            "ProportionalIntensityFitter's effects, which do not assume Poisson events."
        )
    if kind == DRIFT:
        return (
            "Pass a measured state that changes as time_varying=, or groups with their own course "
            "as strata=. If subjects die or lapse at a known time, end their rows there, and mark "
            "it in terminal_col=."
        )
    raised = "If an event raises the rate for longer, pass that state as time_varying=."
    if follow_up.event_since is not None:
        return f"Count episodes, and not single events, between visits. {raised}"
    gap = float(f"{washout(model):.2g}")
    return (
        f"Fit episodes, from merge_episodes(df, gap={gap:g}): that is about how long the bursts "
        f"last, but prefer your field's own washout. {raised}"
    )


def steady_risk_advice(found: Steadiness, model: Model, threshold: float) -> str:
    """Which way the data depart, what that does to the curves, and what to do."""
    kinds = found.departures(threshold)
    if not kinds:
        return "No sign of bursts, of regular spacing, or of risks that drift."
    words = [
        f"{FINDINGS[kind].capitalize()}. {CONSEQUENCES[kind]} {_remedy(kind, model)}"
        for kind in kinds
    ]
    return " Also: ".join(words) + " The departure is slight." * found.slight
