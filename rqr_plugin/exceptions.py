"""The errors that lifelines has no name for, and how warnings reach the caller's line."""

import sys
import warnings
from types import FrameType

from lifelines.exceptions import StatisticalWarning


class DataError(ValueError):
    """The data cannot be used as given. The message lists each fault with its remedy."""


class NotFittedError(ValueError, AttributeError):
    """A result was asked for before ``fit``. An AttributeError, so that ``hasattr`` works."""


class PluginError(RuntimeError):
    """A plugin broke its contract, or two plugins claim one name."""


def warn(message: str, category: type[Warning] = StatisticalWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rqr_plugin."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
