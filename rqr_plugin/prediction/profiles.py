"""Read subjects to predict for that have no history: their covariates, strata and paths.

A path is the course of a subject's time-varying covariates, as a series of steps.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, Ints, changes
from rqr_plugin.data.columns.covariates import read_covariate
from rqr_plugin.data.columns.ids import RowSubjects, read_ids
from rqr_plugin.data.columns.labels import subject_labels
from rqr_plugin.data.columns.values import ROUNDING, Column, Table
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import check_frame
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.strata import find_strata
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.data.time.origins import Origins, read_row_times
from rqr_plugin.exceptions import DataError, listed, subjects_named
from rqr_plugin.limits import MAX_PREDICTIONS
from rqr_plugin.prediction.paths import BEFORE, Paths
from rqr_plugin.prediction.time_range import TimeRange

_ONE_VALUE = "Give each subject one value, or drop the id column to predict for every row."


class Profiles(NamedTuple):
    """Subjects to predict for: their labels, design matrix and paths."""

    labels: pd.Index
    X: Floats
    paths: Paths


def frame_subjects(
    subjects: Subjects, df: pd.DataFrame | pd.Series
) -> tuple[pd.DataFrame, RowSubjects, bool]:
    """The frame, each row's subject, and whether the frame has a column of ids."""
    df = check_frame(df.to_frame().T.infer_objects() if isinstance(df, pd.Series) else df)
    if subjects.schema.id_col not in df.columns:
        return df, RowSubjects.one_a_row(df.index.to_flat_index()), False
    faults = Faults()
    row_subjects = read_ids(Column(df[subjects.schema.id_col]), faults)
    faults.raise_if_any()
    return df, row_subjects, True


def read_covariates(subjects: Subjects, df: pd.DataFrame | pd.Series) -> tuple[pd.Index, Floats]:
    """Labels and design matrix: one subject an id if there is an id column, else one a row."""
    (df, row_subjects, by_id), design = frame_subjects(subjects, df), subjects.design
    if by_id:
        faults = Faults()
        table = {
            name: read_covariate(
                Column(df[name]), row_subjects, _ONE_VALUE, faults, labels=name in design.categories
            )
            for name in design.table.columns
            if faults.require(df, name, "a covariate of the fit")
        }
        faults.raise_if_any()
        df = pd.DataFrame(table, index=row_subjects.ids)
    return df.index, design.apply(df)


def read_profiles(subjects: Subjects, df: pd.DataFrame | pd.Series) -> Profiles:
    """As `read_covariates`, with strata and the paths of any time-varying covariates."""
    labels, X = read_covariates(subjects, df)
    df, row_subjects, _ = frame_subjects(subjects, df)
    faults, strata = Faults(), {}
    for name in subjects.schema.strata:
        if faults.require(df, name, "a stratum of the fit"):
            codes, found = subject_labels(Column(df[name]), row_subjects, _ONE_VALUE, faults)
            faults.add(f"Column {name!r} has missing values", "Fill them in.", labels[codes < 0])
            strata[name] = pd.Categorical(found.to_numpy(object)).take(codes, allow_fill=True)
    faults.raise_if_any()
    codes = fitted_strata(subjects, pd.DataFrame(strata, row_subjects.ids))
    if not subjects.varying:
        return Profiles(labels, X, Paths.constant(codes, np.empty((len(X), 0))))
    steps = read_steps(subjects, df, row_subjects, subjects.schema, subjects.origins)
    return Profiles(labels, X, Paths(codes, *steps))


def typical_subject(subjects: Subjects) -> dict[Hashable, Any]:
    """The medians and commonest categories of all that a prediction needs."""
    follow_up, weights = subjects.follow_up, subjects.weights
    typical = subjects.design.typical(weights)
    watched = weights[follow_up.window_subject] * (follow_up.window_stop - follow_up.window_start)
    for design in subjects.varying:
        typical |= design.typical(watched)
    return typical | subjects.strata.iloc[np.bincount(follow_up.strata, weights).argmax()].to_dict()


