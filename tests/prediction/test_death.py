"""Predictions with a terminal event, against sampling from the fit and against the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from comparisons.support.designs import cut
from comparisons.support.worlds import WORLDS, draw_world
from rqr_plugin import DataError
from rqr_plugin.estimation.risk.posterior import prior_knots

ONE = pd.DataFrame({"x1": [0.5], "x2": [1]})
ROW = np.array([[1, 0.5, 1]])


@pytest.fixture(scope="module")
def sampled(world):
    """The fit, and a way to draw lives and counts from it for the subject ONE."""
    fit, rng = world("death-2")[0], np.random.default_rng(0)
    model, cells = fit._model, fit._model.cells()
    edges = np.append(0, np.exp(prior_knots(ROW, model.curves, cells)[0]))
    cell = rng.choice(len(cells.masses), 400_000, p=cells.masses / cells.masses.sum())
    risks, terminal = rng.uniform(edges[cell], edges[cell + 1]), model.terminal
    needed = rng.exponential(size=len(risks)) / np.exp(ROW @ terminal.coefficients)
    lives = np.interp(
        needed / risks**terminal.link, terminal.cumulative, terminal.timeline.knots, right=np.inf
    )

    def counts(since, until):
        mean = model.baseline.mean_at
        return rng.poisson(risks * (mean(lives.clip(since, until)) - mean(since)))

    return fit, risks, lives, counts


@pytest.mark.parametrize("since", [0, 0.4])
def test_predictions_from_covariates_match_sampling(sampled, since):
    fit, risks, lives, counts = sampled
    alive = lives > since
    events, given = counts(since, 0.9)[alive], {"times": [since, 0.9], "since": since}
    for found, start, expected in (
        (fit.predict_cumulative_events(ONE, **given), 0, events.mean()),
        (fit.predict_survival_function(ONE, **given), 1, np.mean(events == 0)),
        (fit.predict_at_least(ONE, 3, **given), 0, np.mean(events >= 3)),
        (fit.predict_alive(ONE, **given), 1, np.mean(lives[alive] > 0.9)),
        (
            fit.predict_cumulative_events(ONE, **given, if_alive=True),
            0,
            risks[alive].mean()
            * np.diff(fit._model.baseline.mean_at(np.array([since, 0.9]))).item(),
        ),
    ):
        np.testing.assert_allclose(found[0], [start, expected], rtol=0.012)


def test_predictions_from_a_history_match_sampling(sampled):
    fit, risks, lives, counts = sampled
    rows = pd.DataFrame({"id": 1, "start": [0, 0.2], "stop": [0.2, 0.4], "event": [1, 0]})
    history, one = rows.assign(death=0, x1=0.5, x2=1), counts(0, 0.4) == 1
    alike = one & (lives > 0.4)
    for found, draws in (
        (fit.predict_subject_risk(history), risks[alike]),
        (fit.predict_future_events(history, 1), counts(0.4, 1)[alike]),
    ):
        expected = [draws.mean(), *np.quantile(draws, [0.5, 0.025, 0.975])]
        np.testing.assert_allclose(found.loc[1], expected, rtol=0.02)
    assert fit.score(history) == pytest.approx(np.log(one[lives > 0.4].mean()), abs=0.01)

    dead, then = history.assign(death=[0, 1]), np.abs(lives - 0.4) < 0.03
    assert fit.predict_subject_risk(dead).loc[1, "mean"] == pytest.approx(
        risks[one & then].mean(), rel=0.04
    )
    assert fit.score(dead) == pytest.approx(np.log(one[then].mean()), abs=0.05)
    for if_alive in (False, True):
        assert not fit.predict_future_events(dead, 1, if_alive=if_alive).to_numpy().any()


@pytest.mark.parametrize("name", ["death-2", "death-negative"])
def test_events_and_survival_are_the_worlds(world, name):
    fit, truth, zero = world(name)[0], WORLDS[name], ONE * 0
    frailty = np.exp(truth.spread * ndtri((np.arange(2000) + 0.5) / 2000))
    risks, hazards = np.exp(truth.intercept) * frailty, truth.death_rate * frailty**truth.link
    real = np.mean(risks * -np.expm1(-0.9 * hazards) / hazards)
    assert fit.predict_cumulative_events(zero, 0.9).iloc[0, 0] == pytest.approx(real, rel=0.08)
    assert fit.predict_cumulative_events(zero, 0.9, if_alive=True).iloc[0, 0] == pytest.approx(
        0.9 * risks.mean(), rel=0.1
    )
    assert fit.predict_alive(zero, 0.9).iloc[0, 0] == pytest.approx(
        np.exp(-0.9 * hazards).mean(), abs=0.05
    )


@pytest.mark.slow
def test_intervals_with_replicates_cover_the_truth(world):
    fit, new = world("death-1", 2000, 4)[0], draw_world("death-1", 1, 1500)
    df = new.df
    history = cut(df, 0.25).assign(death=lambda d: d["death"] * (d["stop"] < 0.25))
    later = (cut(df, 0.6).groupby("id")["event"].sum()) - history.groupby("id")["event"].sum()
    risk, future = fit.predict_subject_risk(history, 0.2), fit.predict_future_events(history, 0.6)
    assert 0.75 <= new.risks.between(risk["lower"], risk["upper"]).mean() <= 0.85
    assert later.between(future["lower"], future["upper"]).mean() >= 0.95
    assert (later >= future["upper"])[future["mean"] > 0].mean() >= 0.02
    assert future["mean"].sum() == pytest.approx(later.sum(), rel=0.1)


def test_a_subject_with_no_follow_up_needs_a_path_unless_it_died(world):
    fit = world("death-centres-drug", 300)[0]
    row = ONE.assign(id=1, start=0, stop=0, event=0, death=0, centre="A", drug=1)
    with pytest.raises(DataError, match="Give them in path"):
        fit.predict_future_events(row, 0.5)
    assert fit.predict_future_events(row, 0.5, path=row).loc[1, "mean"] == pytest.approx(
        fit.predict_cumulative_events(row, 0.5).iloc[0, 0], rel=1e-3
    )
    assert not fit.predict_future_events(row.assign(death=1), 0.5).to_numpy().any()


def test_without_a_terminal_event_everyone_lives(world):
    fit, _ = world("arms")
    assert fit.predict_at_least(ONE, 2, if_alive=True).equals(fit.predict_at_least(ONE, 2))
    with pytest.raises(ValueError, match="terminal_col"):
        fit.predict_alive(ONE)
