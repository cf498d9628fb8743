import numpy as np
import pytest
from lifelines import CoxTimeVaryingFitter
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

from designs import with_gaps
from rqr_plugin import ProportionalIntensityFitter, simulate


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
