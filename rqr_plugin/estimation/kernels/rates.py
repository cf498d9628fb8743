"""The rates that are fitted with the curves: what they give each posterior, and their own step.

``solvers/equations.py`` has the equations. Each rate takes one Newton step in which the posteriors
are held as they are, which is a Cox step. The link α is one more covariate of death: log risk.
"""

from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.estimation.kernels.cholesky import solve_in_place
from rqr_plugin.estimation.kernels.compiled import helper, kernel
from rqr_plugin.estimation.kernels.count_likelihood import CENTRE
from rqr_plugin.estimation.kernels.death_factor import LINK, LOG_HAZARD
from rqr_plugin.estimation.kernels.lanes import WIDTH
from rqr_plugin.estimation.kernels.posterior import (
    DEATHS,
    EVENTS,
    LINK_CROSS,
    LINK_INFORMATION,
    LINK_SCORE,
    Blocks,
)
from rqr_plugin.estimation.kernels.stretches import Stretches, add_by_piece, integrate_rate

# Each piece has this much of an imaginary event at its crude rate, which keeps φ finite when a
# replicate leaves the piece empty.
PRIOR_EVENTS = 0.05
# Likewise each standardised effect, and the link of death to risk, has a normal prior about 0
# with this spread. That is the information in a twenty-fifth of an event.
PRIOR_SPREAD = 5.0


class Rate(NamedTuple):
    """One rate, over the subjects of a `Blocks`. One that is not fitted has no parameters."""

    crude: Floats  # its parameters with no frailty and no effects
    windows: Stretches
    observed: Floats  # the weighted events by piece, but for `vague` ones; then their sums of z
    vague: Stretches  # the events that could lie in more than one piece, with no covariates
    vague_counts: Floats
    factors: Floats  # each window's exp(z'θ), as `set_exposures` left it,
    parts: Floats  # and its exposure,
    totals: Floats  # and each subject's


class Rates(NamedTuple):
    """The events' baseline and the hazard of death. Weights sum to 1, so a prior has ``1 / n``."""

    events: Rate
    deaths: Rate
    linked: bool
    absorbed: Floats  # (strata, pieces): log κ is this times φ less its crude value
    strata: Ints
    drift: Floats  # each stratum's κ, as `set_inputs` left it
    n: float


@kernel
def set_exposures(rate: Rate, parameters: Floats) -> None:
    """Work out the rate's ``factors``, ``parts`` and ``totals`` under these parameters."""
    integrate_rate(rate.windows, parameters, rate.factors, rate.parts)
    for i in range(len(rate.totals)):
        rate.totals[i] = 1e-100
    for w in range(len(rate.parts)):
        rate.totals[rate.windows.subject[w]] += rate.parts[w]


@kernel
def set_inputs(rates: Rates, parameters: Floats, blocks: Blocks) -> None:
    """Write into ``blocks`` the exposures, hazards and link that these parameters give."""
    events, deaths, n = rates.events, rates.deaths, len(rates.strata)
    split = len(events.crude)
    set_exposures(events, parameters[:split])
    set_exposures(deaths, parameters[split : split + len(deaths.crude)])
    for stratum in range(len(rates.absorbed)):
        moved = 0.0
        for j in range(rates.absorbed.shape[1]):
            moved += rates.absorbed[stratum, j] * (parameters[j] - events.crude[j])
        rates.drift[stratum] = np.exp(moved)
    for place in range(blocks.offsets.size):
        block, lane, i = place // WIDTH, place % WIDTH, place if place < n else n - 1
        if split:
            scale = rates.drift[rates.strata[i]] * blocks.table[blocks.rows[block, lane], CENTRE]
            blocks.offsets[block, lane] = np.log(events.totals[i] / scale)
        if len(deaths.crude):
            blocks.survival[block, LOG_HAZARD, lane] = np.log(deaths.totals[i])
            blocks.survival[block, LINK, lane] = parameters[-1] if rates.linked else 0.0


class Equation(NamedTuple):
    """One rate's left sides, and their information. The pieces' own part of that is diagonal."""

    excess: Floats  # expected less observed, for the pieces and then the effects
    diagonal: Floats
    border: Floats  # (effects, pieces)
    corner: Floats  # (effects, effects), in its lower triangle

    def information(self) -> Floats:
        """The information as one matrix."""
        corner = self.corner + np.tril(self.corner, -1).T
        return np.block([[np.diag(self.diagonal), self.border.T], [self.border, corner]])


