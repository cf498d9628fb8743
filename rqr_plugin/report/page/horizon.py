"""The coefficients that compare strata, and so depend on the horizon.

Strata have baselines of their own, so the ratio of their expected events changes with time.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.estimation.exposure.scales import Scales
from rqr_plugin.model.fitted import Model
from rqr_plugin.report.page.phrases import rounded


class OtherHorizon(NamedTuple):
    """``shifts`` has what this horizon would add to each coefficient that depends on it.

    They are NaN if some stratum has no events by then.
    """

    time: float
    shifts: pd.Series


def at_other_horizon(model: Model, preferred: float) -> OtherHorizon:
    """At the time preferred or, if that is near the fit's own horizon, halfway to it."""
    subjects, horizon = model.subjects, model.settings.horizon
    follow_up = subjects.follow_up
    length = horizon - follow_up.origin
    near = abs(preferred - horizon) < 0.2 * length
    time = rounded(horizon - length / 2) if near else preferred
    X = model.scaling.standardise(subjects.design.X)
    expressing = Scales.of(X, follow_up.strata, subjects.weights).coefficients[1:]
    means = model.baseline.mean_at(np.array([[time], [horizon]]), np.arange(follow_up.n_strata))
    logs = np.log(np.where(means > 0, means, np.nan))
    shifts = pd.Series(expressing @ (logs[0] - logs[1]) / model.scaling.scale[1:], model.names[1:])
    return OtherHorizon(time, shifts[np.abs(expressing).max(axis=1) > 1e-6])
