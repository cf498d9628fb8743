"""Put all the times in the tables of events and of follow-up on one scale, as numbers."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns.ids import one_per_subject
from rqr_plugin.data.convert.event_tables import EventTables
from rqr_plugin.data.deaths import holds_death_times
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.time.origins import means_plain_numbers, shared_origin
from rqr_plugin.data.time.reading import read_time_columns
from rqr_plugin.data.time.times import Times
from rqr_plugin.exceptions import listed

ONE_EACH = "Give each subject one."


class TimeScale:
    """The columns of times, measured from each subject's origin. Dates become days.

    A plain date is one with no time of day. Beside times of day, it stands for its whole day.
    """

    def __init__(self, tables: EventTables, faults: Faults) -> None:
        """Read the times, or raise their faults."""
        roles, self._tables = tables.roles, tables
        self.has_death_times = (
            roles.terminal_col is not None
            and not roles.status_codes_death
            and holds_death_times(tables.locate(roles.terminal_col)[0], roles.terminal_coding)
        )
        names = list(dict.fromkeys([*roles.used_up, *[roles.terminal_col] * self.has_death_times]))
        columns, subjects = zip(*map(tables.locate, names), strict=True)
        read, self.kind = read_time_columns(
            columns, subjects, faults, plain=means_plain_numbers(roles.origin)
        )
        self._times = dict(zip(names, read, strict=True))
        if self.kind == "dates" and roles.entry_col is None and roles.origin is None:
            faults.add(
                f"The times in {listed(map(repr, names))} are dates, which do not say when "
                "follow-up began",
                "Name the column that does in entry_col, or give one date for everyone in origin.",
            )
        faults.raise_if_any()
        self._origins = self._read_origins(faults)
        faults.raise_if_any()

    def _read_origins(self, faults: Faults) -> Floats:
        tables, roles = self._tables, self._tables.roles
        if roles.origin_col is not None:
            column, subjects = tables.locate(roles.origin_col)
            values = self._times[roles.origin_col].values
            origins = one_per_subject(values, subjects, column, ONE_EACH, faults)
            require_times(roles.origin_col, tables.ids[np.isnan(origins)], faults)
            return origins
        if roles.origin is None and self.kind == "dates":
            first_entries = tables.follow_up_subjects.earliest(self._times[roles.entry_col].values)
            require_times(roles.entry_col, tables.ids[np.isnan(first_entries)], faults)
            return first_entries
        first = next(iter(self._times.values()))
        origin = 0.0 if roles.origin is None else shared_origin(roles.origin, first, faults)
        return np.full(len(tables.ids), origin)

    def _since_origin(self, times: Times) -> Floats:
        return times.since(self._origins[self._tables.locate(times.name)[1].codes])

    def at(self, name: Hashable) -> Floats:
        """A column's times. A plain date gives the start of its day."""
        return self._since_origin(self._times[name])

    def has_time_of_day(self, names: Iterable[Hashable] | None = None) -> bool:
        """Whether any of these columns, or any at all, has dates with a time of day."""
        return any(self._times[name].has_time_of_day for name in names or self._times)

    def is_whole_days(self, name: Hashable, beside: Iterable[Hashable] | None = None) -> bool:
        """Whether a column has only plain dates, while others have a time of day."""
        return self.has_time_of_day(beside) and not self.has_time_of_day([name])

    def through(
        self, name: Hashable, after: Floats | float, beside: Iterable[Hashable] | None = None
    ) -> Floats:
        """A column's times, where a plain date that `is_whole_days` gives the end of its day.

        Among times of day, a plain date looks like midnight. It is taken for a date if it should
        come ``after`` a time that is later on the same day.
        """
        times, at = self._times[name], self.at(name)
        if not self.has_time_of_day(beside):
            return at
        day_end = self._since_origin(times.days_later(1))
        plain = self.is_whole_days(name, beside) | ((at < after) & (after < day_end))
        return np.where(plain & times.at_midnight, day_end, at)


def require_times(name: Hashable, ids: pd.Index, faults: Faults) -> None:
    """Report the subjects that have no time in a column that needs one for each."""
    faults.in_column(name, "has no usable time", ONE_EACH, ids)
