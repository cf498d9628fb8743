"""Copy between an object's fields and the keys of a saved state.

A layout maps each saved key to the field that now holds it. To rename a field, change the
layout's value. To add, drop or change a key, add a migration.
"""

from collections.abc import Mapping
from typing import Any

State = dict[str, Any]
Layout = Mapping[str, str]


def save_fields(instance: Any, layout: Layout) -> State:
    """The fields, under their saved keys."""
    return {key: getattr(instance, field) for key, field in layout.items()}


def load_fields(state: State, layout: Layout) -> dict[str, Any]:
    """The saved values, under their fields' names."""
    return {field: state[key] for key, field in layout.items()}
