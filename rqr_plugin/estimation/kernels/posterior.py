"""The closed-form posterior of log risk, for one block of eight subjects at a time.

This is the paper's (6): the count's likelihood times a prior (8) that is uniform in the risk
between neighbouring knots. With u and L as in ``count_likelihood.py``, write I for the integral of
L, and E for exp(u). Cell j then has the mass

    Mⱼ = hⱼ·(Iⱼ − Iⱼ₋₁),    hⱼ = prior massⱼ / (Eⱼ − Eⱼ₋₁),

and within it the distribution function is proportional to ``base + h * I(u)``. With a terminal
event, hⱼ also has the factor of ``death_factor.py``, taken at the cell's middle.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.kernels.compiled import helper, inlined, kernel
from rqr_plugin.estimation.kernels.count_likelihood import (
    DISPERSION,
    LOG_AT_CENTRE,
    ROW_LENGTH,
    SCORE_OFFSET,
    integrate,
    log_density,
)
from rqr_plugin.estimation.kernels.death_factor import (
    death_inputs,
    expected_deaths,
    factor,
    is_linked,
    link_score,
)
from rqr_plugin.estimation.kernels.knots import Cells, place_knots
from rqr_plugin.estimation.kernels.lanes import (
    WIDTH,
    Lanes,
    any_less,
    load,
    maximum,
    minimum,
    scratch,
    spread,
    store,
    where_less,
)

# What `posterior_means` gives. The first `MEANS` are terms of the equations: R, A and V.
EVENTS, DEATHS, LINK_SCORE, LINK_CROSS, LINK_INFORMATION, ALL_MEANS = range(6)
MEANS = 3

# The first cell reaches down to a risk of 0, so its middle is at half its top.
FIRST_MIDDLE = float(np.log(0.5))


class Blocks(NamedTuple):
    """Subjects in groups of eight; the last group is filled up at weight 0."""

    x: Floats  # (blocks, covariates, 8)
    offsets: Floats  # (blocks, 8): u is the log risk plus this
    weights: Floats  # (blocks, 8), summing to 1
    rows: Ints  # (blocks, 8): each subject's row of `table`
    table: Floats  # (distinct counts, ROW_LENGTH)
    splines: Floats  # those of all the rows; empty for Poisson counts
    survival: Floats  # (blocks, DEATH_INPUTS, 8); empty without a terminal event

    def part(self, rows: slice) -> "Blocks":
        """A run of the blocks, which shares their memory."""
        x, offsets, weights, kinds, table, splines, survival = self
        return Blocks(
            x[rows], offsets[rows], weights[rows], kinds[rows], table, splines, survival[rows]
        )


class BlockPosterior(NamedTuple):
    """One block's posterior. All but the first and the last have a vector for each knot."""

    constants: Floats
    knots: Floats
    edges: Floats  # E
    areas: Floats  # I
    peaks: Floats  # L
    base: Floats
    slope: Floats  # h
    deaths: Floats  # `expected_deaths` at the middle of each cell
    totals: Floats  # the log of what L is divided by, and the sum of the masses


@inlined
def room_for(size: int) -> int:
    """How many vectors a posterior with ``size`` knots takes up."""
    return ROW_LENGTH + 7 * (size + 1) + 2


@helper
def view(room: Floats, size: int) -> BlockPosterior:
    """That room, divided among the parts."""
    step = (size + 1) * WIDTH
    rest = room[ROW_LENGTH * WIDTH :]
    return BlockPosterior(
        room,
        rest,
        rest[step:],
        rest[2 * step :],
        rest[3 * step :],
        rest[4 * step :],
        rest[5 * step :],
        rest[6 * step :],
        rest[7 * step :],
    )


