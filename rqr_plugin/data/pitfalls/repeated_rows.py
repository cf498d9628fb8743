"""Several rows for one event, such as invoice lines, diagnoses or stacked copies of the data."""

from collections.abc import Hashable

import pandas as pd

from rqr_plugin.arrays import Bools
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.convert.event_log import EventLog
from rqr_plugin.data.convert.event_tables import EventTables
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed, subjects_named, warn


def check_repeats(log: EventLog, tables: EventTables, faults: Faults) -> None:
    """Warn of rows that share a subject and a time. Refuse a table that is a stack of copies."""
    roles, subjects = tables.roles, RowSubjects(log.subject, tables.ids)
    keys = pd.DataFrame({"subject": log.subject, "time": log.time})
    if not keys.duplicated().any():
        return
    last = log.time == subjects.latest(log.time)[log.subject]
    copy = keys.assign(status=pd.factorize(log.status)[0]).duplicated().to_numpy()
    # At a subject's last time, another code is its death or its censoring, and no second event.
    again = keys.assign(event=log.maybe_event).duplicated().to_numpy() & (copy | ~last)
    events = again & log.maybe_event
    ends_again = subjects.having(copy & last & (roles.end_col is None or ~log.maybe_event))

    if ends_again.mean() > 0.5 and ends_again.sum() > 1:
        differing = _differing_columns(log, last, tables)
        problem = "Most subjects have several rows that end their follow-up"
        remedy = "If the table stacks several imputations or endpoints, convert one at a time"
        remedy += f": the rows differ in {listed(map(repr, differing))}." if differing else "."
        remedy += " If the rows are copies, use drop_duplicates()." * (not differing)
        if events.sum() > 0.4 * log.maybe_event.sum():
            faults.add(f"{problem}, and their events are repeated", remedy, tables.ids[ends_again])
            return
        warn(f"{problem}: {subjects_named(tables.ids[ends_again])}. {remedy}")
    # Stays that begin together overlap, and are merged.
    if events.any() and not roles.resume_cols:
        warn(
            f"Some {'times' if roles.wide else 'rows'} are repeated, and each copy counts as an "
            f"event at the same time: {events.sum():,} of {log.maybe_event.sum():,} events, in "
            f"{subjects_named(subjects.ids_of(events))}. If they are one event, "
            f"{_remedy(log, bool(copy[events].all()), tables)}."
        )


def _remedy(log: EventLog, same_status: bool, tables: EventTables) -> str:
    roles = tables.roles
    if roles.wide:
        return "keep one copy"
    merge = "apply merge_episodes with gap=0 to the result (--merge-episodes 0)"
    if not same_status:
        return merge
    subset = [roles.id_col, *roles.time_cols, *roles.event_cols]
    exact = not _differing_columns(log, log.maybe_event, tables)
    return f"use drop_duplicates({'' if exact else subset}) on the events, or {merge}"


def _differing_columns(log: EventLog, among: Bools, tables: EventTables) -> list[Hashable]:
    """The columns that tell apart those of these entries that share a subject and a time."""
    keys = pd.DataFrame({"subject": log.subject[among], "time": log.time[among]})
    repeats, rows = keys.duplicated().sum(), log.row[among]
    return [
        column.name
        for column in tables.events
        if keys.assign(value=column.codes[rows]).duplicated().sum() < repeats
    ]
