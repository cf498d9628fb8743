"""Read a counting-process frame into sorted rows and a table of subjects."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns.covariates import (
    label_codes,
    subject_covariate,
    subject_weights,
    varies,
)
from rqr_plugin.data.columns.values import (
    RowSubjects,
    codes_as_missing,
    marks,
    read_counts,
    read_ids,
)
from rqr_plugin.data.convert.baseline_rows import intervals_only
from rqr_plugin.data.deaths import read_deaths
from rqr_plugin.data.faults import Faults, check_frame, with_ids_from_index
from rqr_plugin.data.intervals import Rows, arrange
from rqr_plugin.data.pitfalls.argument_order import refuse_chained_rows, warn_of_repeated_ids
from rqr_plugin.data.pitfalls.inclusive import warn_of_inclusive
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time.origins import Clock, Origins, read_clock
from rqr_plugin.estimation.exposure.follow_up import FollowUp, from_rows, window_heads
from rqr_plugin.exceptions import listed, nearest, subjects_named, warn


@dataclass(frozen=True)
class Records:
    """A frame's content. ``covariates`` and ``strata`` have one row a subject, indexed by id."""

    rows: Rows
    covariates: pd.DataFrame
    varying: pd.DataFrame  # one row for each of the frame's: see `Rows.source`
    strata: pd.DataFrame
    weights: Floats
    clusters: Ints | None
    deaths: Floats | None  # each subject's time of death, or NaN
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
        )


def with_id_column(df: pd.DataFrame, id_col: Hashable, start_col: Hashable) -> pd.DataFrame:
    """The frame as a pandas one, with the column ``id_col`` unless that is None."""
    df = with_ids_from_index(check_frame(df), id_col)
    if id_col is None or id_col in df.columns:
        return df
    # lifelines' to_long_format adds no id to a frame that has none.
    from_zero = start_col in df.columns and df[[start_col]].isin([0]).all(axis=None)
    if id_col != "id" or not from_zero or nearest(id_col, df.columns).endswith("?"):
        return df
    warn(
        "There is no column 'id' and every row starts at 0, so each row is taken as a "
        "subject. Name the ids in id_col, or pass id_col=None if that is right."
    )
    df = df.copy(deep=False)
    df[id_col] = _row_labels(df)
    return df


def _row_labels(df: pd.DataFrame) -> pd.Index:
    return df.index.to_flat_index() if df.index.is_unique else pd.RangeIndex(len(df))


def read_owners(df: pd.DataFrame, schema: Schema, faults: Faults) -> RowSubjects:
    """Whose each row is. With no ``id_col``, each is a subject, under its label in the index."""
    if schema.id_col is not None:
        return read_ids(df[schema.id_col], faults)
    refuse_chained_rows(df, schema.start_col, schema.stop_col)
    warn_of_repeated_ids(df, schema)
    return RowSubjects(np.arange(len(df)), _row_labels(df).rename(None))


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

    df = intervals_only(df, schema)
    owners = read_owners(df, schema, faults)
    clock = read_clock(df, schema, owners, faults, origins)
    count, no_count = read_event_counts(df[schema.event_col], schema, owners, faults)
    rows = arrange_rows(owners, clock, count, faults)
    inclusive = "merged_events" not in df.attrs and warn_of_inclusive(clock, count, rows, owners)
    events_known = not faults
    lacking = lacking_times(clock, no_count, schema, owners)
    deaths = None
    if schema.terminal_col is not None:
        deaths, unknown = read_deaths(
            df[schema.terminal_col], schema.terminal_coding, clock.stop, rows, owners, faults
        )
        lacking[schema.terminal_col] = owners.marked(unknown)

    faulty = set()

    def read(name: Hashable, by: RowSubjects, remedy: str) -> Floats | pd.Categorical:
        before, drop = len(faults), schema.missing == "drop"
        values = subject_covariate(df[name], by, remedy, faults, labels=name in labels, drop=drop)
        absent = np.asarray(pd.isna(values))
        if len(faults) == before:
            lacking[name] = (
                absent if by is owners else owners.marked(rows.source[absent[rows.source]])
            )
        if len(faults) > before or (not drop and lacking[name].any()):
            faulty.add(name)
        return values

    remedy = (
        "If it is a state that changes, name it in time_varying and give a formula without it. "
        "Otherwise use its value at entry."
    )
    changing = [
        *schema.time_varying,
        *(c for c in covariates if may_vary and varies(df[c], owners)),
    ]
    fixed = [name for name in covariates if not (may_vary and name in changing)]
    table = {name: read(name, owners, remedy) for name in fixed}
    varying = {}
    if changing:
        by_row = RowSubjects(np.arange(len(df)), owners.ids[owners.codes])
        varying = {name: read(name, by_row, "") for name in dict.fromkeys(changing)}
    strata = {}
    for name in schema.strata:
        own = Faults() if name in faulty else faults
        strata[name] = _stratum_labels(codes_as_missing(df[name]), owners, own)
        lacking[name] = np.asarray(pd.isna(strata[name]))

    weights: Floats = np.ones(len(owners.ids))
    clusters = None
    if schema.weights_col is not None:
        weights = subject_weights(
            df[schema.weights_col], schema.weights_type == "sampling", owners, faults
        )
        lacking[schema.weights_col] = np.isnan(weights)
    if schema.cluster_col is not None:
        clusters, _ = label_codes(
            codes_as_missing(df[schema.cluster_col]),
            owners,
            "Put each subject in one cluster.",
            faults,
        )
        lacking[schema.cluster_col] = clusters < 0

    incomplete = report_missing(lacking, owners.ids, schema.missing, faults)
    records = Records(
        rows,
        pd.DataFrame(table, owners.ids),
        pd.DataFrame(varying),
        pd.DataFrame(strata, owners.ids),
        np.nan_to_num(weights, nan=1.0),
        clusters,
        deaths,
        events_known and (schema.missing == "drop" or not incomplete.any()),
        None if schema.id_col is None else clock.origins,
        frozenset(faulty),
        inclusive,
    )
    return records.only(~incomplete) if schema.missing == "drop" else records


