"""The risks that a fitted model implies, from covariates and from a history."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rqr_plugin.arrays import Floats, Ints, chunks
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.likelihood.survival import Survival
from rqr_plugin.estimation.quantiles import interpolation
from rqr_plugin.estimation.risk.posterior import (
    MixedPosterior,
    Posterior,
    posterior_mean,
    prior_knots,
)
from rqr_plugin.estimation.risk.prior import Cells
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.replicates import risk_scales


def in_chunks(function: Callable[[slice], Floats], n: int, size: int = 20_000) -> Floats:
    """Join the results for runs of subjects, which lie along the first axis."""
    return np.concatenate([function(rows) for rows in chunks(n, size)])


def risk_quantiles(model: Model, X: Floats, taus: Floats) -> Floats:
    """Shaped (quantiles, subjects). Sorting each subject's fitted quantiles removes crossings."""
    quantiles = interpolation(model.settings.grid, taus) @ np.sort(model.curves @ X.T, axis=0)
    # Interpolating between equal knots can differ in the last bit.
    order = np.argsort(taus)
    quantiles[order] = np.maximum.accumulate(quantiles[order], axis=0)
    return np.exp(quantiles)


def mean_risk(model: Model, X: Floats, cells: Cells | None = None) -> Floats:
    """Each subject's mean risk, given its covariates alone."""
    cells = cells or model.cells()
    # A cell's mean is midway between its knots, so each knot has half the mass on either side.
    shares = (cells.masses + np.append(cells.masses[1:], 0.0)) / (2 * cells.masses.sum())
    return in_chunks(
        lambda rows: np.exp(prior_knots(X[rows], model.curves, cells)) @ shares, len(X)
    )


def _least_exposure(model: Model) -> float:
    """The exposure given to events that have none: half of the least step in the baseline."""
    baseline = model.baseline
    if baseline.timeline.linear:
        return float(baseline.mean.max() / model.subjects.follow_up.counts.sum() / 2)
    jumps = np.diff(baseline.mean)[1:]
    return float(jumps[jumps > 0].min(initial=1.0) / 2)


@dataclass(frozen=True)
class Histories:
    """Subjects with their covariates, and the evidence of their risks so far."""

    model: Model
    X: Floats
    evidence: Evidence

    @classmethod
    def of(cls, model: Model, X: Floats, follow_up: FollowUp) -> "Histories":
        """Subjects with these covariates and this follow-up."""
        evidence = model.evidence(X, follow_up)
        # A new subject can have an event in a stretch where the fitted ones had none, and where
        # the baseline is therefore flat. With no exposure, that event would be impossible.
        impossible = (evidence.exposure == 0) & (evidence.counts > 0)
        exposure = np.where(impossible, _least_exposure(model), evidence.exposure)
        return cls(model, X, replace(evidence, exposure=exposure))

    @classmethod
    def none(cls, model: Model, X: Floats, survival: Survival | None = None) -> "Histories":
        """Subjects with no record of events, though perhaps one of ``survival``."""
        return cls(model, X, Evidence.without_counts(len(X), survival))

    @property
    def counts(self) -> Ints:
        """Each subject's number of events."""
        return self.evidence.counts

    @property
    def exposure(self) -> Floats:
        """Each subject's exposure."""
        return self.evidence.exposure

    def only(self, rows: slice | Ints) -> "Histories":
        """Some of the subjects."""
        return Histories(self.model, self.X[rows], self.evidence.only(rows))

    def with_exposure(self, exposure: Floats) -> "Histories":
        """The same subjects and counts, in another exposure."""
        return replace(self, evidence=replace(self.evidence, exposure=exposure))

    def with_counts(
        self, counts: Ints | int, exposure: Floats, *, ending: bool = False
    ) -> "Histories":
        """The same subjects with other counts. With ``ending``, the last event ends exposure."""
        evidence = Evidence(
            np.full(len(exposure), counts),
            exposure,
            self.model.law,
            self.evidence.survival,
            np.full(len(exposure), True) if ending else None,
        )
        return replace(self, evidence=evidence)

    def posterior(self, *, size_biased: bool = False) -> Posterior:
        """The distribution of log risk, perhaps with each risk counted in proportion to itself."""
        given = (self.X, self.evidence, self.model.curves, self.model.cells())
        return Posterior.of(*given, size_biased=size_biased)

    def log_likelihood(self) -> Floats:
        """The log probability of each count, given survival or death."""
        joint, survival = self.posterior().log_likelihood(), self.evidence.survival
        if survival is None:
            return joint
        return joint - self.none(self.model, self.X, survival).posterior().log_likelihood()

    def mean_risk(self) -> Floats:
        """Each subject's mean risk, given its evidence."""
        return posterior_mean(self.X, self.evidence, self.model.curves, self.model.cells())


def posterior_risk_quantiles(
    models: list[Model], X: Floats, follow_up: FollowUp, probabilities: Floats
) -> Floats:
    """Posterior quantiles that allow for the fit's error, shaped (subjects, probabilities)."""
    scales, own = risk_scales(models)[:, follow_up.strata], Histories.of(models[0], X, follow_up)
    alternatives = [Histories.of(model, X, follow_up) for model in models]
    if not own.model.baseline.timeline.linear:
        # A replicate's single steps are too noisy to measure one subject's exposure by. So the
        # exposure is the estimate's, on the replicate's scale.
        alternatives = [
            each.with_exposure(own.exposure * scale)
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
