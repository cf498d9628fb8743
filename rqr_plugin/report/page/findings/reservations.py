"""What a reader must know before relying on the findings."""

from rqr_plugin.checks.results import COUNTS, CROSSED, FOLLOW_UP, SHAPE, STEADY
from rqr_plugin.exceptions import counted
from rqr_plugin.report.answers import Answers
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.phrases import rounded
from rqr_plugin.report.page.ranges import is_informative

# What each built-in check has found when it fails.
FAILURES = {
    COUNTS: "the numbers of events differ from those that the model predicts",
    FOLLOW_UP: "the length of follow-up is related to risk",
    SHAPE: "an effect changes over time",
    CROSSED: "some effect is not linear at every quantile",
    STEADY: "a subject's events are not spaced as the model assumes",
}


def reservations(found: Analysis, warnings: int) -> list[str]:
    """The gravest first."""
    said = [*_of_the_fit(found), *_of_the_checks(found), *_of_the_design(found)]
    if warnings:
        said.append(f"The analysis gave {counted(warnings, 'warning')}: see Data.")
    return said


def _of_the_fit(found: Analysis) -> list[str]:
    model, quantiles, said = found.model, found.quantiles, []
    if not model.converged:
        said.append("The fit did not converge, so every estimate on this page may be wrong.")
    if model.settings.method == "naive":
        said.append(
            "The naive method takes chance differences in counts for differences in risk, so its "
            "curves are biased unless subjects have many events."
        )
    if not found.has_errors:
        said.append("There was no bootstrap, so the model's estimates have no intervals.")
    if quantiles is not None and not is_informative(model, quantiles):
        said.append(
            f"The chosen range, {quantiles}, goes beyond the quantiles that the data can inform, "
            "so the averages and tests rest partly on extrapolation."
        )
    return said


def _of_the_checks(found: Analysis) -> list[str]:
    if found.checks is None:
        return ["The model's assumptions could not be checked."]
    said = []
    for name in found.failed_checks:
        meaning = f": {FAILURES[name]}" if name in FAILURES else ""
        if name != STEADY:
            follows = "The estimates may be biased."
        elif isinstance(found.answers, Answers) and found.answers.dispersions is not None:
            follows = "The answers on whether effects change with risk allow for that."
        else:
            follows = "That can distort the curves."
        said.append(f"The check “{name}” failed{meaning}. {follows}")
    return said


def _of_the_design(found: Analysis) -> list[str]:
    study, said = found.model.study, []
    if study.events_open_gaps:
        said.append(
            "Subjects are off risk for a time after an event. The model's rates and predictions "
            "count events in time at risk, so it predicts more events than subjects have."
        )
    if (ceiling := study.ceiling) is not None:
        said.append(
            f"The data record at most {counted(ceiling.most, 'event')} a subject in each time "
            f"step of {found.names.duration(rounded(ceiling.step))}, and subjects are near that "
            "ceiling. The model has none, so rate ratios shrink towards 1 at high risk, and "
            "predictions can exceed what is possible."
        )
    return said
