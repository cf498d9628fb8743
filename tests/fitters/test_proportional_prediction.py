import io
import pickle
import subprocess

import numpy as np
import pandas as pd
import pytest

from comparisons.studies import no_frailty
from fitters.mean_cases import stays
from helpers import frame
from released.format_2 import program
from rqr_plugin import DataError, ProportionalIntensityFitter

_SURVFIT = """
library(survival); d <- read.csv("stdin")
f <- coxph(Surv(start, stop, event) ~ x + drug + strata(site), d, weights = w, ties = "{ties}")
path <- data.frame(start = c(0, 8), stop = c(8, 20), event = 0, x = 1, drug = 0:1, site = 1, i = 1)
s <- survfit(f, path, id = i, se.fit = FALSE)
b <- subset(basehaz(f, centered = FALSE), strata == "site=1")
at <- c(5, 15)
cat(s$cumhaz[findInterval(at, s$time)], b$hazard[findInterval(at, b$time)])
"""


@pytest.fixture
def treated():
    df = no_frailty.draw("drug after an event", 0, 80, frailty=0.5)
    df[["start", "stop"]] = np.ceil(df[["start", "stop"]] * 40)
    return df[df["stop"] > df["start"]].assign(w=0.3 + df["id"] % 4)


def test_efrons_and_breslows_baselines_by_hand():
    df = frame((1, 0, 1, 1), (1, 1, 3, 0), (2, 0, 1, 1), (2, 1, 2, 1), (3, 0, 3, 0))
    for ties, first in (("breslow", 2 / 3), ("efron", 1 / 3 + 1 / 2)):
        baseline = ProportionalIntensityFitter(ties=ties).fit(df).baseline_mean_
        assert baseline["baseline mean"].to_dict() == pytest.approx(
            {0: 0, 1: first, 2: first + 1 / 3, 3: first + 1 / 3}
        )


@pytest.mark.r
@pytest.mark.slow
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    "terms", [{"formula": "x + drug"}, {"formula": "x", "time_varying": "drug"}]
)
def test_a_path_in_a_stratum_with_weights_matches_r(treated, ties, terms):
    command = ["Rscript", "--vanilla", "-e", _SURVFIT.format(ties=ties)]
    given = treated.to_csv(index=False)
    run = subprocess.run(command, input=given, capture_output=True, encoding="utf-8", check=True)
    fit = ProportionalIntensityFitter(ties=ties).fit(
        treated, strata="site", weights_col="w", weights_type="sampling", **terms
    )
    path = pd.DataFrame({"id": 1, "start": [0, 8], "x": 1, "drug": [0, 1], "site": 1})
    ours = [*fit.predict_cumulative_events(path, [5, 15])[1]]
    ours += [*fit.baseline_mean_["site = 1"].asof([5, 15])]
    np.testing.assert_allclose(ours, np.loadtxt(io.StringIO(run.stdout)), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The strata absorb")
def test_far_from_zero_and_with_an_absorbed_term(treated):
    def fit_and_predict(shift, formula):
        df = treated.assign(drug=treated["drug"] + shift)
        fit = ProportionalIntensityFitter().fit(df, formula=formula, strata="arm")
        return fit, fit.predict_cumulative_events(df, [10, 20], since=5)

    far, predicted = fit_and_predict(1e6, "arm + x + drug")
    pd.testing.assert_frame_equal(predicted, fit_and_predict(0, "x + drug")[1], rtol=1e-6)
    with pytest.warns(RuntimeWarning, match="Centre them"):
        assert far.baseline_mean_.shape[1] == 2


def test_time_off_risk_is_named():
    fit = ProportionalIntensityFitter().fit(stays(100), formula="1")
    with pytest.warns(RuntimeWarning, match="counts events in time at risk"):
        fit.predict_cumulative_events(pd.DataFrame(index=[0]), 1)


def test_beyond_follow_up():
    rows = [(i, day, day + 1, (i + day) % 2) for i in range(10) for day in range(10)]
    fit, anyone = (
        ProportionalIntensityFitter(ties="breslow").fit(frame(*rows)),
        pd.DataFrame(index=[0]),
    )
    with pytest.raises(DataError, match="extrapolate=True"):
        fit.predict_cumulative_events(anyone, 14)
    assert fit.predict_cumulative_events(anyone, 14, extrapolate=True).squeeze() == pytest.approx(7)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_model_saved_before_there_were_predictions_predicts():
    saved = pickle.loads((program.HERE / "models.pickle").read_bytes())
    fits = [fit for fit, _ in saved.values() if isinstance(fit, ProportionalIntensityFitter)]
    assert fits
    for fit in fits:
        # Expected events add up to those observed, but for what Efron's rule adds at ties.
        subjects, baseline = fit._subjects, fit.baseline_mean_
        follow_up, owner = subjects.follow_up, subjects.follow_up.window_subject
        terms = np.column_stack([subjects.design.X[owner, 1:], follow_up.window_z])
        start, stop = (
            baseline.asof(times).to_numpy()[np.arange(len(owner)), follow_up.strata[owner]]
            for times in (follow_up.window_start, follow_up.window_stop)
        )
        expected = (stop - start) * np.exp(terms @ fit.params_.fillna(0))
        observed = subjects.weights @ follow_up.counts
        assert subjects.weights[owner] @ expected == pytest.approx(observed, rel=0.02)
