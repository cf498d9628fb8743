"""Time us and each peer in one run, on the same problems. It needs R, mets and an idle machine.

Every contender is called once to warm up. Its time is the median of at least three more calls,
unless that first took five seconds or more, and then it stands. R is given its data beforehand;
we are timed from a data frame.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from comparisons.benchmarks import against_python as intervals
from comparisons.benchmarks.against_r import against_coxph, against_phreg, against_rq
from comparisons.benchmarks.r_process import RProcess
from comparisons.benchmarks.timing import Results, in_new_process
from comparisons.support.common import options, record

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


def newcomer(results: Results, folder: Path) -> None:
    """What a new process waits for, without and with compiled code on disk."""
    cache = {} if results.quick else {"NUMBA_CACHE_DIR": str(folder / "cache")}
    if cache:
        results.note("first fit with compilation", in_new_process(_NEWCOMER, **cache)[1], "s")
    imported, fitted = in_new_process(_NEWCOMER, **cache)
    results.note("import", imported, "s")
    results.note("first fit of a later process", fitted, "s")


def main(argv: list[str] | None = None) -> None:
    """Write benchmark.csv."""
    args = options(__doc__, argv)
    results, quick = Results(args.quick), args.quick
    n, taus = (50, np.arange(1, 20) / 20) if quick else (500, np.arange(2, 99) / 100)
    rows = {"coxph": 1000, "phreg": 1000} if quick else {"coxph": 30_000, "phreg": 100_000}
    subjects = (
        {"covariates": 100, "extensions": 100}
        if quick
        else {"covariates": 5000, "extensions": 1500}
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        intervals.against_negative_binomial(results, [100] if quick else [5000, 20_000, 100_000])
        intervals.more_cores(results, 4 if quick else 200)
        intervals.extensions(results, subjects["extensions"])
        intervals.more_subjects(results, [100] if quick else [10**4, 10**5, 10**6])
        intervals.after_the_fit(results, 60 if quick else 100_000)
        intervals.more_covariates(results, subjects["covariates"], [2] if quick else [2, 20, 100])
        newcomer(results, Path(folder))
        r = RProcess(Path(folder))
        peers = r.run(
            'cat("R", format(getRversion())); for (name in c("quantreg", "survival", "mets")) '
            'cat(",", name, packageDescription(name)$Version)'
        )
        against_rq(results, r, n, taus)
        against_coxph(results, r, rows["coxph"])
        against_phreg(results, r, rows["phreg"])
        r.close()
    configuration = {"subjects": subjects | {"rq": n}, "levels": len(taus), "rows": rows}
    record(args, "benchmark", {"": pd.DataFrame(results.rows)}, configuration | {"peers": peers})


if __name__ == "__main__":
    main()
