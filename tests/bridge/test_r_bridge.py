from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from comparisons.studies import no_frailty
from comparisons.support import real_data
from comparisons.support.designs import with_gaps
from fitters.mean_cases import frail
from helpers import ODD_TAUS, point_fit, run_python
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter, simulate
from rqr_plugin.cli.main import main
from rqr_plugin.estimation.comparators import mean_function
from rqr_plugin.estimation.solvers.problem import Step
from rqr_rbridge import (
    compare_mean_cumulative,
    compare_proportional_intensity,
    compare_weighted_steps,
    load_r_dataset,
    plugin,
)
from rqr_rbridge.quantreg import solve_with_rq
from rqr_rbridge.session import RError, RWarning, call

pytestmark = pytest.mark.r

COARSE = np.arange(1, 20) / 20
UNWEIGHTED = """from rqr_plugin.estimation.solvers.simplex import simplex
@hookimpl
def rqr_solvers():
    return {"unweighted": lambda X, y, w, taus: simplex(X, y, w * 0 + 1, taus)}
"""


@pytest.mark.parametrize("method", ["smoothed", "paper"])
@pytest.mark.parametrize("design", ["normal", "t3", "heteroscedastic", "trial"])
def test_simulated_designs(design, method):
    df = simulate(design, 300, random_state=0)
    fitter = RecurrentQuantileFitter(method=method)
    report = compare_weighted_steps(fitter, df)
    assert report.passed
    assert report.table["iteration"].nunique() >= 3
    assert report.table["newton distance"].max() < 0.05
    assert not hasattr(fitter, "params_")
    assert compare_proportional_intensity(df).passed


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
# The three left out take R seconds each, and have no layout that the others lack.
@pytest.mark.parametrize("name", sorted({*real_data.FIT_ARGS} - {"vivax", "grocery", "fert"}))
def test_real_data(real, name):
    df, args = real.load(name), real.FIT_ARGS[name]
    # Fewer cells keep rq's time on the two large files in bounds.
    options = {"grid_size": 5} if len(df) > 10_000 else {}
    assert compare_weighted_steps(RecurrentQuantileFitter(), df, fit_options=options, **args).passed
    assert compare_proportional_intensity(df, **args).passed
    if len(df) <= 10_000:
        assert plugin.rqr_verifiers()["r-survfit"](None, df, False, args).passed


def test_exhaustive_report(capsys):
    df, fitter = (
        simulate(n=60, random_state=0),
        RecurrentQuantileFitter(method="paper", taus=COARSE, n_bootstrap=0),
    )
    report = compare_weighted_steps(fitter, df, exhaustive=True)
    assert report.passed
    assert len(report.table) == 19 * (fitter.fit(df).n_iter_ + 1)
    assert set(report.versions) == {"R", "quantreg", "survival", "rpy2"}
    report.print_summary()
    assert "PASSED" in capsys.readouterr().out


def test_a_wrong_solver_fails(install, clean):
    install("wrong", UNWEIGHTED)
    report = compare_weighted_steps(
        RecurrentQuantileFitter(method="paper", solver="unweighted"),
        clean,
        fit_options={"tolerance": 1e3},
    )
    assert not report.passed
    assert report.table.groupby("iteration")["passed"].all().tolist() == [True, False]


def test_a_wrong_newton_step_fails(monkeypatch, paper_data):
    exact = Step.exact
    monkeypatch.setattr(Step, "exact", lambda step: exact(step) + np.array([0.15, 0, 0]))
    assert not compare_weighted_steps(RecurrentQuantileFitter(), paper_data).passed


