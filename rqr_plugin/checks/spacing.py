"""Which dispersions an answer about the effects must hold across."""

from rqr_plugin.checks.dispersion import DispersionRange, dispersion_range
from rqr_plugin.checks.steady import steadiness
from rqr_plugin.estimation.likelihood.counts import MOST_DISPERSED_COUNT
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.other_dispersions import shows_frailty_at


def range_to_cover(model: Model) -> DispersionRange | None:
    """The range of dispersions, if ``steady risk`` fails and the fit's own dispersion is 1."""
    if not model.law.is_poisson or not steadiness(model).fails:
        return None
    if model.subjects.follow_up.counts.max() > MOST_DISPERSED_COUNT:
        return None
    return dispersion_range(model)


def dispersions_to_cover(model: Model) -> list[float]:
    """In rising order, the fit's own dispersion and both ends of any range to cover."""
    found = range_to_cover(model)
    ends = () if found is None else (found.lowest, found.highest)
    return sorted({model.settings.dispersion, *ends})


def has_quantiles_to_compare(model: Model) -> bool:
    """Whether there is frailty at any of those dispersions. Even spacing can hide it at 1."""
    return model.shows_frailty or shows_frailty_at(model, dispersions_to_cover(model)[0])
