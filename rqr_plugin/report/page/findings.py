"""What was found, in plain sentences. They claim no more than the tests and the checks allow."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.exceptions import counted
from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis, QuantileRange, holm
from rqr_plugin.report.page.phrases import joined, p_clause, times
from rqr_plugin.report.summary import terminal_table, time_varying_table
from rqr_plugin.report.tables import confidence

_MOST_NAMED = 5


class Finding(NamedTuple):
    """A topic, what is said of it, and a point for each covariate that is named."""

    topic: str
    text: str
    points: tuple[str, ...] = ()


def findings(found: Analysis) -> list[Finding]:
    """All of them, in the order in which they are read."""
    each = (_events, _effects, _frailty, _variation, _time_varying, _terminal)
    return [finding for make in each if (finding := make(found)) is not None]


def reservations(found: Analysis, warnings: int) -> list[str]:
    """What a reader must know before relying on the findings."""
    said = []
    if not found.model.converged:
        said.append("The fit did not converge, so every estimate on this page may be wrong.")
    if found.model.settings.method == "naive":
        said.append(
            "The naive method takes chance differences in counts for differences in risk, so its "
            "curves are biased unless subjects have many events."
        )
    if not found.has_errors:
        said.append("There was no bootstrap, so the model's estimates have no intervals.")
    if found.checks is None:
        said.append("The model's assumptions could not be checked.")
    elif names := [f"“{name}”" for name in found.flagged]:
        said.append(
            f"The {'check' if len(names) == 1 else 'checks'} {joined(names)} failed, so the model "
            "may not suit these data: see Checks."
        )
    if warnings:
        said.append(f"The analysis gave {counted(warnings, 'warning')}: see Data.")
    return said


def _events(found: Analysis) -> Finding:
    subjects, curve = found.model.subjects, found.mean
    weights, follow_up = subjects.weights, subjects.follow_up
    text = (
        f"{counted(weights.sum(), 'subject')} had {counted(weights @ follow_up.counts, 'event')}; "
        f"{weights @ (follow_up.counts == 0):,.0f} of them had none."
    )
    # Survivors say how long the study ran. With late entry no one cohort has the curve's mean.
    when = found.follow_up_quantile(follow_up.exits, 0.75 if follow_up.died.any() else 0.5)
    when = min(float(phrases.time(when).replace(",", "")), curve.times[-1])
    mean, low, high = (
        float(curve.read(values, np.array([when]))[0])
        for values in (curve.mean, *curve.interval(found.alpha))
    )
    if mean > 0 and not found.mean_cautions and not follow_up.late_entry:
        shown = [phrases.number(v, phrases.decimals_for(mean)) for v in (mean, low, high)]
        text += (
            f" By time {phrases.time(when)} the mean was {shown[0]} events a subject "
            f"({confidence(found.alpha)} CI {shown[1]} to {shown[2]})"
            f"{', counting none after a terminal event' * bool(follow_up.died.any())}."
        )
    return Finding("Events", text)


def _subject_of(found: Analysis, term: str) -> str:
    """The start of a sentence about a coefficient."""
    subjects = found.model.subjects
    design = subjects.design
    if term not in design.names:
        design = next(each for each in subjects.varying if term in each.names)
    return phrases.comparisons(design).get(term, f"Each unit of the term {term}")


def _ratios(found: Analysis, table: pd.DataFrame, what: str) -> tuple[str, tuple[str, ...]]:
    """A sentence on which rows are named, or "", and a point for each. A few are all named."""
    adjusted, lead = holm(table["p"]), ""
    named = list(table.index)
    if len(table) > _MOST_NAMED:
        if adjusted.isna().all():
            return f" The {len(table)} estimates are under Effects.", ()
        clear = adjusted[adjusted <= found.alpha].index
        named = list(table["z"][clear].abs().nlargest(_MOST_NAMED).index)
        lead = (
            f" Of {len(table)} coefficients, {len(clear) or 'none'} "
            f"{'differ' if len(clear) > 1 else 'differs'} clearly from no effect after Holm's "
            f"adjustment{'; these are the clearest' * (len(clear) > len(named))}."
        )
    points = []
    for term in named:
        point = f"{_subject_of(found, term)} goes with {times(table.loc[term], found.alpha, what)}"
        if table["p"][term] > found.alpha:
            point += ": no clear difference"
        elif adjusted[term] > found.alpha:
            point += f": not clear once the {len(table)} comparisons are allowed for"
        points.append(f"{point}.")
    return lead, tuple(points)


def _effects(found: Analysis) -> Finding | None:
    model, span = found.model, found.span
    if len(model.names) == 1:
        return None
    held = ", with the other covariates held fixed" * (model.subjects.design.table.shape[1] > 1)
    if span is not None and found.effects is not None:
        where = (
            f"Averaged over the quantiles of risk {span}, which the data can inform"
            if span.wide
            else f"At the quantile of risk {span}"
        )
        lead, points = _ratios(found, found.effects, "the risk")
        return Finding("Effects", f"{where}{held}{'.' + lead if lead else ':'}", points)
    text = "These data inform none of the fitted quantiles of risk, so the curves are not quoted."
    if found.proportional is None:
        return Finding("Effects", text)
    slopes = found.proportional.loc[model.names[1:]].dropna(subset="coef")
    lead, points = _ratios(found, slopes, "the rate of events")
    if len(slopes):
        text += f" These results are the proportional intensity model's{held}.{lead}"
    return Finding("Effects", text, points)


def _frailty(found: Analysis) -> Finding:
    model, span, topic = found.model, found.span, "Differences in risk"
    who = "subjects" + " with the same covariates" * (len(model.names) > 1)
    p = p_clause(model.frailty[1])
    if not model.shows_frailty:
        return Finding(
            topic,
            f"There is no sign that {who} differ in risk ({p}). So there are no quantiles to "
            "compare, and a proportional intensity model is enough.",
        )
    text = f"Counts vary more than chance would give among {who} ({p})."
    if found.steady is False:
        text += (
            " But a subject's own risk is not steady, so the model may misjudge how much of that "
            "is a lasting difference between subjects."
        )
    elif span is not None and span.wide and model.settings.method != "naive":
        text += (
            f" {'At average covariates, a' if len(model.names) > 1 else 'A'} subject at τ = "
            f"{span.upper:g} has {times(found.spread(span), found.alpha, 'the risk')} of one at "
            f"τ = {span.lower:g}."
        )
    return Finding(topic, text)


def obstacle(found: Analysis) -> str:
    """Why a constancy test that rejects would not show that an effect changes with risk."""
    model = found.model
    if not model.converged or not all(fit.converged for fit in model.null_fits.values()):
        return "a fit behind the test did not converge"
    if found.steady is None:
        return "it could not be checked that each subject's risk is steady, as the test assumes"
    if not found.steady:
        return "the check “steady risk” failed, and unsteady risk alone can tilt the curves"
    return ""


def _variation(found: Analysis) -> Finding | None:
    span, topic = found.span, "Do effects change with risk?"
    if found.constancy is None or span is None:
        return None
    p = found.constancy.summary["p"]
    test = f"{'joint ' * (len(p) > 2)}constancy test, {p_clause(p.iloc[-1])}"
    if reason := obstacle(found):
        return Finding(topic, f"These data cannot say: {reason}.")
    if not p.iloc[-1] <= found.alpha:
        return Finding(
            topic,
            f"There is no clear evidence that they do, for {span} ({test}). That does not show "
            "that they are constant.",
        )
    adjusted = holm(p.iloc[:-1])
    clear = adjusted[adjusted <= found.alpha].sort_values()
    text = f"Yes: at least one effect changes with risk, for {span} ({test})."
    if clear.empty:
        text += " No single one stands out after Holm's adjustment."
    elif len(clear) > _MOST_NAMED:
        text += f" After Holm's adjustment {len(clear)} stand out; these are the clearest."
    if found.flagged:
        text += " A failed check may be the cause, so treat this as provisional."
    named = clear.iloc[:_MOST_NAMED].items()
    return Finding(topic, text, tuple(_change(found, span, term, value) for term, value in named))


def _change(found: Analysis, span: QuantileRange, term: str, p: float) -> str:
    test = f"{'adjusted ' * (len(found.model.names) > 2)}{p_clause(p)}"
    if found.model.settings.method == "naive":
        # The test does not rest on the naive curves, whose own tilt is biased.
        return f"The effect of {term} changes ({test})."
    low, high = (found.combined(found.level(tau)).loc[term] for tau in span)
    return (
        f"{_subject_of(found, term)} goes with {times(low, found.alpha, 'the risk')} at τ = "
        f"{span.lower:g}, and {times(high, found.alpha, 'the risk')} at τ = {span.upper:g}; {test}."
    )


def _time_varying(found: Analysis) -> Finding | None:
    table = time_varying_table(found.model, found.alpha)
    if table.empty:
        return None
    lead, points = _ratios(found, table, "the rate of events")
    text = f"Each is taken to have one ratio at every level of risk.{lead}"
    return Finding("Covariates that vary in time", text, points)


def _terminal(found: Analysis) -> Finding | None:
    model = found.model
    if model.terminal is None:
        return None
    deaths = model.subjects.weights @ model.subjects.follow_up.died
    text = f"It ended follow-up for {counted(deaths, 'subject')}. "
    if model.settings.unlinked:
        text += f"Its link with risk could not be estimated, since {model.settings.unlinked}."
    else:
        link = terminal_table(model, found.alpha).iloc[-1]
        # The hazard is proportional to risk to the power of the link.
        doubled = link.where(~link.index.str.startswith("exp(coef)"), link.abs() ** np.log(2))
        text += f"Twice the risk of events goes with {times(doubled, found.alpha, 'its hazard')}"
        text += ": no clear link." if link["p"] > found.alpha else "."
    return Finding("Terminal event", f"{text} Risks on this page are rates of events while alive.")
