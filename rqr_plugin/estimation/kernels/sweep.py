"""Each subject's terms in the estimating equations, and their derivatives in its prior.

The terms are Fₖ, its distribution function at x'bₖ, and the means R, A and V. The symbols are
those of ``posterior.py``.
"""

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.kernels.compiled import helper, kernel
from rqr_plugin.estimation.kernels.count_likelihood import DISPERSION, SCORE_OFFSET, log_slope
from rqr_plugin.estimation.kernels.death_factor import death_inputs, link_score, slopes_in_log_risk
from rqr_plugin.estimation.kernels.knots import MAX_UPPER_SCALE, Cells
from rqr_plugin.estimation.kernels.lanes import (
    WIDTH,
    load,
    maximum,
    scratch,
    spread,
    store,
    where_less,
)
from rqr_plugin.estimation.kernels.posterior import (
    ALL_MEANS,
    DEATHS,
    EVENTS,
    LINK_SCORE,
    MEANS,
    BlockPosterior,
    Blocks,
    build,
    fitted_values,
    lowest_risk,
    middle,
    posterior_means,
    read,
    room_for,
    view,
)

# What `_cell_terms` keeps for each cell: the mass below it, the derivatives of log h in its two
# knots, the derivative of its mass in its top knot, and for that knot those of ΣM, R, A and V.
_BELOW, _LOW, _HIGH, _TOP, _TOTAL, _FIRST_MEAN = range(6)
_TERMS = _FIRST_MEAN + MEANS


@helper
def _cell_terms(
    blocks: Blocks, block: int, work: BlockPosterior, cells: Cells, means: Floats, terms: Floats
) -> None:
    """Differentiate each cell's share of the mass, and of R, A and V, in its two knots."""
    death, constants = death_inputs(blocks.survival, block), work.constants
    offset, scale = load(blocks.offsets, block), 1.0 / load(work.totals, 1)
    size, lowest = len(cells.masses), lowest_risk(work.knots, cells)
    below = last_edge = last_area = last_peak = last_lean = spread(0.0)
    for j in range(size):
        edge, area, peak = load(work.edges, j), load(work.areas, j), load(work.peaks, j)
        height, risk = load(work.slope, j) * scale, middle(work.knots, j, lowest)
        mass, rise = height * maximum(area - last_area, 0.0), height * (peak - last_peak)
        expected = load(work.deaths, j)
        factor_slope, deaths_slope, score_slope = slopes_in_log_risk(death, risk, expected)
        lean = log_slope(constants, blocks.splines, load(work.knots, j) + offset, edge)
        # Either knot moves the middle half as far, but the first cell has only one knot.
        half = where_less(lowest, risk, 0.5 if j else 1.0, 0.0)
        width = maximum(edge - last_edge, 1e-150)
        tilt = half * factor_slope
        at = j * _TERMS
        store(terms, at + _BELOW, below)
        store(terms, at + _LOW, tilt + last_edge / width)
        store(terms, at + _HIGH, tilt - edge / width)
        for term in range(_TOTAL, _TERMS):
            store(terms, at + term, spread(0.0))
        for side in range(2 if j else 1):
            log_height = load(terms, at + _HIGH - side)
            gained = 0.0 - height * last_peak if side else height * peak
            moved = gained + mass * log_height
            bend = gained * (last_lean if side else lean) + rise * log_height
            if side == 0:
                store(terms, at + _TOP, moved)
            changes = (
                moved,
                moved * (load(constants, SCORE_OFFSET) - load(means, EVENTS))
                - load(constants, DISPERSION) * bend,
                moved * (expected - load(means, DEATHS)) + half * mass * deaths_slope,
                moved * (link_score(death, risk, expected) - load(means, LINK_SCORE))
                + half * mass * score_slope,
            )
            for term in range(1 + MEANS):
                place = at - side * _TERMS + _TOTAL + term
                store(terms, place, load(terms, place) + changes[term])
        below, last_edge, last_area, last_peak = below + mass, edge, area, peak
        last_lean = lean


@helper
def _in_knots(
    work: BlockPosterior,
    terms: Floats,
    lane: int,
    points: Floats,
    cdf: Floats,
    reach: Floats,
    out: Floats,
) -> None:
    """Fill ``out`` (knots, quantiles + 3) with one subject's derivatives of Fₖ, R, A and V.

    For a knot j clear of the cell that holds the point, ∂Fₖ = (1[j is below] − Fₖ)·∂ΣM / ΣM.
    """
    size, n_taus = out.shape[0], out.shape[1] - MEANS
    cell = 0
    for k in range(n_taus):
        point = points[k * WIDTH + lane]
        while cell > 0 and point <= work.knots[(cell - 1) * WIDTH + lane]:
            cell -= 1
        while cell < size and work.knots[cell * WIDTH + lane] < point:
            cell += 1
        reach[0, k], reach[1, k] = cell - 1, cdf[k * WIDTH + lane]
    for j in range(size):
        total = terms[(j * _TERMS + _TOTAL) * WIDTH + lane]
        for k in range(n_taus):
            out[j, k] = total * ((1.0 if j < reach[0, k] else 0.0) - reach[1, k])
        for mean in range(MEANS):
            out[j, n_taus + mean] = terms[(j * _TERMS + _FIRST_MEAN + mean) * WIDTH + lane]
    for k in range(n_taus):
        cell = int(reach[0, k]) + 1
        at, under = cell * _TERMS * WIDTH + lane, (cell - 1) * WIDTH + lane
        if cell > 0:
            out[cell - 1, k] += terms[at + (_TOP - _TERMS) * WIDTH]
        if cell < size:
            part = reach[1, k] - terms[at + _BELOW * WIDTH]
            out[cell, k] += part * terms[at + _HIGH * WIDTH]
            if cell > 0:
                lost = work.slope[under + WIDTH] * work.peaks[under] / work.totals[WIDTH + lane]
                out[cell - 1, k] += part * terms[at + _LOW * WIDTH] - lost


