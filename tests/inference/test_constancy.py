import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy.special import ndtri

from comparisons.studies.constancy import Case
from comparisons.support.worlds import draw_world
from helpers import point_fit, repeated
from rqr_plugin import RecurrentQuantileFitter, simulate
from rqr_plugin.model import constancy
from rqr_plugin.model.assembly import prepare_refit

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")


def p_values(case, seeds):
    return pd.DataFrame([case.fit(seed, 0).constancy_test().summary["p"] for seed in range(seeds)])


@pytest.mark.slow
def test_one_slope_keeps_its_level_while_the_other_varies():
    p = p_values(Case(3, "normal", tilt=0.4), 40)
    assert (p["x1"] <= 0.05).sum() <= 5
    assert 0.35 < p["x1"].mean() < 0.7
    assert (p["x2"] <= 0.05).mean() > 0.7


@pytest.mark.slow
def test_clusters_are_flipped_whole():
    assert (p_values(Case(10, "normal", clustered=True), 30) <= 0.05).mean(axis=None) < 0.12


def test_a_rising_curve_has_a_negative_statistic_and_a_matching_region():
    table = Case(3, "normal", 800, tilt=0.4).fit(0, 0).constancy_test().summary
    assert table.loc["x2", "test_statistic"] < table.loc["x2", "reject below"] < 0
    outside = ~table["test_statistic"].between(table["reject below"], table["reject above"])
    assert outside.equals(table["p"] <= 0.05)


def test_auto_takes_the_bootstrap_on_rich_data_only(fitted):
    rich, sparse = fitted.constancy_test(), Case(3, "normal").fit(0, 200).constancy_test()
    assert (rich.reference, rich.replicates) == ("bootstrap", 200)
    assert (sparse.reference, sparse.replicates) == ("null", 999)
    assert "null" in sparse.to_ascii()
    assert fitted.constancy_test(reference="null").reference == "null"
    with pytest.raises(ValueError, match="no reference 'nul'"):
        fitted.constancy_test(reference="nul")


@pytest.mark.slow
def test_auto_leaves_the_bootstrap_to_the_papers_design():
    fit = RecurrentQuantileFitter(baseline="nelson-aalen", random_state=0)
    fit.fit(simulate(entry=lambda rng, n: rng.uniform(0, 0.05, n), random_state=0))
    assert fit.constancy_test().reference == "null"


def test_null_fits_are_seeded_and_made_once(monkeypatch):
    fit = Case(3, "normal").fit(0, 0)
    first = fit.constancy_test().summary
    assert pickle.loads(pickle.dumps(fit)).constancy_test().summary.equals(first)
    monkeypatch.setattr(constancy, "first_step_from_flat", None)
    assert fit.constancy_test().summary.equals(first)
    assert not fit.constancy_test(0.3, 0.8, "supremum").summary.equals(first)


def test_no_frailty_leaves_no_quantiles_to_compare(capsys):
    fit = Case(3, "none").fit(1, 20)
    with pytest.warns(StatisticalWarning, match="no quantiles to compare"):
        assert (fit.constancy_test().summary["p"] == 1).all()
    with pytest.warns(StatisticalWarning, match="no quantiles to compare"):
        assert (fit.constancy_test(reference="bootstrap").summary["p"] < 1).any()
    fit.print_summary()
    assert "no quantiles to compare" in " ".join(capsys.readouterr().out.split())


def test_weights_count_as_repeated_subjects():
    df = draw_world("plain", 0, 200).df
    df["w"] = 1 + df["id"] % 3
    weighted = point_fit(df, weights_col="w").constancy_test().summary[:2]
    copies = point_fit(repeated(df, df["w"]).drop(columns="w")).constancy_test().summary[:2]
    np.testing.assert_allclose(weighted["test_statistic"], copies["test_statistic"], rtol=0.01)
    np.testing.assert_allclose(weighted["reject above"], copies["reject above"], rtol=0.2)


def test_the_test_is_the_same_in_any_units_and_for_any_method():
    df = draw_world("plain", 1, 300).df
    tests = [
        point_fit(frame, {"random_state": 0, "method": method}).constancy_test().p_value
        for frame, method in ((df, "smoothed"), (df.assign(x1=df["x1"] * 50 + 7), "naive"))
    ]
    np.testing.assert_allclose(*tests, atol=0.003)


@pytest.mark.parametrize("world", ["centres", "recent", "death-1"])
def test_pooled_terms_are_the_reweighted_equations(world):
    drawn = draw_world(world, 0, 150)
    model = point_fit(drawn.df, drawn.fitter_args, **drawn.fit_args)._model
    estimator = constancy.build_estimator(model.subjects, model.settings, model.scaling)

    refit, derivative = prepare_refit(model.subjects, estimator, model.estimate(estimator))
    pools = refit.resample.signs(np.random.default_rng(0), 1).pools
    np.testing.assert_allclose(
        derivative.pooled(pools), derivative.reweighted(pools.toarray().T), atol=1e-10
    )


@pytest.mark.slow
def test_many_slopes_share_null_fits():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.uniform(0, 1, (1500, 6)), columns=list("abcdef"))
    spread = [0.4, 0, 0, 0.7, 0, 0, 0]

    df = simulate(lambda t: 0.3 + np.outer(ndtri(t), spread), covariates=x, random_state=0)
    fit = RecurrentQuantileFitter(n_bootstrap=0, random_state=0).fit(df)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        p = fit.constancy_test().summary["p"]
    assert p[["c", "(joint)"]].max() < 0.01 < p[list("abdef")].min()
    assert len(fit._model.null_fits) <= 4
