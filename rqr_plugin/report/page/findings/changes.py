"""The finding on whether each effect changes with risk: one of three answers."""

import numpy as np

from rqr_plugin.checks.results import STEADY
from rqr_plugin.report.answers import Answer, Answers, Withheld
from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.findings.effects import MOST_NAMED, UNBOUNDED
from rqr_plugin.report.page.findings.topic import Point, Topic, sentences
from rqr_plugin.report.page.phrases import joined, p_clause, quantile
from rqr_plugin.report.page.ranges import QuantileRange
from rqr_plugin.report.tables import confidence

TITLE = "Do effects change with risk?"

_OF_ONE = {
    Answer.CHANGES: "It changes with risk, however the events are spaced",
    Answer.NO_EVIDENCE: "There is no evidence of a change",
    Answer.SPACING_COULD_EXPLAIN: "It seems to change, and the spacing of events could explain "
    "that",
}
_OF_ALL = {
    Answer.CHANGES: "Yes: at least one effect changes",
    Answer.NO_EVIDENCE: "There is no evidence that they do",
    Answer.SPACING_COULD_EXPLAIN: "Perhaps: the curves are not flat, but the evidence is not firm",
}
_NO_TIMING = (
    "Without that timing, a change with risk cannot be told from events that come in bursts or "
    "evenly spaced."
)
_WITHHELD = {
    Withheld.NO_FRAILTY: "There are no quantiles to compare, since there is no sign that subjects "
    "with the same covariates differ in risk.",
    Withheld.ONLY_TOTALS: "These data cannot say: they have each subject's total, and not when its "
    f"events happened. {_NO_TIMING}",
    Withheld.FEW_REPEATS: "These data cannot say: too few subjects have a second event to show how "
    f"events are spaced. {_NO_TIMING}",
}


def with_risk(found: Analysis) -> Topic | None:
    """The answer for all the effects together, and then for each."""
    answers, quantiles = found.answers, found.quantiles
    if len(found.model.names) == 1:
        return None
    if isinstance(answers, Withheld):
        return Topic(TITLE, _WITHHELD[answers])
    if answers is None or quantiles is None:
        return Topic(
            TITLE,
            "There are no quantiles to compare, since the data can inform fewer than two of "
            "those that the fit reports.",
        )
    terms = found.treatment_first(found.model.names[1:])
    named = terms if len(terms) <= MOST_NAMED else _most_notable(found, answers, terms)
    text = sentences(
        f"{_OF_ALL[answers.overall]}, for {quantiles} ({_test(answers)}).",
        "No single one stands out after Holm's adjustment."
        * (answers.overall not in answers.by_effect.values()),
        _spacing(found, answers),
    )
    closing = sentences(
        f"Every one of the {len(terms)} terms has its answer under Effects." * (named != terms),
        _over_default_range(found, answers),
        *_cautions(found, answers),
    )
    points = [_point(found, answers, quantiles, term) for term in named]
    return Topic(TITLE, text, points, closing=closing)


def _overall_p(answers: Answers) -> float:
    """The joint test's p-value. With one slope, that is the slope's own."""
    p = answers.test.summary["p"]
    return float(p.iloc[-1 if len(p) > 2 else 0])


def _test(answers: Answers) -> str:
    joint = "joint " * (len(answers.by_effect) > 1)
    return f"{joint}constancy test, {p_clause(_overall_p(answers))}"


def _most_notable(found: Analysis, answers: Answers, terms: list[str]) -> list[str]:
    """The treatment's terms, and the clearest of those that change or seem to."""
    others = [term for term in terms if term not in found.treatment_terms]
    notable = [term for term in others if answers.by_effect[term] is not Answer.NO_EVIDENCE]
    clearest = sorted(notable, key=answers.adjusted_p.get)[:MOST_NAMED]
    return [term for term in terms if term not in others] + clearest


def _spacing(found: Analysis, answers: Answers) -> str:
    """What the answers assume about the spacing of events."""
    dispersions, own = answers.dispersions, found.model.settings.dispersion
    if dispersions is not None:
        return sentences(
            "Events are not spaced as chance alone would have them, which can tilt a flat curve. "
            f"So the tests and intervals hold for every dispersion from {dispersions.lowest:g} to "
            f"{dispersions.highest:g}, the range that the spacing allows.",
            "It is wide because few subjects have three events." * dispersions.from_few_subjects,
        )
    if STEADY in found.failed_checks:
        return (
            f"The fit assumes a dispersion of {own:g}, which the spacing of events contradicts, "
            "and the tests and intervals do not allow for that."
        )
    return f"The fit and the tests assume a dispersion of {own:g}." * (own != 1)


def _point(found: Analysis, answers: Answers, quantiles: QuantileRange, term: str) -> Point:
    subject, alpha, answer = found.names.term(term), found.alpha, answers.by_effect[term]
    if term in found.unbounded:
        return Point(subject, UNBOUNDED)
    p = p_clause(answers.adjusted_p[term])
    text = f"{_OF_ONE[answer]} ({'adjusted ' * (len(answers.by_effect) > 1)}{p})."
    if found.model.settings.method == "naive":
        # The test does not rest on the naive curves, whose own change is biased.
        return Point(subject, text)
    taus = quantiles.ends_and_middle
    values = phrases.ratios_alike([found.at(tau).loc[term, "exp(coef)"] for tau in taus])
    ratios = [f"{value} at {quantile(tau)}" for value, tau in zip(values, taus, strict=True)]
    change = answers.changes.loc[term]
    low, high = (change[f"coef {end} {confidence(alpha)}"] for end in ("lower", "upper"))
    detail = (
        f"The rate ratio is {joined(ratios)}. From the first to the last it changes by a factor "
        f"of {phrases.ratio(change, alpha).in_words(alpha)}."
    )
    if not np.isnan(low) and (answer is Answer.CHANGES) == (low <= 0 <= high):
        detail += (
            " That interval compares the two ends alone, one effect at a time. The answer rests "
            "on the test, which uses the whole curve."
        )
    return Point(subject, text, [detail])


def _over_default_range(found: Analysis, answers: Answers) -> str:
    if not isinstance(other := found.default_answers, Answers):
        return ""
    depends = ", so the answer depends on the range" * (other.overall is not answers.overall)
    return (
        f"Over the default range, {found.request.ranges.default}, the test gives "
        f"{p_clause(_overall_p(other))}{depends}."
    )


def _cautions(found: Analysis, answers: Answers) -> list[str]:
    model, said = found.model, []
    if not (answers.converged and model.converged):
        said.append("A fit behind these answers did not converge, so they may be wrong.")
    if not model.shows_frailty:
        said.append(
            "The fit itself finds no differences in risk, so these data could hardly have shown "
            "a change."
        )
    if answers.overall is Answer.NO_EVIDENCE:
        said.append(
            "No evidence is not proof that an effect is constant"
            + ": a change anywhere within its interval remains possible" * found.has_errors
            + "."
        )
        return said
    if model.study.ceiling is not None:
        said.append("The ceiling on events can also pull a ratio towards 1 at high risk.")
    if failed := found.unmended_checks:
        said.append(
            f"The failure of {phrases.quoted(failed)} may be the cause of a change, so treat it "
            "as provisional."
        )
    return said
