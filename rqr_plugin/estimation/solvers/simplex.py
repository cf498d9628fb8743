"""Exact weighted quantile regression, each quantile starting from the solution before it.

A solution passes through p rows, its basis. A pivot frees the basis row whose release lowers
the loss fastest, and follows that edge to its lowest point, a weighted median.
"""

import numpy as np
from lifelines.exceptions import ConvergenceError
from scipy.linalg import qr

from rqr_plugin.arrays import Floats, Ints, weighted_mean
from rqr_plugin.estimation.kernels.compiled import helper, kernel

# Tied responses make pivots of length zero, which can cycle. The basis is chosen with the
# responses moved by this share of their range, and then solved with the true ones.
_JITTER = 1e-11

# Where many solutions are optimal, this tilt of the loss picks one that does not depend on
# the order of the rows: the limit from lower quantiles.
_TILT = 1e-10
_OPTIMAL = 1e-13


def simplex(X: Floats, y: Floats, weights: Floats, taus: Floats) -> Floats:
    """Minimise the weighted check loss at each quantile; the result is (quantiles, covariates)."""
    used = weights > 0
    X, y, weights = np.asarray(X[used], float), np.asarray(y[used], float), weights[used]
    weights = weights / weights.sum()
    scale = np.sqrt(weighted_mean(X**2, weights))
    columns = np.ascontiguousarray((X / np.where(scale > 0, scale, 1.0)).T)
    p = len(columns)
    triangle, order = qr(columns, mode="r", pivoting=True)
    if len(y) < p or abs(triangle[p - 1, p - 1]) < 1e-10 * abs(triangle[0, 0]):
        raise ConvergenceError("The covariates are collinear among the rows that have weight.")

    jitter = _JITTER * (np.ptp(y) or 1.0) * np.random.default_rng(0).random(len(y))
    moved = y - y[0] + jitter if np.ptp(columns[0]) == 0 else y + jitter
    basis = order[:p].astype(np.int64)
    inverse = np.ascontiguousarray(np.linalg.inv(columns[:, basis].T))
    tilt = 0.1 * _TILT / np.sqrt(np.arange(p) + np.pi)
    targets = np.outer(np.asarray(taus) - _TILT, weighted_mean(columns.T, weights)) - tilt
    bases = np.empty((len(taus), p), dtype=np.int64)
    if not _walk(columns, moved, weights, targets, basis, inverse, bases):
        raise ConvergenceError(
            "The simplex solver found no optimum: check for collinear covariates."
        )
    return np.linalg.solve(columns.T[bases], y[bases][..., None])[..., 0] / scale


@helper
def _combine(columns: Floats, factors: Floats, out: Floats) -> None:
    p, n = columns.shape
    for i in range(n):
        out[i] = 0.0
    for j in range(p):
        factor = factors[j]
        for i in range(n):
            out[i] += factor * columns[j, i]


