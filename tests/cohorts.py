"""Small simulated cohorts with a known truth."""

from itertools import pairwise

import numpy as np
import pandas as pd


def cohort(n=400, seed=0, hazard=0.0, end=1.0, dispersion=1.0, spread=0.8, most=None):
    """log risk = 1.2 + 0.5·x + spread·z. The hazard of death is proportional to risk.

    Gaps are gamma, so counts have this ``dispersion``. Follow-up stops at the ``most``-th event.
    """
    rng, rows = np.random.default_rng(seed), []
    for subject in range(n):
        x = rng.normal()
        relative = np.exp(0.5 * x + spread * rng.normal())
        dies = rng.exponential(1 / (hazard * relative)) if hazard else np.inf
        risk, stop = np.exp(1.2) * relative, min(end, dies)
        first = rng.random() * rng.gamma(1 / dispersion + 1, dispersion)
        gaps = rng.gamma(1 / dispersion, dispersion, int(3 * risk * end) + 30) + 1e-9
        times = (first + np.append(0, gaps.cumsum())) / risk
        times = times[times < stop][:most]
        edges = [0, *times] if len(times) == most else [0, *times, stop]
        for row, (start, until) in enumerate(pairwise(edges)):
            rows.append((subject, start, until, int(row < len(times)), int(until == dies), x))
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "death", "x"])


def monthly(z, effect=-0.7, n=300, seed=0):
    """Twelve monthly counts each, whose rate is multiplied by exp(effect·z(subject, month))."""
    rng = np.random.default_rng(seed)
    subject, month = np.divmod(np.arange(12 * n), 12)
    x, frailty = rng.normal(size=(2, n))[:, subject]
    values = 1.0 * z(subject, month)
    events = rng.poisson(np.exp(-1.2 + 0.5 * x + 0.7 * frailty + effect * values))
    columns = {"id": subject, "start": month, "stop": month + 1, "event": events}
    return pd.DataFrame(columns | {"x": x, "z": values, "site": subject % 4})
