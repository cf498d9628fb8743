"""The baseline mean function, estimated from the timing of events alone.

Given its count, a subject's event times are independent draws from the baseline over the
time it was watched, whatever its risk. Each estimator returns the mean just before the first
event time and then at every event time, on any scale.
"""

import numpy as np
from lifelines.exceptions import ConvergenceError

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.kernels.anderson import empty_history, extrapolate
from rqr_plugin.estimation.kernels.compiled import kernel


def nelson_aalen(follow_up: FollowUp, weights: Floats) -> Floats:
    """The paper's estimator, μ(t) = exp(−Σ d/R) over the event times after t.

    Here d tied events give 1/R + 1/(R-1) + ... + 1/(R-d+1) in place of d/R.
    """
    return _estimate(follow_up, weights, product=False)


def product_limit(follow_up: FollowUp, weights: Floats) -> Floats:
    """The estimator of Wang, Qin and Chiang (2001). It is 0 before any time at which R = d."""
    return _estimate(follow_up, weights, product=True)


def _estimate(follow_up: FollowUp, weights: Floats, *, product: bool) -> Floats:
    if follow_up.untimed:
        # Totals say nothing of the baseline's shape, so the rate is taken as constant.
        return np.append(0.0, follow_up.times - follow_up.origin)
    if not follow_up.unbroken:
        return self_consistent(follow_up, weights)
    mean = np.zeros(len(follow_up.times) + 1)
    last = follow_up.window_last
    events = (follow_up.event_subject, follow_up.event_time, follow_up.event_count)
    _work_backwards(*events, last, follow_up.counts, weights, product, mean)
    return mean


@kernel
def _work_backwards(
    subject: Ints,
    time: Ints,
    count: Ints,
    last: Ints,
    totals: Ints,
    weights: Floats,
    product: bool,
    mean: Floats,
) -> None:
    """At each time, d is the events then, and R the events so far of those still watched."""
    events, leaving = np.zeros(len(mean)), np.zeros(len(mean))
    for i in range(len(subject)):
        events[time[i]] += weights[subject[i]] * count[i]
    for i in range(len(last)):
        leaving[last[i]] += weights[i] * totals[i]

    so_far, value = 0.0, 1.0
    mean[len(mean) - 1] = value
    for t in range(len(mean) - 2, -1, -1):
        so_far += leaving[t + 1]
        if product:
            value *= 1 - events[t] / so_far if events[t] > 0 else 1.0
        elif events[t] < 1e-3 * so_far:
            # At most times of a large study, two series give the same to rounding, far sooner.
            inverse = 1 / (so_far - (events[t] - 1) / 2)
            jump = events[t] * inverse * (1 + (events[t] ** 2 - 1) * inverse**2 * (1 / 12))
            value *= 1 - jump * (1 - jump * (1 / 2 - jump * (1 / 6 - jump * (1 / 24))))
        elif events[t] > 0:
            # Sampling weights leave a part of an event over.
            whole = int(events[t])
            jump = (events[t] - whole) / max(so_far - whole, events[t] - whole, 1e-300)
            for tied in range(whole):
                jump += 1 / (so_far - tied)
            value *= np.exp(-jump)
        so_far -= events[t]
        mean[t] = value


def self_consistent(follow_up: FollowUp, weights: Floats) -> Floats:
    """With late entry or gaps, solve ``jump = d / sum(watched * count / exposure)``.

    Alone, that equation collapses as the product-limit form does. One imaginary subject,
    always watched, prevents it: it has half an event, spread like the crude event rate.
    Half is what the Nelson-Aalen form adds to each R, to first order.
    """
    events = follow_up.events_by_time(weights)
    seen = events > 0
    crude = events[seen] / follow_up.at_risk(weights)[seen]
    crude /= crude.sum()
    numerator, counts = events[seen] + 0.5 * crude, weights * follow_up.counts
    # Acceleration fits by least squares. Weighted by their events, the many times that have a
    # single event do not outvote the few that hold most of the baseline.
    scale = np.sqrt(numerator / numerator.sum())

    jumps, guess = np.zeros(len(events)), np.log(crude) * scale
    history = empty_history(len(guess))
    for _ in range(5000):
        jumps[seen] = np.exp(guess / scale)
        jumps /= jumps.sum()
        rates = counts / np.maximum(follow_up.while_watched(jumps), 1e-100)
        updated = numerator / (np.maximum(follow_up.at_risk(rates)[seen], 0.0) + 0.5)
        image = np.log(updated / updated.sum()) * scale
        if np.abs((image - guess) / scale).max() < 1e-9:
            return np.concatenate([[0.0], np.cumsum(jumps)])
        extrapolate(history, guess, image)
        guess = image
    raise ConvergenceError(
        "The baseline did not converge: the subjects' periods of observation overlap too little "
        'to link them. Use baseline="joint".'
    )
