"""Quantiles of the number of events to come, allowing for the fit's own error.

Given its risk γ, a subject's count has the fit's law with the mean γ·e, where e is its exposure
until it dies or the forecast ends. The count's distribution mixes that law over γ·e.
"""

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.likelihood.counts import CountLaw
from rqr_plugin.estimation.likelihood.evidence import NO_EXPOSURE
from rqr_plugin.estimation.risk.posterior import MixedPosterior
from rqr_plugin.prediction.forecast import Forecast
from rqr_plugin.prediction.risks import in_chunks

_RISK_CELLS = 48
_TIME_STEPS = 24
_RATE_CELLS = 256
_LEAST_EXPOSURE = 1e-10  # it has a log, and gives no events


def count_quantiles(forecasts: list[Forecast], until: Floats, probabilities: Floats) -> Floats:
    """Quantiles of the events by ``until``, given the same subjects under several models.

    The first of the models is the estimate, and the others are some of its replicates.
    """
    law = forecasts[0].histories.model.law

    def chunk(rows: slice) -> Floats:
        rates, masses = _rates([each.only(rows) for each in forecasts], until[rows])
        return np.column_stack([_mixture_quantile(law, rates, masses, p) for p in probabilities])

    return in_chunks(chunk, len(until), forecasts[0].chunk_size)


def _rates(forecasts: list[Forecast], until: Floats) -> tuple[Floats, Floats]:
    """The distribution of γ·e at death or ``until``, as rising values and their masses."""
    exposures = np.array([each.exposures(until[None])[0] for each in forecasts])
    # The models count equally. If they were weighted by likelihood, one of them would get all the
    # weight for an outlying subject, whose interval would then ignore the error in the rate ahead.
    posterior = MixedPosterior(
        [each.histories.posterior() for each in forecasts],
        np.log(np.maximum(exposures, _LEAST_EXPOSURE)),
        np.zeros(exposures.shape),
    )
    estimate, ahead = forecasts[0], exposures[0, :, None] > 0
    if estimate.terminal is None:
        logs, masses = posterior.discretise(_RATE_CELLS, tail=1e-5)
        return np.exp(logs) * ahead, masses

    # Someone who dies within a step gets the exposure at its middle.
    since = np.maximum(estimate.since, estimate.histories.model.subjects.follow_up.origin)
    grid = np.linspace(np.minimum(since, until), until, _TIME_STEPS + 1)
    shares = estimate.exposures(grid) / np.maximum(exposures[0], NO_EXPOSURE)
    shares = np.vstack([(shares[1:] + shares[:-1]) / 2, np.ones(len(until))])
    logs, parts = posterior.discretise_parts(_RISK_CELLS, tail=1e-4)
    alive = np.zeros((len(grid), *logs.shape))
    for each, own, shift in zip(forecasts, parts, posterior.shifts, strict=True):
        assert each.terminal is not None
        powers = np.exp(each.terminal.link * (logs - shift[:, None]))
        alive += own * np.exp(-each.hazards(grid)[..., None] * powers)
    masses = -np.diff(alive, axis=0, append=0.0)
    logs = logs + np.log(np.maximum(shares, NO_EXPOSURE))[..., None]
    logs, masses = _pooled(*(np.hstack(list(values)) for values in (logs, masses)))
    return np.exp(logs) * ahead, masses


def _pooled(logs: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Reduce each row's distribution to an even grid, sharing each mass between its neighbours."""
    high = logs.max(axis=1, keepdims=True)
    # A mean of e⁻⁹ is as good as 0 for any quantile of the count.
    low = np.minimum(np.maximum(logs.min(axis=1, keepdims=True), -9.0), high - 1)
    place = ((logs - low) / (high - low)).clip(0, 1 - 1e-12) * (_RATE_CELLS - 1)
    below = place.astype(np.int64)
    cells = (below + _RATE_CELLS * np.arange(len(logs))[:, None]).ravel()
    size, upper = _RATE_CELLS * len(logs), (masses * (place - below)).ravel()
    pooled = np.bincount(cells, masses.ravel() - upper, size) + np.bincount(cells + 1, upper, size)
    return np.linspace(low[:, 0], high[:, 0], _RATE_CELLS, axis=1), pooled.reshape(len(logs), -1)


def _mixture_quantile(law: CountLaw, rates: Floats, masses: Floats, probability: float) -> Floats:
    """The least count at which the law, mixed over these means, reaches ``probability``."""
    # Start at the mixing distribution's own quantile, then stride outwards and bisect.
    nearest = (np.cumsum(masses, axis=1) < probability).sum(axis=1).clip(max=rates.shape[1] - 1)
    trial = np.floor(rates[np.arange(len(rates)), nearest].clip(max=1e15))
    short, enough = np.full(len(rates), -1.0), np.full(len(rates), np.inf)
    stride = np.ceil(np.sqrt(trial + 1))
    while len(rows := np.flatnonzero(enough - short > 1)):
        chances = law.at_most(trial[rows, None], rates[rows])
        reached = np.sum(masses[rows] * chances, axis=1) >= probability
        reached |= trial[rows] >= 1e15
        enough[rows[reached]], short[rows[~reached]] = trial[rows[reached]], trial[rows[~reached]]
        middle = np.floor((short + enough) / 2)
        trial = np.where(
            np.isinf(enough),
            short + stride,
            np.where(short < 0, np.maximum(middle, enough - stride), middle),
        )
        stride *= 2
    return enough
