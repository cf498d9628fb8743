"""Turn subjects' scores, which have mean 0 if the model holds, into tests."""

import numpy as np
from scipy import stats

from rqr_plugin.arrays import Floats
from rqr_plugin.data.subjects import Subjects

# A sum to which fewer subjects than this contribute is not tested.
LEAST_SUBJECTS = 10


def variance_weights(subjects: Subjects) -> Floats:
    """Each row's weight in a variance: a sampling weight squared, or a frequency as it is."""
    return subjects.weights**2 / subjects.copies


def z_test(
    scores: Floats, subjects: Subjects, leverage: Floats | float = 0.0
) -> tuple[float, float]:
    """The total over its robust standard error, and the two-sided p-value; NaN if it has none.

    Scores that are residuals have lost the share ``leverage`` of their variance.
    """
    if np.sum(subjects.copies[np.abs(scores) > 1e-9]) < LEAST_SUBJECTS:
        return np.nan, np.nan
    total = np.sum(subjects.weights * scores)
    scores = scores / np.sqrt(1 - np.minimum(leverage, 0.9))
    if subjects.clusters is None:
        z = total / np.sqrt(np.sum(variance_weights(subjects) * scores**2))
        return float(z), float(2 * stats.norm.sf(abs(z)))
    sums = np.bincount(subjects.clusters, subjects.weights * scores)
    z = total / np.sqrt(len(sums) * max(sums.var(ddof=1), 1e-300))
    return float(z), float(2 * stats.t.sf(abs(z), len(sums) - 1))


def worst_of(z: Floats, p: Floats) -> tuple[float, float]:
    """The largest statistic in size, with Šidák's correction for looking at several."""
    if np.isnan(p).all():
        return np.nan, np.nan
    worst = np.nanargmax(np.abs(z))
    return float(z[worst]), float(stats.binom.sf(0, np.isfinite(p).sum(), p[worst]))
