"""The model without frailty, for counts whose times are not known.

A count over (a, b] is Poisson with mean exp(x'b)·{μₛ(b) − μₛ(a)}, and μₛ is linear between knots.
Totals alone get one piece, a constant rate.
"""

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.timeline import Places, Timeline

_MOST_PIECES = 20


def _timeline(follow_up: FollowUp, weights: Floats) -> Timeline:
    """Knots at quantiles of the middles of the intervals that have events."""
    knots, since = [], follow_up.event_since
    middles = follow_up.times[follow_up.event_time]
    middles = middles if since is None else (middles + since) / 2
    strata, weights = follow_up.strata[follow_up.event_subject], weights[follow_up.event_subject]
    for stratum in range(follow_up.n_strata):
        own = np.flatnonzero(strata == stratum)
        own = own[np.argsort(middles[own])]
        so_far = np.cumsum(weights[own])
        size = so_far[-1] if len(own) and since is not None else 0
        pieces = int(np.clip(np.sqrt(size) / 2, 1, _MOST_PIECES))
        inner = middles[own[so_far.searchsorted(np.arange(1, pieces) / pieces * size)]]
        knots.append(np.unique([follow_up.origin, *inner, follow_up.ends.max()]))
    return Timeline.of(knots, linear=True)


def _covering(starts: Places, stops: Places, values: Floats, size: int) -> Floats:
    """For the piece after each knot, Σ value·(the share of the piece that an interval covers)."""
    total = np.zeros(size)
    for sign, (knot, share) in ((1, stops), (-1, starts)):
        total[:-1] += sign * np.cumsum(np.bincount(knot, values, size)[:0:-1])[::-1]
        total += sign * np.bincount(knot, values * share, size)
    return total


def poisson_expected(follow_up: FollowUp, x: Floats, weights: Floats) -> Floats:
    """Each window's expected count, for covariates ``x`` shaped (covariates, windows)."""
    timeline, subject = _timeline(follow_up, weights), follow_up.window_subject
    strata, size, window = follow_up.strata[subject], len(timeline.knots), follow_up.event_window
    observed = [timeline.locate(t, strata) for t in (follow_up.window_start, follow_up.window_stop)]
    times, since = follow_up.times[follow_up.event_time], follow_up.event_since
    since = follow_up.entries[follow_up.event_subject] if since is None else since
    # An event on a row of no length is given a sliver of time.
    sliver = 1e-6 * np.ptp(timeline.knots)
    since = np.maximum(np.minimum(since, times - sliver), follow_up.origin)
    counted = [timeline.locate(t, strata[window]) for t in (since, np.fmax(times, since + sliver))]
    events = weights[follow_up.event_subject] * follow_up.event_count
    weights = weights[subject]

    x = np.vstack([np.ones(len(subject)), x])
    coefficients, risk = np.zeros(len(x)), np.ones(len(subject))
    gains = np.maximum(np.diff(timeline.knots, append=0.0), 0.0)
    counts, expected = np.bincount(window, events, len(subject)), np.zeros(len(subject))
    for _ in range(300):
        # Spread each count over its interval as μ rises, and divide by the risk observed there.
        mean = np.cumsum(gains) - gains
        within = np.maximum(counted[1].read(mean) - counted[0].read(mean), 1e-300)
        spread = gains * np.maximum(_covering(counted[0], counted[1], events / within, size), 0.0)
        at_risk = _covering(observed[0], observed[1], weights * risk, size)
        gains = np.divide(
            spread, at_risk, out=np.zeros(size), where=at_risk > 1e-12 * at_risk.max()
        )
        mean = np.cumsum(gains) - gains
        last, expected = expected, risk * (observed[1].read(mean) - observed[0].read(mean))
        if np.abs(expected - last).max() < (1e-9 if size == 2 else 1e-4) * expected.mean():
            break

        if follow_up.event_since is None:
            # A total is shared among its subject's windows in the same way.
            totals = np.maximum(np.bincount(subject, expected), 1e-300)
            counts = weights * expected * (follow_up.counts / totals)[subject]
        # Then one step of Newton's method for b.
        information = (x * (weights * expected)) @ x.T
        step = np.linalg.lstsq(information, x @ (counts - weights * expected), rcond=1e-12)[0]
        coefficients += step / max(1.0, np.abs(step @ x).max() / 2)
        risk = np.exp(np.clip(coefficients @ x, -50, 50))
    return np.maximum(expected, 0.0)
