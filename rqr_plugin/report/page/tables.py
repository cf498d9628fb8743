"""The report's tables, as text for the template."""

from typing import Any, NamedTuple

import pandas as pd

from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis, holm
from rqr_plugin.report.page.phrases import p_value, ratio_parts
from rqr_plugin.report.summary import data_facts, terminal_table, time_varying_table
from rqr_plugin.report.tables import confidence

# A value, and the interval that is set beside it or "".
Cell = tuple[str, str]


class Table(NamedTuple):
    """``columns`` leaves out the first, which holds each row's name."""

    columns: list[str]
    rows: list[tuple[str, list[Cell]]]


def _table(names: pd.Index, columns: dict[str, list[Cell]]) -> Table:
    """Columns that have nothing in them are left out."""
    kept = {
        title: cells
        for title, cells in columns.items()
        if any(value != phrases.MISSING for value, _ in cells)
    }
    rows = [(str(name), [cells[k] for cells in kept.values()]) for k, name in enumerate(names)]
    return Table(list(kept), rows)


def _ratios(title: str, summary: pd.DataFrame, alpha: float) -> dict[str, list[Cell]]:
    cells = [ratio_parts(row, alpha) for _, row in summary.iterrows()]
    return {title + f" ({confidence(alpha)} CI)" * any(interval for _, interval in cells): cells}


def _p_values(p: pd.Series) -> dict[str, list[Cell]]:
    columns = {"p": p} | ({"Holm's p": holm(p)} if len(p) > 1 else {})
    return {title: [(p_value(value), "") for value in each] for title, each in columns.items()}


def data_table(found: Analysis) -> dict[str, Any]:
    """The size of the data, and the length of follow-up."""
    subjects = found.model.subjects
    follow_up, facts = subjects.follow_up, data_facts(subjects)
    lower, median, upper = (
        phrases.time(found.follow_up_quantile(follow_up.lengths, share))
        for share in (0.25, 0.5, 0.75)
    )
    total = phrases.time(float(subjects.weights @ follow_up.lengths))
    facts["time at risk"] = f"median {median} (quartiles {lower} and {upper}); {total} in all"
    features = {"late entry": follow_up.late_entry, "gaps": follow_up.gaps}
    present = phrases.joined([name for name, there in features.items() if there])
    facts["follow-up"] = (
        f"from time {phrases.time(follow_up.origin)} to {phrases.time(follow_up.exits.max())}"
        + f", with {present}" * bool(present)
    )
    if subjects.schema.weights_col is not None:
        facts["weights"] = (
            f"{follow_up.n:,} records stand for these subjects, by {subjects.schema.weights_col}"
        )
    return facts


def effects_table(found: Analysis) -> Table | None:
    """The average effects, beside the proportional model's."""
    names = found.model.names[1:]
    columns: dict[str, list[Cell]] = {}
    if found.effects is not None:
        columns |= _ratios("Risk ratio", found.effects, found.alpha)
        columns |= _p_values(found.effects["p"])
    if found.proportional is not None:
        columns |= _ratios("Proportional model", found.proportional.loc[names], found.alpha)
    return _table(names, columns) if len(names) and columns else None


def constancy_table(found: Analysis) -> Table | None:
    """Each effect at the two ends of the range, and the test that it is constant."""
    if found.constancy is None or found.span is None:
        return None
    columns: dict[str, list[Cell]] = {}
    for tau in found.span:
        columns |= _ratios(f"At τ = {tau:g}", found.combined(found.level(tau))[1:], found.alpha)
    p = found.constancy.summary["p"]
    return _table(found.model.names[1:], columns | _p_values(p.iloc[:-1]))


def varying_table(found: Analysis) -> Table | None:
    """The rate ratios of the time-varying covariates."""
    summary = time_varying_table(found.model, found.alpha)
    if summary.empty:
        return None
    columns = _ratios("Rate ratio", summary, found.alpha) | _p_values(summary["p"])
    if found.proportional is not None:
        columns |= _ratios("Proportional model", found.proportional.loc[summary.index], found.alpha)
    return _table(summary.index, columns)


def death_table(found: Analysis) -> Table | None:
    """The hazard ratios of the terminal event."""
    summary = terminal_table(found.model, found.alpha)
    if summary.empty:
        return None
    columns = _ratios("Hazard ratio", summary, found.alpha) | _p_values(summary["p"])
    return _table(summary.index, columns)
