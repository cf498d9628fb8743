"""The counts that the check ``counts`` simulates: few enough to refit, with fixed exposures."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.checks.histories import event_positions
from rqr_plugin.data.design.identifiability import groups
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.risk.posterior import Posterior, prior_knots
from rqr_plugin.model.fitted import Model

# More subjects than this would cost much, and only show faults too small to matter.
MOST_SUBJECTS = 5000
_LEAST_MEMBERS = 100  # of each category, on average, in a sample


class Counts(NamedTuple):
    """Rows that each stand for ``copies`` subjects, of ``weights`` in all.

    ``subjects`` are rows of the design.
    """

    subjects: Ints
    evidence: Evidence
    weights: Floats
    copies: Floats

    @property
    def counts(self) -> Ints:
        """Each row's number of events."""
        return self.evidence.counts

    def with_counts(self, counts: Ints, exposure: Floats) -> "Counts":
        """The same subjects, with these counts in exposures that their events do not decide."""
        changed = replace(self.evidence, counts=counts, exposure=exposure, ends_on_event=None)
        return self._replace(evidence=changed)

    def take(self, rows: Ints, copies: Floats) -> "Counts":
        """These rows, each standing for so many subjects."""
        weights = copies * (self.weights / self.copies)[rows]
        return Counts(self.subjects[rows], self.evidence.only(rows), weights, copies)

    def one_by_one(self) -> "Counts":
        """A row for each subject."""
        rows = np.repeat(np.arange(len(self.copies)), self.copies.astype(np.int64))
        return self.take(rows, np.ones(len(rows)))


def all_counts(model: Model) -> Counts:
    """The fitted subjects."""
    subjects = model.subjects
    evidence = model.evidence(subjects.design.X, subjects.follow_up)
    return Counts(np.arange(len(evidence)), evidence, subjects.weights, subjects.copies)


def sampled(model: Model, rng: np.random.Generator) -> Counts:
    """All the subjects, or about `MOST_SUBJECTS` of them, chosen by their covariates alone."""
    everyone, copies = all_counts(model), model.subjects.copies
    if copies.sum() <= MOST_SUBJECTS:
        return everyone
    chances = np.full(len(copies), MOST_SUBJECTS / copies.sum())
    for members in groups(model.subjects.design).values():
        chances[members] = chances[members].clip(_LEAST_MEMBERS / max(float(copies @ members), 1))
    drawn = rng.binomial(copies.astype(np.int64), chances.clip(max=1))
    return everyone.take(np.flatnonzero(drawn), 1.0 * drawn[drawn > 0])


def in_common_exposure(model: Model, sample: Counts, rng: np.random.Generator) -> Counts:
    """Each subject's count in its stratum's median exposure, which its events do not decide.

    For a subject with less, the rest is drawn from the fitted model, given its history.
    """
    sample, cells = sample.one_by_one(), model.cells(far=False)
    strata = model.subjects.follow_up.strata
    common = pd.Series(model.exposure).groupby(strata).transform("median").to_numpy()
    seen = event_positions(model).counts_by(common)[sample.subjects].astype(np.int64)

    X, exposure = model.subjects.design.X[sample.subjects], common[sample.subjects]
    knots = prior_knots(X, model.curves, cells)
    below = Posterior.of(X, sample.evidence, model.curves, cells).cdf(knots)
    logs = [np.interp(*own) for own in zip(rng.random(len(X)), below, knots, strict=True)]
    unseen = np.exp(logs) * np.maximum(exposure - sample.evidence.exposure, 0.0)
    return sample.with_counts(seen + model.law.draw(unseen.clip(max=1e7), rng), exposure)