@pytest.mark.filterwarnings("ignore:Events at time 0")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights_col": "w"},
        {"cluster_col": "home"},
        {"weights_col": "w", "cluster_col": "home"},
        {"formula": "1"},
    ],
    ids=str,
)
def test_coxph_with_everything_awkward(options):
    df = with_gaps(simulate(n=90, random_state=0), 0)[0]
    df[["start", "stop"]] = np.ceil(df[["start", "stop"]] * 40)
    at_zero = df[df["start"] == 0].groupby("id").head(1).head(3).assign(stop=0, event=1)
    df = pd.concat([df, at_zero]).assign(w=lambda d: 1 + d["id"] % 3, home=lambda d: d["id"] // 3)
    assert ((df["start"] == df["stop"]) & (df["event"] == 1)).sum() > 100
    with pytest.warns(RuntimeWarning, match="are counted"):
        report = compare_proportional_intensity(df, **({"formula": "x1 + x2"} | options))
    assert report.passed
    events = (df["event"] * (df["w"] if "weights_col" in options else 1)).sum()
    assert f"same {events:,} events" in report._scope


@pytest.mark.parametrize("method", ["paper", "smoothed"])
def test_r_as_the_solver_with_a_threaded_bootstrap(method):
    df = simulate(n=61, random_state=0)
    theirs, ours = (
        RecurrentQuantileFitter(
            method=method,
            solver=solver,
            taus=ODD_TAUS,
            n_bootstrap=4,
            n_jobs=2,
            random_state=0,
        ).fit(df)
        for solver in ("r-quantreg", "simplex")
    )
    np.testing.assert_allclose(theirs.coefficients_, ours.coefficients_, atol=1e-5)
    np.testing.assert_allclose(theirs.standard_errors_, ours.standard_errors_, atol=1e-4)


def test_starting_r_leaves_later_processes_their_own_libraries():
    run = run_python(
        "import os, subprocess, rqr_rbridge; rqr_rbridge.load_r_dataset('cgd'); "
        "subprocess.run(['printenv', 'LD_LIBRARY_PATH'])",
        LD_LIBRARY_PATH="/mine",
    )
    assert run.stdout == "/mine\n", run.stderr


def test_calls_from_many_threads_and_tiny_weights():
    y, X = np.arange(101.0), np.ones((101, 1))
    with ThreadPoolExecutor(4) as pool:
        medians = list(
            pool.map(
                lambda k: solve_with_rq(X, y + k, np.full(101, 1e-30), [0.5]).item(), range(20)
            )
        )
    assert medians == list(range(50, 70))


@pytest.mark.parametrize(
    "change",
    [
        {"X": np.ones((5, 2))},
        {"X": np.ones((0, 1))},
        {"y": np.ones(4)},
        {"y": np.full(5, np.nan)},
        {"weights": np.zeros(5)},
        {"weights": -np.ones(5)},
        {"taus": [1.5]},
    ],
)
def test_what_could_crash_r_is_refused(change):
    given = {"X": np.ones((5, 1)), "y": np.arange(5.0), "weights": np.ones(5), "taus": [0.5]}
    with pytest.raises(ValueError, match=r"must be|collinear|finite"):
        solve_with_rq(**(given | change))


def test_names_and_values_are_data(clean, tmp_path):
    code = f'`); file.create("{tmp_path / "ran"}"); ("'
    df = clean.assign(x2=clean["x2"].map({0: "a", 1: code})).rename(columns={"x1": code})
    assert compare_proportional_intensity(df).passed
    with pytest.raises(RError):
        load_r_dataset(code)
    assert not (tmp_path / "ran").exists()


def test_conditions_arrive_as_pythons_without_noise(capfd):
    with pytest.raises(RError, match="no_such_data"):
        load_r_dataset("no_such_data")
    x = np.arange(6.0)
    with pytest.warns(RWarning, match="coxph"):
        call("coxph", 0 * x, x + 1, 0 * x + 1, 0 * x, 0 * x + 1, x, 0 * x, x, "efron")
    assert capfd.readouterr() == ("", "")


def test_rs_own_data_sets():
    cgd = load_r_dataset("survival::cgd")
    assert (cgd.shape, cgd["random"][0]) == ((203, 16), pd.Timestamp("1989-06-07"))
    fit = ProportionalIntensityFitter().fit(cgd, "status", "tstart", "tstop", formula="treat")
    assert fit.params_["treat[T.rIFN-g]"] == pytest.approx(-1.095287, abs=1e-6)
    assert point_fit(
        cgd, event_col="status", start_col="tstart", stop_col="tstop", formula="treat"
    ).converged_
    assert load_r_dataset("lung")["wt.loss"].isna().sum() == 14
    assert load_r_dataset("engel", "quantreg").shape == (235, 2)


def test_verify_command(install, clean, tmp_path, capsys):
    clean.to_csv(tmp_path / "events.csv", index=False, sep=";", decimal=",")
    assert main(["verify", str(tmp_path / "events.csv")]) == 0
    assert capsys.readouterr().out.count("PASSED") == 3
    install("wrong", UNWEIGHTED)
    assert (
        main(
            [
                "verify",
                str(tmp_path / "events.csv"),
                "--solver",
                "unweighted",
                "--method",
                "naive",
                "--weights-col",
                "id",
            ]
        )
        == 1
    )
    assert "FAILED" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:The strata absorb")
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "x * drug + arm", "strata": "site"},
        {"formula": "x + arm", "time_varying": "drug", "strata": ["site", "arm"]},
        {"formula": "x + drug", "strata": "block", "weights_col": "w", "cluster_col": "block"},
        {"formula": "1", "strata": "site"},
    ],
    ids=str,
)
@pytest.mark.parametrize("tied", [False, True])
def test_coxph_with_strata_varying_covariates_and_death(options, tied):
    df = no_frailty.draw("death after events", 0, 150, frailty=0.5)
    if tied:
        df[["start", "stop"]] = np.ceil(df[["start", "stop"]] * 40)
    report = compare_proportional_intensity(
        df.assign(w=1 + df["id"] % 3), terminal_col="death", **options
    )
    assert report.passed


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("weights", [None, "frequency", "sampling"])
@pytest.mark.parametrize("clusters", [None, "home"])
def test_weighted_fits_with_ties_gaps_late_entry_and_death(weights, clusters):
    df = frail(80, deaths=True, awkward=True).assign(
        x=lambda d: d["id"] % 5, site=lambda d: d["id"] % 2
    )
    df["event"] *= 1 + (df["stop"] % 3 == 0)
    df = df.assign(w=(1 + df["id"] % 3) * (0.37 if weights == "sampling" else 1), id=-df["id"])
    df["home"] = df["id"] % 7
    given = {"terminal_col": "death", "cluster_col": clusters, "event_coding": "count"}
    given |= {"weights_col": "w", "weights_type": weights} if weights else {}
    for report in (
        compare_proportional_intensity(df, formula="x", strata="site", **given),
        compare_mean_cumulative(df, **given),
        compare_mean_cumulative(df, gaps="unobserved", **given | {"terminal_col": None}),
    ):
        assert report.passed, report.table
        assert "robust se" in report.table["quantity"].tolist()


