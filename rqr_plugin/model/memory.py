"""Keep a result with the model that it was worked out from."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

from rqr_plugin.model.fitted import Model

Result = TypeVar("Result")


def once_per_model(function: Callable[[Model], Result]) -> Callable[[Model], Result]:
    """As ``cached_property``, for a function that `Model` cannot import. It is never saved."""
    key = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def remembered(model: Model) -> Result:
        if key not in vars(model):
            vars(model)[key] = function(model)
        return cast(Result, vars(model)[key])

    return remembered
