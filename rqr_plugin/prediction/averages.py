"""Average two scenarios' outcomes over groups of subjects, in the fit and in each replicate.

A replicate averages its own predictions with its own weights. Where a group is large, only a
sample of its subjects is predicted for again. The replicate's average is then

    (the estimate's predictions, averaged over everyone with the replicate's weights)
    × (the replicate's predictions over the estimate's, in the sample),

which is exact if the sample is everyone.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.estimation.risk.prior import Cells
from rqr_plugin.estimation.solvers.terms import MapFunction
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.cohort import Cohort
from rqr_plugin.prediction.outcomes import Question, expected_outcomes
from rqr_plugin.prediction.replicates import continued, replicate_batches, replicate_models

# A sample of m subjects adds about p/m to a variance, for p coefficients.
_SAMPLE_A_COEFFICIENT = 60
_LEAST_SAMPLE = 400
_LEAST_IN_GROUP = 100


def both_outcomes(model: Model, cohorts: list[Cohort], question: Question, cells: Cells) -> Floats:
    """Each subject's outcomes, shaped (subjects, scenarios, outcomes, quantiles)."""
    return np.stack([expected_outcomes(model, each, question, cells) for each in cohorts], axis=1)


def group_means(outcomes: Floats, groups: list[Ints], weights: Floats) -> Floats:
    """Weighted means, with the groups in place of the subjects. Weights may have a row a draw."""
    means = []
    for members in groups:
        own = weights[..., members]
        values = outcomes if len(groups) == 1 else outcomes[members]
        means.append(np.tensordot(own / own.sum(axis=-1, keepdims=True), values, 1))
    return np.stack(means, axis=weights.ndim - 1)


class _Sample(NamedTuple):
    """Subjects who stand for their groups."""

    subjects: Ints
    weights: Floats  # of all those for whom each stands
    certain: Bools  # who stands for itself alone
    groups: list[Ints]  # positions in the sample


def _sample(events: Floats, groups: list[Ints], weights: Floats, size: int) -> _Sample:
    """Take subjects at even steps along their expected events, and more of those with more.

    Nothing is random, so neither the order of the rows nor a seed changes the result.
    """
    size, taken = max(size // len(groups), _LEAST_IN_GROUP), []
    stands_for, certain = weights.astype(float), np.ones(len(weights), dtype=bool)
    for members in groups:
        own = events[members] / max(events[members].mean(), 1e-300)
        shares = weights[members] * (1 + own.mean(axis=1))
        whole = (shares >= shares.sum() / size) | (len(members) <= size)
        chosen = np.flatnonzero(whole)
        if not whole.all():
            order = np.lexsort((shares.round(9), *own.round(9).T))
            rest, count = order[~whole[order]], max(size - len(chosen), 1)
            step = shares[rest].sum() / count
            marks = step * (np.arange(count) + 0.5)
            chosen = np.append(chosen, rest[np.cumsum(shares[rest]).searchsorted(marks)])
            stands_for[members[rest]] *= step / shares[rest]
            certain[members[rest]] = False
        taken.append(members[chosen])
    subjects = np.concatenate(taken)
    places = np.split(np.arange(len(subjects)), np.cumsum([len(each) for each in taken])[:-1])
    return _Sample(subjects, stands_for[subjects], certain[subjects], places)


def replicate_means(
    model: Model,
    cohorts: list[Cohort],
    question: Question,
    outcomes: Floats,
    groups: list[Ints],
    weights: Floats,
    *,
    resampled: bool,
    extrapolate: bool,
    parallel_map: MapFunction,
) -> Floats:
    """`group_means` of ``outcomes`` in each replicate, along a first axis.

    If the subjects are those that were ``resampled``, each replicate has its own weights.
    """
    size = max(_LEAST_SAMPLE, _SAMPLE_A_COEFFICIENT * len(model.names))
    sample = _sample(outcomes[:, :, 0].mean(axis=2), groups, weights, size)
    sampled = [cohort.only(sample.subjects) for cohort in cohorts]
    # Only a ratio of predictions is needed, for which the prior's shorter tails will do.
    cells = model.cells(far=False)
    estimated = both_outcomes(
        continued([model])[0] if extrapolate else model, sampled, question, cells
    )

    def batch(indices: range) -> list[Floats]:
        drawn = np.array([model.replicate_weights(i) if resampled else weights for i in indices])
        for members in groups:
            # A replicate that draws nobody from a small group keeps the group as it is.
            drawn[np.ix_(~drawn[:, members].any(axis=1), members)] = weights[members]
        means, replicates = [], replicate_models(model, indices, extrapolate)
        reweighted = group_means(outcomes, groups, drawn)
        for replicate, own, mean in zip(replicates, drawn, reweighted, strict=True):
            counted = np.where(sample.certain, own[sample.subjects], sample.weights)
            predicted = both_outcomes(replicate, sampled, question, cells)
            new, old = (group_means(x, sample.groups, counted) for x in (predicted, estimated))
            means.append(np.where(old > 0, mean * new / np.maximum(old, 1e-300), new))
        return means

    means = [mean for done in parallel_map(batch, replicate_batches(model)) for mean in done]
    return np.reshape(means, (len(means), len(groups), *outcomes.shape[1:]))
