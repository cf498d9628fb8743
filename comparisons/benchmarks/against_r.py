"""The parts of benchmark.py whose peers are in R: quantreg, survival and mets."""

from functools import partial

import numpy as np
import pandas as pd

from comparisons.benchmarks.r_process import RProcess
from comparisons.benchmarks.timing import Results
from comparisons.support.designs import draw
from rqr_plugin import ProportionalIntensityFitter, RecurrentQuantileFitter
from rqr_plugin.estimation.solvers.grid import statsmodels_solver
from rqr_plugin.estimation.solvers.simplex import simplex


def _objectives(regression: tuple[np.ndarray, ...], taus: np.ndarray, b: np.ndarray) -> np.ndarray:
    X, y, weights = regression
    residuals = y[:, None] - X @ b.reshape(len(taus), -1).T
    return weights @ (residuals * (taus - (residuals < 0)))


def against_rq(results: Results, r: RProcess, n: int, taus: np.ndarray) -> None:
    """The paper's recipe: every step by ``rq``, on a grid with as many cells as levels."""
    df, steps = draw("normal", 0, n)[0], []
    fitter = RecurrentQuantileFitter(taus=taus, method="paper", n_bootstrap=0)
    fitter.fit(df, fit_options={"callback": steps.append})
    regressions = [step.regression() for step in steps]
    r.send("taus", taus)
    for i, (X, y, weights) in enumerate(regressions):
        for name, values in (("x", X), ("y", y), ("w", weights / weights.mean())):
            r.send(f"{name}{i}", values)

    def rq(i: int, method: str) -> str:
        call = f'rq(y{i} ~ x{i} - 1, tau = taus, weights = w{i}, method = "{method}")'
        return f"b <- suppressWarnings(coef({call}))"

    # Of rq's other methods, br is ten times slower on a grid and the rest ignore weights.
    first, found, seconds = regressions[1], {}, {}
    [seconds["rq"]] = results.time({"one step: rq": partial(r.run, rq(1, "fn"))})
    found["rq"] = r.fetch("b")
    for name, solver in (("simplex", simplex), ("statsmodels", statsmodels_solver)):
        [seconds[name]] = results.time(
            {f"one step: {name}": lambda n=name, s=solver: found.update({n: s(*first, taus)})}
        )
    least = np.min([_objectives(first, taus, b) for b in found.values()], axis=0)
    for name, b in found.items():
        excess = np.max(_objectives(first, taus, b) / least - 1)
        results.note(f"one step: excess objective of {name}", excess, "relative")
    results.note("rq / simplex", seconds["rq"] / seconds["simplex"], "ratio")
    results.note("statsmodels / simplex", seconds["statsmodels"] / seconds["simplex"], "ratio")

    # On the naive start's few rows, br is the faster.
    whole = "; ".join(rq(i, "fn" if i else "br") for i in range(len(steps)))
    results.note("paper fit: iterations", len(steps) - 1, "count")
    theirs, ours = results.time(
        {"paper fit: rq": partial(r.run, whole), "paper fit: ours": partial(fitter.fit, df)}
    )
    results.note("paper fit: rq / ours", theirs / ours, "ratio")


def _send_rows(r: RProcess, rows: int) -> pd.DataFrame:
    df = draw("lognormal-5", 0, rows // 4)[0].iloc[:rows].assign(site=lambda d: d["id"] % 5)
    for name, column in df.items():
        r.send(str(name), column.to_numpy())
    r.run(f"df <- data.frame({', '.join(df.columns)})")
    return df


def against_coxph(results: Results, r: RProcess, rows: int) -> None:
    """Andersen-Gill. Ours always has robust errors; coxph is timed with and without them."""
    df = _send_rows(r, rows)
    coxph = "coxph(Surv(start, stop, event) ~ x1 + x2, df, timefix = FALSE"
    fitter = ProportionalIntensityFitter()
    robust, plain, ours = results.time(
        {
            "Andersen-Gill: coxph": partial(r.run, f"fit <- {coxph}, cluster = id)"),
            "Andersen-Gill: coxph without robust errors": partial(r.run, f"plain <- {coxph})"),
            "Andersen-Gill: ours": partial(fitter.fit, df, formula="x1 + x2"),
        }
    )
    errors = r.fetch("sqrt(diag(fit$var))")
    np.testing.assert_allclose(fitter.robust_standard_errors_, errors, atol=1e-6)
    results.note("Andersen-Gill: coxph / ours", robust / ours, "ratio")
    results.note("Andersen-Gill: coxph without robust errors / ours", plain / ours, "ratio")


def against_phreg(results: Results, r: RProcess, rows: int) -> None:
    """Andersen-Gill with five strata and robust errors, and with phreg's rule for ties."""
    df, fitter = _send_rows(r, rows), ProportionalIntensityFitter(ties="breslow")
    r.run("suppressMessages(library(mets))")
    phreg = "phreg(Surv(start, stop, event) ~ x1 + x2 + strata(site) + cluster(id), df)"
    theirs, ours = results.time(
        {
            "stratified Andersen-Gill: phreg": partial(r.run, f"fit <- {phreg}"),
            "stratified Andersen-Gill: ours": partial(fitter.fit, df, strata="site"),
        }
    )
    np.testing.assert_allclose(fitter.params_, r.fetch("coef(fit)"), atol=1e-6)
    np.testing.assert_allclose(fitter.standard_errors_, r.fetch("sqrt(diag(fit$var))"), atol=1e-6)
    results.note("stratified Andersen-Gill: phreg / ours", theirs / ours, "ratio")
