"""Find the plugins, installed or registered by hand, and look up what they provide by name."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, NamedTuple

import pluggy

from rqr_plugin.exceptions import PluginError, nearest, warn
from rqr_plugin.plugins import hookspecs

KINDS = ("fitter", "method", "solver", "baseline", "check", "verifier")

# These three are part of the estimator and come through no hook, but their names are taken:
# Newton's solver, the joint baseline, and "auto", which chooses among the baselines.
NEWTON = "newton"
AUTO, JOINT = "auto", "joint"

# Set to anything but "" or "0", this environment variable leaves installed plugins unloaded.
NO_ENTRY_POINTS = "RQR_DISABLE_PLUGIN_AUTOLOAD"

_HOST = "rqr-plugin"
# Loaded by name, like any plugin, because it offers the fitters and they import this module.
_BUILT_IN = "rqr_plugin.fitters.builtin"


class Entry(NamedTuple):
    """One thing that a plugin provides."""

    kind: str
    name: str
    provider: str
    value: Any


_registered: dict[str, list[Entry]] = {}


@cache
def entries() -> tuple[Entry, ...]:
    """Everything that is provided. Installed plugins are loaded on first use."""
    found = [Entry("solver", NEWTON, _HOST, None)]
    found += [Entry("baseline", name, _HOST, None) for name in (AUTO, JOINT)]
    found += _provided_by(_HOST, import_module(_BUILT_IN))
    if os.environ.get(NO_ENTRY_POINTS, "") in ("", "0"):
        found += _installed()
    return (*found, *(entry for provided in _registered.values() for entry in provided))


def _installed() -> list[Entry]:
    found = []
    for point in entry_points(group=hookspecs.PROJECT):
        provider = point.name if point.dist is None else f"{point.dist.name} ({point.name})"
        try:
            found += _provided_by(provider, point.load())
        except Exception as error:
            warn(
                f"The plugin {provider} is left out: {type(error).__name__}: {error}",
                RuntimeWarning,
            )
    return found


def _provided_by(provider: str, plugin: object) -> list[Entry]:
    # A manager of its own keeps a plugin's failure, and its name, from touching the others.
    manager = pluggy.PluginManager(hookspecs.PROJECT)
    manager.add_hookspecs(hookspecs)
    manager.register(plugin, provider)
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
        close = get_close_matches(str(name).casefold(), names, n=1)
        raise ValueError(
            f"Unknown {kind} {name!r}. The choices are: {', '.join(names)}."
            + "".join(f" Did you mean {choice!r}?" for choice in close)
        )
    if len(matches) > 1:
        providers = " and ".join(entry.provider for entry in matches)
        raise PluginError(
            f"The {kind} {name!r} is provided by {providers}. Uninstall or unregister one of them."
        )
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

    Examples
    --------
    >>> from rqr_plugin import get_fitter
    >>> get_fitter("mean-cumulative")()
    <rqr_plugin.MeanCumulativeFitter: not fitted>
    """
    return look_up("fitter", name).value


def register_plugin(plugin: object, name: str | None = None) -> str:
    """Add a plugin to this Python process without packaging it, as in a notebook or a test.

    Registering under the same name again replaces the earlier plugin, so a notebook's cell can
    be run twice.

    Parameters
    ----------
    plugin : module or object
        Its functions or methods marked with ``hookimpl`` are the hooks.
    name : str, optional
        What messages and ``unregister_plugin`` call it. By default, the name of the module or
        of the object's class.

    Returns
    -------
    str
        The name.

    Raises
    ------
    RuntimeError
        If a hook is misspelt, fails or returns something other than a dict of callables, or if
        the plugin provides nothing. Nothing is registered then.

    Examples
    --------
    >>> from rqr_plugin import RecurrentQuantileFitter, hookimpl
    >>> from rqr_plugin import register_plugin, unregister_plugin
    >>> class OneStep:
    ...     @hookimpl
    ...     def rqr_methods(self):
    ...         return {"single-step": lambda problem: problem.step(problem.naive())}
    >>> register_plugin(OneStep(), "notebook")
    'notebook'
    >>> RecurrentQuantileFitter(method="single-step").method
    'single-step'
    >>> unregister_plugin("notebook")
    """
    if name is None:
        name = getattr(plugin, "__name__", type(plugin).__name__)
    if not isinstance(name, str) or not name:
        raise ValueError(f"name must be text, not {name!r}. The plugin is the first argument.")
    try:
        provided = _provided_by(name, plugin)
    except Exception as error:
        hint = " Pass an instance of the class." if isinstance(plugin, type) else ""
        raise PluginError(
            f"The plugin {name!r} cannot be registered: {type(error).__name__}: {error}.{hint}"
        ) from error
    if not provided:
        hooks = ", ".join(f"rqr_{kind}s" for kind in KINDS)
        raise PluginError(
            f"The plugin {name!r} provides nothing. Pass a module or an object that has one of "
            f"{hooks}, marked with @hookimpl."
        )
    _registered[name] = provided
    entries.cache_clear()
    return name


def unregister_plugin(name: str) -> None:
    """Remove a plugin that ``register_plugin`` added.

    Parameters
    ----------
    name : str
        The name that ``register_plugin`` returned.

    Raises
    ------
    ValueError
        If no plugin was registered under the name.

    Examples
    --------
    >>> from rqr_plugin import hookimpl, register_plugin, unregister_plugin
    >>> class AlwaysPasses:
    ...     @hookimpl
    ...     def rqr_checks(self):
    ...         return {"always": lambda fitter: (0.0, 1.0, "Nothing to mend.")}
    >>> name = register_plugin(AlwaysPasses())
    >>> unregister_plugin(name)
    """
    if name not in _registered:
        hint = nearest(name, _registered) if _registered else "It has added none."
        raise ValueError(f"register_plugin has added no plugin named {name!r}. {hint}")
    del _registered[name]
    entries.cache_clear()
