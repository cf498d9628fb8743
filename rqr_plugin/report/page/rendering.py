"""Put the wording, the tables and the figures into the template."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rqr_plugin.exceptions import Notice
from rqr_plugin.report.page import figures, methods, phrases, tables
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.checks import check_cards
from rqr_plugin.report.page.findings import findings, obstacle, reservations
from rqr_plugin.report.page.provenance import versions
from rqr_plugin.report.summary import fit_notes, informative_note
from rqr_plugin.report.tables import confidence


def render(
    found: Analysis, warned: list[Notice], fitted_with: dict[str, str] | None, random_state: Any
) -> str:
    """The page. ``fitted_with`` has the fit's versions, and is None if it left no record."""
    model = found.model
    left_out = [notice.text for notice in dict.fromkeys(warned) if notice.left_out]
    warnings = [notice.text for notice in dict.fromkeys(warned) if not notice.left_out]
    seed = methods.known_seed(found, random_state)
    # The page has its own places for the informative range and the warnings.
    said = [informative_note(model), *warnings]
    notes = [note for note in fit_notes(model, (0, 1)) if not any(note in each for each in said)]

    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"p": phrases.p_clause, "time": phrases.time, "joined": phrases.joined}
    return environment.get_template("report.html").render(
        found=found,
        model=model,
        level=confidence(found.alpha),
        covariates=[str(name) for name in model.subjects.design.table],
        reservations=reservations(found, len(left_out) + len(warnings)),
        findings=findings(found),
        data=tables.data_table(found),
        recorded=fitted_with is not None,
        left_out=left_out,
        warnings=warnings,
        notes=notes,
        informative=informative_note(model),
        mean_figure=figures.mean_figure(found),
        curves=figures.curve_figures(found),
        effects=tables.effects_table(found),
        constancy=tables.constancy_table(found),
        obstacle=obstacle(found),
        varying=tables.varying_table(found),
        death=tables.death_table(found),
        checks=[] if found.checks is None else check_cards(found.checks, model),
        methods=methods.paragraph(found, seed, fitted_with),
        paper=methods.PAPER,
        settings=methods.settings_table(found, seed, fitted_with),
        version=versions()["rqr-plugin"],
        fitted_version=fitted_with and fitted_with["rqr-plugin"],
    )
