"""The part of benchmark.py that times the stratified Andersen-Gill fit against R's mets."""

from functools import partial
from typing import Any

import numpy as np

from designs import draw
from r_process import RProcess
from rqr_plugin import ProportionalIntensityFitter


def against_phreg(results: Any, r: RProcess, rows: int) -> None:
    """Andersen-Gill with five strata and robust errors. ``results`` is benchmark.py's."""
    df = draw("lognormal-5", 0, rows // 4)[0].iloc[:rows].assign(site=lambda d: d["id"] % 5)
    for name, column in df.items():
        r.send(str(name), column.to_numpy())
    r.run(f"suppressMessages(library(mets)); df <- data.frame({', '.join(df.columns)})")
    phreg = "phreg(Surv(start, stop, event) ~ x1 + x2 + strata(site) + cluster(id), df)"

    def fit() -> ProportionalIntensityFitter:
        # phreg has Breslow's rule for ties.
        return ProportionalIntensityFitter(ties="breslow").fit(df, strata="site")

    theirs, ours = results.time(
        {
            "stratified proportional intensity: phreg": partial(r.run, f"fit <- {phreg}"),
            "stratified proportional intensity: ours": fit,
        }
    )
    found = fit()
    np.testing.assert_allclose(found.params_, r.fetch("coef(fit)"), atol=1e-6)
    np.testing.assert_allclose(found.standard_errors_, r.fetch("sqrt(diag(fit$var))"), atol=1e-6)
    results.note("stratified proportional intensity: phreg / ours", theirs / ours, "ratio")
