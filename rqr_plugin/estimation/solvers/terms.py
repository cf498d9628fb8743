"""Each subject's terms in the `Equations`, and their derivatives in its prior and its inputs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from rqr_plugin.arrays import Floats, chunks
from rqr_plugin.estimation.kernels import death_factor
from rqr_plugin.estimation.kernels.lanes import WIDTH, from_lanes
from rqr_plugin.estimation.kernels.posterior import ALL_MEANS, MEANS, Blocks
from rqr_plugin.estimation.kernels.sweep import sweep
from rqr_plugin.estimation.solvers.equations import Equations, State

MapFunction = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# A subject's log e, log c and α: the inputs that are differentiated by a difference.
EXPOSURE, HAZARD, LINK = range(3)
_NUDGE = 1e-5

_NO_SLOPES = np.empty((0, 0, 0))


@dataclass(frozen=True)
class Terms:
    """The distinct subjects' Fₖ and `posterior_means` at ``u``, where the raw curves are ``raw``.

    ``parallel_map`` maps a function over parts of the subjects, perhaps on several threads.
    """

    equations: Equations
    u: Floats
    raw: Floats
    state: State
    parallel_map: MapFunction = map

    def _sweep(self, blocks: Blocks, slopes: Floats = _NO_SLOPES) -> tuple[Floats, Floats]:
        n_taus = len(self.raw)
        values = np.empty((len(blocks.x), 2 * n_taus + ALL_MEANS, WIDTH))
        sweep(blocks, self.state.curves, self.equations.cells, self.raw, values, slopes)
        rows = from_lanes(values, len(blocks.x) * WIDTH)
        return rows[:, : n_taus + ALL_MEANS], rows[:, n_taus + ALL_MEANS :]

    def slopes_in(self, nudged: int, values: Floats) -> Floats:
        """The derivatives of the terms, whose ``values`` are known, in one input."""
        blocks = self.state.blocks
        if nudged == EXPOSURE:
            blocks = blocks._replace(offsets=blocks.offsets + _NUDGE)
        else:
            nudge = np.zeros(death_factor.DEATH_INPUTS)
            nudge[death_factor.LOG_HAZARD if nudged == HAZARD else death_factor.LINK] = _NUDGE
            blocks = blocks._replace(survival=blocks.survival + nudge[:, None])
        # A difference has fewer digits than even these, which take half the memory.
        slopes = np.empty(values.shape, dtype=np.float32)

        def fill(part: slice) -> None:
            rows = slice(part.start * WIDTH, part.stop * WIDTH)
            moved = self._sweep(blocks.part(part))[0][: len(values[rows])]
            slopes[rows] = (moved - values[rows]) / _NUDGE

        list(self.parallel_map(fill, chunks(len(blocks.x), 128)))
        return slopes

    def through_prior(self) -> tuple[Floats, Floats, Floats, Floats]:
        """H at each τ; J; the terms; and, if rates are fitted, R, A and V's slopes at each τ."""
        (n_taus, p), everyone = self.raw.shape, self.state.blocks
        first, second = np.tril_indices(p)
        count, width = len(everyone.x), n_taus + MEANS
        values = np.empty((count * WIDTH, n_taus + ALL_MEANS))
        mean_slopes = np.empty((count * WIDTH * self.equations.has_rates, n_taus, MEANS))
        # A part's derivatives should stay in the cache, unless the product with them is the work.
        size = 8 if p < 10 else 64

        def add_up(run: slice) -> tuple[Floats, Floats]:
            hessians, through = (
                np.zeros((len(first), n_taus)),
                np.zeros((len(first), n_taus * width)),
            )
            room = np.empty((size * WIDTH, n_taus, width))
            for start in range(run.start, min(run.stop, count), size):
                blocks = everyone.part(slice(start, start + size))
                n = len(blocks.x) * WIDTH
                rows, x = slice(start * WIDTH, start * WIDTH + n), blocks.x.transpose(1, 0, 2)
                values[rows], density = self._sweep(blocks, room[:n])
                pairs = (x[first] * x[second] * blocks.weights).reshape(-1, n)
                hessians += pairs @ density
                through += pairs @ room[:n].reshape(n, -1)
                if len(mean_slopes):
                    mean_slopes[rows] = room[:n, :, n_taus:]
            return hessians, through

        # The parts are the same for any number of threads, and so is their sum.
        runs = chunks(count, size * max(-(-count // (size * 4)), 256 // size))
        parts = list(self.parallel_map(add_up, runs))
        hessians, through = (reduce(np.add, each) for each in zip(*parts, strict=True))
        pair = np.zeros((p, p), dtype=np.int64)
        pair[first, second] = pair[second, first] = np.arange(len(first))
        through = through.reshape(-1, n_taus, width)[pair, :, :n_taus].transpose(3, 0, 2, 1)
        n = len(self.equations.merged[0])
        return (
            hessians[pair].transpose(2, 0, 1),
            through.reshape(n_taus * p, n_taus * p),
            values[:n],
            mean_slopes[:n],
        )
