"""The tables of a treatment's arms and of the events that it prevents."""

import numpy as np
import pandas as pd

from rqr_plugin.report.page import phrases
from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.arms import ALIVE, AREA, MEAN, RATE_ALIVE
from rqr_plugin.report.page.names import plain
from rqr_plugin.report.page.phrases import Quantity
from rqr_plugin.report.page.tables import Columns, Table, p_column, table_of, with_intervals
from rqr_plugin.report.page.treatment import ArmComparison, Treatment


def arm_names(found: Analysis, treatment: Treatment) -> list[str]:
    """Each arm's name, the reference first."""
    return [found.names.group(treatment.arms.column, value) for value in treatment.arms.values]


def pair_name(found: Analysis, treatment: Treatment, comparison: ArmComparison) -> str:
    """Such as 'Treatment: drug against placebo'."""
    return found.names.pair(treatment.arms.column, comparison.value, treatment.arms.values[0])


def arms_table(found: Analysis, treatment: Treatment) -> Table:
    """The subjects, events and deaths of each arm, and its mean and survival without the model."""
    subjects, request = found.model.subjects, found.request
    follow_up, members = subjects.follow_up, np.array(treatment.arms.members)

    def totals(values: np.ndarray) -> list[Quantity]:
        return [Quantity(f"{total:,.0f}") for total in members @ (subjects.copies * values)]

    columns = {"Subjects": totals(np.ones(follow_up.n))}
    if subjects.has_sampling_weights:
        sizes = (members @ subjects.weights) ** 2 / (members @ subjects.weights**2)
        columns["Effective number"] = [Quantity(f"{size:,.0f}") for size in sizes]
    columns["Events"] = totals(follow_up.counts)
    if found.model.terminal is not None:
        columns[found.names.terminal_event or "Deaths (terminal events)"] = totals(follow_up.died)
    means = [
        phrases.mean_by(arm.curve, min(request.time, arm.curve.times[-1]), found.alpha)
        for arm in treatment.observed
    ]
    columns |= with_intervals(f"Mean events {request.window}", means, found.alpha)
    if found.model.terminal is not None:
        columns[f"Survival to {request.end}"] = [
            Quantity(phrases.percent(arm.values[ALIVE])) for arm in treatment.observed
        ]
    values = [plain(value) for value in treatment.arms.values]
    return table_of(found.names.column(treatment.arms.column), values, columns)


def _comparison_columns(
    found: Analysis, treatment: Treatment, comparison: ArmComparison, rows: list[pd.Series]
) -> Columns:
    column, alpha = treatment.arms.column, found.alpha
    values = {"reference": treatment.arms.values[0], "compared": comparison.value}
    columns = {
        found.names.group(column, value): [phrases.amount(row[side]) for row in rows]
        for side, value in values.items()
    }
    columns |= with_intervals("Difference", [phrases.difference(r, alpha) for r in rows], alpha)
    columns |= with_intervals("Ratio", [phrases.ratio(r, alpha, "ratio") for r in rows], alpha)
    return columns | p_column("p", [row["p"] for row in rows])


def modelled_table(found: Analysis, treatment: Treatment, comparison: ArmComparison) -> Table:
    """The events that the model expects, for everyone and at three quantiles of risk."""
    rows = {"Everyone": comparison.overall}
    if comparison.quoted is not None:
        rows |= {f"At {phrases.quantile(tau)}": row for tau, row in comparison.quoted.iterrows()}
    columns = _comparison_columns(found, treatment, comparison, list(rows.values()))
    return table_of("Expected events", list(rows), columns)


def observed_table(
    found: Analysis, treatment: Treatment, comparison: ArmComparison
) -> Table | None:
    """The arms' own mean functions, compared in the ways of ``compare_mean_functions``."""
    if comparison.observed is None:
        return None
    titles = {MEAN: "Mean events"}
    if not found.model.subjects.follow_up.all_events_final:
        titles[AREA] = "Area under the mean"
    if found.model.terminal is not None:
        titles[RATE_ALIVE] = "Rate while alive"
    rows = [comparison.observed.loc[name] for name in titles]
    columns = _comparison_columns(found, treatment, comparison, rows)
    return table_of("Without the model", list(titles.values()), columns)
