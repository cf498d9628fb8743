"""Everything that corrects or guards formulaic.

Left to itself it ignores frequency weights, builds terms of any size, codes an unseen category as
the reference, and has no setting that lets every spline extrapolate.
"""

import inspect
import itertools
import numbers
import re
import warnings
from collections.abc import Callable, Iterator, Sized
from contextlib import contextmanager
from typing import Any

import numpy as np
from formulaic.errors import DataMismatchWarning
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from rqr_plugin.arrays import Floats
from rqr_plugin.exceptions import DataError
from rqr_plugin.limits import MAX_COVARIATES, MAX_FORMULA_PRODUCTS, MAX_FORMULA_TERMS

Arguments = dict[str, Any]
State = dict[str, Any]

BACKTICKS = re.compile(r"`([^`]*)`")


class _OutsideSplineError(ValueError):
    """A spline was asked for a value beyond its outer knots."""


# A transform fills in its state only where that is empty. So each of the next four functions
# writes the state that repeated rows would give, and formulaic's own transform does the rest.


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


_WEIGHTED_STATE = {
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
    """A transform's arguments after the data, by name. Sizes past the limit are refused."""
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
            _WEIGHTED_STATE[name](
                np.asarray(data, dtype=float), weights, given, _state, TRANSFORMS[name]
            )
        if given.get("extrapolation") == "raise":
            known = given | (_state or {})
            low, high, x = known["lower_bound"], known["upper_bound"], np.asarray(data, dtype=float)
            if (low is not None and np.any(x < low)) or (high is not None and np.any(x > high)):
                raise _OutsideSplineError
        return TRANSFORMS[name](data, *args, _state=_state, **kwargs)

    return stateful_transform(transform)


def _coding(name: str) -> Callable[..., Any]:
    def transform(data: Any, *args: Any, **kwargs: Any) -> Any:
        _arguments(name, data, args, kwargs)
        return TRANSFORMS[name](data, *args, **kwargs)

    return transform


def transforms(weights: Floats | None) -> dict[str, Any]:
    """The functions that a formula may call, in place of formulaic's own of the same names."""
    found = {name: _stateful(name, weights) for name in _WEIGHTED_STATE if name in TRANSFORMS}
    return found | {name: _coding(name) for name in ("C", "hashed")}


def expand_terms(node: Any) -> set[frozenset[str]]:
    """The terms as sets of factors, or an OverflowError if there would be too many."""
    if not hasattr(node, "operator"):
        return {frozenset([str(node)])}
    symbol, sides = node.operator.symbol, [expand_terms(argument) for argument in node.args]
    if len(sides) != 2:
        return set().union(*sides)
    left, right = sides

    def product(these: set[frozenset[str]], those: set[frozenset[str]]) -> set[frozenset[str]]:
        if len(these) * len(those) > MAX_FORMULA_PRODUCTS:
            raise OverflowError
        return {one | other for one in these for other in those}

    if symbol in ("**", "^"):
        power = int(text) if (text := str(node.args[1])).isdecimal() else 1
        # formulaic forms every ordered product, however few of them are distinct.
        if power > MAX_COVARIATES or len(left) ** power > MAX_FORMULA_PRODUCTS:
            raise OverflowError
        terms = left
        for _ in range(power - 1):
            terms = product(terms, left)
    elif symbol in ("*", ":"):
        terms = product(left, right) | (left | right if symbol == "*" else set())
    elif symbol in ("/", "in"):
        outer, inner = sides if symbol == "/" else sides[::-1]
        terms = outer | product({frozenset().union(*outer)}, inner)
    else:
        terms = left - right if symbol == "-" else left | right
    if len(terms) > MAX_FORMULA_TERMS:
        raise OverflowError
    return terms


def with_open_splines(formula: str) -> str:
    """The formula with each ``bs`` continuing its outer pieces, unless it says otherwise."""
    for found in reversed(list(re.finditer(r"(?<![\w.`])bs\(", formula))):
        rest = BACKTICKS.sub(lambda name: "_" * len(name[0]), formula[found.end() :])
        depths = itertools.accumulate((c == "(") - (c == ")") for c in rest)
        end = found.end() + next((k for k, depth in enumerate(depths) if depth < 0), 0)
        if "extrapolation" not in formula[found.end() : end]:
            formula = f"{formula[:end].rstrip(', ')}, extrapolation='extend'{formula[end:]}"
    return formula


@contextmanager
def evaluating(formula: str) -> Iterator[None]:
    """Turn whatever the user's expressions raise into a `DataError`."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # formulaic would code an unseen category as the reference.
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except DataError:
        raise
    except Exception as error:
        if isinstance(error.__cause__ or error, _OutsideSplineError):
            raise DataError(
                f"Some values lie outside the range of a spline in {formula!r}, where its shape "
                'is unknown. To hold it flat there, fit with bs(..., extrapolation="clip"); to '
                'continue its last piece, with "extend".'
            ) from error
        raise DataError(
            f"The formula {formula!r} cannot be applied to these data: {error} "
            "Correct it, or compute the term as a column."
        ) from error
