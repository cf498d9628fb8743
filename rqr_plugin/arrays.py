"""Names for the array types used in annotations, and a mean that is the same everywhere."""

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
