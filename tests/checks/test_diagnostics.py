"""That each check fires when it should. The study of the checks measures the rates closely."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from comparisons.support.check_cases import SOUND
from comparisons.support.designs import broken, draw, with_gaps
from helpers import point_fit
from rqr_plugin import DataError, MeanCumulativeFitter, hookimpl, simulate
from rqr_plugin.checks import counts
from rqr_plugin.report.diagnostics import has_panel


def check(df, **fit_args):
    return point_fit(df, {"random_state": 0}, **fit_args).check_assumptions(df, advice=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("assumption", "words"),
    [
        ("counts", "rootogram"),
        ("follow-up", "followed for less time"),
        ("baseline shape", "depends on x2"),
        ("crossing", "not linear"),
    ],
)
def test_fires_on_broken_data(assumption, words, capsys, few_refits):
    df = broken(assumption, 0)
    found = point_fit(df, {"random_state": 0}).check_assumptions(df)
    assert found.summary["flagged"][assumption]
    text = " ".join(capsys.readouterr().out.split())
    assert f"[WARNING] {assumption}" in text
    assert words in text


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [False, True])
def test_seldom_fires_on_sound_data(gaps, few_refits):
    sets = [draw("normal", seed, 150)[0] for seed in range(8)]
    flagged = pd.DataFrame(
        [check(with_gaps(df, 0)[0] if gaps else df).summary["flagged"] for df in sets]
    )
    # At the nominal 5%, three or more of eight has a chance of 0.6%.
    assert flagged.sum().max() <= 2


def test_rootogram_matches_the_predictions(no_refits):
    df = draw("gamma-2", 0, 200, censoring=1.0)[0]
    fit = point_fit(df, {"random_state": 0})
    found = fit.check_assumptions(advice=False)
    counts = df.groupby("id")["event"].sum()
    assert found.rootogram["observed"]["2"] == (counts == 2).sum()
    assert found.rootogram.sum().tolist() == pytest.approx([200, 200])
    assert found.rootogram["expected"]["0"] == pytest.approx(
        fit.predict_survival_function(df, 1.0).sum(axis=1).item(), rel=0.005
    )
    assert np.isnan(found.summary["p"]["follow-up"])


def test_informative_range_follows_the_counts():
    rich, poor = (
        point_fit(draw(design, 0)[0]).informative_range_ for design in ("normal", "gamma-2")
    )
    assert rich == (0.02, 0.98)
    assert 0.05 < poor[0] < 0.3
    assert point_fit(simulate(n=2000, censoring=0.002, random_state=0)).informative_range_ is None


def test_no_covariates_and_weights(clean, few_refits):
    found = check(clean.assign(w=2), formula="1", weights_col="w")
    assert found.rootogram["observed"].sum() == 240
    assert found.summary["p"].isna().tolist() == [False, False, True, False, False]


def test_other_data_are_refused(fitted):
    with pytest.raises(DataError, match="not the data that the model was fitted to"):
        fitted.check_assumptions(simulate(censoring=0.5, random_state=1))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["capped", "visits", "death, strata and a drug", "weights"])
def test_every_check_runs_and_draws_beyond_the_papers_design(case, monkeypatch):
    monkeypatch.setattr(counts, "REPLICATES", 2)
    found = SOUND[case](0, 300).fit().check_assumptions(advice=False)
    assert (found.summary["p"] > 0.001).all()
    axes = found.plot()
    assert [ax.get_title().lower() for ax in axes] == [*found.summary.index, "mean function"]
    assert all(np.isfinite(line.get_ydata()).all() for ax in axes for line in ax.lines)
    plt.close(axes[0].figure)


@pytest.mark.slow
def test_the_mean_panel_has_both_means_and_three_axes_still_do(no_refits):
    case = SOUND["death"](0, 400)
    found = case.fit().check_assumptions(advice=False)
    observed, model = found.plot()[-1].lines
    expected = MeanCumulativeFitter().fit(case.df, terminal_col="death").predict(0.8)
    assert np.interp(0.8, *observed.get_data()) == pytest.approx(expected, rel=0.005)
    assert np.interp(0.8, *model.get_data()) == pytest.approx(expected, rel=0.05)
    assert len(found.plot(plt.subplots(1, 3)[1])) == 3
    plt.close("all")


@pytest.mark.slow
def test_refits_stop_once_both_verdicts_are_clear_at_the_threshold():
    fit = point_fit(broken("counts", 0, 200), {"random_state": 0})
    for threshold, refits in ((0.05, 39), (0.01, 99)):
        found = fit.check_assumptions(advice=False, p_value_threshold=threshold).summary
        assert found["p"]["counts"] == pytest.approx(1 / (refits + 1))
        assert found["flagged"]["counts"]
    p = check(draw("lognormal-5", 0, 100)[0]).summary["p"][["counts", "crossing"]]
    assert (20 * p).tolist() == pytest.approx((20 * p).round().tolist())
    assert 0.25 <= p.min() < 1


def test_lifelines_name_for_the_data_is_taken(clean, no_refits):
    fit = point_fit(clean)
    assert len(fit.check_assumptions(training_df=clean, advice=False).summary) == 5
    with pytest.raises(DataError, match="not the data"):
        fit.check_assumptions(training_df=clean.assign(event=0))
    with pytest.raises(TypeError, match="only one"):
        fit.check_assumptions(clean, training_df=clean)


def test_plugins_checks_follow_and_one_that_fails_is_named(clean, no_refits, register, capsys):
    class Plugin:
        @hookimpl
        def rqr_checks(self):
            return {"broken": lambda _: 1 / 0, "tiny": lambda _: (3.0, 0.001, "Enrol more.")}

    register(Plugin(), "extra")
    with pytest.warns(RuntimeWarning, match="'broken'.* could not be run"):
        found = point_fit(clean).check_assumptions(show_plots=True)
    assert found.summary["flagged"].iloc[5:].to_dict() == {"broken": False, "tiny": True}
    printed = capsys.readouterr().out
    assert "[WARNING] tiny (p = 0.001): Enrol more." in printed
    assert "[n/a] broken" in printed
    plt.close("all")


@pytest.mark.parametrize(("case", "drawn"), [("days", True), ("visits", False), ("weights", False)])
def test_gaps_between_events_are_drawn_only_if_the_times_show_them(case, drawn, no_refits):
    found = SOUND[case](0, 200).fit().check_assumptions(advice=False)
    panel = found.plot()[4]
    assert has_panel(found, "steady risk") == bool(panel.lines) == bool(panel.get_xlabel()) == drawn
    plt.close("all")
