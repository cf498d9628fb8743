"""Read the histories of subjects, new or fitted, as the fit read its own."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

from rqr_plugin.arrays import Bools, Floats, Ints, changes
from rqr_plugin.data.columns.ids import RowSubjects, read_ids
from rqr_plugin.data.columns.values import Column, Table
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import check_frame
from rqr_plugin.data.outcomes import read_row_subjects, with_id_column
from rqr_plugin.data.records import Records, read_records
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.data.time.origins import Origins, date_as_instant
from rqr_plugin.data.time.reading import read_time_columns
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.exceptions import DataError, listed, subjects_named, warn
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.paths import BEFORE, Paths
from rqr_plugin.prediction.profiles import fitted_strata, read_starts, read_steps, varying_values
from rqr_plugin.prediction.risks import Histories
from rqr_plugin.prediction.time_range import TimeRange, read_times


class OutsideFitWarning(StatisticalWarning):
    """Part of a history lies outside the times that the fit covers."""


@dataclass(frozen=True)
class NewHistories:
    """What a frame says of its subjects. ``follow_up`` has only the events that the fit covers."""

    time_range: TimeRange
    schema: Schema
    records: Records
    X: Floats
    follow_up: FollowUp
    ends: Floats  # of each history, whether the fit covers it or not
    covered: Bools  # who has any follow-up that the fit covers

    @property
    def ids(self) -> pd.Index:
        """The subjects' ids."""
        return self.records.covariates.index

    @property
    def dead(self) -> Bools:
        """Who has had the terminal event."""
        deaths = self.records.deaths
        return np.zeros(len(self.X), dtype=bool) if deaths is None else ~np.isnan(deaths)

    @property
    def origins(self) -> Origins | None:
        """Where each subject's time starts, if they differ."""
        return self.records.origins or self.time_range.subjects.origins

    def histories(self, model: Model) -> Histories:
        """These subjects under a model."""
        return Histories.of(model, self.X, self.follow_up)

    def score(self, log_likelihood: Floats) -> float:
        """The mean over the subjects covered. The others would score 0, the highest possible."""
        if not self.covered.any():
            raise DataError(
                "None of these rows lies within the fit's follow-up, "
                f"{_covered_times(self.time_range)}, so there is nothing to score. Put their times "
                "on the fit's scale, or give origin=."
            )
        if not self.covered.all():
            warn(
                "Subjects with no follow-up within the fit's are left out of the score: "
                f"{subjects_named(self.ids[~self.covered])}."
            )
        weights = self.records.weights[self.covered]
        return float(np.average(log_likelihood[self.covered], weights=weights))


def _covered_times(time_range: TimeRange) -> str:
    alike = not (np.ptp(time_range.first) or np.ptp(time_range.last))
    return f"from {time_range.first.min():g} to {time_range.last.max():g}" + (
        "" if alike else ", and less in some strata"
    )


def _read_records(
    subjects: Subjects, df: pd.DataFrame, schema: Schema, known: Origins | None
) -> Records:
    designs, faults = (subjects.design, *subjects.varying), Faults()
    fixed = [name for each in designs for name in each.table if name not in schema.time_varying]
    records = read_records(
        df,
        schema,
        list(dict.fromkeys([*subjects.design.table, *fixed])),
        faults,
        # The proportional fitter's formula may name time-varying covariates.
        may_vary=any(each.formula is not None for each in subjects.varying),
        labels={name for each in designs for name in each.categories},
        origins=known,
    )
    faults.raise_if_any()
    return records


