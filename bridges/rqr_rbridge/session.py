"""The R session that is embedded in this process. One thread at a time may call it."""

import contextlib
import io
import os
import threading
import warnings
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np

from rqr_rbridge.installation import advice, find_r

_LOCK = threading.RLock()
_LIBRARY_PATH = "LD_LIBRARY_PATH"


class RError(RuntimeError):
    """An error in R."""


class RWarning(RuntimeWarning):
    """A warning in R."""


@contextlib.contextmanager
def _own_library_path() -> Iterator[None]:
    """Undo R's additions to the library path, which can break any Python started later.

    They put the system's libpython ahead of the one that a worker process was built for.
    """
    before = os.environ.get(_LIBRARY_PATH)
    try:
        yield
    finally:
        os.environ[_LIBRARY_PATH] = before or ""
        if before is None:
            del os.environ[_LIBRARY_PATH]


@cache
@_own_library_path()
def _start() -> tuple[Any, Any]:
    """rpy2's low-level interface, which needs no converters, and the R function to call."""
    # A broken R would end this process as it starts, so it is tried in another one first.
    found, fault = find_r(), None
    if found is None:
        raise ImportError(advice(None))
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            from rpy2 import rinterface
    except Exception as error:
        fault = str(error).splitlines()[0]
    if fault or found.missing:
        raise ImportError(advice(found, fault))
    try:
        with warnings.catch_warnings():
            # rpy2 remarks on environment variables, and on starting outside the main thread.
            warnings.simplefilter("ignore", UserWarning)
            rinterface.initr()
        code = rinterface.parse((files("rqr_rbridge") / "functions.R").read_text(encoding="utf-8"))
        # Names are looked up from the stats namespace, so the user's R objects mask nothing.
        scope = rinterface.baseenv["new.env"](parent=rinterface.baseenv["asNamespace"]("stats"))
        return rinterface, rinterface.baseenv["eval"](code, scope)
    except Exception as error:
        raise ImportError(advice(found, str(error).splitlines()[0])) from error


def _exchange(name: str, arguments: tuple[Any, ...]) -> dict[str, Any]:
    """Call R and convert its result, so that no R object is freed later, outside the lock."""
    rinterface, function = _start()
    sent = []
    for value in arguments:
        if isinstance(value, str):
            sent.append(rinterface.StrSexpVector([value]))
        else:
            numbers = np.asarray(value, dtype=float).ravel(order="F")
            sent.append(
                rinterface.FloatSexpVector.from_memoryview(numbers.data)
                if len(numbers)
                else rinterface.FloatSexpVector([])
            )
    result = function(name, *sent)
    return {
        key: list(part)
        if isinstance(part, rinterface.StrSexpVector)
        else np.array(list(part), dtype=float)
        for key, part in zip(result.names, result, strict=True)
    }


def call(name: str, *arguments: Any) -> dict[str, Any]:
    """Call a function of functions.R with text and finite numbers; matrices go by column."""
    if not all(isinstance(value, str) or np.isfinite(value).all() for value in arguments):
        raise ValueError("Only finite numbers can be sent to R.")
    with _LOCK:
        result = _exchange(name, arguments)
    if ".interrupt" in result:
        raise KeyboardInterrupt
    for message in dict.fromkeys(result.pop(".warnings")):
        warnings.warn(f"R, in {name}: {message.strip()}", RWarning, stacklevel=2)
    if ".error" in result:
        raise RError(f"R, in {name}: {result['.error'][0]}")
    return result


def versions() -> dict[str, str]:
    """The versions of R, its packages and rpy2."""
    return {name: text[0] for name, text in call("versions").items()} | {"rpy2": version("rpy2")}
