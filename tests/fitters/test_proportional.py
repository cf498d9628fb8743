import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxTimeVaryingFitter
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from comparisons.studies import no_frailty
from comparisons.support.designs import with_gaps
from rqr_plugin import DataError, ProportionalIntensityFitter, simulate
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from rqr_plugin.fitters.proportional_fitting import fit_subjects


def test_cgd_matches_published_r_output(real):
    args = real.FIT_ARGS["cgd"] | {"formula": "treat"}
    efron, breslow = (
        ProportionalIntensityFitter(ties=ties).fit(real.load("cgd"), **args)
        for ties in ("efron", "breslow")
    )
    found = [
        efron.params_,
        efron.model_standard_errors_,
        efron.standard_errors_,
        breslow.params_,
        breslow.standard_errors_,
    ]
    np.testing.assert_allclose(
        np.ravel(found), [-1.095287, 0.261014, 0.311937, -1.097081, 0.311158], atol=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*:FutureWarning")
@pytest.mark.parametrize("gaps", [False, True])
def test_matches_lifelines(clean, gaps):
    df = with_gaps(simulate(n=30, random_state=0), 0)[0].reset_index(drop=True) if gaps else clean
    theirs = CoxTimeVaryingFitter().fit(df, id_col="id", event_col="event")
    ours = ProportionalIntensityFitter(robust=False).fit(df)
    np.testing.assert_allclose(ours.summary, theirs.summary, rtol=1e-4, atol=1e-6)
    assert ours.log_likelihood_ == pytest.approx(theirs.log_likelihood_)


def test_group_without_events_is_named_and_not_converged(clean):
    df = clean.assign(event=clean["event"] * (1 - clean["x2"]))
    with pytest.warns(ConvergenceWarning) as warned:
        fit = ProportionalIntensityFitter().fit(df)
    assert "no events in the group with x2 = 1" in str(warned[0].message)
    assert "'x2' may be infinite" in str(warned[1].message)
    assert not fit.converged_


def test_groups_never_at_risk_together(clean):
    df = clean.assign(
        start=clean["start"] + 1000 * clean["x2"], stop=clean["stop"] + 1000 * clean["x2"]
    )
    with pytest.raises(ConvergenceError, match="at any one time"):
        ProportionalIntensityFitter().fit(df)


def test_distant_start_reaches_the_same_answer(clean):
    far = ProportionalIntensityFitter().fit(clean, initial_point=[5, -5])
    np.testing.assert_allclose(
        far.params_, ProportionalIntensityFitter().fit(clean).params_, atol=1e-8
    )


def test_no_covariates(clean, capsys):
    fit = ProportionalIntensityFitter(ties="breslow").fit(clean, formula="1")
    times, ends = clean["stop"][clean["event"] == 1], clean.groupby("id")["stop"].max()
    assert fit.log_likelihood_ == pytest.approx(
        -sum(np.log((ends >= time).sum()) for time in times)
    )
    fit.print_summary()
    assert "no covariates" in capsys.readouterr().out


@pytest.fixture
def treated():
    return no_frailty.draw("drug after an event", 0, 60, frailty=0.5)


@pytest.mark.filterwarnings("ignore:.*:FutureWarning")
def test_strata_and_a_varying_covariate_match_lifelines(treated):
    columns = treated[["id", "start", "stop", "event", "x", "drug", "site"]]
    theirs = CoxTimeVaryingFitter().fit(columns, "event", id_col="id", strata=["site"])
    for given in ({"formula": "x + drug"}, {"time_varying": "drug"}):
        ours = ProportionalIntensityFitter(robust=False).fit(columns, strata="site", **given)
        ours = pickle.loads(pickle.dumps(ours))
        np.testing.assert_allclose(ours.summary, theirs.summary, rtol=1e-4, atol=1e-6)
        pd.testing.assert_series_equal(ours.hazard_ratios_, theirs.hazard_ratios_, rtol=1e-4)
    with pytest.raises(DataError, match=r"(?s)'drug' varies.*time_varying"):
        ProportionalIntensityFitter().fit(columns)


def test_split_rows_and_a_single_stratum_change_nothing(treated):
    middle = (treated["start"] + treated["stop"]) / 2
    split = pd.concat([treated.assign(stop=middle, event=0), treated.assign(start=middle)])
    pd.testing.assert_frame_equal(
        ProportionalIntensityFitter().fit(split.assign(s=1), formula="x*drug", strata="s").summary,
        ProportionalIntensityFitter().fit(treated, formula="x*drug").summary,
    )


def test_terms_that_the_strata_absorb(treated):
    with pytest.warns(RuntimeWarning, match="The strata absorb 'arm':"):
        fit = ProportionalIntensityFitter().fit(treated, formula="arm + x + drug", strata="arm")
    without = ProportionalIntensityFitter().fit(treated, formula="x + drug", strata="arm")
    assert fit.summary.loc["arm", ["coef", "se(coef)", "p"]].isna().all()
    pd.testing.assert_frame_equal(fit.summary.drop("arm"), without.summary)
    assert [label.get_text() for label in fit.plot().get_yticklabels()] == ["x", "drug"]

    # The quantile fitter's subjects get no warning, which would be an error here.
    subjects = prepare(treated, Schema(strata="arm", time_varying="drug"), "arm + x")
    inner = fit_subjects(subjects)
    np.testing.assert_allclose(inner.coefficients, fit.params_)
    by_arm = pd.Series(inner.expected - subjects.follow_up.counts).groupby(
        subjects.follow_up.strata
    )
    np.testing.assert_allclose(by_arm.sum(), 0, atol=1e-9)


def test_a_stratum_without_events_is_named_and_adds_nothing(treated):
    df = treated.assign(event=treated["event"] * (treated["site"] != 1))
    with pytest.warns(RuntimeWarning, match="no events in the stratum 'site = 1'"):
        fit = ProportionalIntensityFitter().fit(df, formula="x", strata="site")
    rest = ProportionalIntensityFitter().fit(df[df["site"] != 1], formula="x", strata="site")
    pd.testing.assert_frame_equal(fit.summary, rest.summary)


def test_death_censors_and_the_summary_says_so(capsys):
    df = no_frailty.draw("death after events", 0, 60)[
        ["id", "start", "stop", "event", "death", "x"]
    ]
    fit = ProportionalIntensityFitter().fit(df, terminal_col="death")
    pd.testing.assert_frame_equal(
        fit.summary, ProportionalIntensityFitter().fit(df, formula="x").summary
    )
    fit.print_summary()
    assert "among the living" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("empty", ["a", "c"])
def test_a_varying_category_without_events_has_no_p_value(treated, empty):
    quiet = (treated["event"] == 0) & (treated["id"] % 5 == 0)
    state = np.where(quiet, empty, np.where(treated["drug"], "b", "c" if empty == "a" else "a"))
    df = treated.assign(state=state)
    with pytest.warns(ConvergenceWarning) as warned:
        fit = ProportionalIntensityFitter().fit(df, formula="x", time_varying="state")
    assert "'state[T.c]' may be infinite" in str(warned[-1].message)
    # If the reference category is the empty one, no comparison with it is finite.
    assert fit.summary["p"].isna().tolist() == [False, empty == "a", True]
    rest = ProportionalIntensityFitter().fit(df[~quiet], formula="x", time_varying="state")
    np.testing.assert_allclose(fit.summary.loc["x"], rest.summary.loc["x"], rtol=1e-5)


def test_sampling_weights_have_no_scale_and_no_model_errors(treated):
    treated[["start", "stop"]] = np.ceil(treated[["start", "stop"]] * 40)
    given = {"formula": "x + drug", "weights_col": "w", "weights_type": "sampling"}
    fit = ProportionalIntensityFitter().fit(treated.assign(w=1e-3), **given)
    plain = ProportionalIntensityFitter().fit(treated, formula="x + drug")
    pd.testing.assert_frame_equal(fit.summary, plain.summary)
    assert repr(fit) == repr(plain)
    assert fit.model_standard_errors_.isna().all()
    with pytest.raises(ValueError, match="robust=True"):
        ProportionalIntensityFitter(robust=False).fit(treated.assign(w=1), **given)
