"""Quantile regression for the latent risk of recurrent events.

Each public name is imported on first use, so that ``rqr --help`` need not wait for pandas,
lifelines and numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rqr_plugin.data.convert.episodes import merge_episodes
    from rqr_plugin.data.convert.event_times import from_event_times
    from rqr_plugin.data.convert.gap_times import from_gap_times
    from rqr_plugin.exceptions import DataError
    from rqr_plugin.files.reading import read_events
    from rqr_plugin.fitters.cross_validation import cross_validate
    from rqr_plugin.fitters.mean_comparison import compare_mean_functions
    from rqr_plugin.fitters.mean_cumulative import MeanCumulativeFitter
    from rqr_plugin.fitters.proportional import ProportionalIntensityFitter
    from rqr_plugin.fitters.quantile import RecurrentQuantileFitter
    from rqr_plugin.plugins.hookspecs import hookimpl
    from rqr_plugin.plugins.registry import get_fitter, register_plugin, unregister_plugin
    from rqr_plugin.report.plots.events import plot_events
    from rqr_plugin.simulation.drawing import simulate

__version__ = "0.3.0"

__all__ = [
    "DataError",
    "MeanCumulativeFitter",
    "ProportionalIntensityFitter",
    "RecurrentQuantileFitter",
    "compare_mean_functions",
    "cross_validate",
    "from_event_times",
    "from_gap_times",
    "get_fitter",
    "hookimpl",
    "merge_episodes",
    "plot_events",
    "read_events",
    "register_plugin",
    "simulate",
    "unregister_plugin",
]

_MODULES = {
    "DataError": "exceptions",
    "MeanCumulativeFitter": "fitters.mean_cumulative",
    "ProportionalIntensityFitter": "fitters.proportional",
    "RecurrentQuantileFitter": "fitters.quantile",
    "compare_mean_functions": "fitters.mean_comparison",
    "cross_validate": "fitters.cross_validation",
    "from_event_times": "data.convert.event_times",
    "from_gap_times": "data.convert.gap_times",
    "get_fitter": "plugins.registry",
    "hookimpl": "plugins.hookspecs",
    "merge_episodes": "data.convert.episodes",
    "plot_events": "report.plots.events",
    "read_events": "files.reading",
    "register_plugin": "plugins.registry",
    "simulate": "simulation.drawing",
    "unregister_plugin": "plugins.registry",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
