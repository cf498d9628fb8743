"""Names for the array types used in annotations, and small helpers on arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's annotations give a weighted bincount an integer dtype, so Floats cannot be narrower.
Floats = NDArray[Any]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def weighted_mean(values: Floats | Ints, weights: Floats) -> Any:
    """The mean over the first axis.

    Not by BLAS: its rounding depends on its number of threads, which differs between joblib
    backends, and its idle threads spin on the cores that the bootstrap needs.
    """
    return np.einsum("i,i...->...", weights, values) / weights.sum()


def changes(values: Ints | Floats) -> Bools:
    """Which values differ from the one before; the first does."""
    changed = np.ones(len(values), dtype=bool)
    changed[1:] = values[1:] != values[:-1]
    return changed


def chunks(n: int, size: int = 20_000) -> list[slice]:
    """Cut ``n`` subjects up, to bound the memory of work with a row of knots or cells for each."""
    return [slice(first, first + size) for first in range(0, n, size)]
