"""The proportional fitter's predictions and score."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from helpers import frame, repeated
from rqr_plugin import DataError, ProportionalIntensityFitter, cross_validate
from worlds import draw_world

ARGS = {"formula": "x1 + x2 + drug", "strata": "centre"}


@pytest.fixture(scope="module")
def df():
    return draw_world("death-centres-drug", 0, 150).df


def breslow(df, params, rows):
    """Each row's expected events, summed event by event."""
    risk, own = (np.exp(d[params.index] @ params) for d in (df, rows))
    total = np.zeros(len(rows))
    for time, centre in df.loc[df["event"] == 1, ["stop", "centre"]].to_numpy():
        fitted, new = (
            (d["centre"] == centre) & (d["start"] < time) & (time <= d["stop"]) for d in (df, rows)
        )
        total += new * own / risk[fitted].sum()
    return total


@pytest.mark.parametrize("args", [ARGS, ARGS | {"formula": "x1 + x2", "time_varying": "drug"}])
def test_predictions_and_score_are_breslows(df, args):
    df = df[df["id"] <= 60]
    fit = pickle.loads(pickle.dumps(ProportionalIntensityFitter().fit(df, **args)))
    path = pd.DataFrame({"id": 1, "start": [0.1, 0.4], "stop": [0.4, 0.8], "drug": [0, 1]})
    path = path.assign(x1=0.3, x2=1, centre="B")
    expected = breslow(df, fit.params_, pd.concat([df, path], ignore_index=True)).to_numpy()
    assert fit.predict_cumulative_events(path, 0.8, since=0.1).iloc[0, 0] == pytest.approx(
        expected[-2:].sum()
    )
    totals = df.assign(mean=expected[:-2]).groupby("id")[["event", "mean"]].sum()
    assert fit.score(df) == pytest.approx(stats.poisson.logpmf(*totals.T.to_numpy()).mean())


def test_with_no_covariates_it_is_nelson_aalen():
    rows = frame((1, 0, 1, 1), (1, 1, 4, 0), (2, 0, 3, 1), (2, 3, 5, 0), (3, 0, 2, 0))
    found = ProportionalIntensityFitter().fit(rows).predict_cumulative_events(rows, [0, 1, 3])
    np.testing.assert_allclose(found[1], [0, 1 / 3, 1 / 3 + 1 / 2])


def test_weights_and_a_far_zero_change_nothing(df):
    weights, fitter = 1 + df["id"] % 2, ProportionalIntensityFitter(ties="breslow")
    far = df.assign(w=weights, x1=df["x1"] + 1e5)
    found = fitter.fit(far, weights_col="w", **ARGS).score(far)
    copies = repeated(df, weights)
    assert found == pytest.approx(fitter.fit(copies, **ARGS).score(copies))


def test_what_it_cannot_predict_is_refused(df):
    quiet = df.assign(event=df["event"] * (df["centre"] != "A"))
    with pytest.warns(StatisticalWarning, match="no events"):
        fit = ProportionalIntensityFitter().fit(quiet, terminal_col="death", **ARGS)
    new = pd.DataFrame({"x1": [0], "x2": 0, "drug": 0, "centre": "B"})
    assert fit.predict_cumulative_events(new, 0.5, if_alive=True).iloc[0, 0] > 0
    with pytest.raises(ValueError, match="if_alive=True"):
        fit.predict_cumulative_events(new, 0.5)
    with pytest.raises(DataError, match="no events in the stratum"):
        fit.predict_cumulative_events(new.assign(centre="A"), 0.5, if_alive=True)
    with pytest.raises(DataError, match="RecurrentQuantileFitter"):
        fit.predict_cumulative_events(new, 2, if_alive=True)


@pytest.mark.filterwarnings("ignore:The fit covers")
def test_cross_validation_prefers_the_true_strata():
    df, fitter = draw_world("centres", 0, 300).df, ProportionalIntensityFitter()
    with_strata, without = (
        cross_validate(fitter, df, 3, 0, formula="x1 + x2", strata=s) for s in ("centre", None)
    )
    assert np.all(with_strata > without)
