"""Small simulated studies with any mix of the features, for hypothesis to draw."""

import os
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from rqr_plugin import RecurrentQuantileFitter, merge_episodes

# For a long run: RQR_EXAMPLES=300 tests/run tests/properties
seeded = settings(
    max_examples=int(os.environ.get("RQR_EXAMPLES", "8")),
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)


@dataclass(frozen=True)
class Study:
    seed: int
    spread: float  # of log risk
    events: float  # a subject, about
    death: bool
    strata: str | None
    varying: str | None
    weights: str | None
    clusters: bool
    late_entry: bool
    washout: bool
    dispersion: float
    conditional: bool

    def frame(self, n=180):
        rng, rows = np.random.default_rng(self.seed), []
        for subject in range(n):
            x, arm, site = rng.normal(), subject % 2, "abc"[subject % 3]
            relative = np.exp(0.4 * x - 0.4 * arm + self.spread * rng.normal())
            entry, end = self.late_entry * rng.uniform(0, 0.3), rng.uniform(0.7, 1)
            if site == "c" and self.strata == "late":
                entry += 0.35
            if site == "c" and self.strata == "brief":
                end = entry + 0.25
            dies = entry + rng.exponential(2 / relative) if self.death else np.inf
            stop, switch = min(end, dies), rng.uniform(0, 1.3)
            # The rate doubles at the switch, so events are placed on the subject's own exposure.
            knots = np.unique(np.clip([entry, switch, stop], entry, stop))
            speeds = (
                self.events * relative * np.where(knots[:-1] >= switch, 1 + bool(self.varying), 1)
            )
            exposure = np.append(0, np.cumsum(speeds * np.diff(knots)))
            shape = 1 / self.dispersion
            gaps = np.append(rng.random() * rng.gamma(shape + 1), rng.gamma(shape, size=200) + 1e-6)
            places = gaps.cumsum() / shape
            times = np.interp(places[places < exposure[-1]], exposure, knots)
            level = rng.normal() if self.varying == "continuous" else 0.0
            own = (x, arm, site, subject // 4, rng.integers(1, 4), np.exp(0.5 * rng.normal()))
            for start, until in pairwise(np.union1d(knots, times)):
                z = (start >= switch) + 0.1 * level
                rows.append(
                    (subject, start, until, int(until in times), int(until == dies), z, *own)
                )
        names = "id start stop event death z x arm site centre frequency sampling"
        df = pd.DataFrame(rows, columns=names.split())
        if self.washout:
            df = merge_episodes(df, 0.02, terminal_col="death" if self.death else None)
        return df

    @property
    def fit_args(self):
        return {
            "formula": "x + arm + site" if self.strata == "in formula" else "x + arm",
            "terminal_col": "death" if self.death else None,
            "strata": self.strata and "site",
            "time_varying": self.varying and "z",
            "weights_col": self.weights,
            "weights_type": self.weights or "frequency",
            "cluster_col": "centre" if self.clusters else None,
        }

    def fit(self, df, replicates=0):
        return RecurrentQuantileFitter(
            baseline="nelson-aalen" if self.conditional else "auto",
            dispersion=self.dispersion,
            n_bootstrap=replicates,
            n_jobs=1,
            random_state=0,
        ).fit(df, **self.fit_args)


studies = st.builds(
    Study,
    seed=st.integers(0, 10_000),
    spread=st.sampled_from([0.7, 0.0, 1.0]),
    events=st.sampled_from([3.0, 1.5, 5.0]),
    death=st.booleans(),
    strata=st.sampled_from([None, "alike", "late", "brief", "in formula"]),
    varying=st.sampled_from([None, "binary", "continuous"]),
    weights=st.sampled_from([None, "frequency", "sampling"]),
    clusters=st.booleans(),
    late_entry=st.booleans(),
    washout=st.booleans(),
    dispersion=st.sampled_from([1.0, 1.0, 0.4, 2.0]),
    conditional=st.sampled_from([False, False, True]),
)
