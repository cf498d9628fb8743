"""The saved form of a nonparametric mean function."""

from rqr_plugin.estimation.comparators.mean_function import MeanCurve
from rqr_plugin.saving.keys import State, load_fields, save_fields

_CURVE = {
    "times": "times",
    "mean": "mean",
    "errors": "errors",
    "alive": "alive",
    "linear": "linear",
}


def save_curve(curve: MeanCurve) -> State:
    """The estimates."""
    return save_fields(curve, _CURVE)


def load_curve(state: State) -> MeanCurve:
    """The inverse of `save_curve`."""
    return MeanCurve(**load_fields(state, _CURVE))
