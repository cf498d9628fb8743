"""How kernels are compiled: GIL-free, cached on disk, and announced when they are not."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Explains the pause the first time one of this package's kernels is compiled."""

    def __init__(self) -> None:
        self.shown = False
        self.cached = True

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"], "__module__", "")
        if self.shown or not module.startswith("rqr_plugin."):
            return
        self.shown = True
        when = (
            "This takes a few seconds and happens once."
            if self.cached
            else "No folder is writable, so every process does this: "
            "set NUMBA_CACHE_DIR to one that is."
        )
        print(f"rqr-plugin: compiling for this machine. {when}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Say nothing more."""


_notice = _Notice()
event.register("numba:compile", _notice)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls.

    numba keys its cache on the function's own file, so after editing a helper in another
    file, delete this folder's ``__pycache__``.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # numba could write neither beside the package nor in the user's cache folder.
        _notice.cached = False
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call; it is cached as part of them."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the body of each caller, for the innermost loops."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))
