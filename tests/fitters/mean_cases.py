"""Small simulated data sets, and R's mean functions for them.

``python tests/fitters/mean_cases.py`` stores R's numbers again. It needs the package mets.
"""

import io
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

STORED = Path(__file__).resolve().parents[1] / "fixtures" / "r_mean_function.csv"
TIMES = [2, 4, 6, 8]

_READ = 'suppressMessages(library(survival)); d <- read.csv("stdin"); at <- c(2, 4, 6, 8)'
_SURVFIT = """
f <- survfit(Surv(start, stop, event) ~ 1, d, id = id, cluster = {unit}, robust = TRUE, ctype = 1)
k <- findInterval(at, f$time); mean <- f$cumhaz[k]; se <- f$std.chaz[k]
"""
_METS = """
suppressMessages(library(mets))
f <- recurrentMarginal(phreg(Surv(start, stop, event) ~ cluster({unit}), d),
                       phreg(Surv(start, stop, death) ~ cluster({unit}), d))
k <- findInterval(at, f$times); mean <- f$mu[k]; se <- f$se.mu[k]
"""
_WRITE = "write.csv(data.frame(mean, se), row.names = FALSE)"


def frail(n=200, *, deaths=False, awkward=False, seed=0):
    """Frail subjects, who die sooner. ``awkward`` adds ties, late entry and gaps."""
    # The stored numbers need a stream that never changes, which only RandomState promises.
    rng, rows = np.random.RandomState(seed), []
    for subject in range(n):
        risk, time = rng.gamma(2, 0.5), rng.uniform(0, 3) * (awkward and subject % 2)
        death = time + rng.exponential(15 / risk) if deaths else np.inf
        end = min(rng.uniform(5, 12), death)
        while (event := time + rng.exponential(3 / risk)) < end:
            rows.append((subject, time, event, 1, 0))
            time = event + awkward * rng.randint(2)
        if time < end:
            rows.append((subject, time, end, 0, int(end == death)))
    df = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "death"])
    if awkward:
        df[["start", "stop"]] = np.ceil(df[["start", "stop"]] * 2) / 2
    return df[df["stop"] > df["start"]].assign(home=lambda d: d["id"] // 4)


def stays(n, *, death=0.0, stay=0.15, grid=None, seed=0):
    """Subjects followed to time 1 or death, and off risk after each event, even as they exit."""
    rng, rows = np.random.default_rng(seed), []

    def wait(mean):
        time = rng.exponential(mean)
        return time if grid is None else np.ceil(time * grid)

    horizon = grid or 1
    for subject in range(n):
        risk, time = rng.gamma(2, 0.5), 0
        end = min(horizon, wait(1 / (death * risk))) if death else horizon
        while (event := time + wait(1 / (3 * risk))) < end:
            rows.append((subject, time, event, 1, 0))
            time = min(event + wait(stay), end)
        rows.append((subject, time, end, 0, int(end < horizon)))
    df = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "death"])
    return df.assign(start=df["start"] / horizon, stop=df["stop"] / horizon)


# The options of `frail`, and those of `fit`.
CASES = {
    "survfit": ({}, {}),
    "survfit, awkward": ({"awkward": True}, {"gaps": "unobserved"}),
    "survfit, clusters": ({"awkward": True}, {"cluster_col": "home", "gaps": "unobserved"}),
    "mets": ({"deaths": True}, {"terminal_col": "death"}),
}


def from_r(case):
    data, arguments = CASES[case]
    code = (_METS if "mets" in case else _SURVFIT).format(unit=arguments.get("cluster_col", "id"))
    run = subprocess.run(
        ["Rscript", "--vanilla", "-e", f"{_READ}{code}{_WRITE}"],
        input=frail(**data).to_csv(index=False),
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    return pd.read_csv(io.StringIO(run.stdout)).assign(case=case, time=TIMES)


if __name__ == "__main__":
    pd.concat(map(from_r, CASES)).to_csv(STORED, index=False)
