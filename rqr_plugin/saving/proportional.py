"""The saved form of an Andersen-Gill fit."""

from rqr_plugin.estimation.comparators.andersen_gill import ProportionalFit
from rqr_plugin.saving.keys import State, load_fields, save_fields

_FIT = {
    "coefficients": "coefficients",
    "model_variance": "model_variance",
    "robust_variance": "robust_variance",
    "log_likelihood": "log_likelihood",
    "expected": "expected",
    "converged": "converged",
    "n_iter": "n_iter",
}


def save_fit(fit: ProportionalFit) -> State:
    """The estimates."""
    return save_fields(fit, _FIT)


def load_fit(state: State) -> ProportionalFit:
    """The inverse of `save_fit`."""
    return ProportionalFit(**load_fields(state, _FIT))
