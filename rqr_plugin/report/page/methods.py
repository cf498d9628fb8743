"""A paragraph of methods for a paper, and the settings that reproduce the fit."""

from numbers import Integral
from typing import Any

from rqr_plugin.model.settings import seed_from
from rqr_plugin.plugins.registry import JOINT
from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.phrases import joined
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


def paragraph(found: Analysis, seed: int | None, versions: dict[str, str] | None) -> str:
    """What was done, in the past tense. ``versions`` are the fit's, where they were recorded."""
    software = (
        "rqr-plugin"
        if versions is None
        else f"rqr-plugin {versions['rqr-plugin']} under Python {versions['Python']}"
    )
    last = f"We used {software}" + ("." if seed is None else f", with the random seed {seed}.")
    return " ".join([*_model(found), *_estimation(found), *_inference(found), last])


def _model(found: Analysis) -> list[str]:
    model = found.model
    subjects, schema = model.subjects, model.subjects.schema
    covariates = joined([str(name) for name in subjects.design.table])
    said = [
        "We analysed the recurrent events by quantile regression of each subject's latent risk "
        "(Ma et al., 2018). Given its risk, a subject's events were taken to be a Poisson process "
        "whose mean is that risk times a baseline function of time, scaled to 1 at time "
        f"{phrases.time(model.settings.horizon)}.",
        f"Each quantile τ of log risk was modelled as a linear function of terms in {covariates}."
        if covariates
        else "The quantiles τ of log risk were estimated without covariates.",
    ]
    if schema.strata:
        said.append(
            f"Each stratum of {joined(list(map(str, schema.strata)))} had its own baseline."
        )
    if subjects.varying:
        said.append(
            f"Time-varying terms ({', '.join(subjects.varying_names)}) multiplied the rate by one "
            "ratio at every level of risk."
        )
    if model.terminal is not None:
        said.append(
            "The terminal event had proportional hazards in the covariates"
            + (
                ", and was taken to be unrelated to risk given them."
                if model.settings.unlinked
                else " and in log risk, and was fitted jointly with the recurrent events."
            )
        )
    if schema.weights_col is not None:
        said.append(f"Subjects had the frequency weights in {schema.weights_col}.")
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
    model, said = found.model, []
    draws, cluster = model.draws, model.subjects.schema.cluster_col
    if found.has_errors:
        failed = model.settings.n_bootstrap - len(draws)
        said.append(
            f"Standard errors and {confidence(found.alpha)} normal intervals came from "
            f"{len(draws):,} {'linearised ' * draws.linearised}bootstrap replicates over "
            + ("subjects" if cluster is None else f"clusters of {cluster}")
            + (f"; {failed:,} more failed and were left out." if failed else ".")
        )
    if found.effects is not None and found.span is not None and found.span.wide:
        said.append(
            f"Effects were averaged over {found.span}, a range that the counts could inform."
        )
    if found.constancy is not None:
        count = f"{found.constancy.replicates:,}"
        reference = (
            f"against {count} bootstrap replicates"
            if found.constancy.reference == "bootstrap"
            else f"as a score test at a fit with constant effects, against {count} sign-flip draws"
        )
        said.append(f"Their constancy was tested with the half-range statistic, {reference}.")
    if len(model.names) > 2 and (found.has_errors or found.constancy is not None):
        said.append("Tests of several coefficients were adjusted by Holm's method.")
    said.append("Frailty was tested by a score test for overdispersion.")
    if found.proportional is not None:
        said.append(
            "For comparison we fitted the proportional intensity (Andersen–Gill) model, with "
            "robust standard errors."
        )
    return said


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