def _within_fit(
    records: Records, time_range: TimeRange, strata: Ints, extrapolate: bool
) -> tuple[Records, Bools]:
    """The records without events and deaths outside the fit's times; and who has time inside."""
    rows, fitted = records.rows, time_range.subjects.follow_up
    own, ids = strata[rows.subject], records.covariates.index
    late = time_range.beyond(rows.stop, own) & (not extrapolate)
    outside = late | (rows.start < time_range.earliest[own])
    unknown = late | (rows.stop < time_range.first[own])
    inside = (rows.stop > time_range.first[own]) & (
        (rows.start < time_range.last[own]) | extrapolate
    )
    if fitted.event_since is not None or fitted.untimed:
        # A count cannot be divided between the two parts of its row.
        unknown |= outside
        inside &= ~outside
        rows = replace(rows, stop=np.where(outside, rows.start, rows.stop))
    covered = np.bincount(rows.subject, inside, len(ids)) > 0
    deaths = records.deaths
    if deaths is not None:
        known = (deaths >= time_range.first.min()) & (
            (deaths <= time_range.last.max()) | extrapolate
        )
        deaths = np.where(known, deaths, np.nan)
    last_seen = records.last_seen
    if last_seen is not None and not extrapolate:
        last_seen = np.minimum(last_seen, time_range.last.max())
    rows = replace(rows, count=rows.count * ~unknown)
    if outside.any():
        warn(
            f"The fit covers times {_covered_times(time_range)}. Follow-up and events outside "
            f"them are not used: {subjects_named(ids[np.unique(rows.subject[outside])])}.",
            OutsideFitWarning,
        )
    return replace(records, rows=rows, deaths=deaths, last_seen=last_seen), covered


def read_new_histories(
    time_range: TimeRange, df: pd.DataFrame, origin: Any = None, extrapolate: bool = False
) -> NewHistories:
    """Read histories. A fitted subject keeps its origin, unless ``origin`` gives another."""
    subjects = time_range.subjects
    schema, known = subjects.schema, subjects.origins if origin is None else None
    df = with_id_column(df, schema.id_col, schema.start_col)
    schema = replace(schema, cluster_col=None, origin=schema.origin if origin is None else origin)
    if schema.weights_col not in df.columns:
        schema = replace(schema, weights_col=None, weights_type="frequency")
    records = _read_records(subjects, df, schema, known)
    rows, ids = records.rows, records.covariates.index
    if records.origins and not known and schema.origin is None and ids.isin(subjects.ids).any():
        warn(
            "This fit keeps no dates, so each subject's time starts at its first row here. If the "
            "rows are a later part of its follow-up, name the column of first dates in origin=; "
            f"if not, pass origin={schema.start_col!r}."
        )
    X, strata = subjects.design.apply(records.covariates), fitted_strata(subjects, records.strata)
    used, covered = _within_fit(records, time_range, strata, extrapolate)
    names = list(dict.fromkeys(name for each in subjects.varying for name in each.table))
    follow_up = used.follow_up(varying_values(subjects, used.by_window(names)), strata)

    ends = np.full(len(ids), BEFORE)
    np.maximum.at(ends, rows.subject, rows.stop)
    if records.last_seen is not None:
        ends = np.fmax(ends, records.last_seen)
    if (ends == BEFORE).any():
        # A subject with only a row of no length has no follow-up, but that row gives its time.
        row_subjects = read_row_subjects(Table(df), schema, Faults())
        place = ids.get_indexer(row_subjects.ids)[row_subjects.codes]
        empty = (place >= 0) & (ends[place] == BEFORE)
        starts = read_starts(
            df[empty], RowSubjects(place[empty], ids), schema, records.origins or known
        )
        np.maximum.at(ends, place[empty], starts)
    return NewHistories(time_range, schema, records, X, follow_up, ends, covered)


def read_histories(model: Model, df: pd.DataFrame) -> tuple[Records, Histories, Floats]:
    """The records, the histories, and the time at which each ends."""
    given = read_new_histories(TimeRange.of_model(model), df)
    return given.records, given.histories(model), given.ends


