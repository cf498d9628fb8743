"""Read a counting-process frame into sorted rows and a table of subjects."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns.covariates import read_covariate, varies
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.labels import subject_labels, without_missing_codes
from rqr_plugin.data.columns.numbers import read_weights
from rqr_plugin.data.columns.values import Table
from rqr_plugin.data.convert.baseline_rows import intervals_only
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.missing import report_missing
from rqr_plugin.data.outcomes import Outcomes, read_outcomes
from rqr_plugin.data.pitfalls.look_ahead import NO_CARRY, warn_of_look_ahead
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time.origins import Origins
from rqr_plugin.data.time.zones import Zone
from rqr_plugin.estimation.exposure.follow_up import FollowUp, from_rows, window_heads


@dataclass(frozen=True)
class Records:
    """What was read from a frame. ``covariates`` and ``strata`` are indexed by id."""

    table: Table  # the frame, without any baseline rows
    rows: Rows
    covariates: pd.DataFrame
    varying: pd.DataFrame  # one row for each row of ``table``: see `Rows.source`
    strata: pd.DataFrame
    weights: Floats
    clusters: Ints | None
    deaths: Floats | None  # each subject's time of death, or NaN
    last_seen: Floats | None  # see `Outcomes.last_seen`
    zone: Zone | None  # the time zone of the times, if they have one
    events_known: bool  # false if a fault may hide events
    origins: Origins | None = None  # if each subject's time starts at a point of its own
    faulty: frozenset[Hashable] = frozenset()  # the covariates with faults
    inclusive: bool = False  # whether the intervals were found to include their starts

    def only(self, kept: Bools) -> "Records":
        """The records of the subjects kept."""
        if kept.all():
            return self
        return replace(
            self,
            rows=self.rows.only(kept),
            covariates=self.covariates[kept],
            strata=self.strata[kept],
            weights=self.weights[kept],
            clusters=None if self.clusters is None else self.clusters[kept],
            deaths=None if self.deaths is None else self.deaths[kept],
            last_seen=None if self.last_seen is None else self.last_seen[kept],
        )

    @cached_property
    def heads(self) -> Bools:
        """Which rows begin a window: a stretch of observation in which no covariate changes."""
        rows, codes = self.rows, np.empty((len(self.rows.source), self.varying.shape[1]))
        for j, (_, column) in enumerate(self.varying.items()):
            codes[:, j] = pd.factorize(column)[0][rows.source]
        return window_heads(rows.subject, rows.start, rows.stop, codes)

    def by_window(self, names: Sequence[Hashable]) -> pd.DataFrame:
        """Fixed or varying covariates, with a row for each window, indexed by id."""
        subject, source = self.rows.subject[self.heads], self.rows.source[self.heads]
        columns = {
            name: self.varying[name].array[source]
            if name in self.varying
            else self.covariates[name].array[subject]
            for name in names
        }
        return pd.DataFrame(columns, self.covariates.index[subject])

    def follow_up(self, z: Floats | None = None, strata: Ints | None = None) -> FollowUp:
        """The rows as arrays, given a row of ``z`` for each window and each subject's stratum."""
        rows = self.rows
        return from_rows(
            len(self.weights),
            rows.subject,
            rows.start,
            rows.stop,
            rows.count,
            z=z,
            heads=self.heads,
            strata=strata,
            deaths=self.deaths,
            last_seen=self.last_seen,
        )


