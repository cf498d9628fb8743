"""What must hold of any fit, whichever features meet in it."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from properties.random_studies import seeded, studies
from rqr_plugin import MeanCumulativeFitter

# Many of these studies deserve a caution. A warning from NumPy is still an error.
pytestmark = pytest.mark.filterwarnings(
    "ignore::lifelines.exceptions.StatisticalWarning",
    "ignore::lifelines.exceptions.ConvergenceWarning",
    "ignore:Merged",
)

PROFILES = pd.DataFrame(
    {"x": [-1.0, 0.0, 1.0], "arm": [0, 1, 0], "site": list("abc"), "z": [0.0, 1, 0]}
)


def predictions(fit, df, profiles, unit=1.0):
    window = {"times": 0.9 * unit, "since": 0.7 * unit, "extrapolate": True}
    found = [
        fit.predict_cumulative_events(profiles, **window),
        fit.predict_survival_function(profiles, **window),
        fit.subjects_["expected events"],
        fit.score(df),
    ]
    if len(fit.terminal_summary):
        found.append(fit.predict_alive(profiles, **window))
    return np.concatenate([np.ravel(each) for each in found])


@seeded
@given(studies, st.sampled_from([2000.0, -50.0, 3.0]), st.sampled_from([1.0, 1e-3, -7.0, 365.25]))
def test_the_origin_and_unit_of_a_covariate_and_the_unit_of_time_change_no_prediction(
    study, shift, scale
):
    def converted(frame):
        return frame.assign(x=(frame["x"] + shift) * scale, z=(frame["z"] + shift) * scale)

    df, unit = study.frame(), abs(scale)
    other = converted(df).assign(start=df["start"] * unit, stop=df["stop"] * unit)
    other["sampling"] *= unit
    np.testing.assert_allclose(
        predictions(study.fit(other), other, converted(PROFILES), unit),
        predictions(study.fit(df), df, PROFILES),
        rtol=0.01,
    )


@seeded
@given(studies)
def test_predictions_are_continuous_in_since_and_near_the_observed_totals(study):
    df = study.frame()
    fit, profiles = study.fit(df), PROFILES.assign(x=0.0)
    # A baseline that is a step function jumps at its start, by about one event among its subjects.
    step = 0 if fit._model.baseline.timeline.linear else 2 / 60
    for site in "ac":
        own, one = df[df["site"] == site], profiles[profiles["site"] == site]
        for since in (own["start"].min(), own["start"].min() + 0.1):
            at, after = (
                fit.predict_cumulative_events(one, since + 0.2, since=each, extrapolate=True)
                for each in (since, since + 1e-7)
            )
            np.testing.assert_allclose(at, after, rtol=0.002, atol=step)
    subjects = fit.subjects_
    weights = df.groupby("id")[study.weights].first() if study.weights else np.ones(len(subjects))
    totals = subjects[["expected events", "events"]].mul(weights, axis=0).sum()
    assert totals["expected events"] == pytest.approx(totals["events"], rel=0.2)


@seeded
@given(studies)
def test_results_are_finite_and_replicates_lie_about_the_estimate(study):
    df = study.frame()
    fit = study.fit(df, replicates=12)
    assert fit.converged_
    assert not fit.bootstrap_failures_
    tables = [fit.summary.loc[0.5:0.8], fit.time_varying_summary, fit.terminal_summary[:-1]]
    assert all(np.isfinite(table[["coef", "se(coef)", "p"]]).all().all() for table in tables)
    assert np.isfinite(fit.summary["coef"]).all()

    low, high = fit.confidence_bands("percentile").loc[0.6].to_numpy().T
    estimate, errors = fit.summary.loc[0.6, ["coef", "se(coef)"]].to_numpy().T
    assert (np.abs((low + high) / 2 - estimate) < 3 * errors).all()
    # No 180 subjects give a coefficient to 0.01, or leave it in doubt by a factor of e.
    assert ((errors > 0.01) & (errors < 1)).all()

    window = {"times": 0.9, "since": 0.7, "extrapolate": True}
    bounds = fit.prediction_intervals(PROFILES, **window)
    assert ((bounds["lower"] < bounds["estimate"]) & (bounds["estimate"] < bounds["upper"])).all()
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).prediction_intervals(PROFILES, **window), bounds
    )


@seeded
@given(studies, st.sampled_from(["event", "death", "state"]))
def test_no_p_value_rests_on_a_prior_alone(study, lacking):
    study = replace(study, death=True, varying="binary", conditional=False)
    df = study.frame()
    if lacking == "state":
        quiet = (df["event"] == 0) & (df["event"].shift(-1) == 0) & (df["stop"] > df["start"])
        df["z"] = 1.0 * (quiet & (df["id"] % 3 == 0))
        table, name = "time_varying_summary", "z"
    else:
        totals = df.groupby("id")[lacking].sum()
        df["arm"] = 1 * df["id"].isin(totals.index[totals == 0][:15])
        table, name = (
            ("summary", (0.5, "arm")) if lacking == "event" else ("terminal_summary", "arm")
        )
    assert np.isnan(getattr(study.fit(df, replicates=3), table).loc[name, "p"])


@seeded
@given(studies)
def test_with_complete_follow_up_the_mean_function_is_the_plain_average(study):
    df = replace(study, late_entry=False, strata=None).frame()
    # Nobody is censored before time 0.7.
    by_then = df[df["stop"] <= 0.7].groupby("id")["event"].sum()
    weights = df.groupby("id")[study.weights or "x"].first() ** bool(study.weights)
    roles = ("terminal_col", "weights_col", "weights_type", "cluster_col")
    mean = MeanCumulativeFitter().fit(df, **{role: study.fit_args[role] for role in roles})
    assert mean.predict(0.7) == pytest.approx((by_then * weights).sum() / weights.sum())
