"""Read a counting-process frame into sorted rows and a table of subjects."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns import Owners, read_counts, read_ids
from rqr_plugin.data.covariates import label_codes, subject_covariate, subject_weights, varies
from rqr_plugin.data.deaths import read_deaths
from rqr_plugin.data.faults import Faults, check_frame
from rqr_plugin.data.intervals import Rows, arrange, read_times
from rqr_plugin.data.schema import Schema
from rqr_plugin.estimation.exposure.follow_up import FollowUp, from_rows, window_heads
from rqr_plugin.exceptions import nearest, subjects_named, warn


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
    """The frame with its ids as a column, if they are in the index or each row is a subject."""
    if id_col in check_frame(df).columns:
        return df
    if id_col is not None and id_col in df.index.names:
        return df.reset_index(id_col)
    if id_col is not None:
        # lifelines' to_long_format adds no id to a frame that has none.
        from_zero = start_col in df.columns and df[[start_col]].isin([0]).all(axis=None)
        if id_col != "id" or not from_zero or nearest(id_col, df.columns).endswith("?"):
            return df
        warn(
            "There is no column 'id' and every row starts at 0, so each row is taken as a "
            "subject. Name the ids in id_col, or pass id_col=None if that is right."
        )
    df = df.copy(deep=False)
    df[id_col] = df.index.to_flat_index() if df.index.is_unique else np.arange(len(df))
    return df


def read_records(
    df: pd.DataFrame,
    schema: Schema,
    covariates: Sequence[Hashable],
    faults: Faults,
    *,
    may_vary: bool = False,
) -> Records:
    """Read as much as can be read, adding to ``faults``; the caller raises them.

    Subjects with missing values are left out: with a warning or with a fault, as the schema says.
    If the covariates ``may_vary``, those that do are read as time-varying.
    """
    present = [faults.require(df, name, role) for role, name in schema.roles()]
    covariates = [name for name in covariates if faults.require(df, name, "a covariate")]
    if not all(present):
        faults.raise_if_any()

    owners = read_ids(df[schema.id_col], faults)
    (start, no_start), (stop, no_stop) = read_times(
        df[schema.start_col], df[schema.stop_col], owners, faults
    )
    count, no_count = read_event_counts(df[schema.event_col], schema, owners, faults)
    rows = arrange(
        owners, start, stop, count, f"columns {schema.start_col!r} and {schema.stop_col!r}", faults
    )
    events_known = not faults

    remedy = (
        "If it is a state that changes, name it in time_varying and give a formula without it. "
        "Otherwise use its value at entry."
    )
    changing = [
        *schema.time_varying,
        *(c for c in covariates if may_vary and varies(df[c], owners)),
    ]
    fixed = [name for name in covariates if not (may_vary and name in changing)]
    table = {name: subject_covariate(df[name], owners, remedy, faults) for name in fixed}
    remedy = "Put each subject in one stratum. For a state that changes, use time_varying."
    strata = {name: _labels(df[name], owners, remedy, faults) for name in schema.strata}
    lacking = {name: np.asarray(pd.isna(values)) for name, values in (table | strata).items()}
    varying = {}
    for name in dict.fromkeys(changing):
        by_row = Owners(np.arange(len(df)), owners.ids[owners.codes])
        varying[name] = subject_covariate(df[name], by_row, "", faults)
        lacking[name] = owners.marked(rows.source[pd.isna(varying[name])[rows.source]])
    deaths = None
    if schema.terminal_col is not None:
        deaths, unknown = read_deaths(
            df[schema.terminal_col], schema.terminal_coding, stop, rows, owners, faults
        )
        lacking[schema.terminal_col] = owners.marked(unknown)
    for name, absent in (
        (schema.start_col, no_start),
        (schema.stop_col, no_stop),
        (schema.event_col, no_count),
    ):
        lacking[name] = owners.marked(absent)

    weights: Floats = np.ones(len(owners.ids))
    clusters = None
    if schema.weights_col is not None:
        weights = subject_weights(df[schema.weights_col], owners, faults)
        lacking[schema.weights_col] = np.isnan(weights)
    if schema.cluster_col is not None:
        clusters, _ = label_codes(
            df[schema.cluster_col], owners, "Put each subject in one cluster.", faults
        )
        lacking[schema.cluster_col] = clusters < 0

    incomplete = report_missing(lacking, owners.ids, schema.missing, faults)
    if schema.missing == "raise" and incomplete.any():
        events_known = False
    records = Records(
        rows,
        pd.DataFrame(table, owners.ids),
        pd.DataFrame(varying),
        pd.DataFrame(strata, owners.ids),
        weights,
        clusters,
        deaths,
        events_known,
    )
    return records.only(~incomplete)


def read_event_counts(
    column: pd.Series, schema: Schema, owners: Owners, faults: Faults
) -> tuple[Floats, Bools]:
    """As `read_counts`, for a column that may also code the terminal event."""
    if schema.terminal_col == schema.event_col and isinstance(schema.event_coding, str):
        # Beside 0 and 1, the column may hold the codes that are declared to mean death.
        dead = read_counts(column, schema.terminal_coding, owners, faults)[0] == 1
        event = read_counts(column, [1], owners, faults)[0] == 1
        column = column.astype(object).mask(dead & ~event, 0)
    return read_counts(column, schema.event_coding, owners, faults)


def _labels(column: pd.Series, owners: Owners, remedy: str, faults: Faults) -> pd.Categorical:
    codes, labels = label_codes(column, owners, remedy, faults)
    ordered = isinstance(column.dtype, pd.CategoricalDtype)
    values = np.append(np.asarray(labels, dtype=object), [np.nan])[codes]
    return pd.Categorical(values, column.dtype.categories if ordered else None)


def report_missing(
    lacking: dict[Hashable, Bools], ids: pd.Index, missing: str, faults: Faults
) -> Bools:
    """Warn of, or refuse, the subjects that lack a value in each column; return all of them."""
    incomplete = np.zeros(len(ids), dtype=bool)
    for name, subjects in lacking.items():
        if not subjects.any():
            continue
        incomplete |= subjects
        problem = f"Column {name!r} has missing values"
        if missing == "drop":
            warn(
                f"{problem}, so {subjects.sum():,} of {len(ids):,} subjects are left out: "
                f"{subjects_named(ids[subjects])}."
            )
        else:
            faults.add(
                problem,
                'Fill them in, or fit with missing="drop" to leave those subjects out.',
                ids[subjects],
            )
    return incomplete
