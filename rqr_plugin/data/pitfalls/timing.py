"""Warn of events whose recorded times are not when they happened, or that end follow-up."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Ints, changes
from rqr_plugin.data.intervals import Rows
from rqr_plugin.data.pitfalls.calendars import calendars
from rqr_plugin.data.records import Records
from rqr_plugin.data.schema import Schema
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.exceptions import subjects_named, warn

REMEDY = "Give the time of each event, and a last row that runs on to the end of follow-up."

# Exact times seldom fall at the end of follow-up. Counts at twenty visits or fewer do this often.
_LAST_VISIT_SHARE = 0.05


def counted_at_visits(follow_up: FollowUp, rows: Rows, schema: Schema) -> bool:
    """Whether a row's stop is a visit, on a schedule of its own, and not when its events fell."""
    counted = isinstance(schema.event_coding, str) and schema.event_coding == "count"
    if not counted or follow_up.untimed:
        return False
    with_events, times = rows.count > 0, follow_up.times
    # On a shared schedule, no row with events has someone else's visit inside it.
    inside = times.searchsorted(rows.stop) > times.searchsorted(rows.start, "right")
    if not np.any(inside & with_events):
        return False
    # With exact times, rows end at an event or at a change, and seldom with several events.
    quiet = bool(np.any(~with_events & ~np.roll(changes(rows.subject), -1)))
    several = float(np.mean(rows.count[with_events] > 1))
    if np.average(follow_up.final, weights=follow_up.event_count) > _LAST_VISIT_SHARE:
        return quiet or several > 0.5
    return quiet and several > 0.1


def warn_of_counters(records: Records) -> None:
    """Warn of a time-varying column that is settled by the number of a subject's past events."""
    if records.varying.shape[1] == 0:
        return
    rows = records.rows
    past = pd.Series(rows.count).groupby(rows.subject).cumsum().to_numpy() - rows.count
    same = ~changes(rows.subject)[1:]
    events = rows.count[:-1][same]
    for name, column in records.varying.items():
        counts = False
        if events.any() and not isinstance(column.dtype, pd.CategoricalDtype):
            # A count may start from each subject's events before entry.
            rises = np.diff(column.to_numpy()[rows.source])[same]
            counts = np.mean(rises == events) > 0.95 and rises[events > 0].mean() > 0.5
        codes, values = pd.factorize(column.iloc[rows.source])
        # Two values are a state, such as a drug that starts at the first event.
        if not counts and 2 < len(values) <= past.max() + 2:
            counts = any(_settled_by(number, codes) for number in (past, past + rows.count))
        if counts:
            warn(
                f"Column {name!r} only counts each subject's past events. Subjects at high risk "
                "have had more, so its coefficient mixes frailty with any effect of an event, and "
                "it takes over part of the other covariates' effects. Leave it out, unless that "
                "is the model that you mean."
            )


def _settled_by(number: Ints, codes: Ints) -> bool:
    some = np.zeros(number.max() + 1, dtype=np.int64)
    some[number] = codes
    return bool(np.all(some[number] == codes))


def warn_of_calendar(follow_up: FollowUp, schema: Schema, ids: pd.Index) -> None:
    """Warn of times that look like dates that have lost their format, or like a code."""
    names, ends = (schema.start_col, schema.stop_col), follow_up.ends
    if follow_up.origin > 0 and (found := calendars(follow_up.entries, ends, names)):
        warn(
            f"Columns {schema.start_col!r} and {schema.stop_col!r} look like dates: {found}. They "
            "are taken as one calendar, with late entry. To start each subject at 0, pass "
            f"origin={schema.start_col!r}. If they are meant as they are, as ages would be, pass "
            "origin=0."
        )
    last = ends.max()
    if (
        last in (999, 9_999, 99_999, 999_999)
        and 0 < np.max(ends, where=ends < last, initial=0) < last / 4
    ):
        warn(
            f"Column {schema.stop_col!r} has the time {last:g}, far beyond all the others "
            f"({subjects_named(ids[ends == last])}). If it is a code for follow-up that is "
            "still open, give the last time at which they were watched."
        )


def warn_of_timing(follow_up: FollowUp, schema: Schema) -> None:
    """What would bias any fitter. Totals alone, and counts at visits, are left to each."""
    events, final = f"the events in column {schema.event_col!r}", follow_up.final
    if follow_up.untimed or np.ptp(follow_up.ends) == 0:
        return

    if final.sum() == follow_up.n and follow_up.event_since is None:
        warn(
            f"Every subject's follow-up ends on one of {events}. If the time after the last event "
            f"is missing, the results are biased. {REMEDY} Each subject without events needs such "
            "a row too."
        )
