"""What a failure of the check ``steady risk`` means, and what to do about it."""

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


def steady_risk_warning(model: Model) -> str:
    """A caution if the check fails clearly, and otherwise nothing. It needs no refit."""
    found = steadiness(model)
    if not found.clear:
        return ""
    kinds = found.departures(0.01)
    return (
        f"A subject's events are not a Poisson process: {', and '.join(FINDINGS[k] for k in kinds)}"
        f". {CONSEQUENCES[kinds[0]]} Before you say that an effect changes with risk, see "
        '"steady risk" in check_assumptions().'
    )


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
