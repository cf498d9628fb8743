"""Look the plugins up and join them to the data."""

import numpy as np

from rqr_plugin.data.design.identifiability import groups
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.estimator import Estimate, Estimator
from rqr_plugin.estimation.exposure.piecewise import Piecewise, death_pieces
from rqr_plugin.estimation.exposure.scales import Scales
from rqr_plugin.estimation.exposure.steps import Steps
from rqr_plugin.estimation.likelihood.counts import CountLaw
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.scaling import Scaling
from rqr_plugin.estimation.solvers.derivative import Derivative
from rqr_plugin.estimation.solvers.equations import DeathRate
from rqr_plugin.estimation.solvers.exposures import Exposures
from rqr_plugin.estimation.solvers.fixed_point import differentiable, least_damping, make_guide
from rqr_plugin.estimation.solvers.methods import smoothed
from rqr_plugin.estimation.solvers.terms import MapFunction
from rqr_plugin.inference.bootstrap import Refit, Resampler
from rqr_plugin.model.settings import Settings
from rqr_plugin.model.study_design import StudyDesign
from rqr_plugin.plugins.checked import CheckedBaseline, CheckedMethod, CheckedSolver
from rqr_plugin.plugins.registry import JOINT, NEWTON, look_up

CONDITIONAL = ("nelson-aalen", "product-limit")


def build_estimator(subjects: Subjects, settings: Settings, scaling: Scaling) -> Estimator:
    """The estimator that these settings describe."""
    follow_up, weights = subjects.follow_up, subjects.weights
    X, joint = scaling.standardise(subjects.design.X), settings.baseline == JOINT
    study, law = StudyDesign.of(subjects), CountLaw(settings.dispersion)
    ends_on_event = None if law.is_poisson else study.ends_on_event(follow_up)
    hidden = law.excess_after_event if joint and ends_on_event is not None else 0.0
    rates = (
        Piecewise(follow_up, weights, hidden)
        if joint or (settings.baseline in CONDITIONAL and study.needs_piecewise_baseline)
        else Steps(follow_up, CheckedBaseline(look_up("baseline", settings.baseline)))
    )
    deaths = None
    if follow_up.died.any():
        pieces = death_pieces(follow_up, X, weights)
        deaths = DeathRate(pieces, follow_up.died, not settings.unlinked)
    scales = Scales.of(X, follow_up.strata, weights)

    method, solver = look_up("method", settings.method), look_up("solver", settings.solver)
    options = settings.options | {
        "taus": settings.grid,
        "bandwidth": settings.bandwidth,
        "scaling": scaling,
        "solver": None if solver.name == NEWTON else CheckedSolver(solver),
    }
    return Estimator(
        Exposures(follow_up, X, weights, settings.horizon, scales, rates, joint, deaths),
        Evidence(follow_up.counts, np.zeros(follow_up.n), law, None, ends_on_event),
        CheckedMethod(method),
        method.value is smoothed and solver.name == NEWTON,
        options,
    )


def prepare_refit(
    subjects: Subjects, estimator: Estimator, full: Estimate, parallel_map: MapFunction = map
) -> tuple[Refit, Derivative | None]:
    """The bootstrap replicate of a fit; and the derivative that guides it, if there is one."""
    weights, derivative = subjects.weights, None
    if full.root is not None:
        equations = estimator.equations(weights, estimator.exposures.start(weights))
        if differentiable(equations):
            derivative = Derivative(equations, full.root.u, full.root.raw, parallel_map)
            # A replicate lands about 1/√n away, and the derivative is trusted less the further.
            damping = max(min(3 / weights.sum() ** 0.5, 0.1), least_damping(equations))
            full = full._replace(guide=make_guide(derivative.gap(), damping))
    resample = Resampler(subjects, estimator.X)
    return Refit(estimator, full, resample, groups(subjects.design)), derivative
