"""The parts of the benchmark that time the quantile fitter, against a peer and against itself."""

import pickle
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy.special import ndtri
from statsmodels.discrete.discrete_model import NegativeBinomial

from comparisons.benchmarks.timing import Results, in_new_process
from comparisons.support import real_data
from comparisons.support.designs import draw
from comparisons.support.worlds import draw_world
from rqr_plugin import RecurrentQuantileFitter, simulate
from rqr_plugin.estimation.likelihood.tables import count_table

# A child's ru_maxrss starts from its parent's, so the peak is read from Linux's own record.
_AT_SCALE = """
import sys, time
from comparisons.benchmarks.against_python import cohort, fitting
fitting(cohort(min(5000, int(sys.argv[1])), 3))()
fit, began = fitting(cohort(int(sys.argv[1]), 3)), time.perf_counter()
fit()
seconds = time.perf_counter() - began
print(seconds, int(open("/proc/self/status", "rb").read().split(b"VmHWM:")[1].split()[0]))
"""


def cohort(n: int, events: float, covariates: int = 2) -> pd.DataFrame:
    """Log-normal frailty, a binary covariate, and others that are standard normal."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(n, covariates))).add_prefix("x")
    x["x0"] = rng.integers(0, 2, n)
    centre = np.array(
        [np.log(events) + 0.1, -0.5, *[0.3 / np.sqrt(covariates - 1)] * (covariates - 1)]
    )
    spread = np.append(0.7, np.zeros(covariates))
    return simulate(
        lambda taus: centre + np.outer(ndtri(taus), spread), covariates=x, random_state=0
    )


def fitting(df: pd.DataFrame, fit_args: Any = None, **choices: Any) -> Callable[[], Any]:
    """A fit to be timed; by default with 200 replicates, on every core."""
    return lambda: RecurrentQuantileFitter(random_state=0, **choices).fit(df, **(fit_args or {}))


def negative_binomial(df: pd.DataFrame, fit_args: dict[str, Any]) -> np.ndarray:
    """From the same frame and formula to standard errors, with time at risk as the exposure."""
    subject, start, stop, event = (
        fit_args.get(f"{role}_col", role) for role in ("id", "start", "stop", "event")
    )
    coding = fit_args.get("event_coding")
    events = df[event].isin(coding) if isinstance(coding, list) else df[event]
    totals = (
        pd.DataFrame({"events": events, "time": df[stop] - df[start]}).groupby(df[subject]).sum()
    )
    X = model_matrix(fit_args["formula"], df.drop_duplicates(subject).sort_values(subject))
    watched = totals["time"].to_numpy() > 0
    events, time = totals[watched].to_numpy(float).T
    model = NegativeBinomial(events, X.to_numpy(float)[watched], exposure=time)
    return model.fit(disp=0, maxiter=200).bse


def _beside_negative_binomial(
    results: Results, name: str, df: pd.DataFrame, fit_args: dict[str, Any], **calls: Any
) -> None:
    peer = {f"{name}: negative binomial": partial(negative_binomial, df, fit_args)}
    theirs, *ours = results.time(peer | {f"{name}: {part}": call for part, call in calls.items()})
    for part, seconds in zip(calls, ours, strict=True):
        results.note(f"{name}: {part} / negative binomial", seconds / theirs, "ratio")


def on_simulated_data(results: Results, sizes: list[int]) -> None:
    """The default fit, intervals and all."""
    fit_args = {"formula": "x0 + x1"}
    for n in sizes:
        for events in (1, 3):
            name, df = f"{n} subjects, {events} events each", cohort(n, events)
            _beside_negative_binomial(results, name, df, fit_args, fit=fitting(df, fit_args))


def on_real_data(results: Results) -> None:
    """The default fit with the options that suit each data set, and its report."""
    for name in real_data.FIT_ARGS if real_data.FOLDER.is_dir() else []:
        df, fit_args = real_data.load(name), real_data.suited(name)
        fit = fitting(df, fit_args)
        saved = pickle.dumps(fitted := fit())
        results.note(f"{name}: replicates lost", sum(fitted.bootstrap_failures_.values()), "of 200")
        with tempfile.TemporaryDirectory() as folder:
            report = partial(_report, saved, Path(folder) / "report.html")
            _beside_negative_binomial(results, name, df, fit_args, fit=fit, report=report)


def _report(saved: bytes, path: Path) -> None:
    """Of a model that has not yet worked out any test or check."""
    pickle.loads(saved).report(path)


def more_subjects(results: Results, sizes: list[int]) -> None:
    """The default fit's time and peak memory, each size once in a process of its own."""
    last = None
    for n in sizes if sys.platform == "linux" else []:
        seconds, kilobytes = in_new_process(_AT_SCALE, n)
        results.note(f"default fit, {n} subjects", seconds, "s")
        results.note(f"default fit, {n} subjects: peak memory", kilobytes * 1024 / 1e9, "GB")
        if last is not None:
            results.note(f"default fit, {n} subjects / a tenth of them", seconds / last, "ratio")
        last = seconds


