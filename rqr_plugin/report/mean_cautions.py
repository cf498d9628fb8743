"""Warnings that go with the nonparametric mean function."""

import numpy as np

from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.mean_function import MeanCurve


def mean_cautions(subjects: Subjects, curve: MeanCurve) -> list[str]:
    """What these data cannot tell a nonparametric estimator."""
    follow_up, column, cautions = subjects.follow_up, subjects.schema.event_col, []
    if curve.linear and follow_up.event_since is None:
        cautions.append(
            f"Column {column!r} has only each subject's total, which is spread evenly over its "
            "follow-up. The curve's shape is therefore assumed, not estimated. Give the times of "
            "the events."
        )
    elif curve.linear:
        cautions.append(
            f"Column {column!r} counts events between visits, so each count is spread evenly over "
            "its interval. That smooths over any change in the rate that is quicker than the "
            "visits, which the interval does not allow for."
        )
    else:
        most = follow_up.counts.max()
        capped = (follow_up.counts == most) & ~follow_up.died & (follow_up.ends < curve.times[-1])
        ended = np.bincount(follow_up.event_subject, follow_up.final, follow_up.n) > 0
        if capped.sum() >= 5 and ended[capped].all():
            cautions.append(
                f"Follow-up ends at a subject's event number {most}. That removes those at high "
                "risk first, so if risks differ the mean is too low. Give the rest of their "
                "follow-up, or use RecurrentQuantileFitter, which allows for it."
            )

    order = np.argsort(follow_up.window_start)
    reached = np.maximum.accumulate(follow_up.window_stop[order])[:-1]
    holes = np.maximum(follow_up.window_start[order][1:] - reached, 0.0)
    if holes.sum() > 0.01 * np.ptp(curve.times):
        widest = holes.argmax()
        cautions.append(
            f"Nobody is at risk from time {reached[widest]:g} to "
            f"{reached[widest] + holes[widest]:g}. From then on, the mean lacks the events of "
            "such stretches."
        )

    # Among a handful of early entrants, one death or event moves the whole curve.
    if follow_up.late_entry:
        entries = np.sort(np.repeat(follow_up.entries, np.minimum(subjects.weights, 5).astype(int)))
        fifth = entries[min(4, len(entries) - 1)]
        early = curve.times <= fifth
        if fifth > entries[0] and curve.alive[early][-1] < 0.9:
            cautions.append(
                f"Fewer than five subjects enter before time {fifth:g}, and their deaths alone "
                f"put the chance of being alive then at {curve.alive[early][-1]:.2g}, which "
                "scales the rest of the curve. Start every subject's rows at that time or later."
            )
    return cautions
