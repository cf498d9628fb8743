"""Run the checks that plugins add, so that one that fails is named and stops nothing."""

import warnings
from collections.abc import Collection
from contextvars import ContextVar
from math import nan
from numbers import Real
from typing import NamedTuple

from rqr_plugin.plugins.registry import Entry, entries

_running = ContextVar("running plugins' checks", default=False)


class ExtraCheck(NamedTuple):
    """One row of the table of checks.

    If the check could not be run, ``ran`` is false, both numbers are NaN, and ``advice`` says so.
    """

    name: str
    provider: str
    statistic: float
    p: float
    advice: str
    ran: bool = True


def run_extra_checks(fitter: object, taken: Collection[str] = ()) -> list[ExtraCheck]:
    """Call each plugin's check on a fitted fitter.

    A name that is in ``taken``, or that two plugins share, is followed by its plugin's.
    """
    # A check may itself call check_assumptions, and then gets the built-in checks alone.
    if _running.get():
        return []
    checks = [entry for entry in entries() if entry.kind == "check"]
    names = [*taken, *(entry.name for entry in checks)]
    token = _running.set(True)
    try:
        rows = [_run(entry, fitter) for entry in checks]
    finally:
        _running.reset(token)
    return [
        row._replace(name=f"{row.name} ({row.provider})") if names.count(row.name) > 1 else row
        for row in rows
    ]


def _run(entry: Entry, fitter: object) -> ExtraCheck:
    def failed(reason: str) -> ExtraCheck:
        text = f"The check {entry.name!r}, from {entry.provider}, could not be run: {reason}"
        return ExtraCheck(entry.name, entry.provider, nan, nan, f"{text}.", ran=False)

    try:
        result = entry.value(fitter)
    except Exception as error:
        row = failed(f"it raised {type(error).__name__}")
        # The error's text may quote the data, so it stays out of the row, which a report shows.
        warnings.warn(f"{row.advice} {error}", RuntimeWarning, stacklevel=2)
        return row
    match result:
        case (Real() as statistic, Real() as p, str() | None as advice):
            if not (float(p) < 0 or float(p) > 1):
                return ExtraCheck(
                    entry.name, entry.provider, float(statistic), float(p), advice or ""
                )
            row = failed(f"it returned the p-value {float(p):g}")
        case _:
            row = failed("it did not return (statistic, p, advice), two numbers and a text")
    warnings.warn(row.advice, RuntimeWarning, stacklevel=2)
    return row
