"""Read a counting-process frame into sorted rows and a table of subjects."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns import EventCoding, check_event_coding, read_counts, read_ids
from rqr_plugin.data.covariates import label_codes, subject_covariate, subject_weights
from rqr_plugin.data.faults import Faults, check_frame
from rqr_plugin.data.intervals import Rows, arrange, read_times
from rqr_plugin.exceptions import nearest, subjects_named, warn


@dataclass(frozen=True)
class Schema:
    """Which column plays which part, and how to read them: the arguments of ``fit``."""

    event_col: Hashable = "event"
    start_col: Hashable = "start"
    stop_col: Hashable = "stop"
    id_col: Hashable = "id"
    weights_col: Hashable | None = None
    cluster_col: Hashable | None = None
    event_coding: EventCoding = "binary"
    missing: str = "raise"

    def __post_init__(self) -> None:
        check_event_coding(self.event_coding)
        if self.missing not in ("raise", "drop"):
            raise ValueError(f'missing must be "raise" or "drop"; got {self.missing!r}.')

    def roles(self) -> dict[str, Hashable]:
        """The columns that are not covariates, by the argument that names them."""
        required = {
            role: getattr(self, role) for role in ("id_col", "start_col", "stop_col", "event_col")
        }
        optional = {"weights_col": self.weights_col, "cluster_col": self.cluster_col}
        return required | {role: name for role, name in optional.items() if name is not None}


@dataclass(frozen=True)
class Records:
    """A frame's content. ``covariates`` has one row a subject and is indexed by id."""

    rows: Rows
    covariates: pd.DataFrame
    weights: Floats
    clusters: Ints | None
    events_known: bool  # false if a fault may hide events

    def only(self, kept: Bools) -> "Records":
        """The records of the subjects kept."""
        if kept.all():
            return self
        clusters = None if self.clusters is None else self.clusters[kept]
        return Records(
            self.rows.only(kept),
            self.covariates[kept],
            self.weights[kept],
            clusters,
            self.events_known,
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
    df: pd.DataFrame, schema: Schema, covariates: Sequence[Hashable], faults: Faults
) -> Records:
    """Read as much as can be read, adding to ``faults``; the caller raises them.

    Subjects with missing values are left out: with a warning or with a fault, as the schema says.
    """
    present = [faults.require(df, name, role) for role, name in schema.roles().items()]
    covariates = [name for name in covariates if faults.require(df, name, "a covariate")]
    if not all(present):
        faults.raise_if_any()

    owners = read_ids(df[schema.id_col], faults)
    (start, no_start), (stop, no_stop) = read_times(
        df[schema.start_col], df[schema.stop_col], owners, faults
    )
    count, no_count = read_counts(df[schema.event_col], schema.event_coding, owners, faults)
    rows = arrange(
        owners, start, stop, count, f"columns {schema.start_col!r} and {schema.stop_col!r}", faults
    )
    events_known = not faults

    remedy = "Covariates are fixed at entry: use its first value, or give a formula without it."
    table = {name: subject_covariate(df[name], owners, remedy, faults) for name in covariates}
    lacking = {name: np.asarray(pd.isna(values)) for name, values in table.items()}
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

    incomplete = _report_missing(lacking, owners.ids, schema.missing, faults)
    if schema.missing == "raise" and incomplete.any():
        events_known = False
    records = Records(rows, pd.DataFrame(table, index=owners.ids), weights, clusters, events_known)
    return records.only(~incomplete)


def _report_missing(
    lacking: dict[Hashable, Bools], ids: pd.Index, missing: str, faults: Faults
) -> Bools:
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
