"""One saved file a format. They stand for what users have saved, so never regenerate them."""

import pickle

import numpy as np
import pandas as pd
import pytest

from helpers import FIXTURES


def test_format_1_opens_whole():
    """Both fitters, on simulated.csv with ``scale(x1) + arm``, and what they gave unsaved."""
    saved = pickle.loads((FIXTURES / "format_1.pickle").read_bytes())
    fit, rates = saved["quantile"], saved["proportional"]
    df = pd.read_csv(FIXTURES / "simulated.csv")
    df["arm"] = df["x2"].map({0: "control", 1: "treated"})
    found = {
        "summary": fit.summary,
        "baseline": fit.baseline_mean_,
        "bands": fit.confidence_bands("percentile"),
        "risk": fit.predict_subject_risk(df),
        "events": fit.predict_cumulative_events(df, [10, 50]),
        "proportional summary": rates.summary,
    }
    for name, table in found.items():
        np.testing.assert_allclose(table, saved[name], rtol=1e-7, atol=1e-12, err_msg=name)
    assert len(fit.plot_baseline_mean().collections) == 1
    assert fit.check_assumptions(df, advice=False).summary["p"].notna().all()


def format_2_numbers(saved):
    df, dated = pd.DataFrame(saved["rows"]), pd.DataFrame(saved["dated rows"])
    fit, linear, rates, mean = (saved[key] for key in ("death", "dated", "proportional", "mean"))
    new = df.drop_duplicates("id").head(6)[["x1", "x2", "centre", "drug"]]
    # These subjects' clocks start at the origins that the model remembers.
    later = dated[dated.duplicated("id")]
    return {
        "summary": fit.summary,
        "time-varying": fit.time_varying_summary,
        "terminal": fit.terminal_summary,
        "baseline": fit.baseline_mean_,
        "subjects": fit.subjects_,
        "events": fit.predict_cumulative_events(new, [0.5, 2], extrapolate=True),
        "alive": fit.predict_alive(new, 0.5),
        "risk": fit.predict_subject_risk(df),
        "linearised": linear.confidence_bands("percentile"),
        "later risk": linear.predict_subject_risk(later),
        "proportional": rates.summary,
        "mean": mean.confidence_interval_,
    }


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_format_2_opens_whole():
    """Every fitter, with its simulated rows and what it gave unsaved.

    Between them they have strata, a varying covariate, death, weights, clusters, dates, a spline
    and linearised replicates.
    """
    saved = pickle.loads((FIXTURES / "format_2.pickle").read_bytes())
    for name, table in format_2_numbers(saved).items():
        expected = saved["numbers"][name]
        np.testing.assert_allclose(table, expected, rtol=1e-6, atol=1e-10, err_msg=name)
    assert saved["death"].constancy_test().summary["p"].between(0, 1).all()


def format_3_numbers(saved):
    df = pd.DataFrame(saved["rows"])
    fit, rates, mean = (saved[key] for key in ("quantile", "proportional", "mean"))
    new = df.drop_duplicates("id").head(6)[["x1", "x2", "year"]]
    return {
        "summary": fit.summary,
        "time-varying": fit.time_varying_summary,
        "terminal": fit.terminal_summary,
        "changes": fit.effect_changes(0.3, 0.9),
        "range": fit.dispersion_range_,
        "absolute": fit.absolute_effects("x2", 0.5),
        "intervals": fit.prediction_intervals(new, [0.3, 0.6]),
        "risk": fit.predict_subject_risk(df),
        "proportional": rates.summary,
        "proportional events": rates.predict_cumulative_events(new, [0.3, 0.6]),
        "mean": mean.confidence_interval_,
    }


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_format_3_opens_whole():
    """Every fitter, with its simulated rows and what it gave unsaved.

    They have a dispersion, sampling weights, death, time off risk and a calendar year that varies.
    """
    saved = pickle.loads((FIXTURES / "format_3.pickle").read_bytes())
    for name, table in format_3_numbers(saved).items():
        expected = saved["numbers"][name]
        np.testing.assert_allclose(table, expected, rtol=1e-6, atol=1e-10, err_msg=name)