def read_records(
    df: pd.DataFrame,
    schema: Schema,
    covariates: Sequence[Hashable],
    faults: Faults,
    *,
    may_vary: bool = False,
    labels: Collection[Hashable] = (),
    origins: Origins | None = None,
) -> Records:
    """Read as much as can be read, adding to ``faults``; the caller raises them.

    Subjects with missing values are left out with a warning, or are a fault, as the schema says.
    If the covariates ``may_vary``, those that do are read as time-varying. Text in the columns
    ``labels`` is known to be categories. Subjects that have ``origins`` from a fit keep them.
    """
    roles = [pair for pair in schema.roles() if origins is None or pair[0] != "origin"]
    present = [faults.require(df, name, role) for role, name in roles]
    covariates = [name for name in covariates if faults.require(df, name, "a covariate")]
    if not all(present):
        faults.raise_if_any()

    table = intervals_only(Table(df), schema)
    outcomes = read_outcomes(table, schema, faults, origins)
    subjects, drop = outcomes.subjects, schema.missing == "drop"
    changing = [
        *schema.time_varying,
        *(name for name in covariates if may_vary and varies(table[name], subjects)),
    ]
    reader = _SubjectColumns(table, outcomes, faults, labels, drop)
    fixed = {name: reader.fixed(name) for name in covariates if not (may_vary and name in changing)}
    varying = {name: reader.varying(name) for name in dict.fromkeys(changing)}
    warn_of_look_ahead([name for name in varying if str(name) in df.attrs.get(NO_CARRY, ())])
    strata = {name: reader.stratum(name) for name in schema.strata}
    weights, clusters = np.ones(len(subjects.ids)), None
    if schema.weights_col is not None:
        weights = reader.weights(schema.weights_col, schema.weights_type == "sampling")
    if schema.cluster_col is not None:
        clusters = reader.clusters(schema.cluster_col)

    incomplete = report_missing(reader.lacking, table, outcomes, schema, faults)
    records = Records(
        table=table,
        rows=outcomes.rows,
        covariates=pd.DataFrame(fixed, subjects.ids),
        varying=pd.DataFrame(varying),
        strata=pd.DataFrame(strata, subjects.ids),
        weights=np.nan_to_num(weights, nan=1.0),
        clusters=clusters,
        deaths=outcomes.deaths,
        last_seen=outcomes.last_seen,
        zone=outcomes.times.columns[0].zone,
        events_known=outcomes.events_known and (drop or not incomplete.any()),
        origins=None if schema.id_col is None else outcomes.times.origins,
        faulty=frozenset(reader.faulty),
        inclusive=outcomes.inclusive,
    )
    return records.only(~incomplete) if drop else records


class _SubjectColumns:
    """Reads the columns that describe subjects, and notes which are incomplete or faulty."""

    def __init__(
        self,
        table: Table,
        outcomes: Outcomes,
        faults: Faults,
        labels: Collection[Hashable],
        drop: bool,
    ) -> None:
        self.table, self.faults, self.labels, self.drop = table, faults, labels, drop
        self.subjects, self.rows = outcomes.subjects, outcomes.rows
        self.lacking = dict(outcomes.lacking)
        self.faulty: set[Hashable] = set()

    def fixed(self, name: Hashable) -> Floats | pd.Categorical:
        """A covariate's value for each subject."""
        return self._covariate(name, self.subjects)

    def varying(self, name: Hashable) -> Floats | pd.Categorical:
        """A covariate's value for each row of the frame."""
        return self._covariate(name, RowSubjects.one_a_row(self.subjects.ids[self.subjects.codes]))

    def _covariate(self, name: Hashable, units: RowSubjects) -> Floats | pd.Categorical:
        remedy = (
            "If it is a state that changes, name it in time_varying and give a formula without "
            "it. If it describes each event, as a diagnosis does, give a formula without it. "
            "Otherwise use its value at entry."
        )
        before = len(self.faults)
        values = read_covariate(
            self.table[name], units, remedy, self.faults, labels=name in self.labels, drop=self.drop
        )
        if len(self.faults) > before:
            self.faulty.add(name)
            return values
        absent = np.asarray(pd.isna(values))
        if units is not self.subjects:
            absent = self.subjects.having(self.rows.source[absent[self.rows.source]])
        self.lacking[name] = absent
        if absent.any() and not self.drop:
            self.faulty.add(name)
        return values

    def stratum(self, name: Hashable) -> pd.Categorical:
        """Each subject's label in one column of strata."""
        # A stratum that is a covariate too has had its faults reported.
        faults = Faults() if name in self.faulty else self.faults
        column = without_missing_codes(self.table[name])
        remedy = "Put each subject in one stratum. For a state that changes, use time_varying."
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = pd.Categorical(read_covariate(column, self.subjects, remedy, faults))
        else:
            codes, labels = subject_labels(column, self.subjects, remedy, faults)
            values = pd.Categorical(labels.to_numpy(dtype=object)).take(codes, allow_fill=True)
        self.lacking[name] = np.asarray(pd.isna(values))
        return values

    def weights(self, name: Hashable, sampling: bool) -> Floats:
        """Each subject's weight."""
        weights = read_weights(self.table[name], sampling, self.subjects, self.faults)
        self.lacking[name] = np.isnan(weights)
        return weights

    def clusters(self, name: Hashable) -> Ints:
        """Each subject's cluster, as a number."""
        column, remedy = without_missing_codes(self.table[name]), "Put each subject in one cluster."
        clusters = subject_labels(column, self.subjects, remedy, self.faults)[0]
        self.lacking[name] = clusters < 0
        return clusters
