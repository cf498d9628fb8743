"""Risks and counts implied by a fitted model, on arrays.

Means and probabilities take the fitted curves as known. Intervals for a subject also allow for
their error, by mixing over bootstrap draws where the fit has some.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from rqr_plugin.arrays import Floats, Ints, chunks
from rqr_plugin.estimation.kernels.posterior import Blocks
from rqr_plugin.estimation.levels import interpolation
from rqr_plugin.estimation.risk.posterior import MixedPosterior, Posterior, pack, prior_knots
from rqr_plugin.model.fitted import Model

# With this little exposure and no events, the posterior is the prior.
_NO_EXPOSURE = 1e-30


def _in_chunks(function: Callable[[slice], Floats], n: int) -> Floats:
    return np.concatenate([function(rows) for rows in chunks(n)])


def risk_quantiles(model: Model, X: Floats, taus: Floats) -> Floats:
    """Shaped (levels, subjects). Sorting each subject's fitted quantiles removes crossings."""
    quantiles = interpolation(model.settings.grid, taus) @ np.sort(model.curves @ X.T, axis=0)
    # Interpolating between equal knots can differ in the last bit.
    order = np.argsort(taus)
    quantiles[order] = np.maximum.accumulate(quantiles[order], axis=0)
    return np.exp(quantiles)


def mean_risk(model: Model, X: Floats) -> Floats:
    """Each subject's prior mean."""
    cells = model.cells()
    # A knot is the top of its own cell and the bottom of the next.
    shares = (cells.masses + np.append(cells.masses[1:], 0.0)) / (2 * cells.masses.sum())
    return _in_chunks(
        lambda rows: np.exp(prior_knots(X[rows], model.curves, cells)) @ shares, len(X)
    )


def chance_of_fewer(model: Model, X: Floats, exposures: Floats, count: int) -> Floats:
    """The chance of fewer than ``count`` events, shaped (exposures, subjects)."""

    def chunk(rows: slice) -> Floats:
        at, subject = np.divmod(np.arange(*rows.indices(len(exposures) * len(X))), len(X))
        history = Histories(model, X[subject], np.zeros(len(at), dtype=np.int64), exposures[at])
        return np.sum([np.exp(history.log_likelihood(more)) for more in range(count)], axis=0)

    chances = _in_chunks(chunk, len(exposures) * len(X)).reshape(len(exposures), len(X))
    return np.where(exposures[:, None] > 0, np.minimum(chances, 1.0), 1.0)


@dataclass(frozen=True)
class Histories:
    """Subjects with the events that they have had so far."""

    model: Model
    X: Floats
    counts: Ints
    exposure: Floats

    def _pack(self, rows: slice, more: int = 0) -> tuple[Blocks, int]:
        counts = self.counts[rows] + more
        return pack(self.X[rows], counts, np.maximum(self.exposure[rows], _NO_EXPOSURE)), len(
            counts
        )

    def _mixed(self, rows: slice) -> Posterior:
        return MixedPosterior(*self._pack(rows), self.model.plausible_curves, self.model.cells())

    def log_likelihood(self, more: int = 0) -> Floats:
        """The log probability of each count, or of that many ``more``."""
        return Posterior(
            *self._pack(slice(None), more), self.model.curves, self.model.cells()
        ).log_likelihood()

    def mean_risk(self) -> Floats:
        """Posterior means, by Robbins' formula."""
        ratio = np.exp(self.log_likelihood(1) - self.log_likelihood())
        return (self.counts + 1) * ratio / np.maximum(self.exposure, _NO_EXPOSURE)

    def risk_quantiles(self, probabilities: Floats) -> Floats:
        """Posterior quantiles, shaped (subjects, probabilities)."""
        return np.exp(
            _in_chunks(lambda rows: self._mixed(rows).quantiles(probabilities), len(self.X))
        )

    def future_quantiles(self, further: Floats, probabilities: Floats) -> Floats:
        """Quantiles of the number of events in ``further`` exposure."""

        def chunk(rows: slice) -> Floats:
            log_risks, masses = self._mixed(rows).discretise(256, tail=1e-5)
            rates = np.exp(log_risks) * further[rows, None]
            return np.column_stack([_mixture_quantile(rates, masses, p) for p in probabilities])

        return _in_chunks(chunk, len(further))


def _mixture_quantile(rates: Floats, masses: Floats, probability: float) -> Floats:
    """The least count at which a mixture of Poisson distributions reaches ``probability``."""
    # Start at the mixing distribution's own quantile, then stride outwards and bisect.
    nearest = (np.cumsum(masses, axis=1) < probability).sum(axis=1).clip(max=rates.shape[1] - 1)
    trial = np.floor(rates[np.arange(len(rates)), nearest].clip(max=1e15))
    short, enough = np.full(len(rates), -1.0), np.full(len(rates), np.inf)
    stride = np.ceil(np.sqrt(trial + 1))
    while len(rows := np.flatnonzero(enough - short > 1)):
        reached = np.sum(masses[rows] * pdtr(trial[rows, None], rates[rows]), axis=1) >= probability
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
