"""Eight floats as one value, so that a kernel works on eight subjects at a time.

numba's automatic vectoriser gives up on sorting, searching and ``exp``, which are most of
the posterior. This type maps to an LLVM vector, which LLVM lowers to whatever the processor
has. Arithmetic works as on floats, and a plain number stands for itself in every lane.
Nothing here checks bounds, and only the last two functions run outside compiled code.
"""

from importlib import import_module
from typing import Any

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.compiled import Deferred, helper, inlined

WIDTH = 8
Lanes = Any


def _intrinsic(name: str) -> Any:
    return Deferred(lambda: getattr(import_module(f"{__package__}.intrinsics"), name))


# ``intrinsics.py`` defines and describes these.
load, store, gather, spread = map(_intrinsic, ["load", "store", "gather", "spread"])
minimum, maximum, floor = map(_intrinsic, ["minimum", "maximum", "floor"])
where_less, any_less = map(_intrinsic, ["where_less", "any_less"])
_low_bits_as_exponent = _intrinsic("low_bits_as_exponent")

# Adding this rounds a float to a whole number n and leaves n + 1023, the exponent field of
# 2**n, in its low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023


@inlined
def exp(x: Lanes) -> Lanes:
    """The exponential, to a relative 4e-16, of an argument held within ±300."""
    # The limit keeps products of two results clear of overflow and of slow subnormals.
    x = minimum(maximum(x, -300.0), 300.0)
    rounded = x * 1.4426950408889634 + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * 0.693145751953125 - n * 1.4286068203094173e-06
    s = r * r
    even = 1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600))
    even = 0.5 + s * (1 / 24 + s * (1 / 720 + s * even))
    odd = 1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800))))
    return (1.0 + (r + s * (even + r * odd))) * _low_bits_as_exponent(rounded)


@helper
def scratch(rows: int) -> Floats:
    """Zeroed room for ``rows`` vectors, each within one cache line."""
    raw = np.zeros((rows + 1) * WIDTH)
    return raw[-(np.int64(raw.ctypes.data) // 8) % WIDTH :]


def to_lanes(values: Floats) -> Floats:
    """(subjects, q) as (blocks, q, 8), filled up with copies of the last subject."""
    n, q = values.shape
    padded = np.empty((-(-n // WIDTH) * WIDTH, q))
    padded[:n] = values
    padded[n:] = values[-1]
    return np.ascontiguousarray(padded.reshape(len(padded) // WIDTH, WIDTH, q).transpose(0, 2, 1))


def from_lanes(values: Floats, n: int) -> Floats:
    """The inverse of `to_lanes`."""
    return values.transpose(0, 2, 1).reshape(len(values) * WIDTH, values.shape[1])[:n]
