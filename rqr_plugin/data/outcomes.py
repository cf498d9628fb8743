"""Read what happened when: the ids, times, events and deaths of a counting-process frame."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.columns.events import Counts, read_counts, report_invalid_counts
from rqr_plugin.data.columns.ids import RowSubjects, read_ids
from rqr_plugin.data.columns.values import ROUNDING, Column, Table
from rqr_plugin.data.deaths import holds_death_times, read_death_times, read_deaths
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import check_frame, with_ids_from_index
from rqr_plugin.data.intervals import Rows, sort_rows
from rqr_plugin.data.pitfalls.inclusive import warn_of_inclusive
from rqr_plugin.data.pitfalls.rows_as_subjects import refuse_chained_rows, warn_of_repeated_ids
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.time.origins import Origins, RowTimes, read_row_times
from rqr_plugin.exceptions import closest, warn


@dataclass(frozen=True)
class Outcomes:
    """What a frame says of times, events and deaths. ``counts`` has a value for each row."""

    subjects: RowSubjects
    times: RowTimes
    counts: Floats
    rows: Rows
    deaths: Floats | None  # each subject's time of death, or NaN
    lacking: dict[Hashable, Bools]  # for each of these columns, the subjects with a blank in it
    inclusive: bool  # whether the intervals were found to include their starts
    events_known: bool  # false if a fault may hide events

    @property
    def last_seen(self) -> Floats | None:
        """When each subject was last known alive, if for some that is after their time at risk.

        An eventless row of no length says so, as when follow-up ends during a hospital stay.
        """
        if len(self.rows.stop) == len(self.counts):
            return None
        ends = RowSubjects(self.rows.subject, self.subjects.ids).latest(self.rows.stop)
        latest = self.subjects.latest(self.times.stop)
        later = latest > ends * (1 + 2 * ROUNDING)
        return np.where(later, latest, ends) if later.any() else None


def with_id_column(df: pd.DataFrame, id_col: Hashable, start_col: Hashable) -> pd.DataFrame:
    """The frame as a pandas one, with the column ``id_col`` unless that is None."""
    df = with_ids_from_index(check_frame(df), id_col)
    if id_col is None or id_col in df.columns:
        return df
    # lifelines' to_long_format adds no id to a frame that has none.
    from_zero = start_col in df.columns and df[[start_col]].isin([0]).all(axis=None)
    if id_col != "id" or not from_zero or closest(id_col, df.columns) is not None:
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


def read_row_subjects(table: Table, schema: Schema, faults: Faults) -> RowSubjects:
    """Each row's subject. With no ``id_col``, each row is one, under its label in the index."""
    if schema.id_col is not None:
        return read_ids(table[schema.id_col], faults)
    return RowSubjects.one_a_row(_row_labels(table.df).rename(None))


def read_outcomes(
    table: Table,
    schema: Schema,
    faults: Faults,
    origins: Origins | None = None,
    *,
    keep_outermost: bool = False,
) -> Outcomes:
    """Read the ids, times, events and deaths, and check that each subject's rows fit together.

    A row with neither length nor events is left out of ``rows``, unless it is its subject's first
    or last and ``keep_outermost`` is true.
    """
    subjects = read_row_subjects(table, schema, faults)
    terminal = None if schema.terminal_col is None else table[schema.terminal_col]
    timed = terminal is not None and holds_death_times(terminal, schema.terminal_coding)
    times = read_row_times(table, schema, subjects, faults, origins, [schema.terminal_col] * timed)
    if schema.id_col is None:
        refuse_chained_rows(table.df, times)
        warn_of_repeated_ids(table, schema)
    counts = _read_event_counts(table[schema.event_col], schema, subjects, faults)
    kept = np.zeros(len(table.df), dtype=bool)
    if keep_outermost:
        stops = pd.Series(times.stop).groupby(subjects.codes)
        kept = np.asarray(
            (times.stop == stops.transform("min")) | (times.stop == stops.transform("max"))
        )
    rows = sort_rows(subjects, times, counts.values, kept, faults)
    # Time off risk after each event leaves the same gaps as inclusive intervals do.
    inclusive = "merged_events" not in table.df.attrs and warn_of_inclusive(
        times, counts.values, rows, subjects
    )
    events_known = not faults

    lacking = {column.name: subjects.having(column.missing) for column in times.columns}
    lacking[schema.event_col] = subjects.having(counts.missing)
    lacking[schema.origin_col] = times.no_origin
    deaths = None
    if terminal is not None and timed:
        deaths = read_death_times(terminal, times.others[0], times, subjects, faults)
    elif terminal is not None:
        deaths, unknown = read_deaths(
            terminal, schema.terminal_coding, times.stop, rows, subjects, faults
        )
        lacking[schema.terminal_col] = subjects.having(unknown)
    return Outcomes(subjects, times, counts.values, rows, deaths, lacking, inclusive, events_known)


def _read_event_counts(
    column: Column, schema: Schema, subjects: RowSubjects, faults: Faults
) -> Counts:
    counts = read_counts(column, schema.event_coding)
    if schema.terminal_col == schema.event_col and isinstance(schema.event_coding, str):
        # Beside 0 and 1, the column may hold the codes that are declared to mean death.
        died = read_counts(column, schema.terminal_coding).values == 1
        counts = Counts(np.where(died & counts.invalid, 0.0, counts.values), counts.missing)
    report_invalid_counts(column, schema.event_coding, counts, subjects, faults)
    return counts
