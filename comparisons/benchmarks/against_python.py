"""The parts of benchmark.py that time the quantile fitter, against a peer and against itself."""

import pickle
import sys
from collections.abc import Callable
from functools import partial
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

# A child's ru_maxrss starts from its parent's, so the peak is read from Linux's own record.
_AT_SCALE = """
import sys, time
from comparisons.benchmarks.against_python import cohort, fitting
fitting(cohort(min(5000, int(sys.argv[1])), 3))()
fit, began = fitting(cohort(int(sys.argv[1]), 3)), time.perf_counter()
fit()
seconds = time.perf_counter() - began
print(seconds, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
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


def negative_binomial(df: pd.DataFrame, formula: str) -> np.ndarray:
    """From the same frame to standard errors, with time at risk as the exposure."""
    totals = df.assign(time=df["stop"] - df["start"]).groupby("id")[["event", "time"]].sum()
    X = model_matrix(formula, df.drop_duplicates("id").sort_values("id")).to_numpy(float)
    model = NegativeBinomial(totals["event"].to_numpy(), X, exposure=totals["time"].to_numpy())
    return model.fit(disp=0, maxiter=200).bse


def against_negative_binomial(results: Results, sizes: list[int]) -> None:
    """The default fit, intervals and all."""
    cases = {
        f"{n} subjects, {events} events each": (cohort(n, events), "x0 + x1")
        for n in sizes
        for events in (1, 3)
    }
    if not results.quick and real_data.FOLDER.is_dir():
        for name in ("cdnow", "onlineretail"):
            cases[name] = real_data.load(name), real_data.FIT_ARGS[name]["formula"]
    for name, (df, formula) in cases.items():
        theirs, ours = results.time(
            {
                f"{name}: negative binomial": partial(negative_binomial, df, formula),
                f"{name}: ours": fitting(df, {"formula": formula}),
            }
        )
        results.note(f"{name}: ours / negative binomial", ours / theirs, "ratio")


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


def more_cores(results: Results, replicates: int) -> None:
    """Refitted replicates on the paper's first design."""
    df = draw("normal", 0)[0]
    one, two = results.time(
        {
            f"refits, n_jobs={jobs}": fitting(df, n_jobs=jobs, n_bootstrap=replicates)
            for jobs in (1, 2)
        }
    )
    results.note("refits: one core / two", one / two, "ratio")


def extensions(results: Results, n: int) -> None:
    """Point fits with a joint baseline, and with death, over plain ones to the same rows."""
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
    """The constancy test and the checks, each on a model that has not yet worked them out."""
    df = cohort(n, 3)
    saved = pickle.dumps(fitting(df)())
    fit, *others = results.time(
        {
            f"{n} subjects: default fit": fitting(df),
            f"{n} subjects: constancy_test": lambda: pickle.loads(saved).constancy_test(),
            f"{n} subjects: check_assumptions": lambda: pickle.loads(saved).check_assumptions(
                df, advice=False
            ),
        }
    )
    for name, seconds in zip(("constancy_test", "check_assumptions"), others, strict=True):
        results.note(f"{name} / default fit", seconds / fit, "ratio")