@helper
def _weighted_select(keys: Floats, gains: Floats, rows: Ints, size: int, needed: float) -> int:
    """Reorder the entries so that the smallest keys come first, as far as matters.

    Returns the position at which the running sum of ``gains`` reaches ``needed``.
    """
    low, high = 0, size - 1
    while low < high:
        pivot = keys[(low + high) // 2]
        i, j = low - 1, high + 1
        while True:
            i += 1
            while keys[i] < pivot:
                i += 1
            j -= 1
            while keys[j] > pivot:
                j -= 1
            if i >= j:
                break
            keys[i], keys[j] = keys[j], keys[i]
            gains[i], gains[j] = gains[j], gains[i]
            rows[i], rows[j] = rows[j], rows[i]
        gained = 0.0
        for at in range(low, j + 1):
            gained += gains[at]
        if gained >= needed:
            high = j
        else:
            needed -= gained
            low = j + 1
    return low


@helper
def _exchange(columns: Floats, inverse: Floats, leaving: int, row: int) -> None:
    """Update the inverse of the basis for ``row`` taking the place ``leaving``."""
    p = len(inverse)
    for offset in range(p):
        place = (leaving + offset) % p
        product = 0.0
        for j in range(p):
            product += columns[j, row] * inverse[j, place]
        for j in range(p):
            if offset == 0:
                inverse[j, place] /= product
            else:
                inverse[j, place] -= product * inverse[j, leaving]


@kernel
def _walk(
    columns: Floats,
    y: Floats,
    weights: Floats,
    targets: Floats,
    basis: Ints,
    inverse: Floats,
    bases: Ints,
) -> bool:
    p, n = columns.shape
    residuals, rates, sides = np.zeros(n), np.zeros(n), np.zeros(n)
    keys, gains, rows = np.zeros(n + 1), np.zeros(n + 1), np.zeros(n + 1, np.int64)
    edge, below = np.zeros(p), np.zeros(p)

    for j in range(p):
        for place in range(p):
            edge[j] += inverse[j, place] * y[basis[place]]
    _combine(columns, edge, rates)
    # A row's side is -1 below the plane, 1 above it and 0 in the basis. It is kept, not read
    # from the residual, so that rounding cannot contradict an earlier pivot.
    for i in range(n):
        residuals[i] = y[i] - rates[i]
        sides[i] = -1.0 if residuals[i] < 0 else 1.0
    for place in range(p):
        sides[basis[place]] = 0.0
    for i in range(n):
        if sides[i] < 0:
            for j in range(p):
                below[j] += weights[i] * columns[j, i]

    reach = 1.0
    for k in range(len(targets)):
        for pivots in range(1_000_000):
            steepest, leaving, sign, needed = 0.0, -1, 0.0, 0.0
            for place in range(p):
                pull = length = 0.0
                for j in range(p):
                    pull += (targets[k, j] - below[j]) * inverse[j, place]
                    length += inverse[j, place] * inverse[j, place]
                descent = -pull if pull < 0 else pull - weights[basis[place]]
                if descent > steepest * np.sqrt(length):
                    steepest, leaving = descent / np.sqrt(length), place
                    sign, needed = (-1.0 if pull < 0 else 1.0), descent
            if steepest <= _OPTIMAL:
                break
            if pivots > 1000 * p + n // 100 + 1000:
                return False

            for j in range(p):
                edge[j] = sign * inverse[j, leaving] * steepest / needed
            _combine(columns, edge, rates)
            # Only rows near the plane can be met, so look nearby first and widen on failure.
            size, gained = 0, 0.0
            while gained < steepest:
                if reach > 1e200:
                    return False
                reach *= 8
                size, gained = 0, 0.0
                for i in range(n):
                    rate = sides[i] * rates[i]
                    if (sides[i] * residuals[i] <= reach * rate) & (rate > 1e-10):
                        keys[size], rows[size] = residuals[i] / rates[i], i
                        gains[size] = weights[i] * rate
                        gained += gains[size]
                        size += 1
            met = _weighted_select(keys, gains, rows, size, steepest)
            distance, entering = keys[met], rows[met]
            reach = 0.25 * reach / 8 + 0.5 * abs(distance) + 1e-14
            for i in range(n):
                residuals[i] -= distance * rates[i]

            # The rows passed change side, the row met joins the basis, and the freed row leaves.
            rows[met + 1] = basis[leaving]
            for at in range(met + 2):
                i = rows[at]
                side = -sides[i] if at < met else (0.0 if at == met else -sign)
                change = (1.0 if side < 0 else 0.0) - (1.0 if sides[i] < 0 else 0.0)
                for j in range(p):
                    below[j] += change * weights[i] * columns[j, i]
                sides[i] = side
            _exchange(columns, inverse, leaving, entering)
            basis[leaving] = entering
        for place in range(p):
            bases[k, place] = basis[place]
    return True
