"""Test that a model's effects are the same at every quantile, at one dispersion or across several.

Across several, a test rejects only if it would at each of them and everywhere between them. So it
holds its size if the true dispersion is anywhere in their range.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.quantiles import CENTRAL, DEFAULT_TAUS
from rqr_plugin.estimation.risk.smoothing import automatic_bandwidth
from rqr_plugin.estimation.solvers.equations import Equations
from rqr_plugin.estimation.solvers.fixed_point import MOST_UNKNOWNS
from rqr_plugin.estimation.solvers.methods import cold_start
from rqr_plugin.estimation.solvers.terms import MapFunction
from rqr_plugin.inference.bootstrap import Resampler, Signs
from rqr_plugin.inference.constancy import (
    NOTHING_TO_TEST,
    Constancy,
    Statistic,
    TestedCurves,
    supremum,
    weakest_between,
)
from rqr_plugin.inference.null_fit import first_step_from_flat
from rqr_plugin.inference.workers import local_threads, progress_bar
from rqr_plugin.model.assembly import build_estimator
from rqr_plugin.model.fitted import Model
from rqr_plugin.model.other_dispersions import replicated_at, shows_frailty_at
from rqr_plugin.plugins.registry import NEWTON

AUTO, NULL, BOOTSTRAP = REFERENCES = ("auto", "null", "bootstrap")
NULL_DRAWS = 999

# With up to this many slopes, each is tested with all the others free to vary.
_FEW_SLOPES = 4


class ConstancyTests(NamedTuple):
    """The tests of some contrasts, and then of all together."""

    overall: Constancy  # at the dispersion where each test has its largest p-value
    p_at: dict[float, Floats]  # the p-values at each dispersion that was fitted
    reference: str
    replicates: int
    converged: bool


def bootstrap_is_sound(model: Model) -> bool:
    """Whether the fit is like those on which simulation shows the bootstrap to hold its size."""
    subjects, settings = model.subjects, model.settings
    weights, n = subjects.weights, subjects.weights.sum()
    # A rare category or a long tail leaves few subjects to inform a slope: n over its kurtosis.
    informing = n * n / (weights @ model.scaling.standardise(subjects.design.X) ** 4).max()
    return bool(
        settings.method == "smoothed"
        and settings.bandwidth == automatic_bandwidth(n)
        and settings.baseline == "nelson-aalen"
        and settings.dispersion == 1
        and np.allclose(weights, subjects.copies)
        and not model.study.departures
        and subjects.clusters is None
        and model.frailty[1] < 0.001
        and len(model.draws) >= 200
        and not model.draws.failures
        and n >= max(400, 100 * len(model.names))
        and informing >= 100
        and weights @ (subjects.follow_up.counts >= 10) >= 0.7 * n
    )


def constancy_tests(
    model: Model,
    statistic: Statistic,
    contrasts: Floats,
    dispersions: Sequence[float],
    reference: str,
    n_jobs: int | None,
) -> ConstancyTests:
    """Test each row of ``contrasts`` and then all together, across these rising dispersions.

    A contrast that no events bound gets NaN, and is left out of the joint test.
    """
    if reference == AUTO:
        own = list(dispersions) == [model.settings.dispersion]
        reference = BOOTSTRAP if own and bootstrap_is_sound(model) else NULL
    with local_threads(n_jobs) as parallel_map, progress_bar("Null fits", None, None) as bar:
        # Where a dispersion leaves no frailty there are no quantiles to compare, and p is 1.
        sources = {
            dispersion: _Bootstrap(replicated_at(model, dispersion, len(model.draws), n_jobs))
            if reference == BOOTSTRAP
            else _NullFits(model, dispersion, parallel_map, bar.update)
            for dispersion in dispersions
            if reference == BOOTSTRAP or shows_frailty_at(model, dispersion)
        }
        overall, p_values = [], []
        bounded = ~model.unbounded(contrasts)
        alone = [(contrasts[[j]][bounded[[j]]], 0) for j in range(len(contrasts))]
        for rows, entry in [*alone, (contrasts[bounded], -1)]:
            if not len(rows):
                overall.append(Constancy(*np.full(4, np.nan)))
                p_values.append([np.nan] * len(dispersions))
                continue
            tested = {dispersion: source.curves(rows) for dispersion, source in sources.items()}
            found = [
                statistic(*tested[each]).entry(entry) if each in tested else NOTHING_TO_TEST
                for each in dispersions
            ]
            p_values.append([each.p for each in found])
            if len(tested) == len(dispersions):
                found += weakest_between(statistic, list(tested.values()), entry)
            overall.append(max(found, key=lambda each: each.p))
    return ConstancyTests(
        Constancy(*np.transpose(overall)),
        dict(zip(dispersions, np.transpose(p_values), strict=True)),
        reference,
        min((source.replicates for source in sources.values()), default=0),
        all(source.converged for source in sources.values()),
    )


@dataclass(frozen=True)
class _Bootstrap:
    """The fitted curves, to be read against their replicates."""

    model: Model

    @property
    def replicates(self) -> int:
        return len(self.model.draws)

    @property
    def converged(self) -> bool:
        return self.model.converged

    def curves(self, contrasts: Floats) -> TestedCurves:
        model = self.model
        curves, draws = model.curves @ contrasts.T, model.draws.curves @ contrasts.T
        return TestedCurves(model.settings.grid, curves, draws)


@dataclass
class _NullFits:
    """Fits at one dispersion with some contrasts held flat, which the model keeps once made.

    They use the smoothed method's defaults, however the model's own curves were fitted.
    """

    model: Model
    dispersion: float
    parallel_map: MapFunction
    tick: Callable[[], object]
    converged: bool = field(default=True, init=False)  # all the fits that were used
    replicates = NULL_DRAWS

    def curves(self, contrasts: Floats) -> TestedCurves:
        """The first step away from a fit in which these contrasts are flat."""
        return self._first_step(np.vstack([contrasts, self._seemingly_flat]), contrasts)

    @cached_property
    def _seemingly_flat(self) -> Floats:
        """Of many slopes, those that show no sign of varying. One fit then serves them all."""
        slopes = np.eye(len(self.model.names))[1:]
        if len(slopes) <= _FEW_SLOPES:
            return slopes[:0]
        screen = partial(supremum, lower=CENTRAL[0], upper=CENTRAL[1], alpha=0.05)
        return slopes[screen(*self._first_step(slopes, slopes)).p[:-1] > 0.5 / len(slopes)]

    def _first_step(self, flat: Floats, contrasts: Floats) -> TestedCurves:
        scale, made = self.model.scaling.scale, self.model.null_fits
        flat = np.unique(flat, axis=0)
        if (key := np.append(flat, self.dispersion).tobytes()) not in made:
            equations, start, signs = self._system
            made[key] = first_step_from_flat(
                equations, start, flat / scale, signs, self.parallel_map
            )
            self.tick()
        step, columns = made[key], (contrasts / scale).T
        self.converged &= step.converged
        observed = step.observed @ columns
        return TestedCurves(self._grid, observed, observed + step.draws @ columns)

    @cached_property
    def _grid(self) -> Floats:
        count = min(len(DEFAULT_TAUS), MOST_UNKNOWNS // 2 // len(self.model.names))
        grid = np.linspace(DEFAULT_TAUS[0], DEFAULT_TAUS[-1], count).round(12)
        ends = self.model.taus[[0, -1]]
        return np.union1d(grid, ends[(ends < grid[0]) | (ends > grid[-1])])

    @cached_property
    def _system(self) -> tuple[Equations, Floats, Signs]:
        subjects, weights = self.model.subjects, self.model.subjects.weights
        settings = replace(
            self.model.settings,
            grid=self._grid,
            method="smoothed",
            solver=NEWTON,
            bandwidth=automatic_bandwidth(weights.sum()),
            dispersion=self.dispersion,
        )
        estimator = build_estimator(subjects, settings, self.model.scaling)
        equations = estimator.equations(weights, estimator.exposures.start(weights))
        resample = Resampler(subjects, estimator.X)
        signs = resample.signs(np.random.default_rng(settings.seed), NULL_DRAWS)
        return equations, cold_start(equations), signs