@helper
def _add_row(rows: Floats, to: int, source: int, factor: float) -> None:
    target, added = rows[to], rows[source]
    for k in range(len(target)):
        target[k] += factor * added[k]


@helper
def _in_quantiles(
    rows: Floats, cells: Cells, capped: bool, quantiles: Floats, order: Ints, out: Floats
) -> None:
    """Carry derivatives in the knots back through ``place_knots`` to the fitted ``quantiles``."""
    n_taus, low = len(quantiles), len(cells.falls)
    high = low + n_taus - 1
    for j in range(low):
        down = cells.falls[j] / cells.lower_divisor
        up = 0.0 if capped else cells.falls[j] / cells.upper_divisor
        _add_row(rows, low, low - 1 - j, 1 + down)
        _add_row(rows, low + cells.lower_reach, low - 1 - j, -down)
        _add_row(rows, high, high + 1 + j, 1 + up)
        _add_row(rows, high - cells.upper_reach, high + 1 + j, -up)

    for k in range(n_taus):
        at = k
        while at > 0 and quantiles[k] < quantiles[order[at - 1]]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = k
    widened = False
    for k in range(n_taus):
        target, source = out[order[k]], rows[low + k]
        for term in range(len(target)):
            target[term] = source[term]
        if k and quantiles[order[k]] - quantiles[order[k - 1]] < cells.least_gaps[k]:
            widened = True
    if not widened:
        return
    # Widening gap k lifts every knot from k on, and then lowers all to keep their mean.
    for k in range(high - 1, low - 1, -1):
        _add_row(rows, k, k + 1, 1.0)
    for k in range(1, n_taus):
        if quantiles[order[k]] - quantiles[order[k - 1]] < cells.least_gaps[k]:
            _add_row(rows, low + k, low, (k - n_taus) / n_taus)
            lower, upper, source = out[order[k - 1]], out[order[k]], rows[low + k]
            for term in range(len(source)):
                lower[term] += source[term]
                upper[term] -= source[term]


@kernel
def sweep(
    blocks: Blocks,
    curves: Floats,
    cells: Cells,
    trials: Floats,
    values: Floats,
    slopes: Floats,
) -> None:
    """Fill ``values`` (blocks, rows, 8) with Fₖ, the `posterior_means` and the densities at x'bₖ.

    Unless it is empty, fill ``slopes`` (subjects, quantiles, quantiles + 3) with the derivatives of
    those terms in each of the prior's fitted quantiles. Row k of ``trials`` is bₖ.
    """
    n_taus = len(trials)
    x, size, top = blocks.x, len(cells.masses), len(cells.falls) + n_taus - 1
    points, cdf, density, fitted = (
        scratch(n_taus),
        scratch(n_taus),
        scratch(n_taus),
        scratch(n_taus),
    )
    work, own = view(scratch(room_for(size)), size), scratch(ALL_MEANS)
    terms, rows = scratch(size * _TERMS), np.zeros((size, n_taus + MEANS))
    reach, order = np.zeros((3, n_taus)), np.zeros(n_taus, np.int64)
    for block in range(len(x)):
        build(blocks, block, curves, cells, work)
        fitted_values(x, block, trials, points)
        read(blocks, block, work, size, n_taus, points, cdf, density)
        posterior_means(blocks, block, work, cells, own)
        at = (2 * n_taus + ALL_MEANS) * block
        for k in range(n_taus):
            store(values, at + k, load(cdf, k))
            store(values, at + n_taus + ALL_MEANS + k, load(density, k))
        for mean in range(ALL_MEANS):
            store(values, at + n_taus + mean, load(own, mean))
        if len(slopes):
            _cell_terms(blocks, block, work, cells, own, terms)
            fitted_values(x, block, curves, fitted)
            for lane in range(WIDTH):
                _in_knots(work, terms, lane, points, cdf, reach, rows)
                for k in range(n_taus):
                    reach[2, k] = fitted[k * WIDTH + lane]
                rise = work.knots[top * WIDTH + lane]
                rise -= work.knots[(top - cells.upper_reach) * WIDTH + lane]
                capped = rise > MAX_UPPER_SCALE * cells.upper_divisor
                _in_quantiles(rows, cells, capped, reach[2], order, slopes[block * WIDTH + lane])