def arrange_rows(owners: RowSubjects, clock: Clock, count: Floats, faults: Faults) -> Rows:
    """The rows in order, if they can be intervals."""
    names = " and ".join(repr(column.name) for column in clock.columns)
    return arrange(owners, clock.start, clock.stop, count, f"columns {names}", faults)


def lacking_times(
    clock: Clock, no_count: Bools, schema: Schema, owners: RowSubjects
) -> dict[Hashable, Bools]:
    """The subjects that lack a value, in each column that says what happened when."""
    lacking = {column.name: owners.marked(column.missing) for column in clock.columns}
    return lacking | {schema.event_col: owners.marked(no_count), schema.origin_col: clock.no_origin}


def read_event_counts(
    column: pd.Series, schema: Schema, owners: RowSubjects, faults: Faults
) -> tuple[Floats, Bools]:
    """As `read_counts`, for a column that may also code the terminal event."""
    if schema.terminal_col == schema.event_col and isinstance(schema.event_coding, str):
        # Beside 0 and 1, the column may hold the codes that are declared to mean death.
        dead, event = (marks(column, coding) == 1 for coding in (schema.terminal_coding, [1]))
        column = column.astype(object).mask(dead & ~event, 0)
    return read_counts(column, schema.event_coding, owners, faults)


def _stratum_labels(column: pd.Series, owners: RowSubjects, faults: Faults) -> pd.Categorical:
    remedy = "Put each subject in one stratum. For a state that changes, use time_varying."
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical(subject_covariate(column, owners, remedy, faults))
    codes, labels = label_codes(column, owners, remedy, faults)
    return pd.Categorical(labels.to_numpy(dtype=object)).take(codes, allow_fill=True)


def report_missing(
    lacking: dict[Hashable, Bools], ids: pd.Index, missing: str, faults: Faults
) -> Bools:
    """Warn of, or refuse, the subjects that lack a value in each column; return all of them."""
    incomplete = np.zeros(len(ids), dtype=bool)
    # Columns that the same subjects lack have one cause.
    alike: dict[bytes, list[Hashable]] = {}
    for name, subjects in lacking.items():
        if subjects.any():
            alike.setdefault(subjects.tobytes(), []).append(name)
    for name, *others in alike.values():
        subjects = lacking[name]
        incomplete |= subjects
        problem = f"Column {name!r} has missing values"
        if others:
            problem += f", like {listed(map(repr, others))}"
        if missing == "drop":
            fact = f"{problem}, so {subjects.sum():,} of {len(ids):,} subjects are left out"
            warn(f"{fact}: {subjects_named(ids[subjects])}.", left_out=f"{fact}.")
        else:
            faults.add(
                problem,
                'Fill them in, or fit with missing="drop" to leave those subjects out.',
                ids[subjects],
            )
    return incomplete
