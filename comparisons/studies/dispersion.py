"""The constancy test, the changes in effects and the curves, where events are not Poisson.

The simulated worlds are those of support/spacing_worlds.py.
"""

import warnings
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lifelines.exceptions import ConvergenceWarning, StatisticalWarning

from comparisons.support.common import options, record, repeat
from comparisons.support.spacing_worlds import SPACINGS, draw_spaced, true_curves, true_tilt
from rqr_plugin import RecurrentQuantileFitter
from rqr_plugin.checks.spacing import dispersions_to_cover

ALPHA, TILT, REPLICATES = 0.05, 0.8, 50
TAUS = np.array([0.3, 0.5, 0.7, 0.9])


class Case(NamedTuple):
    """A world, its number of subjects, and about how many events each has."""

    world: str
    n: int
    events: float

    def fit(self, seed: int, tilt: float = 0.0, **arguments: Any) -> RecurrentQuantileFitter:
        """Draw a data set and fit it, by default without replicates."""
        df = draw_spaced(self.world, seed, self.n, self.events, tilt)
        arguments = {"n_bootstrap": 0, "n_jobs": 1, "random_state": seed, "horizon": 1} | arguments
        weights = {"weights_col": "weight", "weights_type": "sampling"} if "weight" in df else {}
        return RecurrentQuantileFitter(**arguments).fit(df, formula="x1 + x2", **weights)


CASES = [
    Case("even, log-normal", 1000, 2.5),
    Case("drift", 1000, 2.5),
    Case("short bursts", 1000, 2.5),
    Case("long bursts", 1000, 2.5),
    Case("even and lapse", 1000, 2.5),
    Case("Poisson", 400, 2.5),
    Case("even, Weibull", 400, 1),
    Case("even, in months", 400, 2.5),
    Case("clumped, log-normal", 400, 2.5),
    Case("short bursts", 400, 1),
    Case("long bursts", 400, 5),
    Case("lapse", 400, 5),
    Case("half even, half bursts", 400, 2.5),
    Case("bursts in one arm", 400, 2.5),
    Case("undeclared dead time", 400, 5),
    Case("inverse-probability weights", 400, 2.5),
]
# Worlds whose dispersion is known, in which the curves are fitted with it.
KNOWN = [
    Case(world, 1000, 2.5)
    for world in ("even, gamma", "even, log-normal", "clumped, gamma", "clumped, Weibull")
]


class DataSets(NamedTuple):
    """How many data sets each case has, for each kind of figure."""

    size: int = 300
    power: int = 100
    coverage: int = 40
    bias: int = 60


def _tilt(seed: int) -> float:
    return TILT if seed % 2 else -TILT


def _rejects(fit: RecurrentQuantileFitter, contrast: str | None = None) -> pd.Series:
    """Which rows the default test rejects.

    It cannot reject unless it does at the far end of its range, which is cheaper to ask first.
    """
    farthest = max(dispersions_to_cover(fit._model), key=lambda each: abs(np.log(each)))
    p = fit.constancy_test(contrast=contrast, dispersion=farthest).summary["p"]
    if farthest != 1 and p.min() <= ALPHA:
        p = fit.constancy_test(contrast=contrast).summary["p"]
    return p <= ALPHA


def all_flat(seed: int, case: Case) -> dict[str, float]:
    """The range, and the default test, where both slopes are flat."""
    fit = case.fit(seed)
    lowest, highest = fit.dispersion_range_
    across = len(dispersions_to_cover(fit._model)) > 1
    found = {"lowest": lowest, "highest": highest, "across the range": across}
    return found | _rejects(fit).add_prefix("size: ").to_dict()


def as_if_poisson(seed: int, case: Case) -> dict[str, float]:
    """The test of x1 at a dispersion of 1, on the same data."""
    p = case.fit(seed).constancy_test(contrast="x1", dispersion=1).summary["p"]
    return {"size at dispersion 1: x1": p["x1"] <= ALPHA}


def beside_a_tilt(seed: int, case: Case) -> dict[str, float]:
    """The default test of the flat slope, where the other varies."""
    return {"size beside a tilt: x1": _rejects(case.fit(seed, _tilt(seed)), "x1")["x1"]}


def power(seed: int, case: Case) -> dict[str, float]:
    """The default test of the slope that varies."""
    found = _rejects(case.fit(seed, _tilt(seed)), "x2")["x2"]
    return {f"power: {_tilt(seed):+g}": found}


def coverage(seed: int, case: Case) -> dict[str, float]:
    """Whether the intervals of ``effect_changes`` hold the truth, and their mean width."""
    tilt = [0.0, TILT, 0.0, -TILT][seed % 4]
    table = case.fit(seed, tilt, n_bootstrap=REPLICATES).effect_changes(0.1, 0.9)
    truth = np.array([0.0, true_tilt(case.world, tilt)])
    lower, upper = table["coef lower 95%"], table["coef upper 95%"]
    return {
        "coverage": ((lower <= truth) & (truth <= upper)).mean(),
        "width": (upper - lower).mean(),
    }


def curve_errors(seed: int, case: Case) -> np.ndarray:
    """The curves' errors at the true dispersion, their standard errors, and their errors at 1."""
    fit = case.fit(seed, dispersion=SPACINGS[case.world].dispersion, n_bootstrap=REPLICATES)
    errors = fit.standard_errors_.unstack().loc[TAUS, fit.coefficients_.columns]
    truth = true_curves(case.events, 0.0, TAUS)
    found = [each.coefficients_at(TAUS) - truth for each in (fit, case.fit(seed))]
    return np.array([found[0], errors, found[1]])


def tests_table(args: Namespace, cases: list[Case], sets: DataSets) -> pd.DataFrame:
    """A row for each case. Power is measured at 1,000 subjects."""
    rows = []
    for case in cases:
        parts = {all_flat: sets.size, beside_a_tilt: sets.size, as_if_poisson: sets.coverage}
        parts |= {power: sets.power * (case.n >= 1000), coverage: sets.coverage}
        row = case._asdict()
        for function, count in parts.items():
            row |= pd.DataFrame(repeat(args, count, function, case), dtype=float).mean().to_dict()
        rows.append(row)
    return pd.DataFrame(rows)


def bias_table(args: Namespace, cases: list[Case], count: int) -> pd.DataFrame:
    """The largest bias over `TAUS` and the three curves, and the mean coverage of 95% intervals."""
    rows = []
    for case in cases:
        error, standard_error, at_one = np.moveaxis(repeat(args, count, curve_errors, case), 1, 0)
        rows.append(
            case._asdict()
            | {"dispersion": SPACINGS[case.world].dispersion}
            | {"bias": np.abs(error.mean(axis=0)).max()}
            | {"coverage": np.mean(np.abs(error) <= 1.96 * standard_error)}
            | {"bias at dispersion 1": np.abs(at_one.mean(axis=0)).max()}
        )
    return pd.DataFrame(rows)


def main(argv: list[str] | None = None, sets: DataSets = DataSets()) -> None:  # noqa: B008
    """Write dispersion.csv and dispersion-bias.csv."""
    args, cases, known = options(__doc__, argv), CASES, KNOWN
    if args.quick:
        cases, known, sets = CASES[:1], KNOWN[:1], DataSets(2, 2, 1, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        tables = {"": tests_table(args, cases, sets), "-bias": bias_table(args, known, sets.bias)}
    settings = {"data sets": sets._asdict(), "replicates": REPLICATES, "alpha": ALPHA}
    record(args, "dispersion", tables, settings)


if __name__ == "__main__":
    main()
