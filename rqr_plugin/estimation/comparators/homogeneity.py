"""The frailty score's variance when the risk sets or the covariates may depend on past events.

With M = N − Λ a subject's events so far less those expected, the score Σ (M² − N) is
Σ ∫ 2·M(t−) dM(t): the Cox score for M(t−) as a covariate (Commenges and Andersen, 1995). Its
variance is that covariate's information, less what the baseline and the others explain.
"""

import numpy as np

from rqr_plugin.arrays import changes
from rqr_plugin.estimation.comparators.partial_likelihood import Evaluation, PartialLikelihood
from rqr_plugin.estimation.comparators.risk_sets import SlotRanges, before


def score_moments(likelihood: PartialLikelihood, state: Evaluation) -> tuple[float, float]:
    """What fitting Breslow's baseline takes from the score's mean, and the score's variance.

    The likelihood's slots must not be pooled, since M(t−) moves at every event time.
    """
    follow_up, windows, hazard = likelihood.follow_up, likelihood.windows, state.hazard
    # Cut the windows after each event, so that N(t−) is constant on a span.
    window = np.concatenate([np.arange(len(windows.first)), follow_up.event_window])
    order = np.argsort(window, kind="stable")
    window = window[order]
    first = np.concatenate([windows.first, likelihood.event_slot + 1])[order]
    last = np.where(np.roll(changes(window), -1), windows.last[window], np.roll(first, -1))
    spans = SlotRanges(first, last, windows.size)
    gained = np.concatenate([np.zeros(len(windows.first)), follow_up.event_count])[order]

    # On a span, M(t−) = start − risk·μ(t−).
    risk, subject, mean = state.risk[window], follow_up.window_subject[window], before(hazard)
    spent = risk * spans.by_span(hazard)
    so_far = before(gained - spent)
    start = so_far[:-1] + gained - so_far[subject.searchsorted(subject)] + risk * mean[first]
    mean, share = mean[:-1], likelihood.weights[window] * risk
    total, starts, risks = spans.by_slot(share * np.array([np.ones(len(risk)), start, risk]))
    squares = spans.by_slot(share * np.array([start**2, start * risk, risk**2]))
    average = (starts - mean * risks) / total

    whole = hazard @ (squares[0] - 2 * mean * squares[1] + mean**2 * squares[2])
    own = share * (start * spans.by_span(hazard) - risk * spans.by_span(hazard * mean))
    crossed = likelihood.x[:, window] @ own - state.watched @ (hazard * average)
    explained = likelihood.events @ average**2
    explained += crossed @ np.linalg.lstsq(state.information, crossed, rcond=1e-12)[0]
    # Σ p² is the chance that two events at one time fall to the same subject.
    events, same = likelihood.events, risks / total**2
    unexplained = whole - explained if whole - explained > 1e-8 * whole else 0.0
    return float(events @ same), float(4 * unexplained + 2 * (events * (events - 1)) @ same)
