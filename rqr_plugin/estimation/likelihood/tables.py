"""Tabulate the likelihood of each count, and its integral, for ``kernels/count_likelihood.py``.

That file explains the symbols. A table depends only on the count and the law, so it is made once.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import CubicSpline

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels import count_likelihood as layout
from rqr_plugin.estimation.likelihood.counts import CountLaw


class CountTable(NamedTuple):
    """One count's row of constants and, unless it is Poisson, its splines' coefficients."""

    constants: Floats
    splines: Floats


@lru_cache(maxsize=1 << 14)
def count_table(law: CountLaw, count: int, ends_on_event: bool, size_biased: bool) -> CountTable:
    """The table of the count's likelihood or, if it is ``size_biased``, of x times that."""
    if law.is_poisson:
        # Robbins' formula: x·Pr(m | x) is (m + 1)·Pr(m + 1 | x).
        constants = _poisson_constants(count + size_biased)
        constants[layout.LOG_AT_CENTRE] += size_biased * np.log(count + 1.0)
        return CountTable(constants, np.empty(0))
    return _dispersed_table(law, count, ends_on_event, size_biased)


_CHEBYSHEV_NODES = chebyshev.chebpts1(layout.TERMS)


def _poisson_constants(count: int) -> Floats:
    """The tail's ratio is summed from its series at Chebyshev nodes, and is then a polynomial."""
    a, nodes = count + 1.0, _CHEBYSHEV_NODES
    softening = min(1.0 + 1.0 / np.sqrt(a), 4.5 / np.sqrt(a))
    steps = np.arange(1, int(9 * np.sqrt(a)) + 30)[:, None]

    w_below = 1 - (1 - nodes) / (2 * (softening + 1))
    x = a * (1 - softening * (1 / w_below - 1))
    below = (1 + np.cumprod(x / (a + steps), axis=0).sum(axis=0)) / a

    w_above = (nodes + 1) / 2
    x = a * (1 + softening * (1 / w_above - 1))
    above = (1 + np.cumprod(np.maximum(a - steps, 0) / x, axis=0).sum(axis=0)) / x

    values = np.column_stack([below / w_below, above / w_above])
    polynomials = np.linalg.solve(np.vander(nodes, increasing=True), values).T.ravel()
    constants = np.zeros(layout.ROW_LENGTH)
    constants[: len(polynomials)] = polynomials
    constants[[layout.CENTRE, layout.SCORE_OFFSET]] = a
    constants[layout.DISPERSION], constants[layout.SOFTENING] = 1.0, softening
    # The halves meet at the peak, where each polynomial is the sum of its coefficients.
    constants[layout.TOTAL] = polynomials.sum()
    constants[layout.LOG_AT_CENTRE] = -np.log(a * polynomials.sum())
    return constants


@cache
def _spline_basis() -> Floats:
    """From values at the knots to each piece's cubic, shaped (pieces, 4, knots)."""
    knots = np.arange(layout.PIECES + 1)
    return CubicSpline(knots, np.eye(len(knots))).c[::-1].transpose(1, 0, 2)


# A double-exponential rule for an integral from 0 to infinity, which forgives a rough scale.
_RULE = np.linspace(-2.7, 4.2, 45)
_DISTANCES = np.exp(_RULE - np.exp(-_RULE))
_MASSES = _DISTANCES * (1 + np.exp(-_RULE)) * (_RULE[1] - _RULE[0])

# The last knot on each side stands for infinity.
_FARTHEST_BELOW, _FARTHEST_ABOVE = 400.0, 12.0
_SIDES = np.array([[-1.0], [1.0]])


def _dispersed_table(
    law: CountLaw, count: int, ends_on_event: bool, size_biased: bool
) -> CountTable:
    phi, k = law.dispersion, 1 / law.dispersion
    centre, power = count + (1 + phi) / 2, 1 + size_biased
    if count and phi < 1:
        # With even spacing the peak is narrow, and the centre must not miss it.
        centre = count + phi - ends_on_event * (1 - phi) / 4
    width = np.sqrt((phi + 1 / (3 + 3 * count)) / centre)
    softening = min(3 * width, 2.0)
    # The powers of x that L has as x goes to 0 and, but for exp(−kx), to infinity.
    low = power + ((count - 1) * k + 1 if count else 0)
    high = power + (count * k if ends_on_event else (count + 1) * k - 1)
    slopes = np.array([[low], [high]])

    def trend(u: Floats) -> Floats:
        return slopes * u - k * centre * np.expm1(u)

    share = np.linspace(0.0, 1.0 - 1e-9, layout.PIECES + 1)
    u = np.clip(_SIDES * softening * share / (1 - share), -_FARTHEST_BELOW, _FARTHEST_ABOVE)
    chance = law.log_probability_ending if ends_on_event else law.log_probability
    logs = chance(count, centre * np.exp(u))
    log_at_centre = logs[0, 0]
    logs += power * u - log_at_centre
    residual = (_spline_basis() @ (logs - trend(u)).T).transpose(2, 0, 1)

    def log_density(at: Floats) -> Floats:
        place = layout.PIECES * np.abs(at) / (softening + np.abs(at))
        piece = np.minimum(place.astype(np.int64), layout.PIECES - 1)
        t, c = place - piece, residual[[[0], [1]], piece].transpose(2, 0, 1)
        return trend(at) + c[0] + t * (c[1] + t * (c[2] + t * c[3]))

    falls = np.abs(slopes - k * centre * np.exp(u)) + np.exp(u / 2) / width
    ratios = _tail_ratios(log_density, u, 1 / falls)
    constants = np.zeros(layout.ROW_LENGTH)
    constants[layout.CENTRE] = centre
    constants[layout.SCORE_OFFSET] = count + phi + ends_on_event * law.excess_after_event
    constants[layout.DISPERSION], constants[layout.SOFTENING] = phi, softening
    constants[[layout.SLOPE_BELOW, layout.SLOPE_ABOVE, layout.RATE]] = low, high, k * centre
    constants[layout.TOTAL] = ratios[:, 0].sum()
    constants[layout.LOG_AT_CENTRE] = log_at_centre + size_biased * np.log(centre)
    tails = (_spline_basis() @ ratios.T).transpose(2, 0, 1)
    return CountTable(constants, np.concatenate([residual, tails], axis=2).ravel())


def _tail_ratios(log_density: Callable[[Floats], Floats], u: Floats, scale: Floats) -> Floats:
    """The integral of L from each u outwards, over L(u). ``scale`` is about how far it reaches."""
    outwards = (u[..., None] + (_SIDES * scale)[..., None] * _DISTANCES).reshape(2, -1)
    further = log_density(np.minimum(outwards, 100.0)).reshape(*u.shape, -1)
    return scale * (np.exp(np.minimum(further - log_density(u)[..., None], 50.0)) @ _MASSES)
