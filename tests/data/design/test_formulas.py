"""Transforms under frequency weights, splines in folds, and formulas that are too large."""

import pickle

import numpy as np
import pytest

from comparisons.support.worlds import draw_world
from helpers import point_fit, repeated, run_python
from rqr_plugin import (
    DataError,
    RecurrentQuantileFitter,
    cross_validate,
)
from rqr_plugin.fitters.cross_validation import assign_folds
from shapes import CLEAN, advised, assert_clean, numbers

WEIGHTED = CLEAN.assign(w=1 + (6 * CLEAN["x1"]).astype(int))
COPIES = repeated(CLEAN, WEIGHTED["w"])


@pytest.mark.parametrize(
    "formula",
    [
        "center(x1) * x2",
        "scale(x1)",
        "poly(x1, 3)",
        "bs(x1, df=5)",
        "bs(scale(x1), df=4, degree=2)",
        "cr(x1, df=3, constraints='center')",
    ],
)
def test_weights_are_repeated_rows(formula):
    assert_clean(WEIGHTED, numbers(COPIES, formula=formula), formula=formula, weights_col="w")


def test_weighted_knots_in_predictions_and_in_saved_models():
    formula = "bs(x1, df=5)"
    weighted = pickle.loads(pickle.dumps(point_fit(WEIGHTED, formula=formula, weights_col="w")))
    found, wanted = (
        fit.predict_risk_quantiles(CLEAN) for fit in (weighted, point_fit(COPIES, formula=formula))
    )
    np.testing.assert_allclose(found, wanted, rtol=0.01)


def test_a_statistic_without_the_weights_says_so():
    with pytest.warns(RuntimeWarning, match=r"without their weights. Use center\(\)"):
        numbers(WEIGHTED, formula="I(x1 - x1.mean())", weights_col="w")


def test_beyond_a_spline():
    beyond = CLEAN.head(1).assign(x1=2.0)
    with pytest.raises(DataError, match="outside the range of a spline") as raised:
        point_fit(CLEAN, formula="bs(x1, df=3)").predict_risk_quantiles(beyond)
    how = advised(raised.value, "extrapolation")["extrapolation"]
    fit = point_fit(CLEAN, formula=f"bs(x1, df=3, extrapolation={how!r})")
    edge = beyond.assign(x1=CLEAN["x1"].max())
    np.testing.assert_allclose(fit.predict_risk_quantiles(beyond), fit.predict_risk_quantiles(edge))


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_a_fold_beyond_the_knots():
    # A spline of degree 1 with no inner knot is a straight line.
    line, spline = (
        cross_validate(RecurrentQuantileFitter(), CLEAN, 3, 0, formula=formula)
        for formula in ("x1", "bs(x1, df=1, degree=1)")
    )
    np.testing.assert_allclose(spline, line, atol=1e-3)


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_a_category_that_one_fold_has_to_itself():
    df = CLEAN.assign(site=np.where(CLEAN["id"] == 7, "rare", np.where(CLEAN["x2"], "a", "b")))
    fitter = RecurrentQuantileFitter(method="naive")
    with pytest.raises(DataError, match=r"'site = rare' is in one fold.*Merge"):
        cross_validate(fitter, df, 2, 0, formula="site")
    merged = df.assign(site=np.where(df["x2"], "a", "b"))
    np.testing.assert_allclose(
        *(cross_validate(fitter, merged, 2, 0, formula=name) for name in ("site", "I(1 - x2)"))
    )


@pytest.mark.slow
def test_huge_formulas_are_refused_under_a_memory_cap():
    run = run_python(
        """
import resource, numpy as np, pandas as pd, rqr_plugin as rqr
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
v = [f"v{j}" for j in range(30)]
df = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 30)), columns=v)
df = df.assign(id=df.index, start=0, stop=1 + df.index, event=df.index % 2)
for formula in (
    "*".join(v[:16]), f"({'+'.join(v)})**4", f"({'+'.join(v)})**2", "C(v0*2)", "v1:C(v0)",
    "I(v0.astype('str'))", "poly(v0, 5000)", "bs(v0, df=10**6)", "bs(v0, df=99):bs(v1, df=99)",
):
    try: rqr.ProportionalIntensityFitter().fit(df, formula=formula)
    except rqr.DataError as error: print(error)
""",
        OPENBLAS_NUM_THREADS="1",
    )
    lines = run.stdout.splitlines()
    assert ["the limit is 200" in line for line in lines] == [True] * 9, run.stdout + run.stderr
    assert "too many terms" in lines[0]
    assert "from 'C(v0 * 2)'" in lines[3]


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_folds_with_strata_varying_covariates_and_death():
    fitter = RecurrentQuantileFitter(n_bootstrap=0)
    drawn = draw_world("death-centres-drug", 0, 150)
    df, held = drawn.df, assign_folds(drawn.df, "id", None, 2, 0) == 0
    scores = cross_validate(fitter, df, 2, 0, **drawn.fit_args)
    assert scores[0] == pytest.approx(fitter.fit(df[~held], **drawn.fit_args).score(df[held]))
    assert np.isfinite(scores).all()


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        (".", "x1 + x2 + `a b`"),
        (". - `a b`", "x1 + x2"),
        ("(. - `a b`)**2", "x1 * x2"),
        ("x1:x2 + .", "x1 + x2 + `a b` + x1:x2"),
        ("I(x2.astype(float))", "x2"),
        ("x2.map(lambda v: 2 * v)", "I(2 * x2)"),
        ("C(x2, Sum)", "I(1 - 2 * x2)"),
        ("C(x2, Treatment(1))", "I(1 - x2)"),
        ("I(0.5 * max)", "I(x1 / 2)"),
    ],
)
def test_valid_formulas(formula, same):
    df = CLEAN.assign(**{"a b": CLEAN["id"] % 7}, w=1)
    df = df.assign(max=df["x1"]) if "max" in formula else df
    assert_clean(df, numbers(df, formula=same), formula=formula, weights_col="w")


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_sampling_weights_in_folds_and_new_data():
    fitter, df = RecurrentQuantileFitter(n_bootstrap=0), WEIGHTED.assign(w=WEIGHTED["w"] / 7)
    weights, held = (
        {"weights_col": "w", "weights_type": "sampling"},
        assign_folds(df, "id", None, 2, 0) == 0,
    )
    scores = cross_validate(fitter, df, 2, 0, **weights)
    fitter.fit(df[~held], **weights)
    each = [
        (own["w"].iloc[0], fitter.score(own.drop(columns="w"))) for _, own in df[held].groupby("id")
    ]
    w, score = np.transpose(each)
    assert scores[0] == pytest.approx(np.average(score, weights=w))
