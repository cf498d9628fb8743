"""Put the wording, the tables and the figures into the template."""

import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from rqr_plugin.exceptions import Notice
from rqr_plugin.report.answers import Answers
from rqr_plugin.report.constancy import no_quantiles_note
from rqr_plugin.report.page import figures, methods, phrases, tables, treatment_tables
from rqr_plugin.report.page.analysis import ANDERSEN_GILL, CHECKS, NEGATIVE_BINOMIAL, Analysis
from rqr_plugin.report.page.checks import shown_checks
from rqr_plugin.report.page.findings import findings
from rqr_plugin.report.page.findings.reservations import reservations
from rqr_plugin.report.page.provenance import versions
from rqr_plugin.report.steady_risk import steady_risk_warning
from rqr_plugin.report.summary import fit_notes, informative_note
from rqr_plugin.report.tables import confidence


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    environment.filters |= {
        "p": phrases.p_clause,
        "number": phrases.number,
        "joined": phrases.joined,
        "capitalised": phrases.capitalised,
    }
    return environment.get_template("report.html")


def render(
    found: Analysis, warned: list[Notice], fitted_with: dict[str, str] | None, random_state: Any
) -> str:
    """The page. ``fitted_with`` has the fit's versions, and is None if it left no record."""
    model, names, seed = found.model, found.names, methods.known_seed(found, random_state)
    left_out = [notice.text for notice in dict.fromkeys(warned) if notice.left_out]
    warnings = [notice.text for notice in dict.fromkeys(warned) if not notice.left_out]
    # The page says these in places of their own.
    said = [informative_note(model), no_quantiles_note(model), *warnings]
    said += [] if found.checks is None else [steady_risk_warning(model)]
    notes = [note for note in fit_notes(model, (0, 1)) if not any(note in each for each in said)]
    page = _template().render(
        found=found,
        model=model,
        percent=confidence(found.alpha),
        horizon=names.window(found.request.since, phrases.rounded(model.settings.horizon)),
        covariates=[names.column(name) for name in model.subjects.design.table],
        reservations=reservations(found, len(left_out) + len(warnings)),
        findings=findings(found),
        treatment=_treatment_section(found),
        data=tables.data_table(found),
        recorded=fitted_with is not None,
        left_out=left_out,
        warnings=warnings,
        notes=notes,
        mean_figure=figures.mean_figure(found),
        curves=figures.curve_figures(found),
        effects=tables.effects_table(found),
        not_fitted={
            name: found.omitted[name]
            for name in (ANDERSEN_GILL, NEGATIVE_BINOMIAL)
            if name in found.omitted
        },
        answers=found.answers if isinstance(found.answers, Answers) else None,
        changes=tables.curves_table(found),
        constancy=tables.constancy_table(found),
        varying=tables.varying_table(found),
        terminal=tables.terminal_table(found),
        checks=[] if found.checks is None else shown_checks(found, found.checks),
        why_unchecked=found.omitted.get(CHECKS),
        methods=methods.paragraphs(found, seed, fitted_with),
        paper=methods.PAPER,
        settings=methods.settings_table(found, seed, fitted_with),
        version=versions()["rqr-plugin"],
        fitted_version=fitted_with and fitted_with["rqr-plugin"],
    )
    return re.sub(r"\n\s+", "\n", page).lstrip()


def _treatment_section(found: Analysis) -> dict[str, Any] | None:
    if (treatment := found.treatment) is None:
        return None
    arms = zip(treatment_tables.arm_names(found, treatment), treatment.observed, strict=False)
    return {
        "has_arms": bool(treatment.observed),
        "cautions": [f"{name}: {caution}" for name, arm in arms for caution in arm.cautions],
        "survival_figure": figures.survival_figure(found, treatment),
        "expected_over_observed": treatment.comparisons[0].overall["expected / observed"],
        "pairs": [
            {
                "name": treatment_tables.pair_name(found, treatment, comparison),
                "modelled": treatment_tables.modelled_table(found, treatment, comparison),
                "observed": treatment_tables.observed_table(found, treatment, comparison),
                "figure": figures.difference_figure(found, comparison, place),
            }
            for place, comparison in enumerate(treatment.comparisons)
        ],
    }
