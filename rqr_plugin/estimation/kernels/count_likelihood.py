"""The likelihood of a subject's count, and its integral, at one cost for every count.

Let x be the expected count, a the row's centre, which is near the count, and u = log(x / a). L is
the likelihood as a density in u, scaled to 1 at the centre. Its integral from the nearer tail is L
times a ratio that varies slowly. ``likelihood/tables.py`` tabulates both, in one of two forms.

    Poisson:    log L = a·(u − expm1(u)), and the ratio is a polynomial on each side.
    dispersed:  log L = slope·u − rate·expm1(u) + residual, with a slope for each side. The residual
                and the ratio are cubic splines in |u| / (softening + |u|), which runs from 0 to 1.
"""

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.compiled import helper, inlined
from rqr_plugin.estimation.kernels.lanes import (
    Lanes,
    exp,
    floor,
    gather,
    load,
    maximum,
    minimum,
    store,
    where_less,
)

TERMS = 18  # of each polynomial
PIECES = 64  # of each spline, on each side
_PER_PIECE = 8  # the residual's four coefficients, then the ratio's

# A count's row of constants. A Poisson one starts with its two polynomials, and a dispersed one
# with these: the last is where its splines begin.
SLOPE_BELOW, SLOPE_ABOVE, RATE = range(3)
# Both go on with these. TOTAL is the whole integral of L, and LOG_AT_CENTRE the log likelihood at
# x = a. SCORE_OFFSET is the count plus the dispersion: see `posterior_means`.
CENTRE, SOFTENING, TOTAL, LOG_AT_CENTRE, DISPERSION, SCORE_OFFSET, SPLINES_AT, ROW_LENGTH = range(
    2 * TERMS, 2 * TERMS + 8
)


@inlined
def _locate(constants: Floats, u: Lanes) -> tuple[Lanes, Lanes]:
    """Where the coefficients of the piece that holds u begin, and how far through it u lies."""
    distance = minimum(maximum(u, 0.0 - u), 1e6)
    place = PIECES * distance / (load(constants, SOFTENING) + distance)
    piece = floor(place)
    first = load(constants, SPLINES_AT) + _PER_PIECE * where_less(u, 0.0, piece, piece + PIECES)
    return first, place - piece


@inlined
def _cubic(splines: Floats, first: Lanes, offset: int, t: Lanes) -> Lanes:
    value = gather(splines, first, offset + 3)
    for power in range(2, -1, -1):
        value = value * t + gather(splines, first, offset + power)
    return value


@inlined
def _slope(constants: Floats, u: Lanes) -> Lanes:
    return where_less(u, 0.0, load(constants, SLOPE_BELOW), load(constants, SLOPE_ABOVE))


@helper
def log_density(constants: Floats, splines: Floats, u: Lanes) -> Lanes:
    """log L. ``splines`` is empty for Poisson counts."""
    if len(splines) == 0:
        return load(constants, CENTRE) * (u - (exp(u) - 1.0))
    first, t = _locate(constants, u)
    trend = _slope(constants, u) * u - load(constants, RATE) * (exp(u) - 1.0)
    return trend + _cubic(splines, first, 0, t)


@helper
def log_slope(constants: Floats, splines: Floats, u: Lanes, exp_u: Lanes) -> Lanes:
    """The derivative of log L in u."""
    if len(splines) == 0:
        return load(constants, CENTRE) * (1.0 - exp_u)
    first, t = _locate(constants, u)
    rise = 2.0 * gather(splines, first, 2) + 3.0 * t * gather(splines, first, 3)
    softening = load(constants, SOFTENING)
    reach = softening + maximum(u, 0.0 - u)
    speed = where_less(u, 0.0, -PIECES, PIECES) * softening / (reach * reach)
    trend = _slope(constants, u) - load(constants, RATE) * exp_u
    return trend + (gather(splines, first, 1) + t * rise) * speed


@inlined
def _poisson_ratio(constants: Floats, u: Lanes, t: Lanes) -> Lanes:
    square = t * t
    even = odd = t * 0.0
    for j in range(TERMS - 2, -1, -2):
        even = even * square + where_less(u, 0.0, load(constants, j), load(constants, TERMS + j))
        odd = odd * square + where_less(
            u, 0.0, load(constants, j + 1), load(constants, TERMS + j + 1)
        )
    return even + t * odd


@helper
def integrate(
    constants: Floats,
    splines: Floats,
    count: int,
    points: Floats,
    offset: Lanes,
    log_scale: Lanes,
    edges: Floats,
    areas: Floats,
    densities: Floats,
) -> None:
    """At u = point + ``offset``, fill in exp(u), the integral of L up to u, and L.

    The last two are divided by ``exp(log_scale)``. That is 1 unless the whole prior lies below the
    centre, where it prevents underflow. ``edges`` and ``areas`` may be the same array.
    """
    softening, total = load(constants, SOFTENING), load(constants, TOTAL)
    # Short loops let the processor overlap the long chains of neighbouring points. Until the last
    # two, ``densities`` holds log L and ``areas`` the ratio.
    for j in range(count):
        store(edges, j, exp(load(points, j) + offset))
    if len(splines) == 0:
        for j in range(count):
            u, excess = load(points, j) + offset, load(edges, j) - 1.0
            store(densities, j, minimum(load(constants, CENTRE) * (u - excess) - log_scale, 0.0))
            store(areas, j, softening / (softening + maximum(excess, 0.0 - excess)))
        for j in range(count):
            u, w = load(points, j) + offset, load(areas, j)
            t = 1.0 - (1.0 - w) * where_less(u, 0.0, 2.0 * softening + 2.0, 2.0)
            store(areas, j, w * _poisson_ratio(constants, u, t))
    else:
        for j in range(count):
            u = load(points, j) + offset
            first, t = _locate(constants, u)
            trend = _slope(constants, u) * u - load(constants, RATE) * (load(edges, j) - 1.0)
            # The centre is near the peak, not at it, so L may pass 1.
            store(densities, j, minimum(trend + _cubic(splines, first, 0, t) - log_scale, 20.0))
            store(areas, j, _cubic(splines, first, 4, t))
    for j in range(count):
        store(densities, j, exp(load(densities, j)))
    for j in range(count):
        tail = load(densities, j) * load(areas, j)
        store(areas, j, where_less(load(points, j) + offset, 0.0, tail, total - tail))
