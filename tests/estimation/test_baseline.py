import numpy as np
import pytest
from lifelines.exceptions import ConvergenceError, StatisticalWarning

from comparisons.support.designs import DESIGNS, draw, with_gaps
from helpers import frame, point_fit
from rqr_plugin import simulate
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from rqr_plugin.estimation.exposure.conditional import nelson_aalen, self_consistent
from rqr_plugin.prediction.new_data import read_histories


@pytest.mark.parametrize("baseline", ["nelson-aalen", "product-limit"])
def test_recovers_a_curved_baseline(baseline):
    df = simulate(n=1000, baseline=lambda t: t**2, random_state=0)
    mean = point_fit(df, {"baseline": baseline, "horizon": 0.9}).baseline_mean_.iloc[:, 0]
    np.testing.assert_allclose(mean, (mean.index / 0.9) ** 2, atol=0.05)


def test_tie_correction_leaves_the_first_period_unbiased():
    df = simulate(n=1000, censoring=1.0, random_state=0)
    df[["start", "stop"]] = np.ceil(df[["start", "stop"]] * 12)
    assert point_fit(df).baseline_mean_.loc[1.0].item() == pytest.approx(1 / 12, rel=0.07)


def test_self_consistent_form_agrees_without_gaps():
    follow_up = prepare(simulate(n=200, random_state=0), Schema(), None).follow_up
    usual, general = nelson_aalen(follow_up, np.ones(200)), self_consistent(follow_up, np.ones(200))
    np.testing.assert_allclose(general / general[100], usual / usual[100], rtol=5e-3, atol=0.01)


def test_product_limit_collapse_is_explained(real):
    with pytest.raises(ConvergenceError, match=r"collapses to zero for \d+ subjects.*nelson-aalen"):
        point_fit(
            real.load("readmission"), {"baseline": "product-limit"}, **real.FIT_ARGS["readmission"]
        )


def test_subject_that_leaves_before_the_first_event(clean):
    df = clean.assign(start=clean["start"] * 10, stop=clean["stop"] * 10)
    early = df._append(
        {"id": 999, "start": 0, "stop": 1, "event": 0, "x1": 0.5, "x2": 1}, ignore_index=True
    )
    with pytest.warns(StatisticalWarning, match="no exposure, and are left out: id 999"):
        point_fit(early, {"baseline": "product-limit"})
    fit = point_fit(early)
    assert fit.converged_
    # Its exposure is tiny, and prediction agrees with the fit on it.
    exposure = read_histories(fit._model, early)[1].exposure
    assert 0 < exposure[-1] < 0.01
    np.testing.assert_array_equal(exposure, fit._model.exposure)


def test_gaps_and_late_entry_are_modelled_and_matter():
    errors = {"modelled": [], "ignored": []}
    for seed in range(12):
        df, truth = draw("normal", seed)
        for how, data in zip(errors, with_gaps(df, seed), strict=True):
            fit = point_fit(data, {"horizon": 0.9})
            true = truth.coefficients_at([0.2, 0.5, 0.8]) + np.array([np.log(0.9), 0, 0])
            errors[how].append(fit.coefficients_at([0.2, 0.5, 0.8]) - true)
    assert np.abs(np.mean(errors["modelled"], axis=0)).max() < 0.08
    assert np.abs(np.mean(errors["ignored"], axis=0)).max() > 0.3


def test_a_common_late_entry_only_shifts_time(clean, expected):
    shifted = clean.assign(start=clean["start"] + 60, stop=clean["stop"] + 60)
    np.testing.assert_allclose(point_fit(shifted).coefficients_, expected, atol=1e-9)


def test_gapped_baseline_does_not_collapse():
    # Only subject 1 is watched at time 9, and it has no other event.
    df = frame((1, 1, 9, 1), (1, 9, 10, 0), (2, 0, 1.5, 1), (2, 1.5, 2, 1), (2, 2, 3, 0))
    follow_up = prepare(df, Schema(), None).follow_up
    assert np.all(follow_up.while_watched(np.diff(nelson_aalen(follow_up, np.ones(2)))) > 0.01)


def test_totals_alone_assume_a_constant_rate():
    # The simulated rate is constant, so the event times add nothing.
    df = simulate(
        DESIGNS["lognormal-5"],
        5000,
        censoring=lambda rng, n: rng.uniform(0.2, 1, n),
        random_state=0,
    )
    totals = df.groupby("id").last().assign(start=0, event=df.groupby("id")["event"].sum())
    with pytest.warns(StatisticalWarning, match="a constant rate is assumed"):
        fit = point_fit(totals, event_coding="count")
    np.testing.assert_allclose(fit.coefficients_, point_fit(df).coefficients_, atol=0.05)
    assert point_fit(totals.assign(stop=1), event_coding="count").converged_
