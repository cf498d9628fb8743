"""The groups of a treatment, and what happened in each, without the model."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.gaps import AUTO, off_risk_gaps
from rqr_plugin.estimation.comparators.influence import sandwich
from rqr_plugin.estimation.comparators.mean_function import MeanCurve, estimate_mean
from rqr_plugin.estimation.comparators.mean_summaries import SUMMARIES, Summaries, summarise
from rqr_plugin.exceptions import DataError, choose
from rqr_plugin.model.mean_curve import independent_units
from rqr_plugin.report.group_comparison import compare_summaries
from rqr_plugin.report.mean_cautions import coverage_cautions, entry_cautions

MEAN, AREA, RATE_ALIVE = SUMMARIES
ALIVE = "alive"
_MOST_ARMS = 10


@dataclass(frozen=True)
class Arms:
    """A treatment's values, the reference first, and the subjects who have each.

    A treatment that varies in time has no ``members``, since a subject may have several values.
    """

    column: Hashable
    values: list[Any]
    members: list[Bools]


def find_arms(subjects: Subjects, treatment: Hashable) -> Arms:
    """The groups of a covariate or a stratum, if it has few enough values."""
    if not isinstance(treatment, Hashable):
        raise ValueError(f"treatment must be the name of one column; got {treatment!r}.")
    designs = (subjects.design, *subjects.varying)
    fixed = [subjects.strata.infer_objects().iloc[subjects.follow_up.strata], subjects.design.table]
    tables = [*fixed, *(design.table for design in subjects.varying)]
    columns = {name: column for table in tables for name, column in table.items()}
    if not columns:
        raise ValueError(f"The model has no covariates. Add {treatment!r} to the formula.")
    column = columns[choose(list(columns), [treatment], "covariate or stratum")[0]]
    codes, found = pd.factorize(column, sort=True)
    values = found.tolist()
    if not 2 <= len(values) <= _MOST_ARMS:
        raise DataError(
            f"A treatment needs from 2 to {_MOST_ARMS} values, and column {treatment!r} has "
            f"{len(values):,}. Cut it into a few groups and fit again, or leave out treatment."
        )
    references = {name: value for each in designs for name, value in each.references().items()}
    order = sorted(range(len(values)), key=lambda k: values[k] != references.get(treatment))
    is_fixed = any(treatment in table for table in fixed)
    return Arms(treatment, [values[k] for k in order], [codes == k for k in order if is_fixed])


class ObservedArm(NamedTuple):
    """One arm's mean function, and its summaries at the report's time."""

    curve: MeanCurve
    summaries: Summaries  # those of `SUMMARIES`, and then the chance of being alive
    errors: pd.Series  # of the summaries, by name
    cautions: list[str]

    @property
    def values(self) -> pd.Series:
        """The summaries, by name."""
        return pd.Series(self.summaries.values, self.errors.index)


def observe_arm(subjects: Subjects, members: Bools, time: float) -> ObservedArm:
    """Estimate an arm's mean and survival from its own subjects alone."""
    follow_up, units = subjects.follow_up, independent_units(subjects)
    off_risk = off_risk_gaps(follow_up, subjects.weights, AUTO)
    weights = subjects.weights * members
    found = estimate_mean(follow_up, weights, off_risk)
    errors = np.sqrt(found.on_mean.variance(weights, units))
    # Past its last exit an arm's curve is flat for want of data, and must not be drawn.
    end = follow_up.exits[members].max()
    times = np.append(found.times[found.times < end], end)
    whole = MeanCurve(found.times, found.mean, errors, found.alive, found.linear, off_risk)
    mean, errors, alive = (whole.read(each, times) for each in (found.mean, errors, found.alive))

    at_time = 1.0 * (np.arange(len(found.times)) == found.times.searchsorted(time, "right") - 1)
    values, influence = summarise(found, time, members.astype(float))
    summaries = Summaries(
        np.append(values, at_time @ found.alive),
        np.vstack([influence, found.on_alive.on_sum(at_time, follow_up.n) * members]),
    )
    variances = np.diag(sandwich(summaries.influence, subjects.weights, units))
    return ObservedArm(
        MeanCurve(times, mean, errors, alive, found.linear, off_risk),
        summaries,
        pd.Series(np.sqrt(variances), [*SUMMARIES, ALIVE]),
        coverage_cautions(subjects, members, off_risk, time)
        + entry_cautions(subjects, members, found.times, found.alive),
    )


def compare_arms(
    subjects: Subjects, reference: ObservedArm, other: ObservedArm, alpha: float
) -> pd.DataFrame:
    """As ``compare_mean_functions``, with one more row for the chance of being alive."""
    rows = reference.errors.index
    return compare_summaries(subjects, reference.summaries, other.summaries, rows, alpha)
