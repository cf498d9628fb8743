"""What a failure of the check ``steady risk`` means, and what to do about it."""

from rqr_plugin.checks.steady import BURSTS, DRIFT, REGULAR, steadiness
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
