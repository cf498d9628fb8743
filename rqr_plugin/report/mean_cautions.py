"""Warnings that go with the nonparametric mean function."""

import numpy as np

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.gaps import counted_until
from rqr_plugin.estimation.comparators.mean_function import MeanCurve

_HANDFUL = 5


def mean_cautions(subjects: Subjects, curve: MeanCurve) -> list[str]:
    """What these data cannot tell a nonparametric estimator."""
    everyone = np.ones(subjects.follow_up.n, dtype=bool)
    off_risk = np.array(False) if curve.off_risk is None else curve.off_risk
    return [
        *timing_cautions(subjects, curve.linear),
        *coverage_cautions(subjects, everyone, off_risk, curve.times[-1]),
        *entry_cautions(subjects, everyone, curve.times, curve.alive),
    ]


def timing_cautions(subjects: Subjects, spread: bool) -> list[str]:
    """Counts that were ``spread`` for lack of times, or follow-up that ends at a set count."""
    follow_up, column = subjects.follow_up, subjects.schema.event_col
    if spread and follow_up.event_since is None:
        return [
            f"Column {column!r} has only each subject's total, which is spread evenly over its "
            "follow-up. The curve's shape is therefore assumed, not estimated. Give the times of "
            "the events."
        ]
    if spread:
        return [
            f"Column {column!r} counts events between visits, so each count is spread evenly over "
            "its interval. That smooths over any change in the rate that is quicker than the "
            "visits, which the interval does not allow for."
        ]
    most, exits = follow_up.counts.max(), follow_up.exits
    capped = (follow_up.counts == most) & ~follow_up.died & (exits < exits.max())
    ended = np.bincount(follow_up.event_subject, follow_up.final, follow_up.n) > 0
    if capped.sum() >= _HANDFUL and (ended & (exits == follow_up.ends))[capped].all():
        return [
            f"Follow-up ends at a subject's event number {most}. That removes those at high "
            "risk first, so if risks differ the mean is too low. Give the rest of their "
            "follow-up, or use RecurrentQuantileFitter, which allows for it."
        ]
    return []


def coverage_cautions(
    subjects: Subjects, members: Bools, off_risk: Bools, until: float
) -> list[str]:
    """Stretches, between the first entry of all and ``until``, when no member is observed."""
    follow_up = subjects.follow_up
    own = members[follow_up.window_subject]
    start, stop = follow_up.window_start[own], counted_until(follow_up, off_risk)[own]
    order = np.argsort(start)
    reached = np.append(follow_up.origin, np.maximum.accumulate(stop[order])[:-1])
    holes = np.maximum(np.minimum(start[order], until) - reached, 0.0)
    if holes.sum() <= 0.01 * (until - follow_up.origin):
        return []
    widest = holes.argmax()
    return [
        f"Nobody is at risk from time {reached[widest]:g} to {reached[widest] + holes[widest]:g}. "
        "From then on, the mean lacks the events of such stretches."
    ]


def entry_cautions(subjects: Subjects, members: Bools, times: Floats, alive: Floats) -> list[str]:
    """Deaths among a handful of early entrants, which scale the whole curve."""
    copies = np.minimum(subjects.copies[members], _HANDFUL).astype(int)
    entries = np.sort(np.repeat(subjects.follow_up.entries[members], copies))
    fifth = entries[:_HANDFUL][-1]
    share = alive[times <= fifth][-1]
    if fifth == entries[0] or share >= 0.9:
        return []
    return [
        f"Fewer than five subjects enter before time {fifth:g}, and their deaths alone put the "
        f"chance of being alive then at {share:.2g}, which scales the rest of the curve. Start "
        "every subject's rows at that time or later."
    ]
