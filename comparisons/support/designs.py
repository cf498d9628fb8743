"""The simulated designs beyond the paper's, and ways to break the model's assumptions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rqr_plugin import simulate


def shifted(intercept: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Curves with this intercept and both slopes 1, as in the paper's first design."""
    return lambda taus: np.column_stack([intercept(taus), np.ones((len(taus), 2))])


DESIGNS: dict[str, Any] = {
    "normal": "normal",
    "t3": "t3",
    "heteroscedastic": "heteroscedastic",
    "lognormal-5": shifted(lambda taus: 0.5 + 0.5 * stats.norm.ppf(taus)),
    "gamma-2": shifted(lambda taus: np.log(stats.gamma.ppf(taus, 2, scale=0.5)) - 0.29),
    "no-frailty": shifted(lambda taus: np.full(len(taus), 0.65)),
}


def draw(design: str, seed: int, n: int = 500, **options: Any) -> tuple[pd.DataFrame, Any]:
    """One data set and its truth. Each design has its own random streams."""
    rng = np.random.default_rng([list(DESIGNS).index(design), seed])
    return simulate(DESIGNS[design], n, random_state=rng, return_truth=True, **options)


def cut(df: pd.DataFrame, ends: Any) -> pd.DataFrame:
    """End follow-up earlier: at one time, or at a time for each id."""
    end = df["id"].map(ends) if isinstance(ends, pd.Series) else ends
    shorter = df.assign(event=df["event"] * (df["stop"] <= end), stop=np.minimum(df["stop"], end))
    return shorter[df["start"] < end]


def from_times(subjects: pd.DataFrame, times: list[Any], ends: Any) -> pd.DataFrame:
    """A frame for these covariates, each subject's event times, and its end of follow-up."""
    ids = np.repeat(np.arange(len(times)), [len(own) + 1 for own in times])
    columns = {
        "id": ids,
        "start": np.concatenate([[0, *own] for own in times]),
        "stop": np.concatenate([[*own, end] for own, end in zip(times, ends, strict=True)]),
        "event": np.concatenate([[1] * len(own) + [0] for own in times]),
    }
    return pd.DataFrame(columns).join(subjects.reset_index(drop=True), on="id")


def broken(assumption: str, seed: int, n: int = 500) -> pd.DataFrame:
    """Data that break the assumption behind one of the checks, named as the check is."""
    rng = np.random.default_rng([99, seed])
    x = pd.DataFrame({"x1": rng.random(n), "x2": rng.integers(0, 2, n)})
    ends = rng.uniform(2 / 3, 1, n)
    if assumption == "follow-up":
        # Death, at a rate proportional to the subject's frailty, ends follow-up.
        df, truth = simulate(
            DESIGNS["lognormal-5"], covariates=x, random_state=rng, return_truth=True
        )
        frailty = truth.risks / np.exp(0.5 + x["x1"] + x["x2"]).to_numpy()
        return cut(df, rng.exponential(size=n) / frailty)
    if assumption == "counts":
        # Events recur more regularly than a Poisson process has them.
        rates = np.exp(0.5 + 0.3 * x["x1"] + 0.3 * x["x2"])
        times = [np.cumsum(rng.gamma(3, 1 / (3 * rate), 30)) for rate in rates]
    elif assumption == "baseline shape":
        # One group's events come later.
        risks = np.exp(0.5 + x["x1"] + x["x2"] + 0.5 * rng.normal(size=n))
        times = [
            np.sort(rng.random(rng.poisson(risk))) ** (1 / (1 + 0.3 * late))
            for risk, late in zip(risks, x["x2"], strict=True)
        ]
    else:
        # The spread of log risk is convex in x1, so that a linear fit takes it below zero.
        risks = np.exp(3 + (0.05 + 2 * x["x1"] ** 4) * rng.normal(size=n).clip(-2.5, 2.5))
        times = [np.sort(rng.random(rng.poisson(risk))) for risk in risks]
    return from_times(x, [own[own <= end] for own, end in zip(times, ends, strict=True)], ends)


def with_gaps(df: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hide the time before a late entry and one gap, which is longer where x2 is 1.

    Returns the rows as observed, and the same events laid out as if nothing had been hidden.
    """
    rng = np.random.default_rng([98, seed])
    subjects = df.groupby("id").first()
    entry = df["id"].map(pd.Series(rng.uniform(-0.1, 0.2, len(subjects)).clip(0), subjects.index))
    leaves = df["id"].map(pd.Series(rng.uniform(0.2, 0.5, len(subjects)), subjects.index))
    returns = leaves + 0.05 + 0.3 * df["x2"]
    pieces = [
        cut(df.assign(start=np.maximum(df["start"], first)), last)
        for first, last in ((entry, leaves.groupby(df["id"]).first()), (returns, np.inf))
    ]
    seen = pd.concat(pieces).query("stop > start").sort_values(["id", "start"])
    return seen, seen.assign(start=seen.groupby("id")["stop"].shift(fill_value=0.0))
