"""The built-in parts that register through the same hooks as a plugin's."""

from rqr_plugin.estimation.exposure import conditional
from rqr_plugin.estimation.solvers import methods
from rqr_plugin.estimation.solvers.grid import statsmodels_solver
from rqr_plugin.estimation.solvers.simplex import simplex
from rqr_plugin.fitters.mean_cumulative import MeanCumulativeFitter
from rqr_plugin.fitters.proportional import ProportionalIntensityFitter
from rqr_plugin.fitters.quantile import RecurrentQuantileFitter
from rqr_plugin.plugins.hookspecs import Provided, hookimpl


@hookimpl
def rqr_fitters() -> Provided:
    """The three fitters."""
    return {
        "recurrent-quantile": RecurrentQuantileFitter,
        "proportional-intensity": ProportionalIntensityFitter,
        "mean-cumulative": MeanCumulativeFitter,
    }


@hookimpl
def rqr_methods() -> Provided:
    """The three methods."""
    return {"smoothed": methods.smoothed, "paper": methods.paper, "naive": methods.naive}


@hookimpl
def rqr_solvers() -> Provided:
    """The two grid solvers."""
    return {"simplex": simplex, "statsmodels": statsmodels_solver}


@hookimpl
def rqr_baselines() -> Provided:
    """The two conditional baselines."""
    return {"nelson-aalen": conditional.nelson_aalen, "product-limit": conditional.product_limit}
