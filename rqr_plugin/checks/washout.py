"""The gap to give `merge_episodes` for bursts or for time off risk, if one would do any good."""

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.histories import times_show_gaps
from rqr_plugin.checks.steady import GapTimes
from rqr_plugin.model.fitted import Model

# A washout is worth trying if it would bear on this share of the gaps between events.
_LEAST_SHARE = 0.1


def _times_between_events(model: Model) -> Floats:
    """The time from each event to its subject's next, which is 0 for events at one time."""
    follow_up = model.subjects.follow_up
    between = np.diff(follow_up.times[follow_up.event_time])[np.diff(follow_up.event_subject) == 0]
    return np.append(between, np.zeros(np.sum(follow_up.event_count - 1)))


def _speeds(model: Model) -> Floats:
    """The exposure that each subject gains in a unit of time."""
    return model.exposure / np.maximum(model.subjects.follow_up.lengths, 1e-100)


def burst_length(model: Model) -> float | None:
    """About how long the bursts last; None if merging events so close would merge hardly any.

    Their tails run past the peak of the excess, and too long a washout costs only precision.
    """
    if not times_show_gaps(model):
        return None
    peak = GapTimes.of(model).peak(_speeds(model), model.subjects.weights)
    length = float(f"{1.5 * peak:.2g}")
    return length if np.mean(_times_between_events(model) <= length) >= _LEAST_SHARE else None


def dead_time(model: Model) -> float | None:
    """The least time between two events, if the rows have subjects at risk for much of it."""
    if not times_show_gaps(model) or model.study.events_open_gaps:
        return None
    follow_up, between = model.subjects.follow_up, _times_between_events(model)
    # Where times are rounded, two events are at least one unit apart for that reason alone.
    least = between.min() - np.diff(follow_up.times).min()
    rates = (follow_up.counts / np.maximum(follow_up.lengths, 1e-100))[follow_up.event_subject]
    # Gaps pile up just beyond a true dead time, whereas the shortest of even gaps is a rare one.
    piled_up = np.mean(between <= 1.5 * between.min()) >= _LEAST_SHARE / 2
    if not piled_up or least * rates.mean() < _LEAST_SHARE:
        return None
    unit = 10.0 ** (np.floor(np.log10(least)) - 2)
    return float(f"{np.floor(least / unit) * unit:.3g}")
