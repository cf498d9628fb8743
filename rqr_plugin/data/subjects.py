"""Everything a fit needs from a frame, checked."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.design import formula as formulas
from rqr_plugin.data.design.identifiability import check_joint_rank, check_rank
from rqr_plugin.data.design.matrix import Design
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.outcomes import with_id_column
from rqr_plugin.data.pitfalls.argument_order import check_order
from rqr_plugin.data.pitfalls.calendars import warn_of_calendar
from rqr_plugin.data.pitfalls.censoring import warn_of_censoring
from rqr_plugin.data.pitfalls.enrolling_events import warn_of_enrolling_events
from rqr_plugin.data.pitfalls.event_counters import warn_of_counters
from rqr_plugin.data.pitfalls.groups_without_events import warn_of_groups_without_events
from rqr_plugin.data.pitfalls.lone_strata import warn_of_lone_strata
from rqr_plugin.data.pitfalls.open_ends import warn_of_open_ends
from rqr_plugin.data.pitfalls.timing import warn_of_timing
from rqr_plugin.data.pitfalls.unused_codes import warn_of_unused_codes
from rqr_plugin.data.records import Records, read_records
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.strata import number_strata
from rqr_plugin.data.time.origins import Origins
from rqr_plugin.data.visits import counted_at_visits
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.exceptions import DataError, counted, subjects_named, warn
from rqr_plugin.limits import MAX_COVARIATES, MAX_TOTAL_COUNT


@dataclass(frozen=True)
class Subjects:
    """The subjects of a fit. ``clusters`` numbers them from 0, if there are any.

    ``strata`` has the labels of each stratum, a row each. The designs in ``varying`` have a row
    for each window, which is a stretch of follow-up in which no covariate changes. Their columns
    after the intercept make up ``follow_up.window_z``.

    Sampling ``weights`` are scaled to sum to Kish's effective number of subjects, (Σw)²/Σw². So
    for either kind, their sum is the number of subjects that sets a bandwidth or a threshold.
    """

    schema: Schema
    design: Design
    follow_up: FollowUp
    weights: Floats
    clusters: Ints | None
    strata: pd.DataFrame
    varying: tuple[Design, ...]
    origins: Origins | None = None  # if each subject's time starts at a point of its own

    @property
    def ids(self) -> pd.Index:
        """The subjects' ids."""
        return self.design.table.index

    @property
    def has_sampling_weights(self) -> bool:
        """Whether each row is one subject whatever its weight, as in a survey."""
        return self.schema.weights_type == "sampling"

    @property
    def copies(self) -> Floats:
        """How many independent subjects each row stands for."""
        return np.ones(len(self.weights)) if self.has_sampling_weights else self.weights

    @property
    def varying_names(self) -> list[str]:
        """The columns of ``follow_up.window_z``."""
        return [name for design in self.varying for name in design.names[1:]]


def prepare(
    df: pd.DataFrame, schema: Schema, formula: str | None, *, may_vary: bool = False
) -> Subjects:
    """Check a frame and reduce it to subjects, or raise one error with all its faults.

    With ``may_vary``, a formula that reads a column that varies is evaluated window by window.
    """
    df = with_id_column(df, schema.id_col, schema.start_col)
    check_order(df, schema, formula)
    formula = formulas.with_dot_expanded(formula, schema.other_columns(df.columns))
    covariates = _covariate_names(df, schema, formula)
    faults = Faults()
    records = read_records(
        df,
        schema,
        covariates,
        faults,
        may_vary=may_vary and formula is not None,
        labels=() if formula is None else formulas.categorical_variables(formula),
    )
    if records.events_known:
        records = _with_follow_up(records)
        if schema.weights_type == "sampling" and len(records.weights):
            records = replace(records, weights=_to_effective_size(records.weights))
        _check_totals(records, schema, faults)
    design, varying = _checked_designs(records, schema, formula, covariates, faults)

    rows, (codes, strata) = records.rows, number_strata(records.strata)
    z = np.column_stack([each.X[:, 1:] for each in varying]) if varying else None
    follow_up = records.follow_up(z, codes)
    if counted_at_visits(follow_up, rows, schema):
        follow_up = follow_up.with_visits(rows.subject, rows.start, rows.stop, rows.count)
    clusters = None if records.clusters is None else pd.factorize(records.clusters)[0]
    subjects = Subjects(
        schema, design, follow_up, records.weights, clusters, strata, varying, records.origins
    )
    _warn_of_pitfalls(subjects, records)
    return subjects


def _covariate_names(df: pd.DataFrame, schema: Schema, formula: str | None) -> list[Hashable]:
    if formula is None:
        names = schema.other_columns(df.columns)
    else:
        names = formulas.variables(formula, df.columns)
    if len(names) > MAX_COVARIATES:
        raise DataError(
            f"The frame has {len(names):,} covariates; the limit is {MAX_COVARIATES}. "
            "Choose some with a formula."
        )
    return names


