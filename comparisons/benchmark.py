"""Time us and each peer in one run, on the same problems. It needs R and an idle machine.

Every contender is called once to warm up. Its time is the median of at least three more calls,
which go on until two seconds have passed. R is given its data beforehand; we are timed from a
data frame.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from common import HERE, options, record
from designs import draw
from r_process import RProcess
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter, simulate
from rqr_plugin.estimation.solvers.grid import statsmodels_solver
from rqr_plugin.estimation.solvers.simplex import simplex

_NEWCOMER = """
import time
began = time.perf_counter()
import rqr_plugin
imported = time.perf_counter()
df = rqr_plugin.simulate(random_state=0)
simulated = time.perf_counter()
rqr_plugin.RecurrentQuantileFitter(n_bootstrap=0).fit(df)
print(imported - began, time.perf_counter() - simulated)
"""

# A child's ru_maxrss starts from its parent's, so the peak is read from Linux's own record.
_MEMORY = """
import sys, designs, rqr_plugin
df = designs.draw("lognormal-5", 0, int(sys.argv[1]))[0]
rqr_plugin.RecurrentQuantileFitter(n_bootstrap=0).fit(df)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@dataclass
class Results:
    """The measurements so far, and the one rule by which they are made."""

    quick: bool
    rows: list[dict[str, Any]] = field(default_factory=list)

    def note(self, measure: str, value: float, unit: str) -> float:
        """Keep a figure."""
        print(f"{measure}: {value:.4g} {unit}", file=sys.stderr)
        self.rows.append({"measure": measure, "value": value, "unit": unit})
        return value

    def time(self, calls: dict[str, Callable[[], Any]]) -> list[float]:
        """Time these calls in turn, so that a drift in the machine's speed hits them alike."""
        rounds, seconds = (1, 0) if self.quick else (3, 2 * len(calls))
        taken = [[_once(call) for call in calls.values()]]
        while len(taken) <= rounds or np.sum(taken[1:]) < seconds:
            taken.append([_once(call) for call in calls.values()])
        medians = np.median(taken[1:], axis=0)
        return [self.note(name, median, "s") for name, median in zip(calls, medians, strict=True)]


