"""Refuse subjects with missing values, or leave them out, and say when that causes bias."""

from collections.abc import Hashable

import numpy as np
from scipy import stats

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.events import no_event_code, read_counts
from rqr_plugin.data.columns.values import Column, Table
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.outcomes import Outcomes
from rqr_plugin.data.schema import Schema
from rqr_plugin.exceptions import listed, subjects_named, warn

# Three tests are made, so subjects that are missing at random are flagged under 1% of the time.
_SIGNIFICANCE = 0.003
# Leaving out a larger share of the subjects for a blank outcome is never suggested.
_FEW = 0.05


def report_missing(
    lacking: dict[Hashable, Bools], table: Table, outcomes: Outcomes, schema: Schema, faults: Faults
) -> Bools:
    """Warn of, or refuse, the subjects that are ``lacking`` a value in each column.

    Returns all of those subjects.
    """
    ids = outcomes.subjects.ids
    incomplete = np.zeros(len(ids), dtype=bool)
    # Columns that the same subjects lack have one cause.
    alike: dict[bytes, list[Hashable]] = {}
    for name, subjects in lacking.items():
        if subjects.any():
            alike.setdefault(subjects.tobytes(), []).append(name)
    bias_named = False
    for name, *others in alike.values():
        subjects = lacking[name]
        incomplete |= subjects
        problem = f"Column {name!r} has missing values"
        if others:
            problem += f", like {listed(map(repr, others))}"
        meaning = _meaning_of_blanks(table[name], schema)
        bias = _reason_for_bias(name, subjects, outcomes, schema)
        bias_named |= bool(bias)
        if schema.missing == "drop":
            fact = f"{problem}, so {subjects.sum():,} of {len(ids):,} subjects are left out"
            caution = f" That can bias the results, since {bias}." if bias else ""
            caution += f" {meaning}" if meaning else ""
            warn(f"{fact}: {subjects_named(ids[subjects])}.{caution}", left_out=f"{fact}.{caution}")
        else:
            faults.add(problem, _remedy(meaning, bias, subjects.mean()), ids[subjects])
    # Too few may lack each column for a difference to show until they are taken together.
    together = schema.missing == "drop" and len(alike) > 1 and not bias_named
    if together and (bias := _reason_for_bias(None, incomplete, outcomes, schema)):
        warn(f"Leaving out these {incomplete.sum():,} subjects can bias the results, since {bias}.")
    return incomplete


def _remedy(meaning: str, bias: str, share: float) -> str:
    if not meaning and not bias:
        return 'Fill them in, or fit with missing="drop" to leave those subjects out.'
    remedy = meaning or "Fill them in."
    if bias:
        remedy += f" Leaving those subjects out can bias the results, since {bias}."
    if share <= _FEW:
        remedy += ' If the values cannot be found, missing="drop" leaves out these few subjects.'
    return remedy


def _meaning_of_blanks(column: Column, schema: Schema) -> str:
    """How to fill in a column whose blanks may mean "no"; or "" for any other column."""
    if column.name == schema.event_col:
        meaning, code = "no event", no_event_code(column.series, schema.outcome_coding)
    elif column.name == schema.terminal_col:
        meaning, code = "no terminal event", no_event_code(column.series, schema.terminal_coding)
    elif len(column.values) == 1 and column.name not in (schema.start_col, schema.stop_col):
        meaning, code = '"no"', 0 if column.is_numeric else "no"
    else:
        return ""
    series, code = column.series, code.item() if isinstance(code, np.generic) else code
    code = int(code) if isinstance(code, float) and code.is_integer() else code
    steps = "" if series.dtype in (np.float64, object) else ".astype(object)"
    written = series[read_counts(column, "count").missing].dropna().unique().tolist()
    if written:
        steps += f".replace({written!r}, {code!r})"
    return (
        f"A blank may mean {meaning}. If so, fill those cells with {code!r}, as with "
        f"df[{column.name!r}]{steps}.fillna({code!r})."
    )


def _reason_for_bias(name: Hashable, left_out: Bools, outcomes: Outcomes, schema: Schema) -> str:
    """Why leaving these subjects out depends on their events; or "" if nothing suggests that."""
    if left_out.all():
        return ""
    subjects, rows, n = outcomes.subjects, outcomes.rows, len(left_out)
    counts = np.bincount(subjects.codes + 1, np.nan_to_num(outcomes.counts), n + 1)[1:]
    at_risk = np.bincount(rows.subject, rows.stop - rows.start, n)
    rates = np.divide(counts, at_risk, out=np.zeros(n), where=at_risk > 0)
    if _differ(counts, rates, left_out):
        return (
            f"their events differ: {counts[left_out].mean():.2f} a subject, against "
            f"{counts[~left_out].mean():.2f} for the others"
        )
    if name is not None and name in (
        schema.start_col,
        schema.stop_col,
        schema.event_col,
        schema.terminal_col,
    ):
        return "which subjects have such a blank may depend on their events"
    return ""


def _differ(counts: Floats, rates: Floats, group: Bools) -> bool:
    """Whether a group differs from the rest in who has events, how many, or at what rate."""
    cells = np.bincount(2 * group + (counts > 0), minlength=4).reshape(2, 2)
    p_values = [stats.fisher_exact(cells).pvalue]
    # The rank test's normal approximation is too liberal for a handful of subjects.
    if min(group.sum(), np.sum(~group)) >= 5:
        for values in (counts, rates):
            if np.ptp(values) > 0:
                test = stats.mannwhitneyu(values[group], values[~group], method="asymptotic")
                p_values.append(test.pvalue)
    return bool(min(p_values) < _SIGNIFICANCE)
