"""The closed-form posterior of log risk, for one block of eight subjects at a time.

Within a cell the posterior distribution function is ``base + slope * integral(u)``. Only as
many blocks as fit in the processor's cache are kept between passes. The rest are built again,
so memory does not grow with subjects times levels.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.kernels.compiled import helper, kernel
from rqr_plugin.estimation.kernels.incomplete_gamma import (
    ROW_LENGTH,
    SHAPE,
    TOTAL,
    integral,
    log_density,
)
from rqr_plugin.estimation.kernels.knots import Cells, place_knots
from rqr_plugin.estimation.kernels.lanes import (
    WIDTH,
    Lanes,
    any_less,
    exp,
    load,
    maximum,
    minimum,
    scratch,
    spread,
    store,
    where_less,
)

_KEPT_BLOCKS = 256


class Blocks(NamedTuple):
    """Subjects in groups of eight; the last group is filled up at weight 0."""

    x: Floats  # (blocks, covariates, 8)
    offsets: Floats  # (blocks, 8): u is the log risk plus this
    weights: Floats  # (blocks, 8), summing to 1
    rows: Ints  # (blocks, 8): each subject's row of `table`
    table: Floats  # (distinct counts, ROW_LENGTH)


class _Built(NamedTuple):
    """One block's posterior."""

    constants: Floats
    knots: Floats
    base: Floats
    slope: Floats
    totals: Floats  # the log of the scaling level, and the scaled marginal likelihood


