import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy import stats

from comparisons.support.designs import cut, draw, with_gaps
from helpers import point_fit, repeated
from rqr_plugin import DataError, RecurrentQuantileFitter, cross_validate, simulate
from rqr_plugin.estimation.likelihood.counts import POISSON
from rqr_plugin.estimation.risk.posterior import prior_knots
from rqr_plugin.prediction.future_counts import _mixture_quantile

NEW = pd.DataFrame({"x1": [0.2, 0.9], "x2": [0, 1]}, index=["low", "high"])


@pytest.fixture(scope="module")
def sparse():
    return point_fit(draw("gamma-2", 0)[0], {"horizon": 1})


@pytest.fixture(scope="module")
def risks(sparse):
    """Draws from the prior of the subject "high"."""
    cells, rng = sparse._model.cells(), np.random.default_rng(0)
    edges = np.append(
        0, np.exp(prior_knots(np.array([[1, 0.9, 1]]), sparse._model.curves, cells)[0])
    )
    cell = rng.choice(len(cells.masses), 1_000_000, p=cells.masses / cells.masses.sum())
    return rng.uniform(edges[cell], edges[cell + 1])


def test_predictions_from_covariates_match_sampling(sparse, risks):
    rates = risks * sparse.baseline_mean_.asof(0.6).item()
    assert sparse.predict_cumulative_events(NEW, [0.6]).loc[0.6, "high"] == pytest.approx(
        rates.mean(), rel=0.005
    )
    assert sparse.predict_survival_function(NEW, 0.6).loc[0.6, "high"] == pytest.approx(
        np.exp(-rates).mean(), abs=0.001
    )
    assert sparse.predict_at_least(NEW, 4, [0.6]).loc[0.6, "high"] == pytest.approx(
        stats.poisson.sf(3, rates).mean(), abs=0.001
    )
    np.testing.assert_allclose(
        sparse.predict_risk_quantiles(NEW, [0.1, 0.51])["high"],
        np.quantile(risks, [0.1, 0.51]),
        rtol=0.01,
    )


def test_predictions_from_a_history_match_sampling(sparse, risks):
    history = pd.DataFrame(
        {
            "id": "new",
            "start": [0, 0.1, 0.3],
            "stop": [0.1, 0.2, 0.5],
            "event": [1, 1, 0],
            "x1": 0.9,
            "x2": 1,
        }
    )
    mean = sparse.baseline_mean_.iloc[:, 0].asof
    exposure, rng = mean(0.2) + mean(0.5) - mean(0.3), np.random.default_rng(1)
    alike = risks[rng.poisson(risks * exposure) == 2]
    later = rng.poisson(alike * (mean(0.9) - mean(0.5)))
    for found, draws in (
        (sparse.predict_subject_risk(history), alike),
        (sparse.predict_future_events(history, 0.9), later),
    ):
        assert list(found.columns) == ["mean", "median", "lower", "upper"]
        np.testing.assert_allclose(
            found.loc["new"], [draws.mean(), *np.quantile(draws, [0.5, 0.025, 0.975])], rtol=0.02
        )
    assert sparse.score(history) == pytest.approx(np.log(len(alike) / len(risks)), abs=0.01)


@pytest.mark.parametrize("probability", [0.025, 0.5, 0.975])
def test_count_quantiles_are_poissons_for_a_known_rate(probability):
    rates = np.array([0, 0.01, 0.7, 3, 40, 5e4])
    found = _mixture_quantile(POISSON, rates[:, None], np.ones((6, 1)), probability)
    np.testing.assert_array_equal(found, stats.poisson.ppf(probability, rates))


def test_intervals_cover_the_truth():
    fit = point_fit(draw("lognormal-5", 0, 2000)[0], {"horizon": 1})
    new, truth = draw("lognormal-5", 1, 3000, censoring=0.9)
    history = cut(new, 0.4)
    risk, future = (
        fit.predict_subject_risk(history, 0.1),
        fit.predict_future_events(history, 0.9, 0.1),
    )
    later = new.groupby("id")["event"].sum() - history.groupby("id")["event"].sum()
    assert 0.87 <= truth.risks.between(risk["lower"], risk["upper"]).mean() <= 0.93
    assert later.between(future["lower"], future["upper"]).mean() >= 0.9
    # Counts are whole numbers, so each end holds its 5% somewhere within its own count.
    assert (later > future["upper"]).mean() <= 0.05 <= (later >= future["upper"]).mean()
    assert (later < future["lower"]).mean() <= 0.05 <= (later <= future["lower"]).mean()
    assert (future["lower"] > 0).mean() > 0.1
    assert future["mean"].sum() == pytest.approx(later.sum(), rel=0.05)


@pytest.mark.parametrize("method", ["smoothed", "paper", "naive"])
def test_quantiles_never_cross_and_means_stay_finite(clean, method):
    fit, wild = point_fit(clean, {"method": method}), pd.DataFrame({"x1": [-30, 0.5, 30], "x2": 1})
    assert (
        fit.predict_risk_quantiles(wild, np.linspace(0.02, 0.98, 200)).diff().dropna() >= 0
    ).all(axis=None)
    assert np.isfinite(fit.predict_cumulative_events(wild)).all(axis=None)


