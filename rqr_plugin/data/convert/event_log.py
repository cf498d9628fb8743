"""The rows, or the cells of a wide table, that have a time, as one list."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns.events import CENSORING, as_number, read_counts
from rqr_plugin.data.columns.values import ROUNDING, Column
from rqr_plugin.data.convert.event_tables import EventRoles, EventTables
from rqr_plugin.data.convert.time_scale import TimeScale
from rqr_plugin.data.convert.undated import undated_events
from rqr_plugin.data.faults import Faults

# A moment after midnight, in days.
MOMENT = 1e-4


@dataclass(frozen=True)
class EventLog:
    """One entry for each time given: an event, or a note such as a change of dose or censoring."""

    row: Ints  # in the table of events
    column: Ints  # among the columns of times
    subject: Ints
    time: Floats
    resume: Floats  # when the subject is at risk again, or NaN if it never stops being
    status: np.ndarray  # the user's codes, or 1 if there are none
    maybe_event: Bools  # false where the status is blank or is known to mean no event
    whole_day: Bools  # a plain date, in data that have times of day elsewhere

    @property
    def earliest(self) -> Floats:
        """The times, with a whole day starting just after the day before it has ended."""
        return self.time + MOMENT * self.whole_day

    def only(self, kept: Bools | Ints) -> "EventLog":
        """These entries."""
        return EventLog(*(getattr(self, field.name)[kept] for field in fields(self)))


def read_event_log(tables: EventTables, scale: TimeScale, faults: Faults) -> EventLog:
    """List the times, and report events that have none."""
    roles, subjects = tables.roles, tables.event_subjects
    times = np.column_stack([scale.at(name) for name in roles.time_cols])
    resume = np.full(times.shape, np.nan)
    for k, name in enumerate(roles.resume_cols):
        resume[:, k] = scale.through(name, times[:, k], beside=roles.time_cols)
        faults.in_column(
            name,
            f"has times before those in {roles.time_cols[k]!r}",
            "Correct one of the two.",
            subjects.ids_of(resume[:, k] < times[:, k] - ROUNDING * np.abs(times[:, k])),
        )
    status = np.ones(times.shape, dtype=np.int64)
    if roles.event_cols:
        status = tables.events.df[roles.event_cols].to_numpy()
    codes = Column(pd.Series(status.ravel(), dtype=status.dtype))
    numbers = np.array([*map(as_number, codes.values), np.nan])[codes.codes].reshape(times.shape)
    blank = read_counts(codes, "count").missing.reshape(times.shape)
    maybe_event = ~blank & ((numbers == 0) if marks_censoring(roles) else (numbers != 0))

    # A discharge, or a status of 1, shows that a cell with no time is an event all the same.
    undated = np.isnan(times) & (~np.isnan(resume) | ((numbers == 1) & bool(roles.event_cols)))
    undated &= maybe_event | blank
    if not roles.wide:
        undated[:, 0] |= undated_events(tables, np.isnan(times[:, 0]))
    for k, name in enumerate(roles.time_cols):
        faults.in_column(
            name,
            "has missing times",
            "Give each event its time. A row without one may only describe its subject, and a "
            "subject without events must keep a row"
            + (", in subjects alone." if tables.separate else ", with no event's details in it."),
            subjects.ids_of(undated[:, k]),
        )
        faults.mark_inconsistent(subjects.ids_of(undated[:, k]))

    row, column = timed = np.nonzero(~np.isnan(times))
    return EventLog(
        row,
        column,
        subjects.codes[row],
        times[timed],
        resume[timed],
        status[timed],
        maybe_event[timed],
        np.array([scale.is_whole_days(name) for name in roles.time_cols])[column],
    )


def marks_censoring(roles: EventRoles) -> bool:
    """Whether the status column is named like CDISC's CNSR, in which 0 means an event."""
    return roles.end_col is None and bool(CENSORING.search(str(roles.event_cols[0])))


def find_in_time(
    subject: Ints, time: Floats, among_subject: Ints, among_time: Floats, direction: str
) -> Ints:
    """For each time, the position of the subject's nearest one among others; -1 if it has none.

    ``direction`` is "backward" for the last one at or before it, or "forward" for the first at or
    after it. Among equal times, "backward" takes the last listed and "forward" the first.
    """
    wanted, known = (
        pd.DataFrame({"subject": who.astype(np.int64), "time": when, name: np.arange(len(when))})
        for who, when, name in ((subject, time, "place"), (among_subject, among_time, "found"))
    )
    both = pd.merge_asof(
        *(table.sort_values("time", kind="stable") for table in (wanted, known)),
        on="time",
        by="subject",
        direction=direction,
    )
    found = np.empty(len(time), dtype=np.int64)
    found[both["place"].to_numpy()] = both["found"].fillna(-1).to_numpy()
    return found
