"""Test that a model's effects are the same at every level, against a sound reference."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.levels import CENTRAL, DEFAULT_TAUS
from rqr_plugin.estimation.risk.smoothing import automatic_bandwidth
from rqr_plugin.estimation.solvers.equations import Equations
from rqr_plugin.estimation.solvers.fixed_point import MOST_UNKNOWNS
from rqr_plugin.estimation.solvers.methods import cold_start
from rqr_plugin.estimation.solvers.terms import MapFunction
from rqr_plugin.inference.bootstrap import Resampler, Signs
from rqr_plugin.inference.constancy import Constancy, supremum
from rqr_plugin.inference.null_fit import first_step_from_flat
from rqr_plugin.inference.workers import local_threads, progress_bar
from rqr_plugin.model.assembly import build_estimator
from rqr_plugin.model.fitted import Model
from rqr_plugin.plugins.registry import NEWTON

REFERENCES = ("auto", "null", "bootstrap")
NULL_DRAWS = 999

# With up to this many slopes, each is tested with all the others free to vary.
_FEW_SLOPES = 4

# From a grid, curves in columns and their draws, to the tests.
Statistic = Callable[[Floats, Floats, Floats], Constancy]


def bootstrap_is_sound(model: Model) -> bool:
    """Whether the fit is like those on which simulation shows the bootstrap to hold its level."""
    subjects, settings = model.subjects, model.settings
    weights, n = subjects.weights, subjects.weights.sum()
    # A rare category or a long tail leaves few subjects to carry a slope: n over its kurtosis.
    carriers = n * n / (weights @ model.scaling.standardise(subjects.design.X) ** 4).max()
    return bool(
        settings.method == "smoothed"
        and settings.bandwidth == automatic_bandwidth(n)
        and settings.baseline == "nelson-aalen"
        and not model.study.departures
        and subjects.clusters is None
        and model.frailty[1] < 0.001
        and len(model.draws) >= 200
        and not model.draws.failures
        and n >= max(400, 100 * len(model.names))
        and carriers >= 100
        and weights @ (subjects.follow_up.counts >= 10) >= 0.7 * n
    )


def by_bootstrap(model: Model, statistic: Statistic, contrasts: Floats) -> Constancy:
    """Test each row of ``contrasts`` and then all together, on the fitted curves."""
    curves, draws = model.reported_curves @ contrasts.T, model.reported_draws @ contrasts.T
    return statistic(model.taus, curves, draws)


def by_null(model: Model, statistic: Statistic, contrasts: Floats, n_jobs: int | None) -> Constancy:
    """The same tests, each on the pull from a fit in which its contrast is flat."""
    slopes = np.eye(len(model.names))[1:]
    with local_threads(n_jobs) as parallel_map, progress_bar("Null fits", None, None) as bar:
        fits, steady = _NullFits(model, parallel_map, bar.update), slopes[:0]
        if len(slopes) > _FEW_SLOPES:
            # One fit then serves all the slopes that show no sign of varying.
            screen = partial(supremum, lower=CENTRAL[0], upper=CENTRAL[1], alpha=0.05)
            steady = slopes[fits.test(screen, slopes, steady).p[:-1] > 0.5 / len(slopes)]
        each = [np.array(fits.test(statistic, row[None], steady))[:, 0] for row in contrasts]
        joint = np.array(fits.test(statistic, contrasts, steady))[:, -1]
    return Constancy(*np.column_stack([*each, joint]))


@dataclass(frozen=True)
class _NullFits:
    """Fits with some contrasts held flat, which the model keeps once they are made.

    They use the smoothed method's defaults, however the model's own curves were fitted.
    """

    model: Model
    parallel_map: MapFunction
    tick: Callable[[], object]

    def test(self, statistic: Statistic, contrasts: Floats, also_flat: Floats) -> Constancy:
        scale, made = self.model.scaling.scale, self.model.null_fits
        flat = np.unique(np.vstack([contrasts, also_flat]), axis=0)
        if (key := flat.tobytes()) not in made:
            equations, start, signs = self._system
            made[key] = first_step_from_flat(
                equations, start, flat / scale, signs, self.parallel_map
            )
            self.tick()
        pull, columns = made[key], (contrasts / scale).T
        observed = pull.observed @ columns
        return statistic(self._grid, observed, observed + pull.draws @ columns)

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
        )
        estimator = build_estimator(subjects, settings, self.model.scaling)
        equations = estimator.equations(weights, estimator.exposures.start(weights))
        resample = Resampler(subjects, estimator.X)
        signs = resample.signs(np.random.default_rng(settings.seed), NULL_DRAWS)
        return equations, cold_start(equations), signs
