"""The report's tables, as text for the template."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.report.answers import Answer, Answers
from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.phrases import MISSING, Quantity, rounded
from rqr_plugin.report.page.request import quantile_of
from rqr_plugin.report.summary import data_facts
from rqr_plugin.report.tables import confidence

Columns = dict[str, list[Quantity]]

_ANSWERS = {
    Answer.CHANGES: "changes",
    Answer.NO_EVIDENCE: "no evidence",
    Answer.SPACING_COULD_EXPLAIN: "spacing could explain it",
}


class Table(NamedTuple):
    """``heading`` is that of the first column, which holds each row's name."""

    heading: str
    columns: list[str]
    rows: list[tuple[str, list[Quantity]]]


def table_of(heading: str, names: Sequence[str], columns: Columns) -> Table:
    """Columns that have nothing in them are left out."""
    kept = {
        title: cells
        for title, cells in columns.items()
        if any(cell.value != MISSING for cell in cells)
    }
    rows = [(name, [cells[k] for cells in kept.values()]) for k, name in enumerate(names)]
    return Table(heading, list(kept), rows)


def with_intervals(title: str, cells: list[Quantity], alpha: float) -> Columns:
    """One column, whose title names the intervals if it has any."""
    return {title + f" ({confidence(alpha)} CI)" * any(cell.interval for cell in cells): cells}


def p_column(title: str, p: Any) -> Columns:
    """One column of p-values."""
    return {title: [Quantity(phrases.p_value(value)) for value in p]}


def _of_terms(found: Analysis, terms: Sequence[str], columns: Columns) -> Table:
    return table_of("Term", [found.names.term(term) for term in terms], columns)


def _ratios(found: Analysis, title: str, summary: pd.DataFrame, terms: Sequence[str]) -> Columns:
    """A term that no events bound, or that the summary lacks, gets a dash."""
    rows = summary.drop(list(found.unbounded), errors="ignore").reindex(terms)
    cells = [phrases.ratio(row, found.alpha) for _, row in rows.iterrows()]
    return with_intervals(title, cells, found.alpha)


def _p_values(found: Analysis, p: pd.Series) -> Columns:
    adjusted = found.adjusted(p)
    return p_column("p", p) | ({} if adjusted.equals(p) else p_column("Holm's p", adjusted))


def _standard_ratios(found: Analysis, terms: Sequence[str]) -> Columns:
    columns: Columns = {}
    for name, summary in found.standard.items():
        columns |= _ratios(found, name, summary.dropna(subset="se(coef)"), terms)
    return columns


def data_table(found: Analysis) -> dict[str, Any]:
    """The size of the data, and the length of follow-up."""
    subjects, names, study = found.model.subjects, found.names, found.model.study
    follow_up, schema, facts = subjects.follow_up, subjects.schema, data_facts(subjects)
    # The terms themselves say what each category is compared with.
    facts.pop("reference levels", None)
    for fact, label in (("events", names.events), ("terminal events", names.terminal_event)):
        if label is not None:
            facts[fact] = f"{label}: {facts[fact]}"
    if schema.strata:
        by = phrases.joined([names.column(name) for name in schema.strata])
        facts["strata"] = f"{follow_up.n_strata:,}, by {by}"
    if subjects.clusters is not None:
        facts["clusters"] = (
            f"{subjects.clusters.max() + 1:,}, by {names.column(schema.cluster_col)}"
        )
    if subjects.has_sampling_weights:
        facts["sampling weights"] = (
            f"{names.column(schema.weights_col)}, taken as known; the effective number of subjects "
            f"is {subjects.weights.sum():,.0f}. Numbers of subjects and events are not weighted, "
            "and every estimate is"
        )
    elif schema.weights_col is not None:
        facts["weights"] = (
            f"{follow_up.n:,} records stand for these subjects, by "
            f"{names.column(schema.weights_col)}"
        )

    lower, median, upper = (
        rounded(quantile_of(follow_up.lengths, subjects.copies, share))
        for share in (0.25, 0.5, 0.75)
    )
    total = names.duration(rounded(float(subjects.copies @ follow_up.lengths)))
    facts["time at risk"] = (
        f"median {names.duration(median)} (quartiles {lower:,g} and {upper:,g}); {total} in all"
    )
    features = {
        "late entry": follow_up.late_entry,
        "time off risk after events": study.events_open_gaps,
        "gaps": follow_up.gaps and not study.events_open_gaps,
        "events counted at visits": study.counts_at_visits,
    }
    present = phrases.joined([name for name, there in features.items() if there])
    followed = names.window(rounded(follow_up.origin), rounded(follow_up.exits.max()))
    facts["follow-up"] = followed + f", with {present}" * bool(present)
    return facts