def _once(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def _fit(df: pd.DataFrame, **arguments: Any) -> Callable[[], Any]:
    return lambda: RecurrentQuantileFitter(random_state=0, **arguments).fit(df)


def _python(code: str, *arguments: Any, **environment: str) -> list[float]:
    command = [sys.executable, "-c", code, *map(str, arguments)]
    run = subprocess.run(
        command, capture_output=True, text=True, check=True, cwd=HERE, env=os.environ | environment
    )
    return [float(word) for word in run.stdout.split()]


def _objectives(regression: tuple[np.ndarray, ...], taus: np.ndarray, b: np.ndarray) -> np.ndarray:
    X, y, weights = regression
    residuals = y[:, None] - X @ b.reshape(len(taus), -1).T
    return weights @ (residuals * (taus - (residuals < 0)))


def against_rq(results: Results, r: RProcess, n: int, taus: np.ndarray) -> None:
    """The paper's recipe: every step by ``rq``, on a grid with as many cells as levels."""
    df, steps = draw("normal", 0, n)[0], []
    RecurrentQuantileFitter(taus=taus, method="paper", n_bootstrap=0).fit(
        df, fit_options={"callback": steps.append}
    )
    regressions = [step.regression() for step in steps]
    r.send("taus", taus)
    for i, (X, y, weights) in enumerate(regressions):
        for name, values in (("x", X), ("y", y), ("w", weights / weights.mean())):
            r.send(f"{name}{i}", values)

    def rq(i: int, method: str) -> str:
        call = f'rq(y{i} ~ x{i} - 1, tau = taus, weights = w{i}, method = "{method}")'
        return f"b <- suppressWarnings(coef({call}))"

    # The other methods of rq ignore weights.
    first, found, seconds = regressions[1], {}, {}
    for method in ("fn", "br"):
        [seconds[method]] = results.time({f"one step: rq {method}": partial(r.run, rq(1, method))})
        found[f"rq {method}"] = r.fetch("b")
    for name, solver in (("simplex", simplex), ("statsmodels", statsmodels_solver)):
        [seconds[name]] = results.time(
            {f"one step: {name}": lambda n=name, s=solver: found.update({n: s(*first, taus)})}
        )
    least = np.min([_objectives(first, taus, b) for b in found.values()], axis=0)
    for name, b in found.items():
        excess = np.max(_objectives(first, taus, b) / least - 1)
        results.note(f"one step: excess objective of {name}", excess, "relative")
    best = min(("fn", "br"), key=seconds.__getitem__)
    results.note("rq / simplex", seconds[best] / seconds["simplex"], "ratio")
    results.note("statsmodels / simplex", seconds["statsmodels"] / seconds["simplex"], "ratio")

    # On the naive start's few rows, br is the faster.
    whole = "; ".join(rq(i, best if i else "br") for i in range(len(steps)))
    results.note("paper fit: iterations", len(steps) - 1, "count")
    [theirs] = results.time({"paper fit: rq": partial(r.run, whole)})
    [ours] = results.time({"paper fit: ours": _fit(df, taus=taus, method="paper", n_bootstrap=0)})
    results.note("paper fit: rq / ours", theirs / ours, "ratio")
    for name, levels in (("default levels", None), (f"{len(taus)} levels", taus)):
        [ours] = results.time({f"default fit with bootstrap, {name}": _fit(df, taus=levels)})
        results.note(f"default fit, {name} / one rq step", ours / seconds[best], "ratio")


def against_coxph(results: Results, r: RProcess, rows: int) -> None:
    """Andersen-Gill with robust errors."""
    df = draw("lognormal-5", 0, rows // 4)[0].iloc[:rows]
    for name, column in df.items():
        r.send(str(name), column.to_numpy())
    r.run(f"df <- data.frame({', '.join(df.columns)})")
    coxph = "coxph(Surv(start, stop, event) ~ x1 + x2, df, cluster = id, timefix = FALSE)"
    theirs, ours = results.time(
        {
            "proportional intensity: coxph": partial(r.run, f"fit <- {coxph}"),
            "proportional intensity: ours": lambda: ProportionalIntensityFitter().fit(df),
        }
    )
    errors = ProportionalIntensityFitter().fit(df).robust_standard_errors_
    np.testing.assert_allclose(errors, r.fetch("sqrt(diag(fit$var))"), atol=1e-6)
    results.note("proportional intensity: coxph / ours", theirs / ours, "ratio")


def scaling(results: Results, sizes: list[int]) -> None:
    """More subjects, and more cores."""
    seconds = results.time(
        {
            f"point fit, {n} subjects": _fit(draw("lognormal-5", 0, n)[0], n_bootstrap=0)
            for n in sizes
        }
    )
    for n, ratio in zip(sizes[1:], np.divide(seconds[1:], seconds[:-1]), strict=True):
        results.note(f"point fit, {n} subjects / a tenth of them", ratio, "ratio")
    if sys.platform == "linux":
        [kilobytes] = _python(_MEMORY, sizes[-1])
        results.note(f"peak memory, {sizes[-1]} subjects", kilobytes * 1024 / 1e9, "GB")

    data = {"normal": draw("normal", 0)[0]}
    if not results.quick:
        data["trial"] = simulate("trial", random_state=0)
    for name, df in data.items():
        one, two = results.time(
            {f"bootstrap, {name}, n_jobs={jobs}": _fit(df, n_jobs=jobs) for jobs in (1, 2)}
        )
        results.note(f"bootstrap, {name}: one core / two", one / two, "ratio")


def newcomer(results: Results, folder: Path) -> None:
    """What a new process waits for, without and with compiled code on disk."""
    caches = [] if results.quick else [str(folder / f"cache{i}") for i in range(3)]
    cold = [_python(_NEWCOMER, NUMBA_CACHE_DIR=cache) for cache in caches]
    warm = [_python(_NEWCOMER, NUMBA_CACHE_DIR=cache) for cache in caches] or [_python(_NEWCOMER)]
    results.note("import", statistics.median(run[0] for run in warm), "s")
    for name, runs in (("with compilation", cold), ("of a later process", warm)):
        if runs:
            results.note(f"first fit {name}", statistics.median(run[1] for run in runs), "s")


def main(argv: list[str] | None = None) -> None:
    """Write benchmark.csv."""
    args = options(__doc__, argv)
    n, taus, rows, sizes = (
        (50, np.arange(1, 20) / 20, 1000, [100, 1000])
        if args.quick
        else (500, np.arange(2, 99) / 100, 100_000, [10**4, 10**5, 10**6])
    )
    results = Results(args.quick)
    with tempfile.TemporaryDirectory() as folder:
        r = RProcess(Path(folder))
        peers = r.run(
            'cat("R", format(getRversion())); for (name in c("quantreg", "survival")) '
            'cat(",", name, packageDescription(name)$Version)'
        )
        against_rq(results, r, n, taus)
        against_coxph(results, r, rows)
        r.close()
        scaling(results, sizes)
        newcomer(results, Path(folder))
    configuration = {"subjects": n, "levels": len(taus), "coxph rows": rows, "peers": peers}
    record(args, "benchmark", {"": pd.DataFrame(results.rows)}, configuration)


if __name__ == "__main__":
    main()
