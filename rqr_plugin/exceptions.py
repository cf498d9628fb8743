"""Errors and warnings, and the phrases that their messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

_SHOWN = 5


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


def listed(values: Iterable[Any], shown: int = _SHOWN) -> str:
    """The first few values, and how many more there are."""
    values = values if isinstance(values, pd.Index | np.ndarray) else list(values)
    text = ", ".join(
        repr(v) if isinstance(v, str) and not v.strip() else str(v) for v in values[:shown]
    )
    return text if len(values) <= shown else f"{text} and {len(values) - shown:,} more"


def subjects_named(ids: Sequence[Any] | pd.Index) -> str:
    """Such as 'id 7' or 'ids 1, 2, 3, 4, 5 and 9 more'."""
    return f"id{'s' * (len(ids) != 1)} {listed(ids)}"


def nearest(name: Any, choices: Iterable[Any]) -> str:
    """Suggest the choice that a misspelt name is closest to, or else list the choices."""
    lowered = {str(choice).casefold(): choice for choice in choices}
    wanted = str(name).casefold()
    close = difflib.get_close_matches(wanted, lowered, n=1) or [c for c in lowered if wanted in c]
    if close:
        return f"Did you mean {lowered[close[0]]!r}?"
    return f"Choose from: {listed(lowered.values(), 30)}."


def choose(available: Sequence[Any], wanted: Any, what: str) -> list[Any]:
    """The names wanted, one or several, if all are available."""
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in available:
            raise ValueError(f"There is no {what} {name!r}. {nearest(name, available)}")
    return names
