"""A paragraph of methods for a paper, and the settings that reproduce the fit."""

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any

from rqr_plugin.checks.results import STEADY
from rqr_plugin.model.constancy import BOOTSTRAP
from rqr_plugin.model.settings import seed_from
from rqr_plugin.plugins.registry import JOINT
from rqr_plugin.report.answers import Answers
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.findings.reservations import FAILURES
from rqr_plugin.report.page.phrases import joined, p_clause, quoted, rounded
from rqr_plugin.report.summary import data_facts, fit_facts
from rqr_plugin.report.tables import confidence

PAPER = (
    "Ma H, Peng L, Huang C-Y, Fu H (2018). Quantile Regression Modeling of Recurrent Event Risk. "
    "arXiv:1811.06211."
)


def known_seed(found: Analysis, random_state: Any) -> int | None:
    """The number that gives this fit's random draws again, if the user chose one."""
    if isinstance(random_state, Integral) and seed_from(random_state) == found.model.settings.seed:
        return int(random_state)
    return None


def paragraphs(found: Analysis, seed: int | None, versions: dict[str, str] | None) -> list[str]:
    """What was done, in the past tense. ``versions`` are the fit's, where they were recorded."""
    software = (
        "rqr-plugin"
        if versions is None
        else f"rqr-plugin {versions['rqr-plugin']} under Python {versions['Python']}"
    )
    last = f"We used {software}" + ("." if seed is None else f", with the random seed {seed}.")
    parts = [
        [*_model(found), *_estimation(found)],
        [*_inference(found), *_treatment(found), *_standard_analyses(found)],
        [*_checks(found), last],
    ]
    return [" ".join(part) for part in parts]


def _columns(found: Analysis, names: Iterable[Hashable]) -> str:
    return joined([found.names.column(name) for name in names])


def _model(found: Analysis) -> list[str]:
    model = found.model
    subjects, schema, settings = model.subjects, model.subjects.schema, model.settings
    covariates = _columns(found, subjects.design.table)
    process = (
        "a Poisson process"
        if model.law.is_poisson
        else f"a gamma renewal process with a dispersion fixed at {settings.dispersion:g},"
    )
    said = [
        "We analysed the recurrent events by quantile regression of each subject's latent risk "
        f"(Ma et al., 2018). Given its risk, a subject's events were taken to be {process} whose "
        "mean is that risk times a baseline function of time, scaled to 1 at "
        f"{found.names.time(rounded(settings.horizon))}.",
        f"Each quantile τ of log risk was modelled as a linear function of terms in {covariates}."
        if covariates
        else "The quantiles τ of log risk were estimated without covariates.",
    ]
    if schema.strata:
        said.append(f"Each stratum of {_columns(found, schema.strata)} had its own baseline.")
    if varying := [name for design in subjects.varying for name in design.table]:
        said.append(
            f"Time-varying covariates ({_columns(found, varying)}) multiplied the rate by one "
            "ratio at every quantile of risk."
        )
    if model.terminal is not None:
        said.append(
            "The terminal event had proportional hazards in the covariates"
            + (
                ", and was taken to be unrelated to risk given them."
                if settings.unlinked
                else " and in log risk, and was fitted jointly with the recurrent events."
            )
        )
    if model.study.events_open_gaps:
        said.append(
            "Time off risk after an event was left out of the time at risk, so the model's rates "
            "and expected events are those of time at risk."
        )
    if subjects.has_sampling_weights:
        said.append(
            f"Subjects had sampling weights ({_columns(found, [schema.weights_col])}), which were "
            f"taken as known; the effective number of subjects was {subjects.weights.sum():,.0f}."
        )
    elif schema.weights_col is not None:
        said.append(f"Subjects had frequency weights ({_columns(found, [schema.weights_col])}).")
    if schema.missing == "drop":
        said.append("Subjects with missing values were left out.")
    return said


def _estimation(found: Analysis) -> list[str]:
    settings = found.model.settings
    method = {
        "smoothed": "a smoothed version of the estimating equation of Ma et al. (bandwidth "
        f"{settings.bandwidth:.2g}, in normal quantiles of τ)",
        "paper": "the iterative algorithm of Ma et al.",
        "naive": "the naive method, a quantile regression of the observed log rates",
    }.get(settings.method, f"the method “{settings.method}”")
    if found.model.subjects.follow_up.untimed:
        baseline = "For want of event times, the baseline rate was taken to be constant."
    elif settings.baseline == JOINT:
        baseline = "The baseline was estimated jointly with the distribution of risk."
    elif settings.baseline in ("nelson-aalen", "product-limit"):
        baseline = "The baseline was estimated from the timing of events, given each count."
    else:
        baseline = f"The baseline was estimated by the method “{settings.baseline}”."
    grid = settings.grid
    return [
        f"The coefficients were estimated at {len(grid)} quantiles from {grid[0]:g} to "
        f"{grid[-1]:g} by {method.removesuffix('.')}.",
        baseline,
    ]