@inlined
def lowest_risk(knots: Floats, cells: Cells) -> Lanes:
    """The log risk below which the factor for death stays as it is."""
    return load(knots, len(cells.masses) // 2) - cells.deepest


@inlined
def middle(knots: Floats, j: int, lowest: Lanes) -> Lanes:
    """The middle of cell j in log risk, where the factor for death is taken."""
    if j == 0:
        return maximum(load(knots, 0) + FIRST_MIDDLE, lowest)
    return maximum(0.5 * (load(knots, j - 1) + load(knots, j)), lowest)


@helper
def build(blocks: Blocks, block: int, curves: Floats, cells: Cells, work: BlockPosterior) -> None:
    """Fill ``work`` with the posterior of one block under the prior that ``curves`` give."""
    constants, knots, base, slope = work.constants, work.knots, work.base, work.slope
    edges, areas = work.edges, work.areas
    masses, table = cells.masses, blocks.table
    for lane in range(WIDTH):
        row = blocks.rows[block, lane]
        for j in range(ROW_LENGTH):
            constants[j * WIDTH + lane] = table[row, j]
    place_knots(blocks.x, block * curves.shape[1], curves, cells, knots)

    size = len(masses)
    offset = load(blocks.offsets, block)
    log_scale = log_density(constants, blocks.splines, minimum(load(knots, size - 1) + offset, 0.0))
    integrate(constants, blocks.splines, size, knots, offset, log_scale, edges, areas, work.peaks)
    death, lowest = death_inputs(blocks.survival, block), lowest_risk(knots, cells)
    if is_linked(death):
        for j in range(size):
            store(work.deaths, j, expected_deaths(death, middle(knots, j, lowest)))
        for j in range(size):
            store(
                slope, j, masses[j] * factor(death, middle(knots, j, lowest), load(work.deaths, j))
            )
    else:
        expected = expected_deaths(death, spread(0.0))
        constant = factor(death, spread(0.0), expected) if len(blocks.survival) else spread(1.0)
        for j in range(size):
            store(work.deaths, j, expected)
            store(slope, j, masses[j] * constant)

    total = last_edge = last_area = spread(0.0)
    for j in range(size):
        edge, area = load(edges, j), load(areas, j)
        height = load(slope, j) / maximum(edge - last_edge, 1e-150)
        store(slope, j, height)
        store(base, j, total - height * last_area)
        total = total + height * maximum(area - last_area, 0.0)
        last_edge, last_area = edge, area
    store(slope, size, spread(0.0))
    store(base, size, total)
    store(work.totals, 0, log_scale)
    store(work.totals, 1, total)


@helper
def read(
    blocks: Blocks,
    block: int,
    work: BlockPosterior,
    size: int,
    count: int,
    points: Floats,
    cdf: Floats,
    density: Floats,
) -> None:
    """Evaluate the distribution function and the density at the first ``count`` points."""
    constants, knots, base, slope = work.constants, work.knots, work.base, work.slope
    log_scale, scale = load(work.totals, 0), 1.0 / load(work.totals, 1)
    offset = load(blocks.offsets, block)
    integrate(constants, blocks.splines, count, points, offset, log_scale, cdf, cdf, density)

    # Points mostly rise, so each search starts in the cell where the last one ended.
    cell = 0
    for k in range(count):
        point = load(points, k)
        while cell > 0 and any_less(point, load(knots, cell - 1)):
            cell -= 1
        intercept, height = load(base, cell), load(slope, cell)
        while cell < size and any_less(load(knots, cell), point):
            knot = load(knots, cell)
            cell += 1
            intercept = where_less(knot, point, load(base, cell), intercept)
            height = where_less(knot, point, load(slope, cell), height)
        store(cdf, k, (intercept + height * load(cdf, k)) * scale)
        store(density, k, height * load(density, k) * scale)


@helper
def posterior_means(
    blocks: Blocks, block: int, work: BlockPosterior, cells: Cells, out: Floats
) -> None:
    """Fill ``out`` with R, A = E[c·γ^α] and V = E[(δ − c·γ^α)·log γ].

    They are a subject's expected events, its expected deaths and its score for the link. R is the
    count m, less φ times the score for log exposure, so it has the mean of m under any law. That is
    m + φ − φ·Σ hⱼ·(Lⱼ − Lⱼ₋₁) / ΣM. For Poisson counts it is the posterior mean of γ·e.
    Then come E[c·γ^α·log γ] and E[c·γ^α·log²γ], which make up the link's information.
    """
    size = len(cells.masses)
    fall = deaths = score = cross = square = last_peak = last_area = spread(0.0)
    for j in range(size):
        fall = fall + load(work.slope, j) * (load(work.peaks, j) - last_peak)
        last_peak = load(work.peaks, j)
    if len(blocks.survival):
        death, lowest = death_inputs(blocks.survival, block), lowest_risk(work.knots, cells)
        for j in range(size):
            mass = load(work.slope, j) * maximum(load(work.areas, j) - last_area, 0.0)
            last_area, expected, risk = (
                load(work.areas, j),
                load(work.deaths, j),
                middle(work.knots, j, lowest),
            )
            deaths = deaths + mass * expected
            score = score + mass * link_score(death, risk, expected)
            cross = cross + mass * expected * risk
            square = square + mass * expected * risk * risk
    constants, scale = work.constants, 1.0 / load(work.totals, 1)
    events = load(constants, SCORE_OFFSET) - load(constants, DISPERSION) * fall * scale
    # Under another law, R may well be negative.
    store(out, EVENTS, events if len(blocks.splines) else maximum(events, 0.0))
    store(out, DEATHS, deaths * scale)
    store(out, LINK_SCORE, score * scale)
    store(out, LINK_CROSS, cross * scale)
    store(out, LINK_INFORMATION, square * scale)


@helper
def fitted_values(x: Floats, block: int, coefficients: Floats, points: Floats) -> None:
    """Fill ``points`` with x'b for each row b of ``coefficients``."""
    count, p = coefficients.shape
    for k in range(count):
        point = spread(0.0)
        for j in range(p):
            point = point + load(x, block * p + j) * coefficients[k, j]
        store(points, k, point)


@kernel
def evaluate(
    blocks: Blocks, curves: Floats, cells: Cells, points: Floats, likelihood: Floats
) -> None:
    """Replace ``points`` (blocks, q, 8) by the posterior distribution function at them.

    ``likelihood`` (blocks, 8) receives the log marginal probability of each count, times the mean
    of the factor for death.
    """
    count, size = points.shape[1], len(cells.masses)
    work = view(scratch(room_for(size)), size)
    asked, cdf, density = scratch(count), scratch(count), scratch(count)
    for block in range(len(points)):
        build(blocks, block, curves, cells, work)
        for k in range(count):
            store(asked, k, load(points, block * count + k))
        read(blocks, block, work, size, count, asked, cdf, density)
        for k in range(count):
            store(points, block * count + k, minimum(maximum(load(cdf, k), 0.0), 1.0))
        for lane in range(WIDTH):
            log_scale = work.totals[lane] + work.constants[LOG_AT_CENTRE * WIDTH + lane]
            likelihood[block, lane] = log_scale + np.log(work.totals[WIDTH + lane])


@kernel
def fill_knots(x: Floats, curves: Floats, cells: Cells, knots: Floats) -> None:
    """Fill ``knots`` (blocks, knots, 8) with every subject's prior."""
    size = len(cells.masses)
    work = scratch(size)
    for block in range(len(x)):
        place_knots(x, block * curves.shape[1], curves, cells, work)
        for j in range(size):
            store(knots, block * size + j, load(work, j))
