"""The constancy test, the changes in effects and the answers, where events are not Poisson."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy.special import ndtri

from comparisons.studies import dispersion as study
from comparisons.studies import dispersion_real
from comparisons.studies.dispersion import Case
from helpers import point_fit
from rqr_plugin import RecurrentQuantileFitter, simulate
from rqr_plugin.estimation.quantiles import DEFAULT_TAUS
from rqr_plugin.inference import constancy
from rqr_plugin.report.answers import Answer, Withheld, answer_effects

pytestmark = pytest.mark.filterwarnings("ignore:This result uses tau")


@pytest.fixture(scope="module")
def bursts():
    """The slope of x1 is flat, and that of x2 rises by 1.2."""
    return Case("short bursts", 1200, 3).fit(0, 1.2, n_bootstrap=20)


@pytest.mark.filterwarnings("ignore:A subject's events are not a Poisson")
def test_bursts_tilt_a_flat_slope_at_1_but_not_across_the_range(bursts):
    result, (lowest, highest) = bursts.constancy_test(), bursts.dispersion_range_
    table = result.summary
    assert result.dispersion == (lowest, highest)
    assert f"{highest:g}" in result.to_ascii().split("p at each dispersion")[1]
    assert table.shape == (3, 5)
    assert result.p_by_dispersion[1]["x1"] < 0.05 < table["p"]["x1"]
    assert table["p"][["x2", "(joint)"]].max() < 0.05
    for dispersion in (lowest, highest):
        alone = bursts.constancy_test(dispersion=dispersion).summary["p"]
        assert result.p_by_dispersion[dispersion].equals(alone)
        assert (table["p"] >= alone).all()
    outside = ~table["test_statistic"].between(table["reject below"], table["reject above"])
    assert outside.equals(table["p"] <= 0.05)


def test_each_effect_gets_its_answer_with_the_interval_of_effect_changes(bursts):
    found = answer_effects(bursts._model, 0.1, 0.9, 0.05, 1)
    assert found.by_effect == {"x1": Answer.SPACING_COULD_EXPLAIN, "x2": Answer.CHANGES}
    assert found.overall is Answer.CHANGES
    pd.testing.assert_frame_equal(found.changes, bursts.effect_changes())


def test_the_interval_spans_the_fits_at_both_ends(bursts):
    table = bursts.effect_changes(0.1, 0.9)
    assert list(table) == list(bursts.summary)
    own = bursts.coefficients_at([0.1, 0.9]).diff().iloc[-1, 1:]
    assert table["coef"].tolist() == pytest.approx(own.tolist())
    far = Case("short bursts", 1200, 3).fit(0, 1.2, dispersion=bursts.dispersion_range_[1])
    for change in (own, far.effect_changes(0.1, 0.9)["coef"], pd.Series({"x1": 0, "x2": 1.2})):
        assert change.between(table["coef lower 95%"], table["coef upper 95%"]).all()
    excludes_0 = table["coef lower 95%"] * table["coef upper 95%"] > 0
    assert excludes_0.equals(table["p"] < 0.05)


def test_a_saved_model_gives_the_same(bursts):
    again = pickle.loads(pickle.dumps(bursts))
    assert again.dispersion_range_ == bursts.dispersion_range_
    pd.testing.assert_frame_equal(
        again.constancy_test(contrast="x1").summary, bursts.constancy_test(contrast="x1").summary
    )


def test_poisson_events_keep_the_plain_test_and_interval():
    fit = Case("Poisson", 300, 3).fit(0, n_bootstrap=20)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result, table = fit.constancy_test(0.3, 0.9), fit.effect_changes(0.3, 0.9)
    assert result.dispersion == 1
    draws = fit._model.draws.curves[:, 44, 1:] - fit._model.draws.curves[:, 14, 1:]
    assert table["se(coef)"].tolist() == pytest.approx(draws.std(axis=0, ddof=1))
    assert table["z"].tolist() == pytest.approx(table["coef"] / table["se(coef)"])
    assert answer_effects(fit._model, 0.3, 0.9, 0.05, 1).overall is Answer.NO_EVIDENCE
    for wrong in (0, 50, "wide", None):
        with pytest.raises(ValueError, match="dispersion must be"):
            fit.constancy_test(dispersion=wrong)


@pytest.mark.parametrize("name", ["half_range", "supremum"])
def test_a_tilt_that_changes_sign_between_two_dispersions_is_not_rejected(name):
    options = {"lower": 0.1, "upper": 0.9, "alpha": 0.05} | ({"n": 1} if name != "supremum" else {})
    statistic = partial(getattr(constancy, name), **options)
    line = (DEFAULT_TAUS - 0.5)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.3, (199, 49, 1))
    fits = [constancy.TestedCurves(DEFAULT_TAUS, c * line, c * line + noise) for c in (70, -30, -9)]
    assert max(statistic(*fit).p[0] for fit in fits) <= 0.01
    (weakest,) = constancy.weakest_between(statistic, fits, 0)
    assert weakest.p > 0.8


def spaced(dispersion, spread, n=500, seed=0):
    def curves(taus):
        return np.array([1.0, 0.4, -0.4]) + np.outer(ndtri(taus), [spread, 0, 0])

    return simulate(curves, n, dispersion=dispersion, random_state=seed)


def test_even_spacing_hides_frailty_and_there_are_still_quantiles_to_compare():
    df = spaced(0.15, 0.3)
    fit = point_fit(df)
    assert fit.frailty_test().p_value > 0.05
    assert point_fit(df, {"dispersion": 0.15}).frailty_test().p_value < 0.001
    with pytest.warns(StatisticalWarning, match="hides frailty"):
        assert (fit.constancy_test().p_by_dispersion.iloc[:, 0] < 1).any()
    assert answer_effects(fit._model, 0.1, 0.9, 0.05, 1).overall is Answer.NO_EVIDENCE


def test_an_answer_is_withheld_only_without_quantiles_or_timing():
    assert answer_effects(point_fit(spaced(1, 0))._model, 0.1, 0.9, 0.05, 1) is Withheld.NO_FRAILTY
    rows = spaced(1, 0.8, 200).groupby("id", as_index=False)
    totals = rows.agg({"start": "min", "stop": "max", "event": "sum", "x1": "first"})
    with pytest.warns(StatisticalWarning):
        model = point_fit(totals, event_coding="count")._model
    assert answer_effects(model, 0.1, 0.9, 0.05, 1) is Withheld.ONLY_TOTALS


def test_a_dispersion_that_the_spacing_contradicts_cannot_show_a_change():
    fit = Case("short bursts", 600, 3).fit(0, 1.2, dispersion=0.8)
    with pytest.warns(StatisticalWarning, match="does not agree with dispersion=0.8"):
        assert fit.constancy_test().summary["p"]["(joint)"] < 0.05
    assert answer_effects(fit._model, 0.1, 0.9, 0.05, 1).overall is Answer.SPACING_COULD_EXPLAIN


def test_a_few_reported_quantiles_change_no_average_band_or_test():
    df = spaced(1, 0.8, 200)
    full, few = (
        RecurrentQuantileFitter(taus=taus, n_bootstrap=20, n_jobs=1, random_state=0).fit(df)
        for taus in (None, [0.1, 0.5, 0.9])
    )
    for result in (
        lambda fit: fit.average_effects(),
        lambda fit: fit.effect_changes(0.3, 0.7),
        lambda fit: fit.wald_test("x1").summary,
        lambda fit: fit.constancy_test(statistic="supremum", reference="bootstrap").summary,
        lambda fit: fit.confidence_bands().loc[[0.1, 0.5, 0.9]],
    ):
        np.testing.assert_allclose(result(few), result(full), rtol=1e-6)
    assert few.confidence_bands().index.unique("tau").tolist() == [0.1, 0.5, 0.9]


@pytest.mark.filterwarnings("ignore")
def test_an_effect_that_no_events_bound_has_no_error_and_no_test():
    df = spaced(1, 0.8, 200)
    df["rare"] = 1 * df["id"].isin(df.groupby("id")["event"].sum().nsmallest(4).index)
    fit = RecurrentQuantileFitter(n_bootstrap=10, n_jobs=1, random_state=0).fit(df)
    for table in (fit.average_effects(), fit.effect_changes(), fit.constancy_test().summary):
        assert table.index[table["p"].isna()].tolist() == ["rare"]
    assert fit.confidence_bands().xs("rare", level="covariate").isna().all(axis=None)
    assert fit.contrast("rare - x1")["p"].isna().all()
    assert np.isnan(fit.wald_test("rare").p_value)


@pytest.mark.slow
def test_the_study_runs(tmp_path):
    study.main(["--quick", "--jobs", "1", "--work", str(tmp_path), "--out", str(tmp_path)])
    row = pd.read_csv(tmp_path / "dispersion.csv").iloc[0]
    assert row["lowest"] < 0.35
    assert row["across the range"] == 1
    assert row[["power: +0.8", "power: -0.8"]].sum() >= 1
    bias = pd.read_csv(tmp_path / "dispersion-bias.csv").iloc[0]
    assert bias["coverage"] > 0.6


@pytest.mark.slow
def test_the_study_of_real_data_runs(real, tmp_path):
    dispersion_real.main(
        ["--quick", "--jobs", "1", "--work", str(tmp_path), "--out", str(tmp_path)]
    )
    row = pd.read_csv(tmp_path / "dispersion-real.csv").iloc[0]
    assert row["lowest"] < 0.5
    assert row["answer"] == "no evidence"
    assert pd.read_csv(tmp_path / "dispersion-real-likelihood.csv")["dispersion"].item() < 0.6
