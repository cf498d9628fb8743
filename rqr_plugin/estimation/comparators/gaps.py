"""Tell time off risk from time unobserved.

A gap is time in which a subject is alive and in the study, but has no row. It follows a window of
follow-up, and ends at the subject's next window or at its exit. In a gap that is *off risk*, such
as a hospital stay, no event can happen. In one that is *unobserved*, events go on unseen.
"""

import numpy as np

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.estimation.exposure.follow_up import FollowUp

AUTO, OFF_RISK, UNOBSERVED = "auto", "off risk", "unobserved"


def gap_ends(follow_up: FollowUp) -> Floats:
    """For each window, the start of its subject's next, or else the subject's exit."""
    has_next = np.roll(follow_up.window_is_later, -1)
    exits = follow_up.exits[follow_up.window_subject]
    return np.where(has_next, np.roll(follow_up.window_start, -1), exits)


def off_risk_gaps(follow_up: FollowUp, weights: Floats, gaps: str) -> Bools:
    """Which windows are followed by a gap in which no event can happen."""
    has_gap = gap_ends(follow_up) > follow_up.window_stop
    if gaps == OFF_RISK:
        return has_gap
    at_event = has_gap & follow_up.window_ends_in_event
    # A count at a visit says nothing of whether an event came just before the gap.
    if gaps == UNOBSERVED or follow_up.event_since is not None or not at_event.any():
        return np.zeros_like(has_gap)
    return at_event & (not _by_chance(follow_up, weights, has_gap, at_event))


def _by_chance(follow_up: FollowUp, weights: Floats, has_gap: Bools, at_event: Bools) -> bool:
    """Whether rounded times explain the gaps that begin at events.

    In a diary with an event on every other day, half of the skipped days come after one. By
    chance, a subject who leaves at some time has an event then as often as those who stay.
    """
    size, weight = len(follow_up.times), weights[follow_up.window_subject]
    slot = np.minimum(follow_up.times.searchsorted(follow_up.window_stop), size - 1)
    on_event_time = follow_up.times[slot] == follow_up.window_stop
    leaving = np.bincount(slot, weight * (has_gap & on_event_time), size)
    staying = follow_up.at_risk(weights) - leaving
    with_event = np.bincount(follow_up.event_time, weights[follow_up.event_subject], size)
    with_event -= np.bincount(slot, weight * at_event, size)
    chances = np.divide(with_event, staying, out=np.zeros(size), where=staying > 1e-9)
    observed, expected = weight @ at_event, leaving @ chances
    # The allowance of a quarter is for frailty. A handful of gaps are taken at face value.
    explained = expected >= 5 and observed <= 1.25 * expected + 2 * np.sqrt(expected)
    return bool(explained and (has_gap & ~at_event).any())


def counted_until(follow_up: FollowUp, off_risk: Bools) -> Floats:
    """When each window ends, if it takes in the time off risk that follows it."""
    return np.where(off_risk, gap_ends(follow_up), follow_up.window_stop)
