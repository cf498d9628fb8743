"""Errors and warnings, and the phrases that their messages share."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import StatisticalWarning

_SHOWN = 5
_NAMES = r"'.*\S.*'( and [\d,]+ more)?"


class DataError(ValueError):
    """The data cannot be used as given. The message lists each fault with its remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> from rqr_plugin import DataError, MeanCumulativeFitter
    >>> df = pd.DataFrame({"id": [1, 2], "start": [0, 9], "stop": [5, 3], "event": 1})
    >>> try:
    ...     MeanCumulativeFitter().fit(df)
    ... except DataError as error:
    ...     print(str(error).partition(". ")[0])
    In columns 'start' and 'stop', some rows stop before they start (id 2)
    """

    _faults: tuple[str, ...] = ()  # each fault's own message, if they were collected


class NotFittedError(ValueError, AttributeError):
    """A result was asked for before ``fit``. An AttributeError, so that ``hasattr`` works."""


class PluginError(RuntimeError):
    """A plugin broke its contract, or two plugins claim one name."""


class Notice(NamedTuple):
    """A warning as a report shows it, with no ids, and whether it tells of subjects left out."""

    text: str
    left_out: bool = False


@dataclass
class _Log:
    """The warnings so far, and the count that stands in for each list of subjects or values."""

    messages: list[Notice] = field(default_factory=list)
    subjects: dict[str, str] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)


_LOG: ContextVar[_Log | None] = ContextVar("log", default=None)


@contextmanager
def recording() -> Iterator[list[Notice]]:
    """Copy this thread's warnings, without ids or cell values. The user still sees them whole."""
    log = _Log()
    token = _LOG.set(log)
    try:
        yield log.messages
    finally:
        _LOG.reset(token)


def without_ids(message: str) -> str:
    """A message made while recording, with its subjects counted and not named."""
    log = _LOG.get()
    if log is None or not any(phrase in message for phrase in log.subjects):
        return message
    # A message that names subjects may list their cells too. Names of columns are in quotes.
    counts = log.values | log.subjects
    phrases = "|".join(map(re.escape, sorted(counts, key=len, reverse=True)))
    # Whole words only, since a cell may be a bare "." or "1".
    return re.sub(rf"(?<![^ (])(?:{phrases})(?!\w)", lambda match: counts[match[0]], message)


def warn(message: str, category: type[Warning] = StatisticalWarning, *, left_out: str = "") -> None:
    """Warn, pointing at the first line outside this package.

    If subjects are left out, ``left_out`` says how many and why, for a report to list.
    """
    if (log := _LOG.get()) is not None:
        log.messages.append(Notice(left_out or without_ids(message), bool(left_out)))
        log.values.clear()
    depth = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rqr_plugin."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def counted(number: Any, noun: str) -> str:
    """Such as '1 subject' or '2,003 subjects'."""
    return f"{number:,.0f} {noun}{'s' * bool(number != 1)}"


def _first_few(values: Any, shown: int) -> str:
    text = ", ".join(
        repr(v) if isinstance(v, str) and not v.strip() else str(v) for v in values[:shown]
    )
    return text if len(values) <= shown else f"{text} and {len(values) - shown:,} more"


def listed(values: Iterable[Any], shown: int = _SHOWN) -> str:
    """The first few values, and how many more there are."""
    values = values if isinstance(values, pd.Index | np.ndarray) else list(values)
    text = _first_few(values, shown)
    if (log := _LOG.get()) is not None and text and not re.fullmatch(_NAMES, text):
        log.values[text] = f"[{counted(len(values), 'value')}]"
    return text


def subjects_named(ids: Sequence[Any] | pd.Index) -> str:
    """Such as 'id 7' or 'ids 1, 2, 3, 4, 5 and 9 more'."""
    text = f"id{'s' * (len(ids) != 1)} {_first_few(ids, _SHOWN)}"
    if (log := _LOG.get()) is not None:
        log.subjects[text] = counted(len(ids), "subject")
    return text


def closest(name: Any, choices: Iterable[Any]) -> Any:
    """The choice that a misspelt name probably stands for, or None."""
    lowered = {str(choice).casefold(): choice for choice in choices}
    wanted = str(name).casefold()
    close = difflib.get_close_matches(wanted, lowered, n=1) or [c for c in lowered if wanted in c]
    return lowered[close[0]] if close else None


def nearest(name: Any, choices: Iterable[Any]) -> str:
    """A sentence that suggests the `closest` choice, or else lists the choices."""
    choices = list(dict.fromkeys(choices))
    if (choice := closest(name, choices)) is not None:
        return f"Did you mean {choice!r}?"
    return f"Choose from: {listed(choices, 30)}."


def choose(available: Sequence[Any], wanted: Any, what: str) -> list[Any]:
    """The names wanted, one or several, if all are available."""
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in available:
            raise ValueError(f"There is no {what} {name!r}. {nearest(name, available)}")
    return names