def _checked_designs(
    records: Records,
    schema: Schema,
    formula: str | None,
    covariates: list[Hashable],
    faults: Faults,
) -> tuple[Design, tuple[Design, ...]]:
    """As `_designs`. Their faults are added to those found so far, and all are raised."""
    outcomes = [schema.terminal_col, *({schema.event_col, schema.stop_col} & {*records.varying})]
    if taken := [name for name in covariates if name in outcomes]:
        faults.in_column(
            taken[0],
            "says how or when a row ends, so it cannot be a covariate",
            "Take it out of the formula.",
        )
    # A faulty covariate would only lead to false faults in the design.
    sound = {*records.covariates, *records.varying} - records.faulty - {*taken}
    if len(records.weights) == 0 or (
        (formula is not None or schema.time_varying) and (records.faulty or {*covariates} - sound)
    ):
        faults.raise_if_any()

    try:
        design, varying = _designs(records, schema, formula, [c for c in covariates if c in sound])
    except DataError as error:
        faults.include(error)
        faults.raise_if_any()
        raise
    for each in (design, *varying):
        check_rank(each, faults)
    if varying and not faults:
        check_joint_rank(design, varying, records.rows.subject[records.heads], faults)
    faults.raise_if_any()
    return design, varying


def _warn_of_pitfalls(subjects: Subjects, records: Records) -> None:
    schema, follow_up, table = subjects.schema, subjects.follow_up, records.table
    if schema.origin is None and records.origins is None:
        warn_of_calendar(follow_up, schema.start_col, schema.stop_col)
        warn_of_open_ends(follow_up.ends, schema.stop_col, subjects.ids)
    splits_explained = bool(subjects.varying) or follow_up.event_since is not None
    if not warn_of_censoring(table[schema.event_col], records.rows, splits_explained):
        warn_of_timing(follow_up, schema)
    warn_of_counters(records.varying, records.rows)
    warn_of_unused_codes(table[schema.event_col], schema.event_coding, "event_coding")
    if schema.terminal_col is not None:
        warn_of_unused_codes(table[schema.terminal_col], schema.terminal_coding, "terminal_coding")
    warn_of_groups_without_events(subjects.design, follow_up.counts)
    warn_of_lone_strata(follow_up.strata, subjects.copies, schema.strata)
    for each in (subjects.design, *subjects.varying):
        if each.weights is not None and each.unstable:
            warn(
                f"The term {each.unstable[0]!r} is computed from the subjects without their "
                "weights. Use center(), scale() or a fixed number."
            )


def _to_effective_size(weights: Floats) -> Floats:
    weights = weights / weights.max()
    return weights * weights.sum() / (weights @ weights)


def _designs(
    records: Records, schema: Schema, formula: str | None, covariates: list[Hashable]
) -> tuple[Design, tuple[Design, ...]]:
    """The design of the subjects, and those of the windows."""
    others, varying = list(records.varying.columns), []
    repeated = schema.weights_type == "frequency" and records.weights.max() > 1
    weights = records.weights if repeated else None
    if all(name in records.covariates for name in covariates):
        design = Design(formula, records.covariates[covariates], weights)
    else:
        design = Design(None, records.covariates[[]])
        weights = None if weights is None else weights[records.rows.subject[records.heads]]
        varying.append(Design(formula, records.by_window(covariates), weights))
        others = [name for name in others if name not in covariates]
    if others:
        varying.append(Design(None, records.by_window(others)))
    return design, tuple(varying)


def _with_follow_up(records: Records) -> Records:
    """The records of the subjects that were at risk for some time."""
    rows, ids = records.rows, records.covariates.index
    at_risk = np.bincount(rows.subject, rows.stop - rows.start, len(ids)) > 0
    if at_risk.any() and not at_risk.all():
        fact, others = "Subjects with no follow-up time are left out", ids[~at_risk]
        warn(
            f"{fact}: {subjects_named(others)}.",
            left_out=f"{fact}: {counted(len(others), 'subject')}.",
        )
    records = records.only(at_risk)
    if not records.inclusive:
        warn_of_enrolling_events(records.rows, records.covariates.index)
    return records


def _check_totals(records: Records, schema: Schema, faults: Faults) -> None:
    events = float(records.rows.count.sum(dtype=float))
    if schema.weights_col is not None:
        events = float(np.sum(records.weights[records.rows.subject] * records.rows.count))
    if len(records.weights) == 0:
        faults.add(
            "No subject has both follow-up time and complete data",
            f"Check columns {schema.start_col!r} and {schema.stop_col!r}, and missing values.",
        )
    elif not records.rows.count.any():
        faults.add(
            f"Column {schema.event_col!r} has no events", "Check event_col and event_coding."
        )
    elif max(events, records.weights.sum()) > MAX_TOTAL_COUNT:
        faults.add(
            f"The data stand for more than {MAX_TOTAL_COUNT:,} events or subjects, the limit",
            f"Check that {schema.event_col!r} and any weights_col hold counts.",
        )
    if records.clusters is not None and len(np.unique(records.clusters)) == 1:
        faults.add(f"Column {schema.cluster_col!r} has only one cluster", "Leave out cluster_col.")
