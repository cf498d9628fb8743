"""The one rule by which the benchmark times us and every peer."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from comparisons.support.common import HERE

# A call that takes this many seconds needs no warming up, and is timed once.
LONG = 5.0


@dataclass
class Results:
    """The measurements so far, and the one rule by which they are made."""

    quick: bool
    rows: list[dict[str, Any]] = field(default_factory=list)

    def note(self, measure: str, value: float, unit: str) -> float:
        """Keep a figure."""
        print(f"{measure}: {value:.4g} {unit}", file=sys.stderr)
        self.rows.append({"measure": measure, "value": value, "unit": unit})
        return value

    def time(self, calls: dict[str, Callable[[], Any]]) -> list[float]:
        """Time these calls in turn, so that a drift in the machine's speed hits them alike."""
        rounds, seconds = (1, 0) if self.quick else (3, len(calls))
        taken = {name: [_once(call)] for name, call in calls.items()}
        short = [name for name, times in taken.items() if times[0] < LONG]
        while short and (rounds > 0 or sum(sum(taken[name][1:]) for name in short) < seconds):
            rounds -= 1
            for name in short:
                taken[name].append(_once(calls[name]))
        medians = [float(np.median(times[1:] or times)) for times in taken.values()]
        return [self.note(name, median, "s") for name, median in zip(calls, medians, strict=True)]


def _once(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def in_new_process(code: str, *arguments: Any, **environment: str) -> list[float]:
    """The numbers that this Python code prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    run = subprocess.run(
        command,
        capture_output=True,
        encoding="utf-8",
        check=True,
        cwd=HERE.parent,
        env=os.environ | environment,
    )
    return [float(word) for word in run.stdout.split()]
