"""Compare groups by their mean numbers of events, without a model."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools
from rqr_plugin.data.columns.values import ROUNDING, EventCoding
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.strata import stratum_names
from rqr_plugin.data.subjects import Subjects, prepare
from rqr_plugin.estimation.comparators.gaps import off_risk_gaps
from rqr_plugin.estimation.comparators.influence import sandwich
from rqr_plugin.estimation.comparators.mean_function import estimate_mean
from rqr_plugin.estimation.comparators.mean_summaries import SUMMARIES, Summaries, summarise
from rqr_plugin.exceptions import DataError, counted, warn
from rqr_plugin.fitters.base import warn_of_few_clusters
from rqr_plugin.model.cautions import warn_of_uneven_weights
from rqr_plugin.model.mean_curve import check_gaps, independent_units
from rqr_plugin.model.settings import check_alpha
from rqr_plugin.prediction.time_range import read_times
from rqr_plugin.report.comparison_table import comparison_table
from rqr_plugin.report.mean_cautions import coverage_cautions, entry_cautions, timing_cautions

_MOST_GROUPS = 50
_FEW = 10


def compare_mean_functions(
    df: pd.DataFrame,
    group_col: Hashable,
    time: Any,
    *,
    event_col: Hashable = "event",
    start_col: Hashable = "start",
    stop_col: Hashable = "stop",
    id_col: Hashable = "id",
    weights_col: Hashable | None = None,
    weights_type: str = "frequency",
    cluster_col: Hashable | None = None,
    event_coding: EventCoding = "binary",
    missing: str = "raise",
    terminal_col: Hashable | None = None,
    terminal_coding: EventCoding = "binary",
    origin: Any = None,
    gaps: str = "auto",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Compare groups by their mean numbers of events up to a time, with no model.

    Each group's curve is that of ``MeanCumulativeFitter``, and is summarised in three ways:

    ``mean``
        The mean number of events by ``time``. The dead have no more.
    ``area``
        The area under that curve. Each event adds the time from it to ``time``, so early events
        count for more.
    ``rate while alive``
        The mean over the mean time alive up to ``time`` [1]_. A group cannot lower it just by
        dying sooner.

    The errors are robust, and the intervals need some tens of subjects with events in each
    group. A difference is an effect of the group only if the design makes it so, as
    randomisation does.

    Parameters
    ----------
    df : pandas.DataFrame
        One row for each interval (start, stop] of a subject's follow-up.
    group_col : str
        The column of each subject's group. The reference is its first category, or else the
        first value in sorted order.
    time : float or timedelta
        A time within every group's follow-up. Choose it before seeing the results.
    event_col, start_col, stop_col, id_col, event_coding, missing, origin
        The columns of the follow-up and how to read them, as in ``MeanCumulativeFitter.fit``.
    weights_col, weights_type, cluster_col
        The subjects' weights and clusters, as there. A cluster may span groups.
    terminal_col, terminal_coding
        The column that marks death and its codes, as there.
    gaps : {"auto", "off risk", "unobserved"}, default "auto"
        Whether events can happen between a subject's rows, as there.
    alpha : float, default 0.05
        One minus the confidence level.

    Returns
    -------
    pandas.DataFrame
        The three rows above. The columns are ``reference``, ``compared``, their ``difference``
        with its standard error and interval, their ``ratio`` with its interval, and ``p``, which
        tests the difference. With more than two groups each is set against the first, the index
        has the group as its first level, and ``p`` is not adjusted for their number.

    See Also
    --------
    MeanCumulativeFitter : The whole curve of one group, and its sources.

    References
    ----------
    .. [1] Mao L (2023). Nonparametric inference of general while-alive estimands for recurrent
       events. Biometrics 79, 1749-1760.

    Examples
    --------
    >>> from rqr_plugin import compare_mean_functions, simulate
    >>> table = compare_mean_functions(simulate(n=200, random_state=0), "x2", time=0.8)
    >>> table[["reference", "compared", "ratio"]].round(1)
                      reference  compared  ratio
    quantity
    mean                   12.2      39.7    3.2
    area                    4.8      15.8    3.3
    rate while alive       15.3      49.6    3.2
    """
    alpha, gaps = check_alpha(alpha), check_gaps(gaps)
    if np.ndim(time):
        raise ValueError("time must be one time. Compare the groups at each time in turn.")
    if group_col is None or not isinstance(group_col, Hashable):
        raise ValueError(f"group_col must be the name of one column; got {group_col!r}.")
    time = read_times(time, "time").item()
    schema = replace(Schema.of(locals()), strata=[group_col])
    subjects = prepare(df, schema, "1")
    _check_groups(subjects, time)
    warn_of_few_clusters(subjects)
    warn_of_uneven_weights(subjects)

    off_risk = off_risk_gaps(subjects.follow_up, subjects.weights, gaps)
    first, *others = (_summarise(subjects, g, off_risk, time) for g in range(len(subjects.strata)))
    tables = [_compare(subjects, first, other, alpha) for other in others]
    if len(tables) == 1:
        return tables[0]
    return pd.concat(tables, keys=subjects.strata.iloc[1:, 0].tolist(), names=[group_col])