def more_covariates(results: Results, n: int, counts: list[int]) -> None:
    """The point fit, and one with linearised replicates whether or not they are safe."""
    for count in counts:
        df = cohort(n, 3, count)
        results.time({f"{count} covariates: point fit": fitting(df, n_bootstrap=0)})
        if count < 100:
            fit = fitting(df, resampling="linearised")
            results.time({f"{count} covariates: linearised": fit})


def more_cores(results: Results, replicates: int, n: int) -> None:
    """Refitted replicates, on the paper's first design and with death; and a large point fit."""
    mortal = draw_world("death-1", 0, 500)
    cases = {
        "refits": (draw("normal", 0)[0], {}, replicates),
        "refits with death": (mortal.df, mortal.fit_args, replicates),
        f"point fit, {n} subjects": (cohort(n, 3), {}, 0),
    }
    for name, (df, fit_args, count) in cases.items():
        one, two = results.time(
            {
                f"{name}, n_jobs={jobs}": fitting(df, fit_args, n_jobs=jobs, n_bootstrap=count)
                for jobs in (1, 2)
            }
        )
        results.note(f"{name}: one core / two", one / two, "ratio")


def extensions(results: Results, n: int) -> None:
    """Point fits with a dispersion, a joint baseline or death, over plain ones to the same rows."""
    df = cohort(n, 3)

    def dispersed() -> None:
        # A user waits for the law's tables too.
        count_table.cache_clear()
        fitting(df, n_bootstrap=0, dispersion=0.5)()

    without, within = results.time(
        {"dispersion: without": fitting(df, n_bootstrap=0), "dispersion: with": dispersed}
    )
    results.note("dispersion: with / without", within / without, "ratio")
    for name, world, plain in (("joint", "plain", "nelson-aalen"), ("death", "death-1", "auto")):
        drawn = draw_world(world, 0, n)
        without, within = results.time(
            {
                f"{name}: without": fitting(
                    drawn.df, {"formula": "x1 + x2"}, baseline=plain, n_bootstrap=0
                ),
                f"{name}: with": fitting(drawn.df, drawn.fit_args, baseline="joint", n_bootstrap=0),
            }
        )
        results.note(f"{name}: with / without", within / without, "ratio")


def after_the_fit(results: Results, n: int) -> None:
    """The constancy test, the checks and absolute effects, each on a fresh copy of the model."""
    df = cohort(n, 3)
    saved = pickle.dumps(fitting(df)())
    fit, *others = results.time(
        {
            f"{n} subjects: default fit": fitting(df),
            f"{n} subjects: constancy_test": lambda: pickle.loads(saved).constancy_test(),
            f"{n} subjects: check_assumptions": lambda: pickle.loads(saved).check_assumptions(
                df, advice=False
            ),
            f"{n} subjects: absolute_effects": lambda: pickle.loads(saved).absolute_effects(
                "x0", 0.8
            ),
        }
    )
    for name, seconds in zip(
        ("constancy_test", "check_assumptions", "absolute_effects"), others, strict=True
    ):
        results.note(f"{name} / default fit", seconds / fit, "ratio")
