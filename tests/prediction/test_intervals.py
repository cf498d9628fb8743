"""Confidence intervals for predictions from covariates."""

import pickle

import numpy as np
import pandas as pd
import pytest

from rqr_plugin import MeanCumulativeFitter, RecurrentQuantileFitter
from rqr_plugin.prediction.replicates import replicate_models

NEW = pd.DataFrame({"x1": [0.0, 1.0], "x2": [0, 1], "centre": "B", "drug": 0}, ["one", "other"])
Z = 1.959964


@pytest.mark.parametrize("y", ["cumulative_events", "survival_function", "alive"])
def test_intervals_have_the_spread_of_the_replicates_own_predictions(world, y):
    fit, times = world("death-centres-drug", 300, 4)[0], [0.2, 0.5, 1.4]
    window = {"since": 0.2, "extrapolate": True}
    table, other = (
        fit.prediction_intervals(NEW, times, y=y, **window),
        pickle.loads(pickle.dumps(fit)),
    )
    expected = getattr(fit, f"predict_{y}")(NEW, times, **window).stack()
    pd.testing.assert_series_equal(table["estimate"], expected, check_names=False)
    assert table.index.names == ["time", "subject"]
    assert (table.loc[0.2] == (y != "cumulative_events")).all(axis=None)

    draws = []
    for other._fitted in replicate_models(fit._model, range(4)):
        draws.append(getattr(other, f"predict_{y}")(NEW, times[1:], **window).stack())
    estimate, lower, upper = table.loc[0.5:].to_numpy().T
    assert ((lower < estimate) & (estimate < upper)).all()
    if y == "cumulative_events":
        errors = estimate * np.log(upper / lower) / (2 * Z)
    else:
        errors = -estimate * np.log(estimate) * np.log(np.log(lower) / np.log(upper)) / (2 * Z)
    np.testing.assert_allclose(errors, np.std(draws, axis=0, ddof=1), rtol=0.06)


def test_without_covariates_the_interval_is_near_the_nonparametric_one(world):
    df = world("plain", 400)[1].df
    fit = RecurrentQuantileFitter(n_bootstrap=100, n_jobs=1, random_state=0).fit(df, formula="1")
    found = fit.prediction_intervals(pd.DataFrame(index=[0]), [0.3, 0.8])
    plain = MeanCumulativeFitter().fit(df).confidence_interval_.asof([0.3, 0.8])
    np.testing.assert_allclose(found["upper"] - found["lower"], np.ptp(plain, axis=1), rtol=0.2)


def test_without_replicates_the_bounds_are_unknown(world):
    fit = world("plain", 400)[0]
    table = fit.prediction_intervals(NEW, [0, 0.5], y="survival_function")
    assert table.isna().all().tolist() == [False, True, True]
    for arguments, message in (({"y": "alive"}, "terminal_col"), ({"y": "events"}, "Did you mean")):
        with pytest.raises(ValueError, match=message):
            fit.prediction_intervals(NEW, **arguments)
