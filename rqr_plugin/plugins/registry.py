"""Find the installed plugins, and look up what they provide by name."""

from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any, NamedTuple

import pluggy

from rqr_plugin.exceptions import PluginError, nearest, warn
from rqr_plugin.plugins import hookspecs

KINDS = ("fitter", "method", "solver", "baseline", "verifier")

# The exact step is no grid solver and needs no hook, but its name is taken all the same.
NEWTON = "newton"
# Likewise the joint baseline is part of the estimator, and "auto" is a choice among baselines.
AUTO, JOINT = "auto", "joint"
_HOST = "rqr-plugin"
_built_in: list[Any] = []


class Entry(NamedTuple):
    """One thing that a plugin provides."""

    kind: str
    name: str
    provider: str
    value: Any


def register_built_in(module: Any) -> None:
    """Add the package's own hooks. They offer the fitters, which this module cannot import."""
    _built_in.append(module)


@cache
def entries() -> tuple[Entry, ...]:
    """Everything that is registered. Plugins are loaded once, on first use."""
    found = [Entry("solver", NEWTON, _HOST, None)]
    found += [Entry("baseline", name, _HOST, None) for name in (AUTO, JOINT)]
    found += _provided_by(_HOST, lambda: _built_in[0])
    for point in entry_points(group=hookspecs.PROJECT):
        provider = point.name if point.dist is None else f"{point.dist.name} ({point.name})"
        try:
            found += _provided_by(provider, point.load)
        except Exception as error:
            warn(
                f"The plugin {provider} is left out: {type(error).__name__}: {error}",
                RuntimeWarning,
            )
    return tuple(found)


def _provided_by(provider: str, load: Callable[[], Any]) -> list[Entry]:
    # A manager of its own keeps a plugin's failure, and its name, from touching the others.
    manager = pluggy.PluginManager(hookspecs.PROJECT)
    manager.add_hookspecs(hookspecs)
    manager.register(load(), provider)
    manager.check_pending()
    found = []
    for kind in KINDS:
        for provided in getattr(manager.hook, f"rqr_{kind}s")():
            if not isinstance(provided, Mapping) or not all(
                isinstance(name, str) and callable(value) for name, value in provided.items()
            ):
                raise PluginError(f"rqr_{kind}s must return a dict from names to callables")
            found += [Entry(kind, name, provider, value) for name, value in provided.items()]
    return found


def look_up(kind: str, name: str) -> Entry:
    """The one provider of a name."""
    choices = [entry for entry in entries() if entry.kind == kind]
    matches = [entry for entry in choices if entry.name == name]
    if not matches:
        names = sorted({entry.name for entry in choices})
        hint = nearest(name, names)
        raise ValueError(
            f"Unknown {kind} {name!r}. The choices are: {', '.join(names)}."
            + (f" {hint}" if hint.endswith("?") else "")
        )
    if len(matches) > 1:
        providers = " and ".join(entry.provider for entry in matches)
        raise PluginError(f"The {kind} {name!r} is provided by {providers}. Uninstall one of them.")
    return matches[0]


def get_fitter(name: str) -> Any:
    """Return the fitter class registered under a name.

    Parameters
    ----------
    name : str
        ``"recurrent-quantile"``, ``"proportional-intensity"``, ``"mean-cumulative"``, or
        a plugin's name.

    Returns
    -------
    type
        The class, not an instance.

    Raises
    ------
    ValueError
        If no plugin provides the name. The message lists the choices.
    """
    return look_up("fitter", name).value
