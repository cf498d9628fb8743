"""Quantile regression for the latent risk of recurrent events."""

from rqr_plugin.data.convert.episodes import merge_episodes
from rqr_plugin.data.convert.layouts import from_event_times, from_gap_times
from rqr_plugin.exceptions import DataError
from rqr_plugin.files.reading import read_events
from rqr_plugin.fitters import builtin as _builtin
from rqr_plugin.fitters.cross_validation import cross_validate
from rqr_plugin.fitters.mean_cumulative import MeanCumulativeFitter
from rqr_plugin.fitters.proportional import ProportionalIntensityFitter
from rqr_plugin.fitters.quantile import RecurrentQuantileFitter
from rqr_plugin.plugins import registry as _registry
from rqr_plugin.plugins.hookspecs import hookimpl
from rqr_plugin.plugins.registry import get_fitter
from rqr_plugin.report.plots.events import plot_events
from rqr_plugin.simulation.drawing import simulate

_registry.register_built_in(_builtin)

__version__ = "0.2.0"

__all__ = [
    "DataError",
    "MeanCumulativeFitter",
    "ProportionalIntensityFitter",
    "RecurrentQuantileFitter",
    "cross_validate",
    "from_event_times",
    "from_gap_times",
    "get_fitter",
    "hookimpl",
    "merge_episodes",
    "plot_events",
    "read_events",
    "simulate",
]
