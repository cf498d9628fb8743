"""A model's replicates as models of their own, and models that go on past follow-up."""

from dataclasses import replace

import numpy as np

from rqr_plugin.arrays import Floats, chunks
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.late import continue_baselines, continue_terminal
from rqr_plugin.model.fitted import Model

# A subject's own noise is far larger than the fit's, so a few replicates are enough for it.
_FEW = 20
_BATCH = 10


def replicate_models(model: Model, indices: range, extrapolate: bool = False) -> list[Model]:
    """These replicates, as models of their own."""
    draws = [model.draws[index] for index in indices]
    models = [
        replace(model, curves=curves, baseline=_filled_in(baseline, model), terminal=terminal)
        for curves, baseline, terminal in draws
    ]
    return continued(models) if extrapolate else models


def replicate_batches(model: Model) -> list[range]:
    """The replicates in short runs. As models they may be too large to hold all at once."""
    return [range(len(model.draws))[batch] for batch in chunks(len(model.draws), _BATCH)]


def with_some_replicates(model: Model, extrapolate: bool) -> list[Model]:
    """The estimate and then a few replicates, as a sample of its uncertainty."""
    models = [model, *replicate_models(model, range(min(len(model.draws), _FEW)))]
    return continued(models) if extrapolate else models


def continued(models: list[Model]) -> list[Model]:
    """The same models, with baselines and hazards extrapolated at their rates late in follow-up."""
    follow_up, weights = models[0].subjects.follow_up, models[0].subjects.weights
    baselines = continue_baselines([model.baseline for model in models], follow_up, weights)
    return [
        replace(
            model,
            baseline=baseline,
            terminal=model.terminal and continue_terminal(model.terminal, follow_up, weights),
        )
        for model, baseline in zip(models, baselines, strict=True)
    ]


def _estimate_at_knots(model: Model, thinned: Baseline) -> Floats:
    """The estimated baseline, at the times at which the replicates' baselines are kept."""
    # Read just after each knot, since at the origin itself the mean is 0.
    timeline = thinned.timeline
    return Baseline.mean_at(model.baseline, np.nextafter(timeline.knots, np.inf), timeline.strata)


def _filled_in(thinned: Baseline, model: Model) -> Baseline:
    """A replicate keeps only some of its steps. Between them, it rises as the estimate does."""
    whole = model.baseline
    if whole.timeline.linear:
        return thinned
    estimate, mean = _estimate_at_knots(model, thinned), np.empty(len(whole.mean))
    for stratum in range(model.subjects.follow_up.n_strata):
        kept, own = thinned.timeline.own(stratum), whole.timeline.own(stratum)
        heights, reached = (np.append(0.0, values[kept]) for values in (estimate, thinned.mean))
        mean[own] = np.interp(whole.mean[own], heights, reached)
    return replace(whole, mean=mean)


def risk_scales(models: list[Model]) -> Floats:
    """The factors that take each model's risks to the first one's scale, shaped (models, strata).

    Each baseline is 1 at the horizon, where it may be noisy. Total exposure is a steadier unit.
    """
    model = models[0]
    follow_up, weights = model.subjects.follow_up, model.subjects.weights
    if model.baseline.timeline.linear or len(models) == 1:
        exposures = [each.exposure for each in models]
    else:
        thinned = model.draws.baselines[: len(models) - 1]
        last_seen = thinned[0].timeline.locate(follow_up.ends, follow_up.strata)
        means = [_estimate_at_knots(model, thinned[0]), *(each.mean for each in thinned)]
        exposures = [last_seen.read(mean) for mean in means]
    totals = np.array([np.bincount(follow_up.strata, weights * each) for each in exposures])
    return totals / totals[0]