def allocate(blocks: Blocks, cells: Cells) -> Floats:
    """Room for the posteriors of the first blocks, a row each. The others share the last row."""
    shape = (min(len(blocks.x), _KEPT_BLOCKS), WIDTH * (ROW_LENGTH + 3 * len(cells.masses) + 4))
    raw = np.empty(shape[0] * shape[1] + WIDTH)
    first = -(raw.__array_interface__["data"][0] // 8) % WIDTH
    return raw[first : first + shape[0] * shape[1]].reshape(shape)


@helper
def _built(row: Floats, size: int) -> _Built:
    knots = ROW_LENGTH * WIDTH
    base = knots + size * WIDTH
    slope = base + (size + 1) * WIDTH
    totals = slope + (size + 1) * WIDTH
    return _Built(row, row[knots:], row[base:], row[slope:], row[totals:])


@helper
def _build(blocks: Blocks, block: int, curves: Floats, cells: Cells, work: _Built) -> None:
    constants, knots, base, slope = work.constants, work.knots, work.base, work.slope
    masses, table = cells.masses, blocks.table
    for lane in range(WIDTH):
        row = blocks.rows[block, lane]
        for j in range(ROW_LENGTH):
            constants[j * WIDTH + lane] = table[row, j]
    place_knots(blocks.x, block * curves.shape[1], curves, cells, knots)

    size = len(masses)
    offset = load(blocks.offsets, block)
    peak = minimum(load(knots, size - 1) + offset, 0.0)
    level = log_density(constants, peak, exp(peak))
    # Short loops let the processor overlap the long chains of neighbouring knots.
    for j in range(size):
        store(slope, j, exp(load(knots, j) + offset))
    for j in range(size):
        store(base, j, integral(constants, load(knots, j) + offset, load(slope, j), level)[0])

    total = last_edge = last_area = spread(0.0)
    for j in range(size):
        edge, area = load(slope, j), load(base, j)
        height = masses[j] / maximum(edge - last_edge, 1e-150)
        store(slope, j, height)
        store(base, j, total - height * last_area)
        total = total + height * maximum(area - last_area, 0.0)
        last_edge, last_area = edge, area
    store(slope, size, spread(0.0))
    store(base, size, total)
    store(work.totals, 0, level)
    store(work.totals, 1, total)


@helper
def _read(
    offset: Lanes, work: _Built, size: int, count: int, points: Floats, cdf: Floats, density: Floats
) -> None:
    """Evaluate the distribution function and the density at the first ``count`` points."""
    constants, knots, base, slope = work.constants, work.knots, work.base, work.slope
    level, scale = load(work.totals, 0), 1.0 / load(work.totals, 1)
    for k in range(count):
        store(cdf, k, exp(load(points, k) + offset))
    for k in range(count):
        area, height = integral(constants, load(points, k) + offset, load(cdf, k), level)
        store(cdf, k, area)
        store(density, k, height)

    # Points mostly rise, so each search starts in the cell where the last one ended.
    cell = 0
    for k in range(count):
        point = load(points, k)
        while cell > 0 and any_less(point, load(knots, cell - 1)):
            cell -= 1
        intercept, factor = load(base, cell), load(slope, cell)
        while cell < size and any_less(load(knots, cell), point):
            knot = load(knots, cell)
            cell += 1
            intercept = where_less(knot, point, load(base, cell), intercept)
            factor = where_less(knot, point, load(slope, cell), factor)
        store(cdf, k, (intercept + factor * load(cdf, k)) * scale)
        store(density, k, factor * load(density, k) * scale)


@helper
def moments(
    blocks: Blocks,
    curves: Floats,
    cells: Cells,
    memory: Floats,
    fresh: bool,
    trials: Floats,
    out: Floats,
) -> None:
    """Sum ``x F(x'b)`` and the lower triangle of ``x x' f(x'b)`` for each row b of ``trials``.

    Unless ``fresh``, ``memory`` is as the last call with these ``curves`` left it.
    """
    count, p = trials.shape
    terms = out.shape[1]
    size = len(cells.masses)
    x, last = blocks.x, len(memory) - 1
    points, cdf, density = scratch(count), scratch(count), scratch(count)
    products, sums = scratch(terms), scratch(count * terms)
    for block in range(len(x)):
        work = _built(memory[block if block < last else last], size)
        if fresh or (block >= last and len(x) > len(memory)):
            _build(blocks, block, curves, cells, work)
        for k in range(count):
            point = spread(0.0)
            for j in range(p):
                point = point + load(x, block * p + j) * trials[k, j]
            store(points, k, point)
        _read(load(blocks.offsets, block), work, size, count, points, cdf, density)

        term = p
        for i in range(p):
            weighted = load(blocks.weights, block) * load(x, block * p + i)
            store(products, i, weighted)
            for j in range(i + 1):
                store(products, term, weighted * load(x, block * p + j))
                term += 1
        for k in range(count):
            below, height = load(cdf, k), load(density, k)
            at = k * terms
            for term in range(p):
                store(sums, at + term, load(sums, at + term) + below * load(products, term))
            for term in range(p, terms):
                store(sums, at + term, load(sums, at + term) + height * load(products, term))

    for k in range(count):
        for term in range(terms):
            total = 0.0
            for lane in range(WIDTH):
                total += sums[(k * terms + term) * WIDTH + lane]
            out[k, term] = total


@kernel
def evaluate(
    blocks: Blocks, curves: Floats, cells: Cells, points: Floats, likelihood: Floats
) -> None:
    """Replace ``points`` (blocks, q, 8) by the posterior distribution function at them.

    ``likelihood`` (blocks, 8) receives the log marginal probability of each count.
    """
    count, size = points.shape[1], len(cells.masses)
    work = _built(scratch(ROW_LENGTH + 3 * size + 4), size)
    asked, cdf, density = scratch(count), scratch(count), scratch(count)
    for block in range(len(points)):
        _build(blocks, block, curves, cells, work)
        for k in range(count):
            store(asked, k, load(points, block * count + k))
        _read(load(blocks.offsets, block), work, size, count, asked, cdf, density)
        for k in range(count):
            store(points, block * count + k, minimum(maximum(load(cdf, k), 0.0), 1.0))
        for lane in range(WIDTH):
            unit = work.constants[SHAPE * WIDTH + lane] * work.constants[TOTAL * WIDTH + lane]
            likelihood[block, lane] = work.totals[lane] + np.log(work.totals[WIDTH + lane] / unit)


@kernel
def fill_knots(x: Floats, curves: Floats, cells: Cells, knots: Floats) -> None:
    """Fill ``knots`` (blocks, knots, 8) with every subject's prior."""
    size = len(cells.masses)
    work = scratch(size)
    for block in range(len(x)):
        place_knots(x, block * curves.shape[1], curves, cells, work)
        for j in range(size):
            store(knots, block * size + j, load(work, j))