@kernel
def rate_equation(
    rate: Rate, parameters: Floats, expected: Floats, link: Floats, n: float
) -> Equation:
    """Given each subject's weighted ``expected`` events, and the exposures last set.

    ``link`` is empty, or has a row for each of the link's three `posterior_means`, weighted.
    """
    windows, count = rate.windows, len(rate.parts)
    q, size = windows.z.shape[1], len(rate.crude) - windows.z.shape[1]
    effects = q + (len(link) > 0)
    excess, diagonal = np.zeros(size + effects), np.zeros(size)
    border, corner = np.zeros((effects, size)), np.zeros((effects, effects))
    signed, risks, values = np.zeros(count), np.zeros(count), np.zeros(count)
    for w in range(count):
        i = windows.subject[w]
        signed[w] = expected[i] / rate.totals[i]
        # With a dispersion R can be negative, and the information must not be.
        risks[w] = signed[w] if signed[w] > 0 else 0.0
        for a in range(q):
            excess[size + a] += signed[w] * rate.parts[w] * windows.z[w, a]
            for b in range(a + 1):
                corner[a, b] += risks[w] * rate.parts[w] * windows.z[w, a] * windows.z[w, b]
            if len(link):
                corner[q, a] += link[1, i] * windows.z[w, a]
    for row in range(-2, effects):
        for w in range(count):
            i = windows.subject[w]
            risk = signed[w] if row == -2 else link[1, i] / rate.totals[i] if row == q else risks[w]
            values[w] = risk * rate.factors[w] * (windows.z[w, row] if 0 <= row < q else 1.0)
        add_by_piece(
            windows,
            parameters,
            values,
            excess[:size] if row == -2 else diagonal if row < 0 else border[row],
        )
    if len(link):
        for i in range(len(expected)):
            excess[size + q] -= link[0, i]
            corner[q, q] += link[2, i]

    # A count at a visit is spread over its span in proportion to the rate.
    shares = np.zeros(len(rate.vague_counts))
    integrate_rate(rate.vague, parameters[:size], np.zeros(len(shares)), shares)
    for e in range(len(shares)):
        shares[e] = -rate.vague_counts[e] / shares[e]
    add_by_piece(rate.vague, parameters, shares, excess[:size])
    for j in range(size + q):
        excess[j] -= rate.observed[j]
    for j in range(size):
        imagined = PRIOR_EVENTS / n * np.exp(parameters[j] - rate.crude[j])
        excess[j] += imagined - PRIOR_EVENTS / n
        diagonal[j] += imagined
    for a in range(effects):
        excess[size + a] += parameters[size + a] / PRIOR_SPREAD**2 / n
        corner[a, a] += 1 / PRIOR_SPREAD**2 / n
    return Equation(excess, diagonal, border, corner)


@kernel
def rate_equations(
    rates: Rates, parameters: Floats, blocks: Blocks, means: Floats
) -> tuple[Equation, Equation]:
    """The equations of the events' rate and of death's, given each subject's `posterior_means`."""
    n, split = len(rates.strata), len(rates.events.crude)
    events, deaths, link = np.zeros(n), np.zeros(n), np.zeros((3 if rates.linked else 0, n))
    for i in range(n):
        block, lane = i // WIDTH, i % WIDTH
        weight = blocks.weights[block, lane]
        events[i] = weight * means[block, EVENTS * WIDTH + lane] * rates.drift[rates.strata[i]]
        deaths[i] = weight * means[block, DEATHS * WIDTH + lane]
        if rates.linked:
            link[0, i] = weight * means[block, LINK_SCORE * WIDTH + lane]
            link[1, i] = weight * means[block, LINK_CROSS * WIDTH + lane]
            link[2, i] = weight * means[block, LINK_INFORMATION * WIDTH + lane]
    return (
        rate_equation(rates.events, parameters[:split], events, np.zeros((0, n)), rates.n),
        rate_equation(rates.deaths, parameters[split:], deaths, link, rates.n),
    )


@helper
def _solve(equation: Equation, moves: Floats) -> None:
    """Divide the left sides by the information, eliminating the pieces first."""
    excess, diagonal, border, corner = equation
    effects, size = border.shape
    for a in range(effects):
        moves[size + a] = excess[size + a]
        for j in range(size):
            share = border[a, j] / diagonal[j]
            moves[size + a] -= share * excess[j]
            for b in range(a + 1):
                corner[a, b] -= share * border[b, j]
    solve_in_place(corner, moves[size:], effects)
    for j in range(size):
        moves[j] = excess[j]
        for a in range(effects):
            moves[j] -= border[a, j] * moves[size + a]
        moves[j] /= diagonal[j]


@helper
def step_rates(equations: tuple[Equation, Equation], parameters: Floats, out: Floats) -> None:
    """Fill ``out`` with the parameters after one step, in which none moves by more than 1."""
    events, deaths = equations
    _solve(events, out)
    _solve(deaths, out[len(events.excess) :])
    longest = 1.0
    for j in range(len(out)):
        if abs(out[j]) > longest:
            longest = abs(out[j])
    for j in range(len(out)):
        out[j] = parameters[j] - out[j] / longest
