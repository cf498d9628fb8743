"""How often each check is flagged on simulated data, and how merging episodes mends bursts."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from comparisons.support.check_cases import FAULTY, SOUND, Case, simulated
from comparisons.support.common import options, record, repeat
from rqr_plugin import merge_episodes
from rqr_plugin.checks import counts
from rqr_plugin.checks.steady import steadiness
from rqr_plugin.checks.washout import burst_length

LEVEL = 0.05
REFITS = 19  # the fewest that give a test at that level
COLUMNS = ["steady risk", "follow-up", "baseline shape", "summary warns", "counts", "crossing"]
CASES = SOUND | {name: maker for name, (_, maker) in FAULTY.items()}


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "Merged")
        yield


def flags(seed: int, data: str, n: int, refitted: int) -> pd.Series:
    """Which checks fire on one data set. The first ``refitted`` get those that need refits too."""
    with _quietly(), patch.object(counts, "REPLICATES", REFITS * (seed < refitted)):
        fit = CASES[data](seed, n).fit(seed)
        summary = fit.check_assumptions(advice=False, p_value_threshold=LEVEL).summary
    found = summary["flagged"].astype(float).where(summary["p"].notna(), np.nan)
    found["summary warns"] = float(steadiness(fit._model).clear)
    return found[COLUMNS]


def tilts(seed: int, n: int) -> dict[str, float]:
    """How much the slopes, which are truly flat, rise from 0.1 to 0.9: with bursts, and merged."""
    drawn, found = simulated("bursts", seed, n), {}
    with _quietly():
        raw = Case(drawn.df, drawn.fit_args, drawn.fitter_args).fit(seed)
        episodes = merge_episodes(drawn.df, burst_length(raw._model))
        merged = Case(episodes, drawn.fit_args, drawn.fitter_args).fit(seed)
    for name, fit in (("events", raw), ("episodes", merged)):
        rise = fit.coefficients_at([0.1, 0.9]).diff().iloc[-1]
        found |= {f"{name}: {term}": rise[term] for term in ("x1", "x2")}
    return found


def main(argv: list[str] | None = None) -> None:
    """Write checks.csv and checks-tilt.csv."""
    args, n = options(__doc__, argv), 400
    # The number of data sets, and how many of them are refitted.
    sound, faulty, (sets, size) = (400, 50), (100, 20), (25, 2000)
    names = list(CASES)
    if args.quick:
        sound, faulty, (sets, size), names = (2, 1), (1, 0), (2, 400), ["3 events", "bursts"]
    rows = []
    for data in names:
        count, refitted = sound if data in SOUND else faulty
        found = pd.DataFrame(repeat(args, count, flags, data, n, refitted))
        rows.append(
            {"data": data, "fault for": FAULTY[data][0] if data in FAULTY else "none"}
            | {"data sets": count, "refitted": found["counts"].count()}
            # A check that cannot be run is not flagged.
            | found.fillna(0).iloc[:, :4].mean().where(found.notna().any()).to_dict()
            | found[["counts", "crossing"]].mean().to_dict()
        )
    rises = pd.DataFrame(repeat(args, sets, tilts, size))
    tilt = pd.DataFrame({"tilt": rises.mean(), "se": rises.sem()}).reset_index(names="slope")
    settings = {"subjects": n, "level": LEVEL, "refits": REFITS}
    settings |= {"tilt data sets": sets, "tilt subjects": size}
    record(args, "checks", {"": pd.DataFrame(rows), "-tilt": tilt}, settings)


if __name__ == "__main__":
    main()
