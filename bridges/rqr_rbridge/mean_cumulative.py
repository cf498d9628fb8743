"""Compare the mean function with ``survfit``."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin import DataError, MeanCumulativeFitter
from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.mean_function import MeanCurve, risk_spans
from rqr_rbridge.report import Report
from rqr_rbridge.rows import check_size, copy_rows, split_at_events
from rqr_rbridge.session import call, versions

TOLERANCE = 1e-6
TITLE = "Mean function against survival::survfit"
# R's errors need a table of subjects by times.
_MAX_INFLUENCES = 20_000_000


class NoEventTimesError(DataError):
    """The events are counts over intervals, which ``survfit`` cannot take."""


def compare_mean_cumulative(df: pd.DataFrame, **fit_args: Any) -> Report:
    """Check ``MeanCumulativeFitter`` against ``survival::survfit``, at each event time.

    R estimates the cumulative rate of events. With a terminal event it also estimates survival,
    and the mean and its errors are put together from the two fits and their influence matrices.

    Parameters
    ----------
    df : pandas.DataFrame
        The data. Events need their times: R cannot spread counts between visits.
    **fit_args
        Passed to ``MeanCumulativeFitter.fit``.

    Returns
    -------
    Report
        With ``passed``, ``table``, ``tolerances``, ``versions`` and ``print_summary()``. A gap is
        absolute, or relative for values above 1. Standard errors are left out, and the summary
        says so, if subjects times distinct times exceed 20 million.

    Raises
    ------
    ImportError
        If R, its packages or rpy2 are missing. The message says what to install.

    Examples
    --------
    >>> from rqr_plugin import simulate
    >>> from rqr_rbridge import compare_mean_cumulative
    >>> compare_mean_cumulative(simulate(n=50, random_state=0)).passed
    True
    """
    found = versions()
    subjects, curve, _ = MeanCumulativeFitter().fit(df, **fit_args)._model
    if curve.linear:
        raise NoEventTimesError(
            f"Column {subjects.schema.event_col!r} has counts with no times of their own, which "
            "survfit cannot take."
        )
    slots = curve.times.searchsorted(subjects.follow_up.times)
    events, lives, ticks = _rows_for_r(subjects, curve)
    n_times = len(np.unique(events[1])) + len(np.unique(lives[1]))
    with_errors = len(lives[0]) * n_times <= _MAX_INFLUENCES
    theirs = call("survfit", *events, *lives, (slots + 1) * ticks, with_errors)

    ours = {"mean": curve.mean} | ({"robust se": curve.errors} if with_errors else {})
    table = pd.concat(
        pd.DataFrame(
            {"quantity": name, "time": curve.times[slots], "ours": values[slots], "R": theirs[name]}
        )
        for name, values in ours.items()
    ).reset_index(drop=True)
    scope = f"Checked {len(slots):,} event times. Below are the largest gaps."
    if not with_errors:
        scope += " The data are too large for R's standard errors: to check those, use a sample."
    return Report.of_gaps(table, ["quantity"], TOLERANCE, found, TITLE, scope)


def _rows_for_r(subjects: Subjects, curve: MeanCurve) -> tuple[list[Floats], list[Floats], int]:
    """(start, stop, event, weight, cluster) for the events and for death, and the ticks a time.

    Each of the curve's times becomes as many ticks as any subject has events at once, so that
    each event has a row of its own, and no row has length 0.
    """
    follow_up = subjects.follow_up
    check_size(subjects, columns=5)
    assert curve.off_risk is not None
    living, known = risk_spans(follow_up, curve.times, curve.off_risk)
    ticks, counts = int(follow_up.event_count.max()), follow_up.event_count
    event = np.repeat(np.arange(len(counts)), counts)
    first_tick = curve.times.searchsorted(follow_up.times)[follow_up.event_time] * ticks
    tick = first_tick[event] + np.arange(len(event)) - event.searchsorted(event)
    window = follow_up.event_window[event]
    quiet, start, stop = split_at_events(known.first * ticks, known.last * ticks, window, tick)

    def rows(subject: Ints, start: Ints, stop: Ints, ends_in_event: Any) -> list[Floats]:
        row, weight, cluster = copy_rows(subjects, subject)
        return [start[row], stop[row], ends_in_event[row], weight, cluster]

    events = rows(
        follow_up.window_subject[np.append(quiet, window)],
        np.append(start, tick),
        np.append(stop, tick + 1),
        np.arange(len(quiet) + len(tick)) >= len(quiet),
    )
    seen = np.flatnonzero(living.last > living.first)
    lives = rows(seen, living.first[seen] * ticks, living.last[seen] * ticks, follow_up.died[seen])
    return events, lives, ticks
