"""Warnings that a prediction answers another question than the one that a user may mean."""

import numpy as np
from numpy.typing import ArrayLike

from rqr_plugin.exceptions import counted, warn
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.study_design import StudyDesign
from rqr_plugin.prediction.effects import AbsoluteEffects, Scenarios
from rqr_plugin.report.constancy import no_quantiles_note

# How far the events that the model expects may be from those observed, as a share of them.
_TOTALS_DIFFER = 0.1
# A count is near a ceiling if it is this share of it.
_NEAR_CEILING = 0.3


def warn_of_counts(model: Model, counts: ArrayLike, since: ArrayLike, until: ArrayLike) -> None:
    """Say why subjects could not have these numbers of events. The arguments broadcast."""
    warn_of_time_off(model.study)
    warn_of_ceiling(model, counts, since, until)


def warn_of_ceiling(model: Model, counts: ArrayLike, since: ArrayLike, until: ArrayLike) -> None:
    """Name the most events that the data could record in a window, if a count comes near it."""
    if (ceiling := model.study.ceiling) is None:
        return
    lengths = np.subtract(until, np.maximum(since, model.subjects.follow_up.origin))
    counts, most = np.broadcast_arrays(
        counts, ceiling.most * np.ceil(lengths / ceiling.step - 1e-6)
    )
    shares = np.where(most > 0, counts / np.maximum(most, 1), 0.0)
    if shares.max() >= _NEAR_CEILING:
        # Of the windows in which the count is nearest the ceiling, the longest is named.
        at = np.argmax(np.where(shares >= 0.999 * shares.max(), most, 0))
        count, limit = counts.flat[at], most.flat[at]
        warn(
            f"The data hold at most {counted(ceiling.most, 'event')} a subject in each time step "
            f"of {ceiling.step:g}, which makes a ceiling of {limit:,.0f} in the time predicted "
            f"for. This prediction concerns a count of {count:.3g}, which is "
            f"{'beyond' if count > limit else 'near'} it. The model has no ceiling, so it gives "
            "some chance to impossible counts. Rely on it only well below the ceiling."
        )


def warn_of_time_off(study: StudyDesign) -> None:
    """Say that counts are of events in time at risk, if subjects had time off after events."""
    if study.events_open_gaps:
        warn(
            "In the fitted data, subjects are off risk for a time after an event. This prediction "
            "counts events in time at risk, as if there were no such time off, so subjects really "
            "have fewer. For the number that really happens, use MeanCumulativeFitter or "
            "compare_mean_functions."
        )


def warn_of_effects(scenarios: Scenarios, found: AbsoluteEffects) -> None:
    """Say what an absolute effect leaves out, or rests on."""
    model, fitted = scenarios.model, scenarios.of_fitted_subjects
    since = scenarios.cohorts[0].since.min()
    warn_of_counts(model, found.events.estimate, since, found.time)
    if found.unbounded:
        warn(
            f"At one of the two values of {found.covariate!r}, such subjects had no events, or no "
            "deaths. The model's value for them is then arbitrary, so that comparison has no "
            "interval or p-value. Use compare_mean_functions, or merge that group with another."
        )
    if found.by_quantile and (note := no_quantiles_note(model)):
        warn(f'{note} Use by="predicted", or leave out by.')
    if not found.by_quantile and abs(found.expected_over_observed - 1) > _TOTALS_DIFFER:
        warn(
            f"The model expects {found.expected_over_observed:.2f} times as many events as the "
            "fitted subjects had, so these means and their difference may be off by as much. A "
            "mean rests on the highest risks, of which the data say little. Check it with "
            'compare_mean_functions, or use by="quantile".'
        )
    if found.survival is not None and found.covariate not in model.subjects.design.table:
        warn(
            f"The hazard of death depends only on the formula, which {found.covariate!r} is not "
            "in. So its effect on survival is unknown, and the events are counted as if it had "
            "none. If it is fixed for each subject, add it to the formula."
        )
    others = {name for design in model.subjects.varying for name in design.table}
    if fitted and others - {found.covariate} and model.study.events_change_covariates:
        warn(
            "A time-varying covariate changes at events, but each subject's observed path is held "
            "as it was, whatever its risk. So these means are not what would really happen. Give "
            "df with the values to hold, or fit again without that covariate."
        )