def test_a_wrong_mean_fails_even_without_errors_to_check(monkeypatch):
    monkeypatch.setattr("rqr_rbridge.mean_cumulative._MAX_INFLUENCES", 0)
    report = compare_mean_cumulative(frail(deaths=True), terminal_col="death")
    assert report.passed
    assert set(report.table["quantity"]) == {"mean"}
    monkeypatch.setattr(mean_function, "_inverse", lambda counts: 1 / (counts + 0.1))
    assert not compare_mean_cumulative(frail()).passed


def test_verify_skips_the_mean_of_counts_at_visits(tmp_path, capsys):
    no_frailty.draw("visits", 0, 40).to_csv(tmp_path / "visits.csv", index=False)
    flags = ["--event-coding", "count", "--formula", "x"]
    assert main(["verify", str(tmp_path / "visits.csv"), *flags]) == 0
    assert "survfit: SKIPPED" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
@pytest.mark.parametrize("dispersion", [0.5, 2])
def test_weighted_steps_with_a_dispersion_death_and_sampling_weights(dispersion):
    df = frail(120, deaths=True).assign(x=lambda d: np.cos(d["id"]), w=lambda d: 0.4 + d["id"] % 3)
    fitter = RecurrentQuantileFitter(dispersion=dispersion, taus=COARSE)
    given = {"terminal_col": "death", "weights_col": "w", "weights_type": "sampling"}
    assert compare_weighted_steps(fitter, df, formula="x", **given).passed
