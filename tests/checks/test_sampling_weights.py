"""Sampling weights in the tests and the checks."""

import numpy as np
import pandas as pd
import pytest

from comparisons.support.spacing_worlds import draw_spaced
from helpers import point_fit
from rqr_plugin.checks import counts
from rqr_plugin.checks.leaving import leaving
from rqr_plugin.checks.steady import steadiness
from rqr_plugin.checks.timing import Timing
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from rqr_plugin.model.frailty import frailty_score

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")

SAMPLING = {"weights_col": "weight", "weights_type": "sampling"}


def everything(df, **weights):
    fit = point_fit(df, {"random_state": 0, "n_jobs": 1}, formula="x1 + x2", **weights)
    tables = (
        fit.check_assumptions(advice=False).summary[["statistic", "p"]],
        fit.constancy_test(contrast="x1").p_value,
        fit.frailty_test().test_statistic,
        fit.dispersion_range_,
        fit.compare_with_proportional()["proportional intensity"],
    )
    return np.concatenate([np.ravel(table) for table in tables])


def test_equal_weights_are_no_weights_and_their_scale_changes_nothing(monkeypatch):
    monkeypatch.setattr(counts, "REPLICATES", 3)
    df = draw_spaced("short bursts", 0, 150, 3)
    assert everything(df.assign(weight=0.37), **SAMPLING) == pytest.approx(everything(df), 1e-4)
    uneven = 0.5 + df["id"] % 4
    small, large = (everything(df.assign(weight=uneven * c), **SAMPLING) for c in (1e-3, 250))
    assert small == pytest.approx(large, 1e-4, nan_ok=True)
    assert np.isnan(small).sum() == 2  # the errors that take weights for frequencies


@pytest.mark.slow
def test_the_checks_scores_are_standard_under_uneven_weights():
    z = []
    for seed in range(25):
        df = draw_spaced("inverse-probability weights", seed, 300, 2.5)
        df["weight"] *= np.where(df["id"] % 3, 1, 5)
        model = point_fit(df, formula="x1 + x2", **SAMPLING)._model
        z.append([*steadiness(model).z, leaving(model).z, *Timing(model).tests()[0]])
    assert np.abs(np.mean(z, axis=0)).max() < 0.6
    assert np.std(z) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("by_count", [False, True])
def test_the_frailty_score_is_standard_under_uneven_weights(by_count):
    z = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=1200)
        df = pd.DataFrame({"id": range(1200), "start": 0, "stop": 1, "x": x})
        df["event"] = rng.poisson(np.exp(0.5 + 0.3 * x))
        chance = np.where(df["event"] > 2 if by_count else rng.random(1200) < 0.3, 0.15, 0.8)
        df = df.assign(weight=1 / chance)[rng.random(1200) < chance]
        z.append(frailty_score(prepare(df, Schema(event_coding="count", **SAMPLING), "x"))[0])
    assert abs(np.mean(z)) < 0.4
    assert 0.6 < np.std(z) < 1.25
