"""The Poisson likelihood's integral, at one cost for every count.

With a = m + 1 and u = log(x / a), the likelihood of m events is proportional, as a density
in u, to ``exp(a * (u - expm1(u)))``, which peaks at 1. Its integral from the nearer tail is
that density times a slowly varying ratio. The ratio is summed from its series once per
count, at Chebyshev nodes, and is a polynomial from then on.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.compiled import inlined
from rqr_plugin.estimation.kernels.lanes import Lanes, exp, load, maximum, minimum, where_less

_TERMS = 18

# A count's row: the polynomial below the peak, the one above it, then three constants.
SHAPE, _SOFTENING, TOTAL = 2 * _TERMS, 2 * _TERMS + 1, 2 * _TERMS + 2
ROW_LENGTH = 2 * _TERMS + 3

_NODES = chebyshev.chebpts1(_TERMS)


@lru_cache(maxsize=1 << 16)
def count_row(count: int) -> Floats:
    """The constants that `integral` needs for one count."""
    a = count + 1.0
    softening = min(1.0 + 1.0 / np.sqrt(a), 4.5 / np.sqrt(a))
    steps = np.arange(1, int(9 * np.sqrt(a)) + 30)[:, None]

    w_below = 1 - (1 - _NODES) / (2 * (softening + 1))
    x = a * (1 - softening * (1 / w_below - 1))
    below = (1 + np.cumprod(x / (a + steps), axis=0).sum(axis=0)) / a

    w_above = (_NODES + 1) / 2
    x = a * (1 + softening * (1 / w_above - 1))
    above = (1 + np.cumprod(np.maximum(a - steps, 0) / x, axis=0).sum(axis=0)) / x

    values = np.column_stack([below / w_below, above / w_above])
    polynomials = np.linalg.solve(np.vander(_NODES, increasing=True), values).T.ravel()
    # The halves meet at the peak, where each polynomial is the sum of its coefficients.
    return np.concatenate([polynomials, [a, softening, polynomials.sum()]])


@inlined
def log_density(constants: Floats, u: Lanes, exp_u: Lanes) -> Lanes:
    """The log of the likelihood in u, relative to its peak."""
    return load(constants, SHAPE) * (u - (exp_u - 1.0))


@inlined
def integral(constants: Floats, u: Lanes, exp_u: Lanes, level: Lanes) -> tuple[Lanes, Lanes]:
    """The likelihood's integral up to u, and its value there, both over ``exp(level)``.

    ``level`` is 0 unless the whole prior lies below the peak, where it prevents underflow.
    """
    density = exp(minimum(log_density(constants, u, exp_u) - level, 0.0))
    softening = load(constants, _SOFTENING)
    w = softening / (softening + maximum(exp_u - 1.0, 1.0 - exp_u))
    t = 1.0 - (1.0 - w) * where_less(u, 0.0, 2.0 * softening + 2.0, 2.0)
    square = t * t
    even = odd = t * 0.0
    for j in range(_TERMS - 2, -1, -2):
        even = even * square + where_less(u, 0.0, load(constants, j), load(constants, _TERMS + j))
        odd = odd * square + where_less(
            u, 0.0, load(constants, j + 1), load(constants, _TERMS + j + 1)
        )
    tail = density * w * (even + t * odd)
    return where_less(u, 0.0, tail, load(constants, TOTAL) - tail), density
