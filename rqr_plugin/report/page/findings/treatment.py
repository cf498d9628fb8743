"""The findings that a treatment leads with: its arms, the events prevented, and survival."""

import numpy as np
import pandas as pd

from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.arms import ALIVE, MEAN
from rqr_plugin.report.page.findings.study import events_seen, totals
from rqr_plugin.report.page.findings.topic import Point, Topic, sentences
from rqr_plugin.report.page.phrases import joined, percent, quantile
from rqr_plugin.report.page.treatment import ArmComparison, Treatment
from rqr_plugin.report.page.treatment_tables import arms_table, pair_name

# The findings say so if the model's total of events is off by more than this share.
_MISFIT = 0.1


def arms(found: Analysis, treatment: Treatment) -> Topic:
    """What was observed in each arm."""
    if not treatment.observed:
        label = found.names.column(treatment.arms.column)
        varies = f"The treatment, {label}, changes within subjects, so they do not fall into arms."
        return Topic(found.names.events or "Events", sentences(totals(found), varies))
    closing = sentences(
        "The means are estimated without the model or covariates"
        f"{', and count no events after a terminal event' * (found.model.terminal is not None)}.",
        events_seen(found),
        "See the caution under “Events over time”."
        * bool(found.mean_cautions or any(arm.cautions for arm in treatment.observed)),
    )
    return Topic("Arms", totals(found), table=arms_table(found, treatment), closing=closing)


def events_prevented(found: Analysis, treatment: Treatment) -> Topic:
    """The difference in events, for everyone and by quantile of risk."""
    model, comparisons = found.model, treatment.comparisons
    text = (
        f"These are the events {found.request.window}. The model sets the treatment to each value "
        f"for every subject{', throughout follow-up' * (not treatment.observed)}."
    )
    if model.study.events_open_gaps:
        text += " It counts events in time at risk, as if nobody were off risk after an event."
    ratio = comparisons[0].overall["expected / observed"]
    closing = sentences(
        f"The model expects {ratio:.2f} times as many events as the subjects had, so its means "
        "may be off by as much." * _misfits(comparisons[0]),
        "A covariate that varies in time changes at events, but each subject's path is held as it "
        "was observed, so the model's means are not what would happen."
        * model.study.events_change_covariates,
        "A difference is caused by the treatment only if the study's design makes it so, as "
        "randomisation does.",
    )
    fewer = all(comparison.overall["difference"] < 0 for comparison in comparisons)
    points = [_events_point(found, treatment, comparison) for comparison in comparisons]
    return Topic("Events prevented" + " or added" * (not fewer), text, points, closing=closing)


def _misfits(comparison: ArmComparison) -> bool:
    return bool(abs(comparison.overall["expected / observed"] - 1) > _MISFIT)


def _events_against(found: Analysis, row: pd.Series, unit: str) -> str:
    """Such as '0.25 against 0.71 events a subject, a difference of −0.46 (95% CI …)'."""
    compared, reference = (phrases.amount(row[side]).value for side in ("compared", "reference"))
    difference = phrases.difference(row, found.alpha).in_words(found.alpha)
    return f"{compared} against {reference} {unit}, a difference of {difference}"


def _in_a_hundred(found: Analysis, row: pd.Series) -> str:
    if row["p"] > found.alpha:
        return "That is no clear difference."
    size = abs(100 * row["difference"])
    way = "fewer" if row["difference"] < 0 else "more"
    return f"That is about {float(f'{size:.2g}'):,.10g} {way} events in every 100 subjects."


def _events_point(found: Analysis, treatment: Treatment, comparison: ArmComparison) -> Point:
    time_off = found.model.study.events_open_gaps
    unit = "events a subject" + " in time at risk" * time_off
    modelled = f"The model expects {_events_against(found, comparison.overall, unit)}."
    leading, said = comparison.overall, [modelled]
    if comparison.observed is not None:
        mean = comparison.observed.loc[MEAN]
        means = _events_against(found, mean, "events a subject")
        said.append(f"Without the model, the means are {means}.")
        if time_off or comparison.unbounded or _misfits(comparison):
            # The arms' own means are then the better guide to what happens.
            leading, said = mean, said[::-1]
    is_real = not time_off or comparison.observed is not None
    text, details = sentences(said[0], _in_a_hundred(found, leading) * is_real), said[1:]
    if comparison.quoted is not None:
        differences = [
            f"{phrases.difference(row, found.alpha).in_words()} at {quantile(tau)}"
            for tau, row in comparison.quoted.iterrows()
        ]
        details.append(f"By quantile of risk, the model's difference is {joined(differences)}.")
    return Point(pair_name(found, treatment, comparison), text, details)


def survival(found: Analysis, treatment: Treatment) -> Topic | None:
    """The difference in the chance of being alive, without which fewer events could mislead."""
    if found.model.terminal is None:
        return None
    event = found.names.terminal_event
    text = (
        f"This is the chance of reaching {found.request.end} without the terminal event"
        + (f" ({event})" if event else "")
        + ". An arm in which that comes sooner also has fewer events."
    )
    points = []
    for comparison in treatment.comparisons:
        said = []
        if not np.isnan(comparison.overall["survival difference"]):
            said.append(f"The model gives {_chances(found, comparison.overall, 'survival ')}.")
        if comparison.observed is not None:
            chances = _chances(found, comparison.observed.loc[ALIVE], "")
            said.append(f"Without the model, Kaplan–Meier gives {chances}.")
        if said:
            points.append(Point(pair_name(found, treatment, comparison), said[0], said[1:]))
    unmodelled = treatment.arms.column not in found.model.subjects.design.table
    closing = "The model counts events as if the treatment had no effect on survival."
    return Topic("Survival", text, points, closing=closing * unmodelled)


def _chances(found: Analysis, row: pd.Series, prefix: str) -> str:
    difference = phrases.percentage_points(row, found.alpha, f"{prefix}difference")
    return (
        f"{percent(row[f'{prefix}compared'])} against {percent(row[f'{prefix}reference'])}, a "
        f"difference of {difference.in_words(found.alpha, 'percentage points')}"
        + ", which is not clear"
        * bool(row[f"{prefix}p"] > found.alpha)
    )