def fitted_strata(subjects: Subjects, labels: pd.DataFrame) -> Ints:
    """Each new subject's stratum, if the fit has a baseline for it."""
    faults, follow_up = Faults(), subjects.follow_up
    codes = find_strata(labels, subjects.strata, faults)
    faults.raise_if_any()
    faults.add(
        "The fit saw no events in the stratum of some subjects, so it has no baseline for them",
        "Merge that stratum with a like one, and fit again.",
        labels.index[np.bincount(follow_up.strata, follow_up.counts)[codes] == 0],
    )
    faults.raise_if_any()
    return codes


def varying_values(subjects: Subjects, table: pd.DataFrame) -> Floats:
    """The time-varying covariates of each row, as the columns of the fit's designs."""
    parts = [design.apply(table)[:, 1:] for design in subjects.varying if len(table)]
    return np.hstack(parts) if parts else np.empty((len(table), len(subjects.varying_names)))


def read_starts(
    df: pd.DataFrame, row_subjects: RowSubjects, schema: Schema, known: Origins | None
) -> Floats:
    """When each row starts, on the fit's time scale."""
    faults = Faults()
    starts_only = replace(schema, stop_col=schema.start_col, time_varying=None)
    times = read_row_times(Table(df), starts_only, row_subjects, faults, known)
    if not faults:
        problem = f"Column {schema.start_col!r}, or the origin, has missing values"
        faults.add(problem, "Fill them in.", row_subjects.ids_of(np.isnan(times.start)))
    faults.raise_if_any()
    return times.start


def read_steps(
    subjects: Subjects,
    df: pd.DataFrame,
    row_subjects: RowSubjects,
    schema: Schema,
    known: Origins | None,
) -> tuple[Ints, Floats, Floats]:
    """Each step's subject, start and values z. With no column of starts, z never changes."""
    z, subject = (
        varying_values(subjects, df.set_axis(row_subjects.ids[row_subjects.codes])),
        row_subjects.codes,
    )
    start, lasting = np.full(len(df), BEFORE), np.ones(len(df), dtype=bool)
    if schema.start_col in df.columns:
        start = read_starts(df, row_subjects, schema, known)
        if schema.stop_col in df.columns:
            lasting = df[schema.start_col].to_numpy(object) != df[schema.stop_col].to_numpy(object)
    order = np.lexsort((lasting, start, subject))
    subject, start, lasting, z = subject[order], start[order], lasting[order], z[order]
    new_step = changes(subject) | changes(start)
    if (clash := ~new_step[1:] & lasting[:-1] & (z[1:] != z[:-1]).any(axis=1)).any():
        raise DataError(
            f"The time-varying {listed(subjects.varying_names)} take two values at one time "
            f"({subjects_named(row_subjects.ids[np.unique(subject[1:][clash])])}). Say in column "
            f"{schema.start_col!r} when each row's values begin."
        )
    kept = np.roll(new_step, -1)
    return subject[kept], start[kept], z[kept]


def _require_paths(profiles: Profiles, time_range: TimeRange, since: float) -> None:
    """Refuse paths that leave the time-varying covariates unknown when counting starts."""
    paths, schema = profiles.paths, time_range.subjects.schema
    if (
        late := paths.begins > np.maximum(since, time_range.first[paths.strata]) * (1 + ROUNDING)
    ).any():
        raise DataError(
            f"The path of the time-varying covariates begins at {paths.begins[late][0]:g}, after "
            f"the prediction does ({subjects_named(profiles.labels[late])}). Give all the rows of "
            f"a path one {schema.id_col!r} and add one for the time before, or pass a later "
            f"since=. To hold the values throughout, drop column {schema.start_col!r}."
        )


def check_size(size: int) -> None:
    """Refuse a request for more predictions than the limit."""
    if size > MAX_PREDICTIONS:
        raise DataError(
            f"This needs {size:,} predictions; the limit is {MAX_PREDICTIONS:,}. Ask for fewer."
        )


def read_request(
    time_range: TimeRange,
    df: pd.DataFrame,
    since: Any,
    times: Any,
    extrapolate: bool,
    terms: int = 1,
) -> tuple[Profiles, float, Floats]:
    """The subjects, the time from which to count, and the times to predict at.

    ``terms`` is how many numbers are computed for each subject and time, for the size limit.
    """
    profiles = read_profiles(time_range.subjects, df)
    start, times = time_range.window(profiles.paths.strata, since, times, extrapolate)
    check_size(len(times) * len(profiles.X) * terms)
    _require_paths(profiles, time_range, start)
    return profiles, start, times
