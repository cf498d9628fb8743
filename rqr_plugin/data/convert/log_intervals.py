"""Cut each period of observation into intervals, at the times in the log."""

from dataclasses import dataclass

import numpy as np

from rqr_plugin.arrays import Floats, Ints, changes
from rqr_plugin.data.convert.event_log import EventLog
from rqr_plugin.data.convert.periods import Periods
from rqr_plugin.data.convert.time_off import TimeOff


@dataclass(frozen=True)
class Intervals:
    """The rows of the result, sorted by subject and time."""

    subject: Ints
    start: Floats
    stop: Floats
    period: Ints
    entry: Ints  # the entry of the log that the row stops at; -1 if it only closes a period
    off_risk: Ints  # the entries in time off risk, which have no row unless they end follow-up


def cut_periods(log: EventLog, period: Ints, periods: Periods) -> Intervals:
    """``period`` is -1 for an entry outside follow-up, of which only the time off risk counts."""
    n = len(periods.subject)
    subject, stop = np.append(log.subject, periods.subject), np.append(log.time, periods.end)
    period = np.append(period, np.arange(n))
    order = np.lexsort((period, stop, subject))
    time_off = TimeOff.of(subject[order], np.append(log.resume, np.full(n, np.nan))[order])
    off, until = time_off.covers(stop[order]), time_off.until

    inside = period[order] >= 0
    order, off, until = order[inside], off[inside], until[inside]
    subject, stop, period = subject[order], stop[order], period[order]
    entry = np.where(order < len(log.time), order, -1)
    start = np.where(changes(period), periods.entry[period], np.roll(stop, 1))
    # A period that ends at an entry needs no row to close it.
    needed = (entry >= 0) | (stop > start) | changes(period)
    start = np.where(off, stop, np.maximum(start, until))

    # A subject's last row stays even if it is off risk, to say until when it was known alive.
    last_stop = stop[np.roll(changes(subject), -1)][subject]
    kept = needed & (~off | (stop == last_stop))
    off_risk = entry[off & (entry >= 0)]
    return Intervals(subject[kept], start[kept], stop[kept], period[kept], entry[kept], off_risk)
