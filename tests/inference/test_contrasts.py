import numpy as np
import pandas as pd
import pytest
from scipy import stats

from comparisons.support.worlds import draw_world
from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.model.contrasts import Contrasts, term_columns

pytestmark = pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
B_LESS_C = "arm[T.b] - arm[T.c]"


@pytest.fixture(scope="module")
def codings():
    """One three-arm trial, with a and then c as the reference."""
    df = draw_world("plain", 0, 300).df
    arm = np.where(df.pop("x2") == 1, "b", np.where(df["id"] % 2, "a", "c"))
    return [
        RecurrentQuantileFitter(n_bootstrap=60, random_state=0).fit(
            df.assign(arm=pd.Categorical(arm, list(order))), formula="x1 + arm"
        )
        for order in ("abc", "cab")
    ]


def test_a_contrast_is_a_refit_with_another_reference(codings):
    first, second = codings
    found, expected = first.contrast(B_LESS_C), second.summary.xs("arm[T.b]", level="covariate")
    assert found.index.equals(expected.index)
    assert found.columns.equals(expected.columns)
    np.testing.assert_allclose(
        found[["coef", "se(coef)"]], expected[["coef", "se(coef)"]], atol=2e-3
    )
    np.testing.assert_allclose(
        first.average_effects(contrast=B_LESS_C).loc[B_LESS_C, :"se(coef)"],
        second.average_effects().loc["arm[T.b]", :"se(coef)"],
        atol=1e-3,
    )
    np.testing.assert_allclose(
        first.confidence_bands(contrast=B_LESS_C),
        second.confidence_bands().xs("arm[T.b]", level="covariate"),
        atol=0.01,
    )


@pytest.mark.parametrize("reference", ["null", "bootstrap"])
def test_so_is_its_constancy_test(codings, reference):
    found = codings[0].constancy_test(reference=reference, contrast=B_LESS_C).summary
    expected = codings[1].constancy_test(reference=reference).summary
    np.testing.assert_allclose(found.loc[B_LESS_C], expected.loc["arm[T.b]"], atol=0.01, rtol=0.04)


def test_wald_test_of_a_factor(codings):
    first, second = (fit.wald_test("arm", 0.3, 0.8) for fit in codings)
    assert first.degrees_of_freedom == 2
    assert first.p_value < 0.01
    assert first.test_statistic == pytest.approx(second.test_statistic, rel=0.01)
    z = codings[0].average_effects(0.3, 0.8).loc["x1", "z"]
    single = codings[0].wald_test("x1", 0.3, 0.8)
    assert single.test_statistic == pytest.approx(z**2)
    assert single.p_value == pytest.approx(2 * stats.t.sf(abs(z), 59))


NAMES = ["Intercept", "age", "age group[T.(0, 5]]", "age group[T.5-9]", "bs(x, df=4)[1]"]
NAMES += ["bs(x, df=4)[2]", "C(arm)[T.b]", "C(arm)[T.b]:age"]


@pytest.mark.parametrize(
    ("expression", "weights", "offset"),
    [
        ("age group[T.5-9]-age group[T.(0, 5]]", {3: 1, 2: -1}, 0),
        ("C(arm)[T.b] + 60 * C(arm)[T.b]:age", {6: 1, 7: 60}, 0),
        ("(`bs(x, df=4)[1]` + bs(x, df=4)[2]) / 2 = 0.5", {4: 0.5, 5: 0.5}, 0.5),
        ("-age", {1: -1}, 0),
    ],
)
def test_names_need_no_quoting(expression, weights, offset):
    _, (row,), (found,) = Contrasts.of(expression, NAMES)
    assert ({j: w for j, w in enumerate(row) if w}, found) == (weights, offset)


@pytest.mark.parametrize(
    "expression",
    ["C(arm)[T.a] - age", "sex", "age * age", "age, Intercept", "", "age - age", "1 +"],
)
def test_a_bad_contrast_lists_the_coefficients(expression):
    with pytest.raises(ValueError, match="Intercept, age, age group"):
        Contrasts.of(expression, NAMES)


def test_terms():
    wanted = {"age": [1], "age group": [2, 3], "x": [4, 5], "bs(x,df=4)": [4, 5], "arm": [6]}
    for term, columns in (wanted | {"age:C(arm)": [7]}).items():
        assert term_columns(term, NAMES) == columns
    with pytest.raises(ValueError, match="Did you mean 'age group'"):
        term_columns("age grop", NAMES)


def test_the_intercept_has_no_constancy_test(codings):
    with pytest.raises(ValueError, match="frailty_test"):
        codings[0].constancy_test(contrast="Intercept + x1")


@pytest.mark.parametrize("factor", ["1e-3", "1.E-3", ".1e-2", "0.0001e+1"])
def test_a_multiple_may_have_an_exponent(factor):
    found = Contrasts.of(f"{factor}*a - 2e1 * e", ["Intercept", "a", "e"])
    assert found.matrix.tolist() == [[0, 0.001, -20]]
