"""The times that a fit observed, which are those that it can predict for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.columns.values import ROUNDING
from rqr_plugin.data.strata import stratum_names
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.exceptions import DataError, listed, warn
from rqr_plugin.model.fitted import HORIZON_SLACK, Model
from rqr_plugin.prediction.paths import BEFORE

_FIRST_ENTRIES = 10


def read_times(times: Any, name: str = "times") -> Floats:
    """Times on the fit's scale. Timedeltas count in days, as in the fit."""
    given = pd.Series(np.atleast_1d(times)).infer_objects()
    if given.dtype.kind == "m":
        given = given / pd.Timedelta(days=1)
    if given.dtype.kind not in "iuf" or given.empty or not given.between(0, np.inf, "left").all():
        raise DataError(
            f"{name} must be non-negative numbers on the fit's time scale; got {times!r}."
        )
    return given.to_numpy(dtype=float)


@dataclass(frozen=True)
class TimeRange:
    """Each stratum's ``first`` entry, and the ``earliest`` and ``last`` times to predict for.

    The earliest is a little before the first entry, where entries are staggered.
    """

    subjects: Subjects
    first: Floats
    earliest: Floats
    last: Floats

    @classmethod
    def of_model(cls, model: Model) -> "TimeRange":
        """What a fit covers."""
        return cls.of(model.subjects, model.settings.horizon)

    @classmethod
    def of(cls, subjects: Subjects, horizon: float = 0.0) -> "TimeRange":
        """What these subjects' follow-up covers, with a round ``horizon`` just past its end."""
        follow_up, bounds = subjects.follow_up, []
        for stratum in range(follow_up.n_strata):
            own = follow_up.strata == stratum
            entries, last = np.sort(follow_up.entries[own]), follow_up.exits[own].max()
            # The first of many staggered entries is a matter of chance. If it is at age 40.02,
            # a prediction from age 40 is still allowed.
            spacing = entries[:_FIRST_ENTRIES][-1] - entries[0]
            slack = min(spacing, (HORIZON_SLACK - 1) * (last - entries[0]))
            last = max(last, horizon) if horizon <= HORIZON_SLACK * last else last
            bounds.append((entries[0], entries[0] * (1 - ROUNDING) - slack, last))
        return cls(subjects, *np.array(bounds).T)

    def pooled(self) -> "TimeRange":
        """What all the strata cover between them, as one stratum."""
        bounds = (self.first.min(), self.earliest.min(), self.last.max())
        return TimeRange(self.subjects, *np.array(bounds)[:, None])

    def beyond(self, times: Floats, strata: Ints) -> Bools:
        """Which times come after their stratum's follow-up. The two arguments broadcast."""
        return times > self.last[strata] * (1 + ROUNDING)

    def whose(self, stratum: int) -> str:
        """Words that name a stratum after 'follow-up', if there are several."""
        names = stratum_names(self.subjects.strata)
        return f" of the stratum {names[stratum]!r}" if len(self.first) > 1 else ""

    def require(self, times: Floats, strata: Ints, name: str, extrapolate: bool) -> None:
        """Refuse times that their stratum did not observe. The two arrays broadcast."""
        times, strata = np.broadcast_arrays(times, strata)
        if (early := times < self.earliest[strata]).any():
            stratum = strata[early][0]
            raise DataError(
                f"{name} goes back before the observed follow-up{self.whose(stratum)}, which "
                f"begins at {self.first[stratum]:g}: "
                f"{listed(np.unique(times[early & (strata == stratum)]))}. Nobody was watched "
                "then, so the rate is unknown. Times are on the fit's own scale, and not counted "
                "from the first entry."
            )
        if not extrapolate and (late := self.beyond(times, strata)).any():
            stratum = strata[late][0]
            raise DataError(
                f"{name} goes beyond the observed follow-up{self.whose(stratum)}, which ends at "
                f"{self.last[stratum]:g}: {listed(np.unique(times[late & (strata == stratum)]))}. "
                "The baseline is unknown there. Ask for less, or pass extrapolate=True to assume "
                "that it goes on at its late rate."
            )

    @property
    def origin(self) -> float | None:
        """The first entry of all, unless that is as good as 0."""
        return float(self.first.min()) if self.earliest.min() > 0 else None

    def late_start(self, strata: Ints) -> float | None:
        """The time from which all these strata are observed, unless that is as good as 0."""
        return float(self.first[strata].max()) if self.earliest[strata].max() > 0 else None

    def warn_of_late_start(self, strata: Ints) -> None:
        """Say where counting starts in these strata, if that is not at 0."""
        if (late := self.late_start(strata)) is not None:
            firsts = listed([f"{first:g}" for first in np.unique(self.first[strata])])
            warn(
                f"This prediction counts from time {firsts}, where the observed follow-up begins, "
                f"and not from 0. Give the start of the window that you mean, as in since={late:g}."
            )

    def window(
        self, strata: Ints, since: Any, times: Any, extrapolate: bool
    ) -> tuple[float, Floats]:
        """When a prediction for subjects in these strata starts counting, and its times."""
        strata, start = np.unique(strata), BEFORE
        if since is not None:
            if np.ndim(since):
                raise DataError("since must be one time. Predict for each window in turn.")
            start = read_times(since, "since").item()
            self.require(np.array(start), strata, "since", extrapolate)
        times = self._some_times(strata, start) if times is None else read_times(times)
        self.require(times[:, None], strata, "times", extrapolate)
        if times.min() < start:
            raise DataError(
                f"times must not come before since={start:g}: {listed(times[times < start])}. "
                "They are on the fit's own scale, and not counted from since."
            )
        if since is None:
            self.warn_of_late_start(strata)
        # As in the fit, a window that opens at the origin includes the events at that instant.
        return (BEFORE if start <= self.first[strata].min() else start), times

    def _some_times(self, strata: Ints, start: float, most: int = 101) -> Floats:
        """The ends of what all these strata cover, and event times spread evenly between them."""
        low, high = max(start, self.first[strata].max()), self.last[strata].min()
        if low > high:
            raise DataError(
                f"No time from {low:g} on was observed for all these subjects. Give times, or "
                "predict for one stratum at a time."
            )
        times = self.subjects.follow_up.times
        times = times[(times >= low) & (times <= high)]
        if len(times) > most - 2:
            times = times[times.searchsorted(np.linspace(times[0], times[-1], most - 2))]
        return np.union1d(times, [low, high])