def read_until(given: NewHistories, until: Any, extrapolate: bool) -> Floats:
    """When each subject's forecast ends: at the end of its history, if it has no future."""
    ids, strata = given.ids, given.follow_up.strata
    if isinstance(until, pd.Series):
        if len(absent := ids[~ids.isin(until.index)]):
            raise DataError(f"until has no time for {subjects_named(absent)}. Index it by id.")
        until = until.reindex(ids)
    elif np.ndim(until):
        raise DataError("until must be one time, or a Series of times indexed by id.")
    stops = np.broadcast_to(read_times(_from_dates(given, until), "until"), len(ids))
    given.time_range.require(stops[~given.dead], strata[~given.dead], "until", extrapolate)
    stops = np.where(given.dead, given.ends, np.maximum(stops, given.ends))
    ahead = stops > given.ends
    given.time_range.require(given.ends[ahead], strata[ahead], "The time after a history", True)
    return stops


def _from_dates(given: NewHistories, until: Any) -> Any:
    """Dates as days since each subject's origin, and anything else as it is."""
    column = until if isinstance(until, pd.Series) else pd.Series([until])
    row_subjects = RowSubjects.one_a_row(column.index)
    (times,), kind = read_time_columns(
        [Column(column.rename("until"))], row_subjects, Faults(), plain=True
    )
    if kind != "dates" or np.isnan(times.values).any():
        return until
    origins, shared, zone = given.origins, given.schema.origin, given.records.zone
    times = times if zone is None else times.in_zone(zone)
    zero = np.array(np.nan)
    if isinstance(shared, datetime.date):
        zero = np.array(date_as_instant(shared, zone))
    elif origins is not None and origins.kind == "dates":
        zero = origins.values.reindex(given.ids).to_numpy(dtype=float)
    if np.isnan(zero).any():
        raise DataError("until is a date, but the histories have none. Give it as a number.")
    return np.maximum(times.since(zero), 0.0)


def read_future(given: NewHistories, path: pd.DataFrame | None) -> Paths:
    """The paths after the histories: their last values, until a row of ``path`` changes them."""
    subjects, follow_up, schema = given.time_range.subjects, given.follow_up, given.schema
    if not subjects.varying:
        if path is not None:
            raise ValueError("path is for time-varying covariates, and this fit has none.")
        return Paths.constant(follow_up.strata, np.empty((follow_up.n, 0)))
    last = np.roll(changes(follow_up.window_subject), -1)
    subject, z = follow_up.window_subject[last], follow_up.window_z[last]
    # The dead need no values, and may have no follow-up to give them.
    lacking = np.setdiff1d(np.flatnonzero(given.dead), subject)
    subject, z = np.append(subject, lacking), np.vstack([z, np.zeros((len(lacking), z.shape[1]))])
    start = np.full(len(subject), 2 * BEFORE)
    if path is not None:
        steps = read_steps(subjects, *_path_subjects(given, path), schema, given.origins)
        subject, start, z = map(np.concatenate, zip((subject, start, z), steps, strict=True))
    known = np.bincount(subject, start <= given.ends[subject], follow_up.n) > 0
    if not known.all():
        raise DataError(
            f"The values of {listed(subjects.varying_names)} are unknown where there is no "
            f"follow-up ({subjects_named(given.ids[~known])}). Give them in path."
        )
    order = np.lexsort((start, subject))
    return Paths(follow_up.strata, subject[order], start[order], z[order])


def _path_subjects(given: NewHistories, path: pd.DataFrame) -> tuple[pd.DataFrame, RowSubjects]:
    path, faults, id_col = check_frame(path), Faults(), given.schema.id_col
    if id_col is not None:
        faults.require(path, id_col, "the ids in path")
        faults.raise_if_any()
    row_subjects = read_ids(
        Column(path.index.to_series() if id_col is None else path[id_col]), faults
    )
    place = given.ids.get_indexer(row_subjects.ids)
    faults.add("path has subjects with no history", "Check their ids.", row_subjects.ids[place < 0])
    faults.raise_if_any()
    return path, RowSubjects(place[row_subjects.codes], given.ids)
