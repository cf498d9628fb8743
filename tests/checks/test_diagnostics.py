"""That each check fires when it should. comparisons/checks.py measures the rates closely."""

import numpy as np
import pandas as pd
import pytest

from designs import broken, draw, with_gaps
from helpers import point_fit
from rqr_plugin import DataError, simulate


def check(df, **fit_args):
    return point_fit(df, {"random_state": 0}, **fit_args).check_assumptions(df, advice=False)


@pytest.mark.parametrize(
    ("assumption", "words"),
    [
        ("counts", "rootogram"),
        ("follow-up", "followed for less time"),
        ("baseline shape", "depends on x2"),
        ("crossing", "not linear"),
    ],
)
def test_fires_on_broken_data(assumption, words, capsys):
    df = broken(assumption, 0)
    found = point_fit(df, {"random_state": 0}).check_assumptions(df)
    assert found.summary["flagged"][assumption]
    text = " ".join(capsys.readouterr().out.split())
    assert f"[WARNING] {assumption}" in text
    assert words in text


@pytest.mark.parametrize("gaps", [False, True])
def test_seldom_fires_on_sound_data(gaps):
    sets = [draw("normal", seed, 150)[0] for seed in range(12)]
    flagged = pd.DataFrame(
        [check(with_gaps(df, 0)[0] if gaps else df).summary["flagged"] for df in sets]
    )
    # At the nominal 5%, four or more of twelve has a chance of 0.2%.
    assert flagged.sum().max() <= 3


def test_rootogram_matches_the_predictions():
    df = draw("gamma-2", 0, 200, censoring=1.0)[0]
    fit = point_fit(df, {"random_state": 0})
    found = fit.check_assumptions(advice=False)
    counts = df.groupby("id")["event"].sum()
    assert found.rootogram["observed"]["2"] == (counts == 2).sum()
    assert found.rootogram.sum().tolist() == pytest.approx([200, 200])
    assert found.rootogram["expected"]["0"] == pytest.approx(
        fit.predict_survival_function(df, 1.0).sum(axis=1).item(), rel=0.005
    )
    assert np.isnan(found.summary["p"]["follow-up"])


def test_informative_range_follows_the_counts():
    rich, poor = (
        point_fit(draw(design, 0)[0]).informative_range_ for design in ("normal", "gamma-2")
    )
    assert rich == (0.02, 0.98)
    assert 0.05 < poor[0] < 0.3
    assert point_fit(simulate(n=2000, censoring=0.002, random_state=0)).informative_range_ is None


def test_no_covariates_and_weights(clean):
    found = check(clean.assign(w=2), formula="1", weights_col="w")
    assert found.rootogram["observed"].sum() == 240
    assert found.summary["p"].isna().tolist() == [False, False, True, False, False]


def test_other_data_are_refused(fitted):
    with pytest.raises(DataError, match="not the data that the model was fitted to"):
        fitted.check_assumptions(simulate(censoring=0.5, random_state=1))
