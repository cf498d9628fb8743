"""The periods in which each subject was watched."""

from dataclasses import dataclass, replace

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints, changes
from rqr_plugin.data.columns.ids import RowSubjects, one_per_subject
from rqr_plugin.data.columns.values import ROUNDING
from rqr_plugin.data.convert.event_log import MOMENT, EventLog
from rqr_plugin.data.convert.event_tables import EventRoles, EventTables
from rqr_plugin.data.convert.time_scale import ONE_EACH, TimeScale, require_times
from rqr_plugin.data.deaths import warn_of_later_deaths
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.pitfalls.calendars import warn_of_calendar_without_entry
from rqr_plugin.data.time.times import elapsed


@dataclass(frozen=True)
class Periods:
    """Stretches of observation, sorted by subject and time. Each subject has at least one."""

    subject: Ints
    entry: Floats
    end: Floats
    row: Ints  # in the table of follow-up


def read_periods(
    tables: EventTables, scale: TimeScale, log: EventLog, deaths: Floats, faults: Faults
) -> Periods:
    """The periods as given, or raise their faults. A time of death stands in for a missing end."""
    roles, subjects = tables.roles, tables.follow_up_subjects
    logged = RowSubjects(log.subject, tables.ids)
    latest = logged.latest(log.time)
    entry = np.zeros(len(subjects.codes)) if roles.entry_col is None else scale.at(roles.entry_col)
    if roles.end_col is not None:
        end = scale.through(
            roles.end_col, np.fmax(logged.latest(log.earliest)[subjects.codes], entry)
        )
    else:
        closed = logged.having((log.time == latest[log.subject]) & ~log.maybe_event)
        end = np.where(closed | np.isinf(deaths), latest, np.fmax(latest, deaths))[subjects.codes]

    subject, row = subjects.codes, np.arange(len(entry))
    if not tables.separate:
        remedy = f"{ONE_EACH} Several periods a subject go in a table of their own, as subjects."
        entry, end = (
            one_per_subject(
                values, subjects, tables.follow_up[name or roles.id_col], remedy, faults
            )
            for name, values in ((roles.entry_col, entry), (roles.end_col, end))
        )
        subject, row = np.arange(len(entry)), np.unique(subjects.codes, return_index=True)[1]
    end = np.where(np.isnan(end) & np.isfinite(deaths[subject]), deaths[subject], end)

    order = np.lexsort((end, entry, subject))
    periods = Periods(subject[order], entry[order], end[order], row[order])
    _check(periods, tables, scale, faults)
    if roles.entry_col is None and roles.origin is None:
        ends = periods.end if roles.end_col is not None else np.empty(0)
        warn_of_calendar_without_entry(np.append(log.time, ends), roles.used_up)
    # A plain date runs to the end of its day, on which the next period may begin.
    following = np.where(np.roll(changes(periods.subject), -1), np.inf, np.roll(periods.entry, -1))
    return replace(periods, entry=periods.entry.clip(min=0), end=np.minimum(periods.end, following))


def _check(periods: Periods, tables: EventTables, scale: TimeScale, faults: Faults) -> None:
    roles, subjects = tables.roles, RowSubjects(periods.subject, tables.ids)
    require_times(roles.entry_col, subjects.ids_of(np.isnan(periods.entry)), faults)
    if roles.end_col is not None:
        require_times(roles.end_col, subjects.ids_of(np.isnan(periods.end)), faults)
    else:
        faults.in_column(
            roles.time_cols[0],
            "has no time at which follow-up ends",
            "Give those subjects a row with that time and no event, or pass end_col.",
            faults.unexplained(subjects.ids_of(np.isnan(periods.end))),
        )
    remedy = "Give an origin that is no later than any entry."
    elapsed(periods.entry, roles.entry_col, remedy, subjects, faults)
    if roles.end_col is not None:
        backwards = subjects.ids_of(periods.end < periods.entry * (1 - ROUNDING))
        faults.in_column(roles.end_col, *too_early(roles), backwards)

    later = ~changes(periods.subject)
    if roles.entry_col is None:
        faults.in_column(
            roles.id_col,
            "of subjects is repeated",
            "Keep one row for each. If the rows are periods of observation, name the column of "
            "their starts in entry_col.",
            subjects.ids_of(later),
        )
    elif later.any():
        written_end = np.roll(scale.at(roles.end_col)[periods.row], 1)
        faults.in_column(
            roles.id_col,
            "of subjects is repeated, in periods that overlap",
            "Keep one row for each period, and join those that overlap into one.",
            subjects.ids_of(later & (periods.entry * (1 + ROUNDING) < written_end)),
        )
    faults.raise_if_any()


def too_early(roles: EventRoles) -> tuple[str, str]:
    """The problem and the remedy for times before follow-up starts."""
    if roles.entry_col is not None:
        return f"has times before {roles.entry_col!r}", "Correct one of the two."
    remedy = "Measure time from entry." if roles.origin is None else "They come before the origin."
    return "has negative times", remedy


def until_death(
    periods: Periods, deaths: Floats, tables: EventTables, scale: TimeScale, faults: Faults
) -> tuple[Periods, Bools]:
    """The periods up to each subject's death; and who died before follow-up ended.

    ``deaths`` is NaN for the living, and infinite for a death at the end of follow-up.
    """
    name, subjects = tables.roles.terminal_col, RowSubjects(periods.subject, tables.ids)
    # A plain date of death is at the end of its day, so follow-up may have ended earlier that day.
    slack = 1 - MOMENT if scale.has_death_times and scale.is_whole_days(name) else 0.0
    later = np.isfinite(deaths) & (deaths - slack > subjects.latest(periods.end) * (1 + ROUNDING))
    first, death = changes(periods.subject), np.where(later, np.nan, deaths)[periods.subject]
    faults.in_column(
        name,
        "has a terminal event before follow-up begins",
        "Correct it, or remove the subject.",
        subjects.ids_of(first & (death < periods.entry)),
    )
    faults.raise_if_any()
    warn_of_later_deaths(name, tables.ids[later])

    # A death between two periods is kept as a period of no length, in place of the later one.
    reached = first | ~(np.roll(periods.end, 1) >= death)
    entry, end = np.fmin(periods.entry, death), np.fmin(periods.end, death)
    cut = Periods(periods.subject[reached], entry[reached], end[reached], periods.row[reached])
    return cut, ~np.isnan(deaths) & ~later
