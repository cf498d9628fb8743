"""Expected events under the proportional intensity model."""

from dataclasses import dataclass, replace

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.proportional_baseline import proportional_baseline
from rqr_plugin.estimation.exposure.baseline import Baseline
from rqr_plugin.estimation.exposure.late import continue_baselines
from rqr_plugin.prediction.paths import Paths


@dataclass(frozen=True)
class ProportionalForecast:
    """The coefficients, and a baseline for each stratum at x'b = ``centres``."""

    subjects: Subjects
    coefficients: Floats
    baseline: Baseline
    centres: Floats

    @classmethod
    def of(cls, subjects: Subjects, coefficients: Floats, *, efron: bool) -> "ProportionalForecast":
        """Estimate the baselines. A term that the strata absorb is already part of them."""
        follow_up, coefficients = subjects.follow_up, np.nan_to_num(coefficients)
        x = subjects.design.X[follow_up.window_subject]
        linear = _linear(x, follow_up.window_z, coefficients)
        found = proportional_baseline(
            follow_up, linear, subjects.weights, subjects.copies, efron=efron
        )
        return cls(subjects, coefficients, *found)

    def continued(self) -> "ProportionalForecast":
        """The same, with baselines that go on past follow-up at their late rates."""
        subjects = self.subjects
        (baseline,) = continue_baselines([self.baseline], subjects.follow_up, subjects.weights)
        return replace(self, baseline=baseline)

    def mean_at_zero(self, times: Floats) -> Floats:
        """The mean when every term is 0, shaped (times, strata). It may overflow to infinity."""
        centred = self.baseline.mean_at(times[:, None], np.arange(len(self.centres)))
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(np.log(centred) - self.centres)

    def events(self, X: Floats, paths: Paths, since: float, times: Floats) -> Floats:
        """Expected events after ``since``, shaped (times, subjects)."""
        linear = _linear(X[paths.subject], paths.z, self.coefficients)
        centred = replace(paths, z=(linear - self.centres[paths.strata[paths.subject]])[:, None])
        return centred.exposures(self.baseline, np.full(len(X), since), times[:, None])


def _linear(X: Floats, z: Floats, coefficients: Floats) -> Floats:
    fixed = X.shape[1] - 1
    return X[:, 1:] @ coefficients[:fixed] + z @ coefficients[fixed:]
