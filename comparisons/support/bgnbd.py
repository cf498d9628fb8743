"""The BG/NBD model of Fader, Hardie and Lee (2005), as a peer for forecasts of purchases.

A customer buys at a gamma(r, α) rate and, after each repeat purchase, lapses for good with a
beta(a, b) chance. The data are x repeat purchases, the last at time t, in a watch of length T.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import betaln, gammaln, hyp2f1

from comparisons.support.designs import from_times


class BGNBD(NamedTuple):
    """The four parameters."""

    r: float
    alpha: float
    a: float
    b: float

    def _logs(self, x: np.ndarray, t: np.ndarray, T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihoods of being still a customer at T, and of having lapsed at t."""
        r, alpha, a, b = self
        shared = gammaln(r + x) - gammaln(r) + r * np.log(alpha) - betaln(a, b)
        stays = betaln(a, b + x) - (r + x) * np.log(alpha + T)
        lapses = betaln(a + 1, b + np.maximum(x - 1, 0)) - (r + x) * np.log(alpha + t)
        return shared + stays, np.where(x > 0, shared + lapses, -np.inf)

    @classmethod
    def fit(cls, x: np.ndarray, t: np.ndarray, T: np.ndarray) -> "BGNBD":
        """Maximise the likelihood."""
        found = minimize(
            lambda logs: -np.logaddexp(*cls(*np.exp(logs))._logs(x, t, T)).mean(),
            np.log([1, T.mean() / x.mean(), 0.8, 2]),
            method="L-BFGS-B",
            bounds=[(-12, 12)] * 4,
            options={"ftol": 1e-13, "gtol": 1e-7},
        )
        return cls(*np.exp(found.x))

    def expected(self, x: np.ndarray, t: np.ndarray, T: np.ndarray, ahead: float) -> np.ndarray:
        """The expected purchases in the time ``ahead`` of T."""
        (r, alpha, a, b), (stays, lapses) = self, self._logs(x, t, T)
        z, c = ahead / (alpha + T + ahead), a + b + x - 1
        # Euler's form of (1 − z)^(r + x)·₂F₁(r + x, b + x; c; z), which does not overflow.
        series = (1 - z) ** (a - 1) * hyp2f1(a + b - 1 - r, a - 1, c, z)
        return np.exp(stays - np.logaddexp(stays, lapses)) * c / (a - 1) * (1 - series)

    def draw(self, n: int, end: float, rng: np.random.Generator) -> pd.DataFrame:
        """Simulate customers who first buy in the first tenth of a calendar of length ``end``."""
        ends = end * rng.uniform(0.9, 1, n)
        rates, lives = (
            rng.gamma(self.r, 1 / self.alpha, n),
            rng.geometric(rng.beta(self.a, self.b, n)),
        )
        times = [
            np.sort(rng.uniform(0, own, rng.poisson(rate * own)))[:life]
            for rate, life, own in zip(rates, lives, ends, strict=True)
        ]
        return from_times(pd.DataFrame(index=range(n)), times, ends)
