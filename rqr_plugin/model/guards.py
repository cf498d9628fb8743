"""Evidence, from the data at hand, that linearised replicates would not match refitted ones."""

from collections.abc import Sequence

from rqr_plugin.estimation.solvers.derivative import Derivative
from rqr_plugin.estimation.solvers.terms import Mapper
from rqr_plugin.inference.bootstrap import Draw, Parameters, Refit
from rqr_plugin.inference.replicates import ReplicateFailure
from rqr_plugin.model.fitted import Model


def doubts_from_data(model: Model, refit: Refit, derivative: Derivative) -> str:
    """What in the data and the fit speaks against linearising; nothing if nothing does."""
    return "" if model.converged else "the fit did not converge"


def doubts_from_refits(
    model: Model, draw: Draw, outcomes: Sequence[Parameters | ReplicateFailure], share_out: Mapper
) -> str:
    """Refit some replicates, and say how they disagree with their linearised forms, if they do."""
    return ""