def _inference(found: Analysis) -> list[str]:
    model, answers, said = found.model, found.answers, []
    draws, cluster = model.draws, model.subjects.schema.cluster_col
    if found.has_errors:
        failed = model.settings.n_bootstrap - len(draws)
        said.append(
            f"Standard errors and {confidence(found.alpha)} normal intervals came from "
            f"{len(draws):,} {'linearised ' * draws.linearised}bootstrap replicates over "
            + ("subjects" if cluster is None else f"clusters of {_columns(found, [cluster])}")
            + (f"; {failed:,} more failed and were left out." if failed else ".")
        )
    if found.effects is not None and found.quantiles is not None and found.quantiles.wide:
        which = (
            "a range that the analyst chose"
            if found.request.ranges.chosen
            else "the default range"
            if found.request.ranges.default is None
            else "a range set after the fit as one that the data could inform"
        )
        said.append(f"Log rate ratios were averaged over {found.quantiles}, {which}.")
    if isinstance(answers, Answers):
        count = f"{answers.test.replicates:,}"
        reference = (
            f"against {count} bootstrap replicates"
            if answers.test.reference == BOOTSTRAP
            else f"as a score test at a fit with constant effects, against {count} sign-flip draws"
        )
        said.append(f"Their constancy was tested with the half-range statistic, {reference}.")
    if len(model.names) > 2 and (found.has_errors or isinstance(answers, Answers)):
        apart = ", with the treatment's average effects as a family of their own"
        said.append(
            "Tests of several coefficients were adjusted by Holm's method"
            f"{apart * bool(found.treatment_terms)}."
        )
    said.append("Frailty was tested by a score test for overdispersion.")
    return said


def _treatment(found: Analysis) -> list[str]:
    if (treatment := found.treatment) is None:
        return []
    request, died = found.request, found.model.terminal is not None
    said = [
        f"Expected events {request.window}{' and survival' * died} were standardised over the "
        f"subjects, with {_columns(found, [treatment.arms.column])} set to each value in turn."
    ]
    if not request.time_chosen:
        said.append("That time was set from the lengths of follow-up, and not beforehand.")
    if treatment.observed:
        estimators = "Ghosh–Lin and Kaplan–Meier estimators" if died else "Nelson–Aalen estimator"
        said.append(f"The arms were also compared by the {estimators}, with robust errors.")
    return said


def _standard_analyses(found: Analysis) -> list[str]:
    fitted, counts = [], found.negative_binomial
    if found.andersen_gill is not None:
        fitted.append("the Andersen–Gill model, with robust standard errors")
    if counts is not None:
        fitted.append(
            "a negative binomial regression (NB2, statsmodels) of each subject's total, with its "
            "time at risk as the exposure"
            + ", an intercept for each stratum" * bool(found.model.subjects.schema.strata)
            + f" and {'robust' if counts.robust else 'model-based'} standard errors"
        )
    said = [f"For comparison we fitted {'; and '.join(fitted)}."] if fitted else []
    if counts is not None and counts.is_poisson:
        said.append("That regression found no overdispersion, and so reduced to a Poisson one.")
    return said


def _checks(found: Analysis) -> list[str]:
    """Which checks passed and which failed, and what was done about each failure."""
    if found.checks is None:
        return ["The model's assumptions could not be checked."]
    p, failed, said = found.checks.summary["p"], found.failed_checks, []
    if passed := [name for name in p.dropna().index if name not in failed]:
        said.append(f"The model passed the check{'s' * (len(passed) > 1)} {quoted(passed)}.")
    for name in failed:
        meaning = f", which suggests that {FAILURES[name]}" if name in FAILURES else ""
        done = _done_about_spacing(found) if name == STEADY else "We made no adjustment for it."
        said.append(f"The check “{name}” failed ({p_clause(p[name])}){meaning}. {done}")
    if untested := list(p.index[p.isna()]):
        said.append(f"The check{'s' * (len(untested) > 1)} {quoted(untested)} could not be made.")
    if found.model.study.ceiling is not None:
        said.append("Counts were near a ceiling that the model does not have.")
    return said


def _done_about_spacing(found: Analysis) -> str:
    if not isinstance(found.answers, Answers) or (covered := found.answers.dispersions) is None:
        return "We made no adjustment for it."
    return (
        "We therefore required the constancy tests, and the intervals for changes in effects, to "
        f"hold at every dispersion from {covered.lowest:g} to {covered.highest:g}, the range that "
        "the spacing of events allowed. The other estimates were not adjusted."
    )


def settings_table(
    found: Analysis, seed: int | None, versions: dict[str, str] | None
) -> dict[str, Any]:
    """The printed summary's facts about the fit, with the formula, the seed and the software."""
    subjects = found.model.subjects
    of_data = data_facts(subjects)
    facts = {"formula": subjects.design.formula} if subjects.design.formula is not None else {}
    facts |= {name: fact for name, fact in fit_facts(found.model).items() if name not in of_data}
    for name, value in found.model.settings.options.items():
        facts[name] = f"{value:g}"
    facts["seed"] = (
        "no number was given, so intervals and p-values will differ a little in another run"
        if seed is None
        else f"random_state={seed}"
    )
    facts["software"] = (
        "not recorded by the release that saved this model"
        if versions is None
        else ", ".join(f"{name} {version}" for name, version in versions.items())
    )
    return facts