def effects_table(found: Analysis) -> Table | None:
    """The average effects, beside those of the standard analyses."""
    terms, columns = found.treatment_first(found.model.names[1:]), Columns()
    if found.effects is not None:
        columns |= _ratios(found, "Rate ratio", found.effects, terms)
        columns |= _p_values(found, found.effects["p"][terms])
    if found.default_effects is not None:
        title = f"Over {found.request.ranges.default}"
        columns |= _ratios(found, title, found.default_effects, terms)
    columns |= _standard_ratios(found, terms)
    return _of_terms(found, terms, columns) if terms and columns else None


def curves_table(found: Analysis) -> Table | None:
    """Each effect at the ends and the middle of the range, and its change from end to end."""
    if found.quantiles is None or not isinstance(found.answers, Answers):
        return None
    terms, columns = found.treatment_first(found.model.names[1:]), Columns()
    for tau in found.quantiles.ends_and_middle:
        columns |= _ratios(found, f"At {phrases.quantile(tau)}", found.at(tau), terms)
    columns |= _ratios(found, "Change, as a factor", found.answers.changes, terms)
    return _of_terms(found, terms, columns)


def constancy_table(found: Analysis) -> Table | None:
    """Each effect's test that it is constant, and the answer that follows."""
    if not isinstance(answers := found.answers, Answers):
        return None
    terms, columns = found.treatment_first(found.model.names[1:]), Columns()
    tests = answers.test.summary.loc[terms]
    by_dispersion = answers.test.p_by_dispersion
    if answers.dispersions is not None and by_dispersion is not None:
        for dispersion, p in by_dispersion.loc[terms].items():
            columns |= p_column(f"p at dispersion {dispersion:g}", p)
    columns |= p_column("p" if answers.dispersions is None else "p across the range", tests["p"])
    if len(terms) > 1:
        columns |= p_column("Holm's p", answers.adjusted_p[terms])
    if isinstance(found.default_answers, Answers):
        p = found.default_answers.test.summary["p"][terms]
        columns |= p_column(f"p for {found.request.ranges.default}", p)
    columns["Answer"] = [
        Quantity(MISSING if term in found.unbounded else _ANSWERS[answers.by_effect[term]])
        for term in terms
    ]
    return _of_terms(found, terms, columns)


def varying_table(found: Analysis) -> Table | None:
    """The rate ratios of the time-varying covariates."""
    if (summary := found.varying_effects).empty:
        return None
    terms = found.treatment_first(summary.index)
    columns = _ratios(found, "Rate ratio", summary, terms) | _p_values(found, summary["p"][terms])
    return _of_terms(found, terms, columns | _standard_ratios(found, terms))


def terminal_table(found: Analysis) -> Table | None:
    """The hazard ratios of the terminal event, and last that for twice the risk of events."""
    if (summary := found.terminal_effects).empty:
        return None
    terms = found.treatment_first(summary.index[:-1])
    bounded = summary.iloc[:-1][~found.model.without_deaths.affects()[1:]].reindex(terms)
    rows = [*(row for _, row in bounded.iterrows()), link_for_doubling(found)]
    cells = [phrases.ratio(row, found.alpha) for row in rows]
    columns = with_intervals("Hazard ratio", cells, found.alpha)
    columns |= p_column("p", [row["p"] for row in rows])
    return table_of("Term", [*map(found.names.term, terms), "Twice the risk of events"], columns)


def link_for_doubling(found: Analysis) -> pd.Series:
    """The link's row, with its ratios for twice the risk. The hazard goes as risk to its power."""
    link = found.terminal_effects.iloc[-1]
    return link.where(~link.index.str.startswith("exp(coef)"), link.abs() ** np.log(2))
