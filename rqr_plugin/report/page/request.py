"""The arguments of a report, checked before any slow work is done."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns.values import ROUNDING
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.exceptions import DataError, nearest, warn
from rqr_plugin.model.fitted import HORIZON_SLACK, Model
from rqr_plugin.prediction.time_range import TimeRange, read_times
from rqr_plugin.report.page.arms import Arms, find_arms
from rqr_plugin.report.page.names import Names
from rqr_plugin.report.page.phrases import rounded
from rqr_plugin.report.page.ranges import Ranges, choose_ranges


@dataclass(frozen=True)
class Request:
    """What a report is to show. Events are counted from ``since``, or else 0, to ``time``."""

    ranges: Ranges
    names: Names
    arms: Arms | None
    since: float | None
    time: float
    time_chosen: bool  # by the user

    @property
    def end(self) -> str:
        """``time`` in words."""
        return self.names.time(float(f"{self.time:g}"))

    @property
    def window(self) -> str:
        """The time over which events are counted, in words."""
        since = None if self.since is None else float(f"{self.since:g}")
        return self.names.window(since, float(f"{self.time:g}"))


def read_request(
    model: Model,
    lower: float | None = None,
    upper: float | None = None,
    treatment: Hashable | None = None,
    time: Any = None,
    labels: Mapping[Hashable, str] | None = None,
    time_unit: str | None = None,
) -> Request:
    """Check the arguments of ``RecurrentQuantileFitter.report``, and make its default choices."""
    subjects, ranges = model.subjects, choose_ranges(model, lower, upper)
    if not isinstance(time_unit, str | None):
        raise ValueError(f'time_unit must be text, such as "days"; got {time_unit!r}.')
    names = Names(subjects, _read_labels(subjects, labels), (time_unit or "").strip() or None)
    arms = None if treatment is None else find_arms(subjects, treatment)

    # Arms are compared over a time that all of them, and all the strata, were followed for.
    covered = TimeRange.of_model(model)
    covered = covered.pooled() if arms is None else covered
    everyone = [np.ones(subjects.follow_up.n, dtype=bool)]
    ends = [subjects.follow_up.exits[each].max() for each in (arms and arms.members) or everyone]
    first, last = float(covered.first.max()), float(min(covered.last.min(), *ends))
    if last <= first:
        raise DataError(
            f"No time was observed in every stratum and every group of {treatment!r}, so their "
            "events cannot be compared. Leave out treatment."
        )
    since = covered.late_start(np.arange(len(covered.first)))
    if time is None:
        return Request(ranges, names, arms, since, _typical_time(subjects, first, last), False)
    if np.ndim(time):
        raise ValueError(f"time must be one time; got {time!r}.")
    when = read_times(time, "time").item()
    # As for a horizon, a round time just past an arm's last exit is no extrapolation.
    if not first < when <= min(last * HORIZON_SLACK, covered.last.min() * (1 + ROUNDING)):
        whose = "" if arms is None else f" that every group of {treatment!r} has"
        raise DataError(
            f"time is {when:g}, but the follow-up{whose} runs from {first:g} to {last:g}. Choose "
            "a time within it."
        )
    return Request(ranges, names, arms, since, when, True)


def _read_labels(subjects: Subjects, labels: Any) -> dict[Hashable, str]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
        raise ValueError(
            f'labels must map columns to text, as in {{"trt": "Treatment"}}; got {labels!r}.'
        )
    schema, designs = subjects.schema, (subjects.design, *subjects.varying)
    roles = (schema.event_col, schema.terminal_col, schema.weights_col, schema.cluster_col)
    shown = [name for design in designs for name in (*design.table, *design.names[1:])]
    shown += [*subjects.strata, *(name for name in roles if name is not None)]
    if unused := [name for name in labels if name not in shown]:
        warn(
            f"The report shows no column {' or '.join(map(repr, unused))}, so its label is not "
            f"used. {nearest(unused[0], shown)}"
        )
    return dict(labels)


def _typical_time(subjects: Subjects, first: float, last: float) -> float:
    # With deaths, it is the survivors who say how long the study ran.
    share = 0.75 if subjects.follow_up.died.any() else 0.5
    typical = quantile_of(subjects.follow_up.exits, subjects.copies, share)
    return next((each for each in (rounded(typical), typical) if first < each <= last), last)


def quantile_of(values: Floats, weights: Floats, share: float) -> float:
    """The least value that this share of the subjects do not exceed."""
    order = np.argsort(values)
    passed = weights[order].cumsum()
    return float(values[order][passed.searchsorted(share * passed[-1])])
