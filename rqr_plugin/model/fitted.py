"""A fitted model as plain arrays, and the facts that follow from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints, weighted_mean
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.estimator import Estimate, Estimator
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.estimation.exposure.terminal import Terminal
from rqr_plugin.estimation.likelihood.counts import CountLaw
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.risk.prior import Cells, tailed_cells
from rqr_plugin.estimation.risk.smoothing import automatic_bandwidth
from rqr_plugin.estimation.scaling import Scaling
from rqr_plugin.estimation.solvers.methods import least_spread
from rqr_plugin.estimation.solvers.problem import Problem, Solution
from rqr_plugin.inference.bootstrap import Parameters, Refit, Resampler
from rqr_plugin.inference.null_fit import FirstStep
from rqr_plugin.inference.replicates import stream
from rqr_plugin.inference.workers import one_blas_thread
from rqr_plugin.model.assembly import build_estimator, prepare_refit
from rqr_plugin.model.draws import Draws
from rqr_plugin.model.estimability import Separation, without_deaths, without_events
from rqr_plugin.model.frailty import DETECTABLE, frailty_score
from rqr_plugin.model.settings import Settings
from rqr_plugin.model.study_design import StudyDesign

# A quantile is called informed if the typical subject at it expects this many events,
INFORMATIVE_EVENTS = 0.5
# and if this many subjects, and two for each coefficient, lie beyond it.
INFORMATIVE_SUBJECTS = 10

# A round horizon just past the last observation, such as 1 for 0.998, is no extrapolation.
HORIZON_SLACK = 1.01


@dataclass(frozen=True)
class Model:
    """``curves`` are on the settings' grid, in the data's units, as are ``terminal``'s effects."""

    subjects: Subjects
    settings: Settings
    curves: Floats
    baseline: Baseline
    terminal: Terminal | None
    converged: bool
    n_iter: int
    draws: Draws

    @cached_property
    def reported(self) -> Ints:
        """Where the quantiles that the user asked for lie in the grid."""
        return self.settings.grid.searchsorted(self.settings.taus)

    @property
    def taus(self) -> Floats:
        """The quantiles that the user asked for."""
        return self.settings.taus

    @property
    def names(self) -> pd.Index:
        """The coefficients' names, ``Intercept`` first."""
        return pd.Index(self.subjects.design.names, name="covariate")

    @property
    def reported_curves(self) -> Floats:
        """The curves at ``taus``."""
        return self.curves[self.reported]

    @property
    def reported_draws(self) -> Floats:
        """The replicates' curves at ``taus``."""
        return self.draws.curves[:, self.reported]

    @cached_property
    def exposure(self) -> Floats:
        """Each fitted subject's exposure."""
        return self.baseline.exposures(self.subjects.follow_up)

    @property
    def law(self) -> CountLaw:
        """The law of a subject's count, given its risk."""
        return CountLaw(self.settings.dispersion)

    def evidence(self, X: Floats, follow_up: FollowUp) -> Evidence:
        """What the follow-up of subjects with these covariates says about their risks."""
        fitted = follow_up is self.subjects.follow_up
        return Evidence(
            follow_up.counts,
            self.exposure if fitted else self.baseline.exposures(follow_up),
            self.law,
            None if self.terminal is None else self.terminal.survival(X, follow_up),
            None if self.law.is_poisson else self.study.ends_on_event(follow_up),
        )

    @property
    def parameters(self) -> Parameters:
        """The estimate, in the form that each of ``draws`` has."""
        return Parameters(self.curves, self.baseline, self.terminal)

    @cached_property
    def scaling(self) -> Scaling:
        """The scale on which the estimator works."""
        return Scaling.of(self.subjects.design.X, self.subjects.weights)

    @cached_property
    def study(self) -> StudyDesign:
        """Facts about how the subjects were watched."""
        return StudyDesign.of(self.subjects)

    @cached_property
    def without_events(self) -> Separation:
        """Where there are no events to bound the curves, or the time-varying effects after them."""
        return without_events(self.subjects)

    @cached_property
    def without_deaths(self) -> Separation:
        """Where there are no deaths to bound the effects on their hazard."""
        return without_deaths(self.subjects)

    def unbounded(self, contrasts: Floats | None = None) -> Bools:
        """Which curves, or rows of ``contrasts`` of them, no events bound. They have no error."""
        contrasts = np.eye(len(self.names)) if contrasts is None else contrasts
        varying = len(self.baseline.effects)
        return self.without_events.affects(np.pad(contrasts, ((0, 0), (0, varying))))

    @cached_property
    def _resampler(self) -> Resampler:
        return Resampler(self.subjects, self.scaling.standardise(self.subjects.design.X))

    def replicate_weights(self, index: int) -> Floats:
        """The subjects' weights in one of ``draws``.

        Older files do not say which replicates failed. If any did, these are the data's own.
        """
        numbers = self.draws.numbers
        if numbers is None and self.draws.failures:
            return self.subjects.weights
        number = index if numbers is None else int(numbers[index])
        return self._resampler(stream(self.settings.seed, number))

    @cached_property
    def frailty(self) -> tuple[float, float]:
        """The score for frailty, and its p-value."""
        return frailty_score(self.subjects, self.settings.dispersion)

    @property
    def shows_frailty(self) -> bool:
        """Whether subjects with the same covariates evidently differ in risk."""
        return self.frailty[1] <= DETECTABLE

    @cached_property
    def null_fits(self) -> dict[bytes, FirstStep]:
        """Where constancy tests keep their fits, by the contrasts held flat."""
        return {}

    @cached_property
    def other_dispersions(self) -> dict[float, "Model"]:
        """Where `at_dispersion` keeps its fits."""
        return {}

    @cached_property
    def last_time(self) -> float:
        """The latest time that can be predicted for."""
        longest, horizon = float(self.subjects.follow_up.exits.max()), self.settings.horizon
        return max(longest, horizon) if horizon <= HORIZON_SLACK * longest else longest

    def cells(self, *, far: bool = True) -> Cells:
        """The prior that predictions use. It has tails, whichever method fitted the curves."""
        weights = self.subjects.weights
        mean_count = weighted_mean(self.subjects.follow_up.counts, weights)
        spread = least_spread(automatic_bandwidth(weights.sum()), mean_count, self.law.dispersion)
        return tailed_cells(self.settings.grid, spread, far=far)

    def some_times(self, most: int) -> Floats:
        """The origin, the end, and event times spread evenly between them."""
        follow_up = self.subjects.follow_up
        times = follow_up.times
        if len(times) > most - 2:
            times = times[times.searchsorted(np.linspace(times[0], times[-1], most - 2))]
        return np.union1d(times, [follow_up.origin, self.last_time])

    def naive_curves(self) -> Floats:
        """The naive estimate from the same exposures, in the data's units."""
        subjects, used = self.subjects, self.exposure > 0
        X = self.scaling.standardise(subjects.design.X[used])
        evidence = Evidence(subjects.follow_up.counts[used], self.exposure[used])
        problem = Problem(X, evidence, subjects.weights[used], self.settings.grid)
        return self.scaling.to_user(problem.naive())

    def estimate(self, estimator: Estimator) -> Estimate:
        """This fit as ``estimator`` gave it. The equations' root is not saved, but solved again."""
        curves, terminal, root = self.scaling.to_internal(self.curves), self.terminal, None
        if terminal is not None:
            terminal = replace(
                terminal, coefficients=self.scaling.to_internal(terminal.coefficients)
            )
        if estimator.solves_system:
            weights, start = self.subjects.weights, estimator.exposures.start(self.subjects.weights)
            options = {"initial": curves} if self.settings.method == "smoothed" else {}
            root = estimator.solve_system(weights, start, None, options).root
        solution = Solution(curves, self.converged, self.n_iter)
        return Estimate(solution, self.baseline, self.exposure, terminal, root)

    def refit(self) -> Refit:
        """The bootstrap replicate of this fit."""
        estimator = build_estimator(self.subjects, self.settings, self.scaling)
        with one_blas_thread():
            return prepare_refit(self.subjects, estimator, self.estimate(estimator))[0]

    @cached_property
    def informative_range(self) -> tuple[float, float] | None:
        """The quantiles that the counts can inform, or None if there are none."""
        grid, weights, X = self.settings.grid, self.subjects.weights, self.subjects.design.X
        # A group without events has an arbitrary risk, which would drag the typical one down.
        follow_up = self.subjects.follow_up
        bounded = np.bincount(follow_up.window_subject, ~self.without_events.rows, follow_up.n) > 0
        weights, followed = weights * bounded, self.exposure > 0
        typical = np.average(np.log(self.exposure[followed]), weights=weights[followed])
        events = np.sort(np.exp(self.curves @ np.average(X, axis=0, weights=weights) + typical))
        beyond = weights.sum() * np.minimum(grid, 1 - grid) + 1e-6
        informed = grid[
            (events >= INFORMATIVE_EVENTS) & (beyond >= max(INFORMATIVE_SUBJECTS, 2 * X.shape[1]))
        ]
        return (float(informed[0]), float(informed[-1])) if len(informed) else None

    def horizon_noise(self) -> float:
        """Roughly the intercept's standard error from the baseline past the median follow-up."""
        follow_up, noise = self.subjects.follow_up, []
        for stratum in range(follow_up.n_strata):
            events = follow_up.events_by_time(self.subjects.weights * (follow_up.strata == stratum))
            times, events = follow_up.times[events > 0], events[events > 0]
            mean = self.baseline.mean_at(times, stratum)
            shares = np.diff(mean, prepend=0.0) / np.maximum(mean, 1e-300)
            late = (times > np.median(follow_up.ends)) & (times <= self.settings.horizon)
            noise.append(np.sqrt(np.sum(shares[late] ** 2 / events[late])))
        return float(np.median(noise))
