"""Time us and each peer in one run, on the same problems. It needs R, mets and an idle machine.

Every contender is called once to warm up. Its time is the median of at least three more calls,
unless that first took five seconds or more, and then it stands. R is given its data beforehand;
we are timed from a data frame.
"""

import compileall
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rqr_plugin
from comparisons.benchmarks import against_python
from comparisons.benchmarks.against_r import against_coxph, against_phreg, against_rq
from comparisons.benchmarks.r_process import RProcess
from comparisons.benchmarks.timing import Results, in_new_process
from comparisons.support.common import options, record

_FIRST_FIT = """
import sys, time
from rqr_plugin import RecurrentQuantileFitter
from comparisons.support.worlds import draw_world
drawn = draw_world(sys.argv[1], 0, 500)
began = time.perf_counter()
RecurrentQuantileFitter(n_bootstrap=2).fit(drawn.df, **drawn.fit_args)
print(time.perf_counter() - began)
"""


def first_fit(results: Results, folder: Path) -> None:
    """What a new process waits for, without and with compiled code on disk."""
    for world in ("plain",) if results.quick else ("plain", "death-1"):
        cache = {} if results.quick else {"NUMBA_CACHE_DIR": str(folder / world)}
        for when in ("with compilation", "of a later process")[results.quick :]:
            results.note(
                f"first fit {when}: {world}", *in_new_process(_FIRST_FIT, world, **cache), "s"
            )


def start_up(results: Results) -> None:
    """Processes that import the fitter or ask for help, against one that imports lifelines."""
    # pip leaves bytecode for what it installs, as it did for lifelines. A checkout may have none.
    compileall.compile_dir(Path(rqr_plugin.__file__).parent, quiet=1)
    commands = {
        "import lifelines": ["-c", "import lifelines"],
        "import the fitter": ["-c", "from rqr_plugin import RecurrentQuantileFitter"],
        "rqr --version": ["-m", "rqr_plugin", "--version"],
        "rqr --help": ["-m", "rqr_plugin", "--help"],
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    peer, *ours = results.time(
        {name: partial(run, [sys.executable, *words]) for name, words in commands.items()}
    )
    for name, seconds in zip(list(commands)[1:], ours, strict=True):
        results.note(f"{name} / import lifelines", seconds / peer, "ratio")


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
        against_python.on_simulated_data(results, [100] if quick else [5000, 20_000, 100_000])
        if not quick:
            against_python.on_real_data(results)
            start_up(results)
        against_python.more_cores(results, *((4, 100) if quick else (200, 100_000)))
        against_python.extensions(results, subjects["extensions"])
        against_python.more_subjects(results, [100] if quick else [10**4, 10**5, 10**6])
        against_python.after_the_fit(results, 60 if quick else 100_000)
        against_python.more_covariates(
            results, subjects["covariates"], [2] if quick else [2, 20, 100]
        )
        first_fit(results, Path(folder))
        r = RProcess(Path(folder))
        peers = r.run(
            'cat("R", format(getRversion())); for (name in c("quantreg", "survival", "mets")) '
            'cat(",", name, packageDescription(name)$Version)'
        )
        against_rq(results, r, n, taus)
        against_coxph(results, r, rows["coxph"])
        against_phreg(results, r, rows["phreg"])
        r.close()
    configuration = {"subjects": subjects | {"rq": n}, "quantiles": len(taus), "rows": rows}
    record(args, "benchmark", {"": pd.DataFrame(results.rows)}, configuration | {"peers": peers})


if __name__ == "__main__":
    main()
