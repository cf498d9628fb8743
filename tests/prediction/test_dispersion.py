"""Predictions under a dispersion, against simulated renewal processes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cohorts import cohort
from helpers import point_fit
from rqr_plugin.prediction.outcomes import cell_risks
from rqr_plugin.prediction.population import expected_events

ONE = pd.DataFrame({"x": [0.0]})


def renewal_counts(means, dispersion, rng):
    """Count the events of a process with gamma gaps, in a window that opens long after it began."""
    clock, counts = np.full(len(means), -12.0 * max(dispersion, 1)), np.zeros(len(means))
    while len(going := np.flatnonzero(clock < means)):
        clock[going] += rng.gamma(1 / dispersion, dispersion, len(going))
        counts[going] += (clock[going] > 0) & (clock[going] < means[going])
    return counts


@pytest.mark.parametrize("hazard", [0, 0.6])
@pytest.mark.parametrize("dispersion", [0.25, 2.5])
def test_predictions_match_processes_drawn_from_the_fit(dispersion, hazard):
    df, rng = cohort(400, 0, hazard, dispersion=dispersion), np.random.default_rng(0)
    fit = point_fit(
        df, {"dispersion": dispersion}, formula="x", terminal_col="death" if hazard else None
    )
    model, cells = fit._model, fit._model.cells()
    chances = cells.masses / cells.masses.sum()
    risks = rng.choice(cell_risks(model, np.array([[1, 0.0]]), cells)[0], 100_000, p=chances)
    lives = np.full(len(risks), np.inf)
    if (terminal := model.terminal) is not None:
        needed = rng.exponential(size=len(risks)) / np.exp(terminal.coefficients[0])
        known = (terminal.cumulative, terminal.timeline.knots)
        lives = np.interp(needed / risks**terminal.link, *known, right=np.inf)

    def counts(since, until, who=slice(None)):
        mean = model.baseline.mean_at
        means = risks[who] * (mean(lives[who].clip(since, until)) - mean(since))
        return renewal_counts(means, dispersion, rng)

    early = counts(0, 0.4)
    np.testing.assert_allclose(
        [
            fit.predict_survival_function(ONE, 0.4).iloc[0, 0],
            fit.predict_at_least(ONE, 2, 0.4).iloc[0, 0],
            fit.predict_at_least(ONE, 5, 0.4).iloc[0, 0],
        ],
        [np.mean(early == 0), np.mean(early >= 2), np.mean(early >= 5)],
        atol=0.006,
    )

    rows = {"id": 1, "start": [0, 0.1, 0.3], "stop": [0.1, 0.3, 0.4], "event": [1, 1, 0]}
    history, alike = pd.DataFrame(rows).assign(death=0, x=0.0), (early == 2) & (lives > 0.4)
    assert fit.score(history) == pytest.approx(np.log(alike[lives > 0.4].mean()), abs=0.03)
    ends = [0.5, 0.1, 0.9]
    np.testing.assert_allclose(
        fit.predict_subject_risk(history, 0.2).loc[1],
        [risks[alike].mean(), *np.quantile(risks[alike], ends)],
        rtol=0.05,
    )
    later, future = counts(0.4, 1, alike), fit.predict_future_events(history, 1, 0.2).loc[1]
    assert future["mean"] == pytest.approx(later.mean(), rel=0.04)
    for count, chance in zip(future[["median", "lower", "upper"]], ends, strict=True):
        assert np.mean(later < count) - 0.01 < chance < np.mean(later <= count) + 0.01


@pytest.mark.filterwarnings("ignore:.*ends on")
@pytest.mark.parametrize("dispersion", [0.25, 2.5])
def test_expected_events_are_the_observed_ones_when_events_end_follow_up(dispersion):
    whole, capped = (cohort(1000, 0, dispersion=dispersion, most=most) for most in (None, 3))
    # The curves come from the whole histories, so that only the sum over stretches is tested.
    model = point_fit(whole, {"dispersion": dispersion, "baseline": "joint"}, formula="x")._model
    model = replace(model, subjects=point_fit(capped, formula="x")._model.subjects)
    assert expected_events(model) == pytest.approx(capped["event"].sum(), rel=0.025)
