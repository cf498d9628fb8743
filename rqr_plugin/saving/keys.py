"""Copy between an object's fields and the keys of a saved state.

A saved key is a field's name, so to rename or change a field, add a migration. A field that is
added needs only a default, which is what older files get.
"""

import inspect
from collections.abc import Collection
from typing import Any, TypeVar

State = dict[str, Any]
Saved = TypeVar("Saved")


def _fields(kind: type) -> list[str]:
    return list(inspect.signature(kind).parameters)


def save_fields(instance: Any, without: Collection[str] = ()) -> State:
    """The fields of a dataclass or a named tuple, but for those that are saved separately."""
    return {
        name: getattr(instance, name) for name in _fields(type(instance)) if name not in without
    }


def load_fields(kind: type[Saved], state: State, **loaded: Any) -> Saved:
    """The inverse of `save_fields`. ``loaded`` are the fields that were saved separately."""
    return kind(**{name: state[name] for name in _fields(kind) if name in state} | loaded)
