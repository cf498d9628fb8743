"""Run every check."""

from dataclasses import dataclass

from rqr_plugin.arrays import Floats
from rqr_plugin.checks.counts import CountChecks, check_counts
from rqr_plugin.checks.leaving import Leaving, leaving
from rqr_plugin.checks.scores import worst_of
from rqr_plugin.checks.steady import Steadiness, steadiness
from rqr_plugin.checks.timing import Timing
from rqr_plugin.model.fitted import Model

COUNTS, FOLLOW_UP, SHAPE = "counts", "follow-up", "baseline shape"
CROSSED, STEADY = "crossing", "steady risk"
CHECKS = (COUNTS, FOLLOW_UP, SHAPE, CROSSED, STEADY)


@dataclass(frozen=True)
class CheckResults:
    """The numbers of all the checks. ``shape`` is the z and the p of each covariate."""

    counts: CountChecks
    leaving: Leaving
    timing: Timing
    shape: tuple[Floats, Floats]
    steady: Steadiness

    @classmethod
    def of(
        cls, model: Model, threshold: float, n_jobs: int | None, show_progress: bool
    ) -> "CheckResults":
        """Check a fitted model. A check fails if its p-value is at most ``threshold``."""
        timing, counts = Timing(model), check_counts(model, threshold, n_jobs, show_progress)
        return cls(counts, leaving(model), timing, timing.tests(), steadiness(model))

    @property
    def tests(self) -> dict[str, tuple[float, float]]:
        """Each check's statistic and p-value."""
        counts, crossing = zip(self.counts.statistics, self.counts.p, strict=True)
        return {
            COUNTS: counts,
            FOLLOW_UP: (self.leaving.z, self.leaving.p),
            SHAPE: worst_of(*self.shape),
            CROSSED: crossing,
            STEADY: self.steady.overall,
        }
