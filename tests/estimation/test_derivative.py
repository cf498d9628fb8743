"""The derivative of the fixed point, and the Newton steps that it guides."""

from dataclasses import replace

import numpy as np
import pytest

from comparisons.support.worlds import draw_world
from helpers import assert_same_curves, fit_world, point_fit
from rqr_plugin.estimation.solvers import exposures, fixed_point
from rqr_plugin.estimation.solvers.derivative import Derivative
from rqr_plugin.model.assembly import build_estimator


@pytest.mark.parametrize("dispersion", [1, 0.5, 1.4])
@pytest.mark.parametrize("name", ["plain", "visits", "arms", "death-centres-drug"])
def test_predicts_the_fit_under_slightly_other_weights(name, dispersion):
    model = fit_world(draw_world(name, 0, 300), bandwidth=0.5, dispersion=dispersion)._model
    estimator = build_estimator(model.subjects, model.settings, model.scaling)
    weights = model.subjects.weights
    system = estimator.equations(weights, estimator.exposures.start(weights))
    root = fixed_point.solve(system, model.estimate(estimator).root.u, 1e-10)
    derivative = Derivative(system, root.u, root.raw)

    nudge = 1e-3 * np.random.default_rng(0).normal(size=len(weights))
    nudge -= nudge.mean()
    changes = derivative.reweighted(nudge[None] / weights.sum())
    predicted = np.linalg.solve(derivative.gap(), derivative.respond(changes))[:, 0]
    other = replace(system, weights=weights + nudge)
    moved = fixed_point.solve(other, root.u, 1e-10).u - root.u
    assert np.linalg.norm(moved - predicted) < 0.02 * np.linalg.norm(moved)


@pytest.mark.slow
def test_the_guide_reaches_the_same_point_in_fewer_steps(monkeypatch):
    df = draw_world("plain", 0, 8000).df
    # A third of the follow-up leaves about one event a subject, where plain steps are slow.
    df = df[df["start"] < 0.35].assign(
        event=lambda d: d["event"] * (d["stop"] <= 0.35), stop=lambda d: d["stop"].clip(upper=0.35)
    )
    guided = point_fit(df)
    monkeypatch.setattr(fixed_point, "differentiable", lambda equations: False)
    plain = point_fit(df)
    assert_same_curves(guided, plain.coefficients_)
    assert guided.n_iter_ < plain.n_iter_ / 2


def test_identical_subjects_are_computed_once(clean, monkeypatch):
    df = clean.assign(x1=clean["x1"] > 0.5, stop=clean["stop"].mask(clean["event"] == 0, 365))
    monkeypatch.setattr(exposures.Exposures, "alike", None)
    apart = point_fit(df)
    monkeypatch.undo()
    model = (merged := point_fit(df))._model
    assert_same_curves(merged, apart.coefficients_, 1e-4)
    system = model.refit().estimator
    weights = model.subjects.weights
    assert len(system.equations(weights, system.exposures.start(weights)).merged[0]) < 50
