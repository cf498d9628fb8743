"""What a fit leaves for its report, beside its numbers."""

import platform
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


class Provenance(TypedDict):
    """Plain data, since it is saved with the fitter. The warnings hold no ids."""

    warnings: list[tuple[str, bool]]  # each as a `Notice`
    versions: dict[str, str]


def versions() -> dict[str, str]:
    """Those of the software that is running."""
    found = {name: import_module(module).__version__ for module, name in _PACKAGES.items()}
    return found | {"Python": platform.python_version()}
