"""The risks that a fitted model implies, from covariates and from a history."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rqr_plugin.arrays import Floats, Ints, chunks
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.levels import interpolation
from rqr_plugin.estimation.risk.posterior import MixedPosterior, Posterior, pack, prior_knots
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.replicates import risk_scales

# With this little exposure and no events, the posterior is the prior.
NO_EXPOSURE = 1e-30


def in_chunks(function: Callable[[slice], Floats], n: int, size: int = 20_000) -> Floats:
    """Join the results for runs of subjects, which lie along the first axis."""
    return np.concatenate([function(rows) for rows in chunks(n, size)])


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
    return in_chunks(
        lambda rows: np.exp(prior_knots(X[rows], model.curves, cells)) @ shares, len(X)
    )


def _least_exposure(model: Model) -> float:
    """Half of what one event adds to the baseline."""
    baseline = model.baseline
    if baseline.timeline.linear:
        return float(baseline.mean.max() / model.subjects.follow_up.counts.sum() / 2)
    jumps = np.diff(baseline.mean)[1:]
    return float(jumps[jumps > 0].min(initial=1.0) / 2)


@dataclass(frozen=True)
class Histories:
    """Subjects with their events so far and, with a terminal event, their `survival_terms`."""

    model: Model
    X: Floats
    counts: Ints
    exposure: Floats
    survival: Floats | None = None

    @classmethod
    def of(cls, model: Model, X: Floats, follow_up: FollowUp) -> "Histories":
        """Ask the model what this follow-up amounts to."""
        exposure, counts = model.baseline.exposures(follow_up), follow_up.counts
        # A new subject can have an event in a stretch where the fitted ones had none.
        exposure[(exposure == 0) & (counts > 0)] = _least_exposure(model)
        survival = None if model.terminal is None else model.terminal.terms(X, follow_up)
        return cls(model, X, counts, exposure, survival)

    @classmethod
    def none(cls, model: Model, X: Floats, survival: Floats | None = None) -> "Histories":
        """Subjects whose events are unknown."""
        return cls(model, X, np.zeros(len(X), dtype=np.int64), np.zeros(len(X)), survival)

    def only(self, rows: slice | Ints) -> "Histories":
        """Some of the subjects."""
        survival = None if self.survival is None else self.survival[rows]
        return Histories(self.model, self.X[rows], self.counts[rows], self.exposure[rows], survival)

    def posterior(self, more: int = 0) -> Posterior:
        """The distribution of log risk, given each count or that many ``more``."""
        exposure = np.maximum(self.exposure, NO_EXPOSURE)
        blocks = pack(self.X, self.counts + more, exposure, survival=self.survival)
        return Posterior(blocks, len(self.X), self.model.curves, self.model.cells())

    def log_likelihood(self, more: int = 0) -> Floats:
        """The log probability of each count, or of that many ``more``, given survival or death."""
        joint = self.posterior(more).log_likelihood()
        if self.survival is None:
            return joint
        return joint - self.none(self.model, self.X, self.survival).posterior().log_likelihood()

    def mean_risk(self) -> Floats:
        """Posterior means, by Robbins' formula: (m + 1)·P(m + 1) / {e·P(m)}."""
        ratio = np.exp(self.posterior(1).log_likelihood() - self.posterior().log_likelihood())
        return (self.counts + 1) * ratio / np.maximum(self.exposure, NO_EXPOSURE)


def own_risk_quantiles(
    models: list[Model], X: Floats, follow_up: FollowUp, probabilities: Floats
) -> Floats:
    """Posterior quantiles that allow for the fit's error, shaped (subjects, probabilities)."""
    scales, own = risk_scales(models)[:, follow_up.strata], Histories.of(models[0], X, follow_up)
    alternatives = [Histories.of(model, X, follow_up) for model in models]
    if not own.model.baseline.timeline.linear:
        # The height of single steps is noise, so only the scale of a replicate's steps is used.
        alternatives = [
            replace(each, exposure=own.exposure * scale)
            for each, scale in zip(alternatives, scales, strict=True)
        ]

    def chunk(rows: slice) -> Floats:
        parts = [each.only(rows) for each in alternatives]
        return MixedPosterior(
            [each.posterior() for each in parts],
            np.log(scales[:, rows]),
            np.array([each.log_likelihood() for each in parts]),
        ).quantiles(probabilities)

    return np.exp(in_chunks(chunk, len(X)))
