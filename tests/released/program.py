"""A user's program, written against the release that saves format 1. Never edit it.

``python program.py`` under that release wrote ``program.pickle`` and ``models.pickle``.
Arguments go by position wherever that release allows it.
"""

import contextlib
import io
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rqr_plugin as rqr

HERE = Path(__file__).parent
COLUMNS = ("status", "from", "to", "patient")
TAUS = np.arange(1, 20) / 20

PLUGIN = """
import numpy as np
from rqr_plugin import hookimpl

def method(problem):
    assert problem.X.shape[0] == len(problem.counts) == len(problem.exposure)
    assert len(problem.weights) == len(problem.counts) and problem.bandwidth > 0
    assert (problem.initial, problem.max_iter, problem.tolerance) == (None, None, None)
    start = problem.naive() if problem.nearby is None else problem.nearby
    return problem.step(start), True, 1

def solver(X, y, weights, taus):
    root = np.sqrt(weights)
    line = np.linalg.lstsq(X * root[:, None], y * root, rcond=None)[0]
    return line + np.outer(taus - 0.5, np.eye(X.shape[1])[0])

def baseline(follow_up, weights):
    assert len(follow_up.counts) == len(follow_up.ends) == len(weights)
    events, watched = follow_up.events_by_time(weights), follow_up.at_risk(weights)
    assert len(events) == len(follow_up.times)
    return np.append(0, np.cumsum(events / np.maximum(watched, 1)))

class Verdict:
    passed = True
    def print_summary(self):
        print("verified")

@hookimpl
def rqr_methods():
    return {"mine": method}

@hookimpl
def rqr_solvers():
    return {"mine": solver}

@hookimpl
def rqr_baselines():
    return {"mine": baseline}

@hookimpl
def rqr_fitters():
    return {"mine": dict}

@hookimpl
def rqr_verifiers():
    return {"mine": lambda fitter, df, exhaustive, fit_args: Verdict()}
"""


def data(gaps=False):
    """80 simulated patients."""
    df = pd.read_csv(HERE / "patients.csv")
    return df[(df.index % 7 != 3) | ~df.duplicated("patient")] if gaps else df


def fits():
    """The models that are saved, each with its data."""
    formula = "np.log(age) + arm"
    cases = {
        "plain": ({}, False, ("scale(age) + arm",)),
        "weights and clusters": ({}, False, (formula, "copies", "centre")),
        "gaps": ({"baseline": "nelson-aalen"}, True, ("bs(age, df=3) + C(dose)",)),
        "weighted spline": ({}, False, ("bs(age, df=4)", "copies")),
        "paper": ({"method": "paper", "baseline": "product-limit"}, False, (formula,)),
    }
    for name, (options, gaps, arguments) in cases.items():
        quantile = rqr.RecurrentQuantileFitter(0.1, TAUS, n_bootstrap=6, random_state=1, **options)
        rates = rqr.ProportionalIntensityFitter(0.1, "breslow" if gaps else "efron", True)
        for kind, fitter in (("quantile", quantile), ("proportional", rates)):
            yield (name, kind), fitter.fit(data(gaps), *COLUMNS, *arguments)


def numbers(fit, df):
    """What a fitted model gives."""
    found = {"summary": fit.summary, "intervals": fit.confidence_intervals_}
    if isinstance(fit, rqr.ProportionalIntensityFitter):
        found |= {
            "variance": fit.variance_matrix_,
            "errors": [fit.robust_standard_errors_, fit.model_standard_errors_],
            "likelihood": [fit.log_likelihood_, fit.converged_],
        }
    else:
        found |= {
            "curves": fit.coefficients_at([0.33, 0.5]),
            "baseline": fit.baseline_mean_.reset_index(),
            "facts": [fit.horizon_, fit.converged_, *fit.informative_range_],
            "bands": fit.confidence_bands("simultaneous", 0.3, 0.7),
            "averages": fit.average_effects(0.3, 0.7),
            "comparison": fit.compare_with_proportional(0.3, 0.7),
            "quantiles": fit.predict_risk_quantiles(df, [0.2, 0.8]),
            "events": fit.predict_cumulative_events(df, [100, 300]),
            "survival": fit.predict_survival_function(df, [100]),
            "at least": fit.predict_at_least(df, 2, [200]),
            "risk": fit.predict_subject_risk(df, 0.2),
            "future": fit.predict_future_events(df[df["to"] < 200], 300, 0.2)["mean"],
            "score": fit.score(df),
        }
    return {name: np.array(table, dtype=float) for name, table in found.items()}


