"""A user's program, written against the release that saves format 2. Never edit it.

``python program.py`` under that release wrote ``program.pickle`` and ``models.pickle``.
It uses the names and flags that the release added, by position wherever it allows that.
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
NAMED = dict(zip(("event_col", "start_col", "stop_col", "id_col"), COLUMNS, strict=True))
EVENTS = {"event_coding": [1]}
DEATH = EVENTS | {"terminal_col": "status", "terminal_coding": [2]}
GROUPED = {"weights_col": "copies", "cluster_col": "centre"}

# The quantile fitter's arguments, and those of `fit`.
CASES = {
    "death": ({}, DEATH),
    "strata": ({}, EVENTS | {"strata": "site"}),
    "conditional strata": ({"baseline": "nelson-aalen"}, EVENTS | {"strata": "site"}),
    "varying": ({}, EVENTS | {"time_varying": "drug"}),
    "linearised": ({"resampling": "linearised"}, EVENTS),
    "everything": (
        {"resampling": "linearised"},
        DEATH | GROUPED | {"strata": ["site"], "time_varying": ["drug"], "origin": "from"},
    ),
}


def data():
    """160 simulated patients. A status of 1 is an event, and 2 a death."""
    return pd.read_csv(HERE / "patients.csv")


def fits():
    """The models that are saved."""
    for name, (options, arguments) in CASES.items():
        quantile = rqr.RecurrentQuantileFitter(n_bootstrap=8, random_state=1, **options)
        yield (name, "quantile"), quantile.fit(data(), *COLUMNS, "age + arm", **arguments)
        if name in ("death", "everything"):
            rates = rqr.ProportionalIntensityFitter()
            yield (name, "proportional"), rates.fit(data(), *COLUMNS, "age + arm", **arguments)
    for name, arguments in {"plain": EVENTS, "death": DEATH | GROUPED | {"origin": 0}}.items():
        mean = rqr.MeanCumulativeFitter(0.1, "all")
        yield (name, "mean"), mean.fit(data(), *COLUMNS, label=name, missing="drop", **arguments)


def numbers(fit):
    """What a fitted model gives."""
    df = data()
    if isinstance(fit, rqr.MeanCumulativeFitter):
        found = {
            "mean": fit.cumulative_events_.reset_index(),
            "errors": fit.standard_errors_,
            "interval": fit.confidence_interval_,
            "predicted": fit.predict([50, 300]),
        }
    elif isinstance(fit, rqr.ProportionalIntensityFitter):
        found = {"summary": fit.summary, "variance": fit.variance_matrix_}
    else:
        new = df.drop_duplicates("patient").head(5)[["age", "arm", "site", "drug"]]
        history = df[(df["to"] < 200) & (df["patient"] < 12) & (df["status"] < 2)]
        contrast = "arm[T.high] - arm[T.low]"
        found = {
            "summary": fit.summary,
            "time-varying": fit.time_varying_summary,
            "terminal": fit.terminal_summary,
            "baseline": fit.baseline_mean_.reset_index(),
            "subjects": fit.subjects_,
            "facts": [fit.horizon_, fit.converged_, *fit.informative_range_],
            "contrast": fit.contrast(contrast),
            "bands": fit.confidence_bands("normal", 0.3, 0.7, contrast=contrast),
            "averages": fit.average_effects(0.3, 0.7, contrast=[contrast]),
            "wald": fit.wald_test("arm", 0.3, 0.7).summary,
            "frailty": fit.frailty_test().summary,
            "events": fit.predict_cumulative_events(new, [100, 500], extrapolate=True),
            "later events": fit.predict_cumulative_events(new, 300, since=100),
            "events if alive": fit.predict_cumulative_events(new, 300, if_alive=True),
            "later events if alive": fit.predict_cumulative_events(
                new, 300, since=100, if_alive=True
            ),
            "survival": fit.predict_survival_function(new, [100]),
            "at least": fit.predict_at_least(new, 2, [200]),
            "risk": fit.predict_subject_risk(history, 0.2),
            "future": fit.predict_future_events(history, 300, 0.2)["mean"],
            "score": fit.score(df),
        }
        if len(fit.terminal_summary):
            found["alive"] = fit.predict_alive(new, [100, 300])
    return {name: np.array(table, dtype=float) for name, table in found.items()}


def library(folder):
    """Results of the functions and methods that do not depend on the replicates."""
    df, found = data(), {}
    fit = rqr.RecurrentQuantileFitter(n_bootstrap=4, random_state=0, resampling="refit")
    fit.fit(df, *COLUMNS, "age + arm", time_varying="drug", **DEATH)
    test = fit.constancy_test(0.3, 0.9, reference="null", contrast="arm[T.high] - arm[T.low]")
    found["constancy"] = [*test.summary["test_statistic"], test.replicates]
    checks = fit.check_assumptions(df, False)
    found["checks"] = checks.summary.loc[["follow-up", "steady risk"], "p"]
    found["parts"] = [len(checks.steady_risk) > 0, len(checks.advice) > 0]
    fit.plot(contrast="arm[T.high]")
    found["report"] = fit.report(folder / "report.html").exists()
    history = df[(df["to"] < 200) & (df["patient"] < 12) & (df["status"] < 2)]
    path = pd.DataFrame({"patient": history["patient"].unique(), "from": 250, "drug": 1})
    future = fit.predict_future_events(history, 400, path=path, extrapolate=True, if_alive=True)
    found["future"] = future["mean"]

    mean = rqr.get_fitter("mean-cumulative")().fit(df, *COLUMNS, **DEATH)
    mean.plot(None, ci_show=False)
    found["mean"] = mean.predict(200)
    rqr.plot_events(df, *COLUMNS, [1], None, terminal_col="status", terminal_coding=[2])
    merged = rqr.merge_episodes(df[[*COLUMNS, "age"]], 10, **NAMED, **DEATH)
    found["episodes"] = merged.loc[merged["status"] == 1, ["patient", "to"]]

    events = df.query("status == 1")[["patient", "to"]]
    ends = df.groupby("patient", as_index=False).agg(end=("to", "max"), last=("status", "last"))
    died = {"terminal_col": "last", "terminal_coding": [2]}
    found["event times"] = rqr.from_event_times(
        events, "patient", "to", None, "end", ends, None, origin=0, **died
    )
    waits = df[["patient", "status"]].assign(wait=df["to"] - df["from"], order=df.index)
    found["gap times"] = rqr.from_gap_times(
        waits, "patient", "wait", "order", terminal_col="status", terminal_coding=[2]
    )
    df.to_excel(folder / "patients.xlsx", sheet_name="rows", index=False)
    found["workbook"] = rqr.read_events(folder / "patients.xlsx", sheet="rows")[list(COLUMNS)]
    drawn = rqr.simulate("normal", 6, entry=[0, 0.1] * 3, random_state=0)
    found["simulated"] = drawn.sum()
    return {name: np.array(table, dtype=float) for name, table in found.items()}


def command(folder):
    """The names of the files that ``rqr fit`` writes, and its tables."""
    flags = (
        "--id-col patient --start-col from --stop-col to --event-col status --event-coding 1 "
        "--formula age+arm --strata site --time-varying drug --terminal-col status "
        "--terminal-coding 2 --origin from --month-first --resampling linearised "
        "--no-show-progress --n-bootstrap 6 --n-jobs 1 --lower 0.3 --upper 0.7 --out out"
    )
    run = [sys.executable, "-m", "rqr_plugin", "fit", HERE / "patients.csv", *flags.split()]
    subprocess.run(run, cwd=folder, check=True, capture_output=True)
    subprocess.run([*run[:-2], "--merge-episodes", "3"], check=True, capture_output=True)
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
        models = {key: (fit, numbers(fit)) for key, fit in fits()}
        results = {"library": library(Path(folder)), "command": command(Path(folder))}
    for name, value in (("models", models), ("program", results)):
        with (HERE / f"{name}.pickle").open("xb") as file:
            pickle.dump(value, file, protocol=4)


if __name__ == "__main__":
    main()
