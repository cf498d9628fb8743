import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning
from lifelines.statistics import StatisticalResult
from scipy import integrate, stats

from comparisons.support.designs import draw
from helpers import point_fit
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter, simulate
from rqr_plugin.estimation.quantiles import DEFAULT_TAUS
from rqr_plugin.inference import constancy


def integral(curve, lower, upper):
    points = np.linspace(lower, upper, 20_001)
    return integrate.trapezoid(np.interp(points, DEFAULT_TAUS, curve), points)


def test_average_effects_integrate_the_curves(fitted):
    table = fitted.average_effects(0.13, 0.85)
    draws = [integral(draw, 0.13, 0.85) / 0.72 for draw in fitted._model.reported_draws[:, :, 1]]
    row = table.loc["x1"]
    assert list(table.columns) == list(fitted.summary.columns)
    assert row["coef"] == pytest.approx(integral(fitted.coefficients_["x1"], 0.13, 0.85) / 0.72)
    assert row["se(coef)"] == pytest.approx(np.std(draws, ddof=1))
    p = 2 * stats.norm.sf(row["coef"] / row["se(coef)"])
    assert p > 0
    assert row["p"] == pytest.approx(p, rel=1e-6, abs=0)


def test_bands(fitted):
    normal, percentile, joint = (
        fitted.confidence_bands(kind, 0.1, 0.9) for kind in ("normal", "percentile", "simultaneous")
    )
    np.testing.assert_allclose(normal, fitted.confidence_intervals_.loc[0.1:0.9])
    assert joint.equals(fitted.confidence_bands())
    draws = fitted._model.reported_draws[:, 4:45].reshape(200, -1)
    inside = [
        (draws >= band.iloc[:, 0].to_numpy()) & (draws <= band.iloc[:, 1].to_numpy())
        for band in (percentile, joint)
    ]
    assert inside[0].mean(axis=0) == pytest.approx(0.95, abs=0.006)
    assert inside[1].reshape(200, 41, 3).all(axis=1).mean(axis=0) == pytest.approx(0.95, abs=0.006)


def test_every_column_of_the_summary(fitted):
    coef, se = fitted.params_, fitted.standard_errors_
    lower, upper = stats.norm.interval(0.95, coef, se)
    p = 2 * stats.norm.sf(np.abs(coef / se))
    expected = [coef, np.exp(coef), se, lower, upper, np.exp(lower), np.exp(upper), 0 * coef]
    np.testing.assert_allclose(fitted.summary.iloc[:, :8].T, expected)
    shown = p > 1e-300
    np.testing.assert_allclose(
        fitted.summary[shown][["z", "p", "-log2(p)"]].T,
        [(coef / se)[shown], p[shown], -np.log2(p[shown])],
    )


def test_intervals_and_bands_follow_alpha(clean):
    fit = RecurrentQuantileFitter(alpha=0.3, n_bootstrap=40, random_state=0).fit(clean)
    np.testing.assert_allclose(
        fit.confidence_intervals_[["70% lower-bound", "70% upper-bound"]].T,
        stats.norm.interval(0.7, fit.params_, fit.standard_errors_),
    )
    draws = fit._model.reported_draws[:, 4:45]
    for kind in ("percentile", "simultaneous"):
        lower, upper = fit.confidence_bands(kind, 0.1, 0.9).T.to_numpy().reshape(2, 41, 3)
        inside = (lower <= draws) & (draws <= upper)
        held = inside if kind == "percentile" else inside.all(axis=1)
        assert held.mean(axis=0) == pytest.approx(0.7, abs=0.03)


