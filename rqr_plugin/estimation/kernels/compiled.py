"""How kernels are compiled: GIL-free, cached on disk, and announced when they are not.

Importing numba takes a fifth as long as importing lifelines, so it waits for the first kernel that
runs. Until then each compiled function is a `Deferred` one.
"""

import hashlib
import sys
import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# The kernels that numba has nowhere to cache.
_uncached: list[str] = []
_lock = threading.RLock()


class Deferred:
    """Stands for what ``make`` returns, which numba is to compile or call."""

    def __init__(self, make: Callable[[], Any], function: Any = None) -> None:
        self._make, self._made, self.py_func = make, None, function

    def made(self) -> Any:
        """The real thing. numba looks in a function's globals, so those are made too."""
        with _lock:
            if self._made is None:
                self._made = self._make()
                names = getattr(self.py_func, "__globals__", {})
                names |= {k: v.made() for k, v in list(names.items()) if isinstance(v, Deferred)}
        return self._made

    def __call__(self, *arguments: Any) -> Any:
        """Run the kernel."""
        return self.made()(*arguments)


@cache
def _shared_source() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


@cache
def _numba() -> Any:
    """Import numba, and have it explain the pause the first time it compiles one of our kernels."""
    import numba
    from numba.core import event

    class Notice(event.Listener):
        shown = False

        def on_start(self, started: Any) -> None:
            module = getattr(started.data["dispatcher"], "__module__", "")
            if self.shown or not module.startswith("rqr_plugin."):
                return
            self.shown = True
            when = (
                "No folder is writable, so every process does this: "
                "set NUMBA_CACHE_DIR to one that is."
                if _uncached
                else "This takes up to half a minute, and happens once."
            )
            print(f"rqr-plugin: compiling for this machine. {when}", file=sys.stderr)

        def on_end(self, ended: Any) -> None:
            """Say nothing more."""

    event.register("numba:compile", Notice())
    return numba


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    return _numba().njit(**_OPTIONS, **options)(function)


def _cached(function: Callable[..., Any]) -> Any:
    # numba notices changes to the function's own file alone. It names the cache after the
    # function, so a digest of this folder in that name covers the rest.
    function.__qualname__ += f"_{_shared_source()}"
    try:
        return _compiled(function, cache=True)
    except RuntimeError:
        # numba could write neither beside the package nor in the user's cache folder.
        _uncached.append(function.__name__)
        return _compiled(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls.

    It may use compiled code and constants from its own file and from this folder, no others.
    """
    return cast(Function, Deferred(partial(_cached, function), function))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call; it is cached as part of them."""
    return cast(Function, Deferred(partial(_compiled, function, no_cpython_wrapper=True), function))


def inlined(function: Function) -> Function:
    """Compile a helper into the body of each caller, for the innermost loops."""
    make = partial(_compiled, function, no_cpython_wrapper=True, forceinline=True)
    return cast(Function, Deferred(make, function))