def library():
    """Estimates from the functions and the fitters, none of which depends on the bootstrap."""
    df, found = data(), {}
    fit = rqr.get_fitter("recurrent-quantile")(
        0.05, TAUS, "smoothed", "newton", "nelson-aalen", 0.3, 300, 8, 1, 0
    )
    fit.fit(df, *COLUMNS, "age + arm", None, None, [1], "drop", False, "naive", {"max_iter": 900})
    found |= {"curves": fit.coefficients_, "params": fit.params_}
    found["frailty"] = fit.frailty_test().test_statistic
    found["constancy"] = fit.constancy_test(0.3, 0.7, "supremum").summary.shape
    checks = fit.check_assumptions(df, False, True, 0.01, False)
    found["checks"] = checks.summary.loc[["counts", "follow-up", "baseline shape"]].shape
    found["rootogram"] = checks.rootogram
    found["shape"] = [*checks.baseline_shape.shape, checks.crossing_share < 1]
    found["failures"] = len(fit.bootstrap_failures_)
    fit.print_summary(3, "latex", ["coef"])
    fit.plot(["age"], None, band="percentile", naive=True, proportional=True)
    fit.plot_baseline_mean(None)
    fit.plot_partial_effects_on_outcome("age", [50, 70], True, "cumulative_events", None)
    rqr.plot_events(df, *COLUMNS, "binary", None)

    columns = dict(zip(("event_col", "start_col", "stop_col", "id_col"), COLUMNS, strict=True))
    point = rqr.RecurrentQuantileFitter(n_bootstrap=0)
    found["folds"] = rqr.cross_validate(point, df, 3, 0, formula="arm", **columns)
    for method, solver in (("paper", "newton"), ("paper", "simplex"), ("naive", "newton")):
        steps = []
        options = {"max_iter": 3, "tolerance": 1e-12, "grid_size": 30, "callback": steps.append}
        other = rqr.RecurrentQuantileFitter(0.05, TAUS, method, solver, n_bootstrap=0)
        other.fit(df, formula="age", fit_options=options, **columns)
        found[f"{method} by {solver}"] = other.coefficients_ * len(steps)
    gapped = rqr.RecurrentQuantileFitter(baseline="nelson-aalen", n_bootstrap=0)
    found["gaps"] = gapped.fit(data(True), *COLUMNS, "arm").coefficients_

    rates = rqr.ProportionalIntensityFitter(0.05, "efron", False)
    rates.fit(df, *COLUMNS, "age", "copies", "centre", "count", "raise", False, [0.0], {})
    rates.print_summary(2, "ascii", None)
    rates.plot(None, None)
    found["rates"] = rates.summary

    events = df.query("status == 1")[["patient", "to"]]
    ends = df.groupby("patient", as_index=False).agg(end=("to", "max"))
    found["event times"] = rqr.from_event_times(events, "patient", "to", None, "end", ends, None)
    waits = df[["patient", "status"]].assign(wait=df["to"] - df["from"], order=df.index)
    found["gap times"] = rqr.from_gap_times(waits, "patient", "wait", "order")
    read = rqr.read_events(HERE / "patients.csv", id_col="patient", columns=["AGE"], decimal=".")
    found["file"] = read[["patient", "AGE"]]
    for design in ("normal", "t3", "heteroscedastic", "trial"):
        drawn, truth = rqr.simulate(design, 5, random_state=0, return_truth=True)
        found[design] = [*drawn.sum(), *truth.risks, *truth.coefficients_at(0.3).iloc[0]]
    return {name: np.array(table, dtype=float) for name, table in found.items()}


def command(folder):
    """The tables that ``rqr fit`` writes with a plugin's parts, and the names of its files."""
    (folder / "mine.py").write_text(PLUGIN)
    info = folder / "mine-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[rqr_plugin]\nmine = mine\n")
    flags = (
        "--id-col patient --start-col from --stop-col to --event-col status --event-coding 1 "
        "--formula age+arm --weights-col copies --cluster-col centre --missing drop "
        "--layout intervals --day-first --decimal . --encoding utf-8 --taus 0.25,0.5,0.75 "
        "--method mine --solver mine --baseline mine --bandwidth 0.3 --horizon 300 "
        "--n-bootstrap 6 --alpha 0.1 --n-jobs 1 --random-state 3 --lower 0.3 --upper 0.7 --out out"
    )
    run = [sys.executable, "-m", "rqr_plugin", "fit", HERE / "patients.csv", *flags.split()]
    subprocess.run(run, cwd=folder, check=True, capture_output=True)
    files = sorted(path.name for path in (folder / "out").iterdir())
    tables = {
        name: pd.read_csv(folder / "out" / name).to_dict("list")
        for name in files
        if name.endswith(".csv")
    }
    return files, tables


def main():
    with contextlib.redirect_stdout(io.StringIO()), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        models = {key: (fit, numbers(fit, data(key[0] == "gaps"))) for key, fit in fits()}
        results = {"library": library(), "command": command(Path(folder))}
    for name, value in (("models", models), ("program", results)):
        with (HERE / f"{name}.pickle").open("xb") as file:
            pickle.dump(value, file, protocol=4)


if __name__ == "__main__":
    main()
