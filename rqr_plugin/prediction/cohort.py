"""Subjects with covariates and no history, each alive at the time from which it is counted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints, changes
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.entry import counting_starts
from rqr_plugin.prediction.paths import Paths
from rqr_plugin.prediction.profiles import check_size, read_covariates, read_profiles
from rqr_plugin.prediction.time_range import TimeRange


@dataclass(frozen=True)
class Cohort:
    """Each subject entered the study at ``entry``, and is alive and counted from ``since``."""

    X: Floats
    paths: Paths
    since: Floats
    entry: Floats

    @classmethod
    def of(cls, model: Model, X: Floats, paths: Paths, since: Floats | float) -> "Cohort":
        """Subjects who are counted from ``since``, or from when their stratum opens if later."""
        asked = np.broadcast_to(since, len(X))
        return cls(X, paths, *counting_starts(model.subjects, paths.strata, asked))

    def only(self, rows: slice | Ints) -> "Cohort":
        """Some of the subjects."""
        return Cohort(self.X[rows], self.paths.only(rows), self.since[rows], self.entry[rows])

    @cached_property
    def distinct(self) -> tuple["Cohort", Ints]:
        """One subject of each kind, and each subject's kind. Paths that change are not compared."""
        paths, n = self.paths, len(self.X)
        steps, first = np.bincount(paths.subject), changes(paths.subject)
        own = np.where(steps > 1, np.arange(n), -1)
        key = np.column_stack([self.X, paths.strata, paths.z[first], self.since, self.entry, own])
        kinds = pd.DataFrame(key).groupby(list(range(key.shape[1])), sort=False).ngroup().to_numpy()
        return self.only(np.unique(kinds, return_index=True)[1]), kinds

    def without_events(self, model: Model) -> Bools:
        """Who is like fitted subjects that had no events, so that only the prior sets its rate."""
        paths, follow_up = self.paths, model.subjects.follow_up
        bounded = ~model.without_events.affects(np.hstack([self.X[paths.subject], paths.z]))
        empty_stratum = np.bincount(follow_up.strata, follow_up.counts)[paths.strata] == 0
        return empty_stratum | (np.bincount(paths.subject, bounded) == 0)

    def without_deaths(self, model: Model) -> Bools:
        """Who is like fitted subjects that never died, so that only the prior sets its hazard."""
        return model.without_deaths.affects(self.X)


def time_grid(model: Model, since: float, until: float, steps: int) -> Floats:
    """The times at which an integral over a window is summed."""
    follow_up = model.subjects.follow_up
    low = max(since, follow_up.origin)
    # A second set of steps follows the fitted hazard closely, however far a forecast goes.
    ends = (until, min(until, max(low, follow_up.exits.max())))
    return np.unique([np.linspace(min(low, end), end, steps + 1) for end in ends])


def read_for_survival(
    model: Model, df: pd.DataFrame, since: Any, times: Any, extrapolate: bool
) -> tuple[pd.Index, Cohort, Floats]:
    """The labels, the subjects and the times of a prediction of death alone.

    All strata share the hazard of death, so they need not be given, and any of their times will
    do. They matter only to when a subject entered.
    """
    subjects, span = model.subjects, TimeRange.of_model(model)
    labels, X = read_covariates(subjects, df)
    paths = Paths.constant(np.zeros(len(X), dtype=np.int64), np.empty((len(X), 0)))
    start, times = span.pooled().window(paths.strata, since, times, extrapolate)
    check_size(len(times) * len(X))
    strata = None
    if subjects.follow_up.late_entry and all(name in df for name in subjects.schema.strata):
        strata = read_profiles(replace(subjects, varying=()), df).paths.strata
        if since is None and span.origin is None:
            span.warn_of_late_start(strata)
    starts, entries = counting_starts(subjects, strata, np.full(len(X), start))
    if since is not None:
        # The hazard is known before a stratum opens, so a time that is given holds as it is.
        starts, entries = np.minimum(starts, start), np.minimum(entries, start)
    return labels, Cohort(X, paths, starts, entries), times
