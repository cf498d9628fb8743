"""What the package itself provides, through the same hooks as anyone else."""

from rqr_plugin.estimation import baseline, methods
from rqr_plugin.estimation.grid import statsmodels_solver
from rqr_plugin.estimation.simplex import simplex
from rqr_plugin.plugins.hookspecs import Provided, hookimpl


@hookimpl
def rqr_fitters() -> Provided:
    """The two fitters."""
    # The fitters import the registry, so they cannot be imported before it.
    from rqr_plugin.fitters.proportional import ProportionalIntensityFitter
    from rqr_plugin.fitters.quantile import RecurrentQuantileFitter

    return {
        "recurrent-quantile": RecurrentQuantileFitter,
        "proportional-intensity": ProportionalIntensityFitter,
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
    """The two baselines."""
    return {"nelson-aalen": baseline.nelson_aalen, "product-limit": baseline.product_limit}
