"""Set the standard analyses beside an effect, and say where they disagree with it and why."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import ANDERSEN_GILL, NEGATIVE_BINOMIAL, Analysis
from rqr_plugin.report.page.findings.topic import sentences
from rqr_plugin.report.page.phrases import capitalised, joined

IN_A_SENTENCE = {ANDERSEN_GILL: "Andersen–Gill", NEGATIVE_BINOMIAL: "the negative binomial"}

# Estimates are close if they are within this many of the larger of their standard errors.
_CLOSE = 0.5


def beside(found: Analysis, term: str, but: str | None = None) -> str:
    """Such as 'Andersen–Gill gives 0.86 (0.73 to 1.01), and …', for all `but` one."""
    parts = [
        f"{IN_A_SENTENCE[name]} gives {phrases.ratio(row, found.alpha).in_words()}"
        for name, row in found.standard_for(term).items()
        if name != but
    ]
    return capitalised(", and ".join(parts)) + "." * bool(parts)


def disagreement(found: Analysis, term: str, ours: pd.Series) -> str:
    """How the standard analyses disagree with our row of a summary, and why; or else nothing.

    Two analyses disagree if only one finds a clear difference, or if either estimate is outside
    the other's interval.
    """
    alpha, others = found.alpha, found.standard_for(term)
    gaps = {name: abs(row["coef"] - ours["coef"]) for name, row in others.items()}
    errors = {name: np.array([row["se(coef)"], ours["se(coef)"]]) for name, row in others.items()}
    in_verdict = [
        name
        for name, row in others.items()
        if not np.isnan(ours["p"]) and (row["p"] <= alpha) != (ours["p"] <= alpha)
    ]
    in_size = [
        name
        for name in others
        if name not in in_verdict and gaps[name] > ndtri(1 - alpha / 2) * np.nanmin(errors[name])
    ]
    if not (differing := in_verdict + in_size):
        return ""
    how = []
    if in_verdict:
        verdict = "no clear difference" if ours["p"] <= alpha else "a clear difference"
        how.append(f"{_named(in_verdict)} find{'s' * (len(in_verdict) == 1)} {verdict}")
    if in_size:
        how.append(f"{_named(in_size)} give{'s' * (len(in_size) == 1)} a ratio of another size")
    opening = f"The analyses disagree: {', and '.join(how)}."
    apart = {
        name: others[name] for name in differing if gaps[name] > _CLOSE * np.nanmax(errors[name])
    }
    if not apart:
        return sentences(
            opening,
            "The estimates are close, and their intervals end on either side of 1, so the "
            "evidence is borderline.",
        )
    first, *more = _reasons(found, term, ours["coef"], apart)
    return sentences(opening, f"The likely reason is that {first}", *(f"Also, {r}" for r in more))


def _named(analyses: list[str]) -> str:
    return joined([IN_A_SENTENCE[name] for name in analyses])


def _reasons(found: Analysis, term: str, ours: float, others: dict[str, pd.Series]) -> list[str]:
    """What the standard analyses do otherwise, of the things that these data are sensitive to."""
    model, alpha = found.model, found.alpha
    theirs, said = float(np.mean([row["coef"] for row in others.values()])), []
    if term in found.other_horizon.shifts:
        return [
            "the strata's rates follow different courses in time, which the negative binomial "
            "takes to be constant."
        ]
    if term in model.names:
        of_means = _effect_on_mean(found, term)
        if abs(of_means - theirs) < 2 / 3 * abs(ours - theirs):
            weighted = phrases.ratios_alike(np.exp([of_means, ours]).tolist())[0]
            said.append(
                "a standard analysis compares mean rates, in which subjects at high risk weigh "
                "most, while this model weighs each quantile of its range alike. Weighted by "
                f"risk over all quantiles, its curve gives {weighted}."
            )
    if model.terminal is not None and found.terminal_effects["p"].iloc[-1] <= alpha:
        said.append(
            "a standard analysis ignores the link between risk and the "
            "terminal event, which changes who is left in each group."
        )
    if model.study.events_interrupt_follow_up:
        said.append(
            "events end or interrupt follow-up here, so subjects at high risk have less time at "
            "risk, which the analyses allow for differently."
        )
    if NEGATIVE_BINOMIAL in others and model.subjects.varying:
        said.append("the negative binomial leaves out the covariates that vary in time.")
    if term not in model.names and ANDERSEN_GILL in others and model.shows_frailty:
        said.append(
            "this model compares a subject with others at the same risk. Andersen–Gill does not, "
            "so its ratio also reflects who comes to have the covariate."
        )
    return said or [
        "they weigh the subjects differently: a standard analysis compares mean rates, and this "
        "model compares quantiles of risk."
    ]


def _effect_on_mean(found: Analysis, term: str) -> float:
    """A slope averaged in proportion to the risk at each quantile: its effect on the log mean."""
    model = found.model
    log_risks = model.curves @ found.mean_covariates
    weights = np.gradient(model.settings.grid) * np.exp(log_risks - log_risks.max())
    return float(np.average(model.curves[:, model.names.get_loc(term)], weights=weights))
