"""What a fit leaves for its report, beside its numbers."""

import platform
import re
from collections.abc import Iterable
from importlib import import_module
from typing import TypedDict

_PACKAGES = {
    "rqr_plugin": "rqr-plugin",
    "numpy": "NumPy",
    "scipy": "SciPy",
    "pandas": "pandas",
    "numba": "Numba",
    "formulaic": "formulaic",
    "lifelines": "lifelines",
}


class Record(TypedDict):
    """Plain data, since it is saved with the fitter. The warnings hold no ids."""

    warnings: list[str]
    versions: dict[str, str]


def versions() -> dict[str, str]:
    """Those of the software that is running."""
    found = {name: import_module(module).__version__ for module, name in _PACKAGES.items()}
    return found | {"Python": platform.python_version()}


def part_exclusions(warnings: Iterable[str]) -> tuple[list[str], list[str]]:
    """The warnings that tell of subjects left out, and the others."""
    left_out, others = [], []
    for warning in dict.fromkeys(warnings):
        if re.search(r"(?i)\bsubjects\b.* are left out:", warning):
            # Where the ids stood there is a count, which some of these messages give already.
            left_out.append(re.sub(r"(\d subjects are left out): [\d,]+ subjects?", r"\1", warning))
        else:
            others.append(warning)
    return left_out, others
