"""Simulated two-arm studies whose absolute effects are known.

At the rank τ of its frailty, a subject's log risk is

    1.1 + 0.3·x + 0.5·u + frailty(τ) + arm·(−0.5 + tilt·z(τ)),

where x is standard normal and z(τ) is the normal quantile. The confounder u is standard normal
in an observational study and 0 in a trial. Follow-up ends between the times 0.6 and 1.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit, exprel, gammaincinv, ndtri

from comparisons.support.histories import Process, follow

_INTERCEPT, _SLOPE, _EFFECT, _CONFOUNDING = 1.1, 0.3, -0.5, 0.5
_SITE_SCALES, _ARM_POWERS = np.array([0.7, 1.4]), np.array([0.7, 1.5])
_RANKS = (np.arange(4000) + 0.5) / 4000


@dataclass(frozen=True)
class EffectWorld:
    """By default a trial with normal frailty, one baseline and no deaths."""

    gamma: bool = False  # the frailty is gamma with shape 2, and not log-normal
    tilt: float = 0.0
    hazard: float = 0.0  # of death in the control arm at the risk exp(1.1); it rises with risk
    strata: bool = False  # two sites differ in scale, and the arms in their baseline's shape
    confounded: bool = False

    def _risks(self, x: Any, arm: Any, ranks: Any) -> np.ndarray:
        z = ndtri(ranks)
        frailty = np.log(gammaincinv(2, ranks) / 2) if self.gamma else 0.7 * z
        return np.exp(_INTERCEPT + _SLOPE * x + frailty + arm * (_EFFECT + self.tilt * z))

    def _hazards(self, risks: np.ndarray, arm: Any) -> np.ndarray:
        return self.hazard * np.exp(0.3 * arm - _INTERCEPT) * risks

    def _powers(self, arm: Any) -> Any:
        return _ARM_POWERS[arm] if self.strata else 1.0

    def draw(self, seed: int, n: int) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return a data set and the arguments of ``fit`` for it."""
        rng = np.random.default_rng([zlib.crc32(repr(self).encode()), n, seed])
        x, u = rng.normal(size=n), self.confounded * rng.normal(size=n)
        arm, site = 1 * (rng.random(n) < expit(0.8 * u)), rng.integers(0, 2, n)
        risks = self._risks(x, arm, rng.random(n).clip(1e-12)) * np.exp(_CONFOUNDING * u)
        subjects = pd.DataFrame({"x": x, "arm": arm, "site": site, "risk": risks}).assign(
            entry=0.0,
            end=rng.uniform(0.6, 1.2, n).clip(max=1),
            scale=_SITE_SCALES[site] if self.strata else 1.0,
            power=self._powers(arm),
            hazard=self._hazards(risks, arm),
            switch=np.inf,
        )
        fit_args: dict[str, Any] = {"formula": "x + arm"}
        if self.hazard:
            fit_args["terminal_col"] = "death"
        if self.strata:
            fit_args["strata"] = ["site", "arm"]
        if self.confounded:
            treated = sm.Logit(arm, sm.add_constant(u)).fit(disp=False).predict()
            subjects["weight"] = 1 / np.where(arm == 1, treated, 1 - treated)
            fit_args |= {"weights_col": "weight", "weights_type": "sampling"}
        kept = subjects.filter(["x", "arm", "site", "weight"])
        return follow(subjects, Process(), rng).drop(columns="z").join(kept, on="id"), fit_args

    def arm_effects(self, taus: np.ndarray) -> np.ndarray:
        """Return the true coefficient of ``arm`` given x alone, where frailty is normal."""
        control, treated = np.hypot([0.7, 0.7 + self.tilt], _CONFOUNDING * self.confounded)
        return _EFFECT + (treated - control) * ndtri(taus)

    def outcomes(
        self, x: Any, arm: int, site: int, time: float, ranks: Any = _RANKS
    ) -> dict[str, np.ndarray]:
        """Return the three true predictions at each x, averaged over these ranks of frailty."""
        risks = self._risks(np.asarray(x)[..., None], arm, ranks)
        rate = risks * (_SITE_SCALES[site] if self.strata else 1.0) * time ** self._powers(arm)
        hazard = self._hazards(risks, arm) * time
        # With death the baseline is linear, so events and death are competing constant rates.
        found = {
            "cumulative_events": rate * exprel(-hazard),
            "survival_function": 1 - rate * exprel(-rate - hazard),
            "alive": np.exp(-hazard),
        }
        return {name: values.mean(axis=-1) for name, values in found.items()}

    def difference(self, outcome: str, time: float, ranks: Any = _RANKS) -> float:
        """Return the true difference between the arms, in the whole population."""
        x, weights = np.polynomial.hermite_e.hermegauss(24)
        means = [
            np.average(self.outcomes(x, arm, site, time, ranks)[outcome], weights=weights)
            for arm in (0, 1)
            for site in (0, 1)
        ]
        # The confounder multiplies the mean by E exp(0.5·u); it never meets death here.
        factor = np.exp(self.confounded * _CONFOUNDING**2 / 2)
        return float(factor * np.diff(np.reshape(means, (2, 2)).mean(axis=1)).item())


TRIALS = {
    "normal": EffectWorld(),
    "gamma": EffectWorld(gamma=True),
    "tilt": EffectWorld(tilt=-0.25),
    "strata": EffectWorld(strata=True),
    "death": EffectWorld(hazard=0.5),
}
OBSERVATIONAL = {
    "flat": EffectWorld(confounded=True),
    "tilt": EffectWorld(tilt=-0.25, confounded=True),
}
