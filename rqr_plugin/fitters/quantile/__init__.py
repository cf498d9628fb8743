"""The quantile fitter, with one file for each topic of its methods."""

from rqr_plugin.fitters.quantile.fitter import RecurrentQuantileFitter

# Saved models name the class by this module, so its own file is free to move.
RecurrentQuantileFitter.__module__ = __name__

__all__ = ["RecurrentQuantileFitter"]