def test_half_range_statistic_is_the_papers(fitted):
    result, curve = fitted.constancy_test(), fitted.coefficients_["x2"]
    expected = np.sqrt(500) * (integral(curve, 0.1, 0.5) - integral(curve, 0.1, 0.9) / 2)
    assert isinstance(result, StatisticalResult)
    assert list(result.summary.index) == ["x1", "x2", "(joint)"]
    assert result.summary.loc["x2", "test_statistic"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("test", ["half-range", "supremum"])
def test_size_and_rejection_region_with_normal_draws(test):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(400):
        noise = rng.normal(size=(100, 49, 2)).cumsum(axis=1)
        given = (DEFAULT_TAUS, noise[0], noise[0] + noise[1:], 0.1, 0.9)
        found = (
            constancy.half_range(*given, 500, 0.1)
            if test == "half-range"
            else constancy.supremum(*given, 0.1)
        )
        rejected.append(found.p <= 0.1)
        assert np.array_equal(
            rejected[-1], (found.statistic < found.below) | (found.statistic > found.above)
        )
    assert np.mean(rejected, axis=0) == pytest.approx([0.1] * 3, abs=0.045)


@pytest.mark.slow
def test_the_trials_varying_effects_are_found():
    fit = RecurrentQuantileFitter(n_bootstrap=100, random_state=0).fit(
        simulate("trial", 3000, random_state=0)
    )
    for statistic in ("half-range", "supremum"):
        assert (
            fit.constancy_test(statistic=statistic).summary["p"][["durdiab", "sulfouse", "(joint)"]]
            < 0.05
        ).all()


def test_only_the_supremum_sees_a_u_shape():
    u_shape = (4 * (DEFAULT_TAUS - 0.5) ** 2)[:, None]
    draws = u_shape + 0.05 * np.random.default_rng(0).normal(size=(200, 49, 1))
    assert constancy.half_range(DEFAULT_TAUS, u_shape, draws, 0.1, 0.9, 500, 0.05).p[0] > 0.5
    assert constancy.supremum(DEFAULT_TAUS, u_shape, draws, 0.1, 0.9, 0.05).p[0] < 0.01


@pytest.mark.slow
def test_frailty_test_size_and_power():
    def p(design, seed):
        return point_fit(draw(design, seed, 200)[0], {"method": "naive"}).frailty_test().p_value

    assert stats.kstest([p("no-frailty", seed) for seed in range(200)], "uniform").pvalue > 0.01
    assert max(p("gamma-2", seed) for seed in range(5)) < 1e-4


def test_side_by_side_table(fitted, paper_data):
    table, rates = fitted.compare_with_proportional(), ProportionalIntensityFitter().fit(paper_data)
    np.testing.assert_allclose(
        table["average effect", "coef"], fitted.average_effects()["coef"].iloc[1:]
    )
    np.testing.assert_allclose(table["proportional intensity", "se(coef)"], rates.standard_errors_)
    np.testing.assert_allclose(
        table["proportional intensity", "model se"], rates.model_standard_errors_
    )


def test_without_a_bootstrap(paper_data):
    fit = point_fit(paper_data)
    assert fit.summary["se(coef)"].isna().all()
    for needs_draws in (lambda: fit.constancy_test(reference="bootstrap"), fit.confidence_bands):
        with pytest.raises(ValueError, match="n_bootstrap=200"):
            needs_draws()


def test_ranges_are_checked(fitted):
    for lower, upper in ((0.9, 0.1), (0.01, 0.5)):
        with pytest.raises(ValueError, match=r"lower must be less|outside the fitted grid"):
            fitted.average_effects(lower, upper)
    with pytest.warns(StatisticalWarning, match="mostly extrapolation"):
        point_fit(draw("gamma-2", 0, 60)[0]).average_effects()


def test_a_simultaneous_band_warns_where_it_runs_narrow(fitted):
    with pytest.warns(StatisticalWarning, match="too narrow.*from 0.1 to 0.9"):
        fitted.confidence_bands("simultaneous", 0.1, 0.96)
    flat = simulate(lambda taus: np.tile([1.0, 0.3, -0.5], (len(taus), 1)), 200, random_state=0)
    with pytest.warns(StatisticalWarning, match="too narrow.*no frailty"):
        RecurrentQuantileFitter(n_bootstrap=5, random_state=0).fit(flat).confidence_bands()
