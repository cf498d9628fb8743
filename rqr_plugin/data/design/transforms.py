"""formulaic's transforms, made to learn from frequency weights and to refuse huge sizes.

A transform fills in its state only where that is empty. So each function here writes the state
that repeated rows would give, and formulaic's own transform does the rest, then and for new data.
"""

import inspect
import numbers
from collections.abc import Callable, Sized
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from rqr_plugin.arrays import Floats
from rqr_plugin.exceptions import DataError
from rqr_plugin.limits import MAX_COVARIATES

Arguments = dict[str, Any]
State = dict[str, Any]


def _scale(x: Floats, w: Floats, given: Arguments, state: State, transform: Any) -> None:
    center = given.get("center", True)
    if center is True:
        center = state["center"] = np.average(x, axis=0, weights=w)
    if given.get("scale", given.get("rescale")) is True:
        state["scale"] = np.sqrt(w @ (x - center) ** 2 / (w.sum() - given["ddof"]))


def _poly(x: Floats, w: Floats, given: Arguments, state: State, transform: Any) -> None:
    # P[k+1] = (x − alpha[k])·P[k] − (norms2[k] / norms2[k−1])·P[k−1], orthogonal under w.
    alpha, norms2 = state["alpha"], state["norms2"] = {}, {}
    before, now = np.zeros(len(x)), np.ones(len(x))
    for k in range(given["degree"] + 1):
        norms2[k] = w @ now**2
        alpha[k] = w @ (x * now**2) / norms2[k]
        before, now = now, (x - alpha[k]) * now - norms2[k] / norms2.get(k - 1, 1) * before


def _b_spline(x: Floats, w: Floats, given: Arguments, state: State, transform: Any) -> None:
    transform(x, **given, _state=state)
    if given["df"] is None:
        return
    knots, outer = state["knots"], given["degree"] + 1
    used = np.ones(len(x), dtype=bool)
    if given["extrapolation"] != "extend":
        used = (x >= knots[0]) & (x <= knots[-1])
    order = np.argsort(x[used])
    values, reach = x[used][order], np.cumsum(w[used][order])
    # The quantile q of N repeated values lies at position q·(N − 1) among them.
    place = np.linspace(0, 1, len(knots) - 2 * outer + 2)[1:-1] * (reach[-1] - 1)
    low, high = (values[reach.searchsorted(side(place), "right")] for side in (np.floor, np.ceil))
    knots[outer:-outer] = (low + (high - low) * (place % 1)).tolist()


def _cubic_spline(x: Floats, w: Floats, given: Arguments, state: State, transform: Any) -> None:
    # Its knots are at quantiles of the distinct values, so only the centring has to change.
    if isinstance(given["constraints"], str):
        transform(x, **given, _state=state)
        free = transform(x, **given, _state=state | {"constraints": None})
        state["constraints"] = np.average([*free.values()], axis=1, weights=w)[None]


_LEARNERS = {
    "center": _scale,
    "scale": _scale,
    "standardize": _scale,
    "poly": _poly,
    "bs": _b_spline,
    "cr": _cubic_spline,
    "cs": _cubic_spline,
    "cc": _cubic_spline,
}


def _arguments(name: str, data: Any, args: tuple[Any, ...], kwargs: Arguments) -> Arguments:
    """All but the data, by name. Sizes past the limit are refused."""
    bound = inspect.signature(TRANSFORMS[name]).bind(data, *args, **kwargs)
    bound.apply_defaults()
    given = {key: value for key, value in [*bound.arguments.items()][1:] if key != "_state"}
    for key in ("df", "degree", "knots", "levels"):
        size = len(value) if isinstance(value := given.get(key), Sized) else value
        if isinstance(size, numbers.Real) and float(size) > MAX_COVARIATES + 1:
            raise DataError(
                f"In the formula, {name}() would make about {size:,} covariates; the limit is "
                f"{MAX_COVARIATES}. Give it a smaller {key}."
            )
    return given


def _stateful(name: str, weights: Floats | None) -> Callable[..., Any]:
    def transform(data: Any, *args: Any, _state: Any = None, **kwargs: Any) -> Any:
        given = _arguments(name, data, args, kwargs)
        if weights is not None and not _state:
            _LEARNERS[name](np.asarray(data, dtype=float), weights, given, _state, TRANSFORMS[name])
        return TRANSFORMS[name](data, *args, _state=_state, **kwargs)

    return stateful_transform(transform)


def _coding(name: str) -> Callable[..., Any]:
    def transform(data: Any, *args: Any, **kwargs: Any) -> Any:
        _arguments(name, data, args, kwargs)
        return TRANSFORMS[name](data, *args, **kwargs)

    return transform


def transforms(weights: Floats | None) -> dict[str, Any]:
    """The context in which a formula is first evaluated."""
    found = {name: _stateful(name, weights) for name in _LEARNERS if name in TRANSFORMS}
    return found | {name: _coding(name) for name in ("C", "hashed")}
