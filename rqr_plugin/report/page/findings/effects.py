"""The findings on rate ratios, each beside those of the standard analyses."""

import numpy as np
import pandas as pd

from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.findings.agreement import IN_A_SENTENCE, beside, disagreement
from rqr_plugin.report.page.findings.topic import Point, Topic, sentences
from rqr_plugin.report.page.phrases import rounded
from rqr_plugin.report.page.treatment import Treatment
from rqr_plugin.report.page.treatment_tables import pair_name

MOST_NAMED = 6
UNBOUNDED = "It cannot be estimated, since a group has no events."
_ONE_RATIO = "taken to have one rate ratio at every quantile of risk"


def of_treatment(found: Analysis, treatment: Treatment) -> Topic:
    """The treatment's own terms and, unless each arm has just one, its ratio over everyone."""
    title, terms = "Effect of treatment", found.treatment_terms
    if not terms:
        topic = Topic(title, "It only defines strata, so it has no coefficient.")
    elif fixed := [term for term in terms if term in found.model.names]:
        topic = _averages(found, title, fixed)
    else:
        text = f"It varies in time, and is {_ONE_RATIO}."
        topic = _topic(found, title, text, found.varying_effects.loc[terms])
    if len(terms) == len(treatment.comparisons):
        return topic
    overall = [
        Point(
            pair_name(found, treatment, comparison),
            f"Over all the subjects, the ratio of the events expected {found.request.window} is "
            f"{phrases.ratio(comparison.overall, found.alpha, 'ratio').in_words(found.alpha)}.",
        )
        for comparison in treatment.comparisons
    ]
    return topic._replace(points=[*overall, *topic.points])


def of_covariates(found: Analysis) -> Topic | None:
    """The terms of the formula, but for a treatment's."""
    terms = [term for term in found.model.names[1:] if term not in found.treatment_terms]
    title = "Effects" if found.treatment is None else "Other covariates"
    return _averages(found, title, terms) if terms else None


def of_varying_covariates(found: Analysis) -> Topic | None:
    """The time-varying terms, but for a treatment's."""
    table = found.varying_effects.drop(found.treatment_terms, errors="ignore")
    if table.empty:
        return None
    return _topic(found, "Covariates that vary in time", f"Each is {_ONE_RATIO}.", table)


def _averages(found: Analysis, title: str, terms: list[str]) -> Topic:
    subjects, quantiles = found.model.subjects, found.quantiles
    columns = sum(design.table.shape[1] for design in (subjects.design, *subjects.varying))
    held = ", with the other covariates held fixed" * (columns > 1)
    if quantiles is not None and found.effects is not None:
        where = "averaged over" if quantiles.wide else "those at"
        text = f"Rate ratios are {where} {quantiles}{held}."
        return _topic(found, title, text, found.effects.loc[terms])
    text = "These data inform none of the fitted quantiles of risk, so the curves are not quoted."
    if not found.standard:
        return Topic(title, text)
    # The first analysis that has every term, as Andersen–Gill may not with strata.
    name = max(found.standard, key=lambda each: found.standard[each]["p"][terms].count())
    text += f" These rate ratios are those of {IN_A_SENTENCE[name]}{held}."
    return _topic(found, title, text, found.standard[name].loc[terms], name)


def _topic(
    found: Analysis, title: str, text: str, table: pd.DataFrame, standard: str | None = None
) -> Topic:
    """A point for each row of a summary or, of many rows, for the clearest.

    The summary is the model's, unless it is that of the ``standard`` analysis named.
    """
    alpha, curves = found.alpha, found.names.curves(table.index)
    adjusted = found.adjusted(table["p"]).drop(list(curves))
    named = readable = list(adjusted.index)
    if len(readable) > MOST_NAMED:
        if adjusted.isna().all():
            return Topic(title, f"{text} The {len(table)} estimates are under Effects.")
        clear = adjusted[adjusted <= alpha].index
        named = list(table["z"][clear].abs().nlargest(MOST_NAMED).index)
        text += (
            f" Of {len(readable)} terms, {len(clear) or 'none'} "
            f"{'differ' if len(clear) > 1 else 'differs'} clearly from no effect after Holm's "
            f"adjustment{'; these are the clearest' * (len(clear) > len(named))}."
        )
    closing = [
        f"The effect of {column} is a curve, whose terms cannot be read one by one."
        for column in dict.fromkeys(curves.values())
    ]
    unnamed = [term for term in readable if term not in named and standard is None]
    if count := sum(bool(disagreement(found, term, table.loc[term])) for term in unnamed):
        closing.append(
            f"The standard analyses disagree with this model on {count} of the terms that are not "
            "named here: see Effects."
        )
    points = [
        _point(found, table.loc[term], adjusted[term], len(table), standard) for term in named
    ]
    return Topic(title, text, points, closing=sentences(*closing))


def _point(
    found: Analysis, row: pd.Series, adjusted_p: float, family: int, standard: str | None
) -> Point:
    term, alpha = str(row.name), found.alpha
    if term in found.unbounded:
        return Point(found.names.term(term), UNBOUNDED)
    said = f"The rate ratio is {phrases.ratio(row, alpha).in_words(alpha)}"
    if row["p"] > alpha:
        said += ": no clear difference"
    elif adjusted_p > alpha:
        said += f": not clear once the {family} comparisons are allowed for"
    details = [beside(found, term, but=standard)]
    if standard is None:
        details = [
            sentences(details[0], disagreement(found, term, row)),
            _over_default_range(found, term),
            _horizon(found, term, row["coef"]),
        ]
    return Point(found.names.term(term), f"{said}.", [each for each in details if each])


def _over_default_range(found: Analysis, term: str) -> str:
    """The other range's result, if it is the treatment's or gives another verdict."""
    ours, default = found.effects, found.default_effects
    if ours is None or default is None or term not in default.index:
        return ""
    same_verdict = (ours["p"][term] <= found.alpha) == (default["p"][term] <= found.alpha)
    if same_verdict and term not in found.treatment_terms:
        return ""
    ratio = phrases.ratio(default.loc[term], found.alpha).in_words()
    return f"Over the default range, {found.request.ranges.default}, this model gives {ratio}."


def _horizon(found: Analysis, term: str, coefficient: float) -> str:
    other, names = found.other_horizon, found.names
    if term not in other.shifts:
        return ""
    said = (
        "This ratio depends on the horizon. The groups are strata, whose rates each follow their "
        "own course, so it compares the events expected by "
        f"{names.time(rounded(found.model.settings.horizon))}."
    )
    if np.isnan(other.shifts[term]):
        return said
    ratio = phrases.amount(np.exp(coefficient + other.shifts[term])).value
    return f"{said} By {names.time(rounded(other.time))} it would be {ratio}."
