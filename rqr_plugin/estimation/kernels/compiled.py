"""How kernels are compiled: GIL-free, cached on disk, and announced when they are not."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_SHARED_SOURCE = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]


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

    It may use compiled code and constants from its own file and from this folder, no others.
    """
    # numba notices changes to the function's own file alone. It names the cache after the
    # function, so a digest of this folder in that name covers the rest.
    function.__qualname__ += f"_{_SHARED_SOURCE}"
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