def _check_groups(subjects: Subjects, time: float) -> None:
    follow_up, column = subjects.follow_up, subjects.strata.columns[0]
    if not 2 <= len(subjects.strata) <= _MOST_GROUPS:
        raise DataError(
            f"Column {column!r} has {counted(len(subjects.strata), 'group')}, and a comparison "
            f"needs from 2 to {_MOST_GROUPS}. Cut a continuous column into a few groups first."
        )
    units = independent_units(subjects)
    for group, name in enumerate(stratum_names(subjects.strata)):
        members = follow_up.strata == group
        size = subjects.copies[members].sum() if units is None else len(np.unique(units[members]))
        if size < 2:
            unit = "subject" if subjects.clusters is None else "cluster"
            raise DataError(
                f"The group {name!r} has only one {unit}, so its mean has no standard error. "
                "Merge it with another group or leave it out."
            )
        exits = follow_up.exits[members]
        first, last = follow_up.entries[members].min(), exits.max()
        # Once the last of a group have died, its mean is known for all later times.
        extinct = follow_up.died[members][exits == last].all()
        if time <= first or (time > last * (1 + ROUNDING) and not extinct):
            raise DataError(
                f"time is {time:g}, but the follow-up of the group {name!r} runs from {first:g} "
                f"to {last:g}. Choose a time within every group's follow-up."
            )


def _summarise(subjects: Subjects, group: int, off_risk: Bools, time: float) -> Summaries:
    """One group's summaries, with a warning of anything that its data cannot tell."""
    follow_up, name = subjects.follow_up, stratum_names(subjects.strata)[group]
    members = follow_up.strata == group
    found = estimate_mean(follow_up, subjects.weights * members, off_risk)
    summaries = summarise(found, time, members.astype(float))

    for caution in timing_cautions(subjects, found.linear) if group == 0 else []:
        warn(caution)
    cautions = coverage_cautions(subjects, members, off_risk, time)
    cautions += entry_cautions(subjects, members, found.times, found.alive)
    followed = subjects.copies @ (members & (follow_up.exits * (1 + ROUNDING) >= time))
    censored = members & ~follow_up.died & (follow_up.exits * (1 + ROUNDING) < time)
    if summaries.values[0] == 0:
        cautions.append(
            f"There are no events by time {time:g}, so the ratios have no interval, and the "
            "differences' intervals are too narrow. Choose a later time, or merge groups."
        )
    elif followed < min(_FEW, subjects.copies @ censored):
        cautions.append(
            f"Follow-up reaches time {time:g} for only {counted(followed, 'subject')}, so the "
            "intervals may be too narrow. Choose an earlier time."
        )
    for caution in cautions:
        warn(f"In the group {name!r}: {caution}")
    return summaries


def _compare(subjects: Subjects, first: Summaries, other: Summaries, alpha: float) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        on_log_ratio = other.influence / other.values[:, None]
        on_log_ratio -= first.influence / first.values[:, None]
    difference_errors, log_ratio_errors = (
        np.sqrt(np.diag(sandwich(influence, subjects.weights, independent_units(subjects))))
        for influence in (other.influence - first.influence, on_log_ratio)
    )
    index = pd.Index(SUMMARIES, name="quantity")
    return comparison_table(
        first.values, other.values, difference_errors, log_ratio_errors, index, alpha
    )