def test_curves_over_time(sparse):
    survival, events = sparse.predict_survival_function(NEW), sparse.predict_cumulative_events(NEW)
    assert list(survival.columns) == ["low", "high"]
    assert (survival.iloc[0].tolist(), events.iloc[0].tolist()) == ([1, 1], [0, 0])
    assert (survival.diff().dropna() <= 0).all(axis=None)
    np.testing.assert_allclose(sparse.predict_at_least(NEW, 1), 1 - survival)


def test_a_subject_is_an_id_or_else_a_row(fitted, paper_data):
    assert list(fitted.predict_risk_quantiles(paper_data).columns) == list(range(1, 501))
    assert fitted.predict_risk_quantiles(NEW.loc["low"]).equals(
        fitted.predict_risk_quantiles(NEW.head(1))
    )


def test_history_without_follow_up_gives_the_prior(sparse):
    history = NEW.assign(id=NEW.index, start=0, stop=0, event=0)
    np.testing.assert_allclose(
        sparse.predict_subject_risk(history)["mean"],
        sparse.predict_cumulative_events(NEW, 1).iloc[0],
    )


def test_until_by_subject(sparse):
    history = NEW.assign(id=NEW.index, start=0, stop=0.5, event=0)
    found = sparse.predict_future_events(history, pd.Series({"high": 0.9, "low": 0.4}))
    assert found.loc["low"].tolist() == [0, 0, 0, 0]
    assert found.loc["high"].equals(sparse.predict_future_events(history, 0.9).loc["high"])
    with pytest.raises(DataError, match="no time for id low"):
        sparse.predict_future_events(history, pd.Series({"high": 0.9}))


def test_histories_with_gaps_get_the_fits_exposures():
    from rqr_plugin.prediction.new_data import read_histories

    df = with_gaps(simulate(n=100, random_state=0), 0)[0]
    model = point_fit(df)._model
    np.testing.assert_allclose(read_histories(model, df)[1].exposure, model.exposure)


@pytest.mark.parametrize("formula", [None, "scale(x1) + arm", "bs(x1, df=3) + C(dose)"])
def test_new_data_keep_the_fits_coding(clean, formula):
    df = clean.assign(arm=np.array(["a", "b", "c"])[clean["id"] % 3], dose=10 * (clean["id"] % 4))
    fit, one = point_fit(df, formula=formula), df[df["id"] == 5]
    np.testing.assert_allclose(
        fit.predict_risk_quantiles(one)[5], fit.predict_risk_quantiles(df)[5]
    )
    with pytest.raises(DataError, match=r"categories that the fit did not see.*\(id 5\)"):
        fit.predict_risk_quantiles(one.assign(arm="z", dose=15))


def test_labels_that_look_like_numbers_may_arrive_as_numbers(clean):
    df = clean.assign(grade=pd.Categorical(np.array(["0", "1-2", "3"])[clean["id"] % 3]))
    fit, one = point_fit(df), df[df["id"] == 5]
    assert fit.score(one.assign(grade=3)) == fit.score(one)


@pytest.mark.parametrize(
    ("df", "message"),
    [
        (NEW[["x1"]], "no column 'x2'"),
        (NEW.assign(x1=[0, None]), r"missing values \(id high\)"),
        (NEW.assign(x1="a"), "must hold numbers"),
        (NEW.head(0), "empty"),
    ],
)
def test_bad_new_data(sparse, df, message):
    with pytest.raises(DataError, match=message):
        sparse.predict_cumulative_events(df)


def test_times_beyond_follow_up(sparse):
    history = NEW.assign(id=NEW.index, start=0, stop=[0.5, 2.0], event=0)
    with pytest.raises(DataError, match="beyond the observed follow-up"):
        sparse.predict_survival_function(NEW, [0.5, 1.5])
    with pytest.raises(DataError, match="beyond the observed follow-up"):
        sparse.predict_future_events(history.head(1), 1.5)
    with pytest.raises(DataError, match="non-negative"):
        sparse.predict_cumulative_events(NEW, [-1])
    with pytest.warns(StatisticalWarning, match="not used: id high"):
        sparse.predict_subject_risk(history)


def test_score_honours_weights(clean):
    weights = 1 + clean["id"] % 3
    fit = point_fit(clean.assign(w=weights), weights_col="w")
    assert fit.score(clean.assign(w=weights)) == pytest.approx(fit.score(repeated(clean, weights)))


@pytest.mark.parametrize("unit", ["id", "home"])
def test_cross_validation_keeps_units_whole(clean, unit):
    held_out = []

    class Spy:
        def fit(self, df, **fit_args):
            self.seen = set(df[unit])
            return self

        def score(self, df):
            held_out.extend(df[unit].unique())
            return len(self.seen & set(df[unit]))

    df = clean.assign(home=clean["id"] // 7)
    assert (
        cross_validate(Spy(), df, 4, cluster_col=None if unit == "id" else unit).tolist() == [0] * 4
    )
    assert sorted(held_out) == sorted(df[unit].unique())


def test_cross_validation_prefers_the_true_model(paper_data):
    fitter, df = RecurrentQuantileFitter(), cut(paper_data, 0.8)
    full, empty = (
        cross_validate(fitter, df, 3, random_state=0, formula=f) for f in ("x1 + x2", "1")
    )
    assert np.all(full > empty)
    assert fitter.n_bootstrap == 200
    assert not hasattr(fitter, "params_")
