"""The built-in designs: the paper's three, and a simulated trial shaped like its example."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from rqr_plugin.arrays import Floats

Curves = Callable[[Floats], Floats]

_PAPER_CENTRE = np.array([np.log(3) + 1, 1.0, 1.0])
_WEEKS = 24.0


def _paper_covariates(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame({"x1": rng.random(n), "x2": rng.integers(0, 2, n)})


def _paper_censoring(rng: np.random.Generator, n: int) -> Floats:
    return rng.uniform(2 / 3, 1, n)


@dataclass(frozen=True)
class SimulationDesign:
    """True curves and how subjects are drawn; by default as in the paper's study."""

    curves: Curves
    n: int = 500
    covariates: Callable[[np.random.Generator, int], pd.DataFrame] = _paper_covariates
    censoring: Callable[[np.random.Generator, int], Floats] = _paper_censoring
    baseline: Callable[[Floats], Floats] = np.asarray
    inverse: Callable[[Floats], Floats] = np.asarray


def _normal(taus: Floats) -> Floats:
    return _PAPER_CENTRE + np.outer(ndtri(taus), [0.5, 0, 0])


def _t3(taus: Floats) -> Floats:
    # Uncapped, one draw can ask for 1e14 events. The cap is beyond any usual grid.
    return _PAPER_CENTRE + np.outer(stdtrit(3, np.minimum(taus, 0.999)), [0.5, 0, 0])


def _heteroscedastic(taus: Floats) -> Floats:
    return _PAPER_CENTRE + np.outer(ndtri(taus), [0.1, 0.1, 0.1])


def _trial_covariates(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Independent draws with the shares, means, spreads and ranges of the paper's Table 1."""

    def in_standard_deviations(mean: float, sd: float, low: float, high: float) -> Floats:
        measured = rng.gamma((mean / sd) ** 2, sd**2 / mean, n).clip(low, high)
        return ((measured - mean) / sd).round(3)

    return pd.DataFrame(
        {
            "therapy": rng.binomial(1, 0.493, n),
            "basfglu": in_standard_deviations(10.79, 3.72, 0.23, 25.96),
            "basfins": in_standard_deviations(10.42, 9.75, 0.18, 142.68),
            "bmibase": in_standard_deviations(31.71, 6.19, 15.88, 62.62),
            "durdiab": in_standard_deviations(9.73, 6.17, 0.03, 39.48),
            "tzduse": rng.binomial(1, 0.376, n),
            "sulfouse": rng.binomial(1, 0.917, n),
        }
    )


def _trial(taus: Floats) -> Floats:
    # The slopes average to the paper's Table 2. As there, the effect of diabetes duration
    # fades with risk and that of sulfonylurea grows.
    centre = np.array([0.68, 0.315, -0.182, -0.349, -0.135, 0.201, 0.142, 0.903])
    return centre + np.outer(ndtri(taus), [0.75, 0, 0, 0, 0, -0.12, 0, 0.35])


def _trial_censoring(rng: np.random.Generator, n: int) -> Floats:
    return np.where(rng.random(n) < 0.12, rng.uniform(1, _WEEKS, n), _WEEKS)


DESIGNS = {
    "normal": SimulationDesign(_normal),
    "t3": SimulationDesign(_t3),
    "heteroscedastic": SimulationDesign(_heteroscedastic),
    "trial": SimulationDesign(
        _trial,
        n=2003,
        covariates=_trial_covariates,
        censoring=_trial_censoring,
        baseline=lambda weeks: (weeks / _WEEKS) ** 1.2,
        inverse=lambda mean: _WEEKS * mean ** (1 / 1.2),
    ),
}
