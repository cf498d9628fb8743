"""Absolute effects: what the model expects of the same subjects at two values of a covariate."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.exceptions import DataError
from rqr_plugin.inference.workers import local_threads
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.averages import both_outcomes, group_means, replicate_means
from rqr_plugin.prediction.cohort import Cohort
from rqr_plugin.prediction.outcomes import Question
from rqr_plugin.prediction.population import expected_events
from rqr_plugin.prediction.replicates import continued
from rqr_plugin.prediction.standard_populations import (
    FittedPopulation,
    GivenPopulation,
    Population,
    two_values,
)
from rqr_plugin.prediction.time_range import TimeRange

BY_QUANTILE, BY_PREDICTED = "quantile", "predicted"
_MOST_GROUPS = 50


@dataclass(frozen=True)
class Comparison:
    """An outcome under the reference value and the compared one, for each row of a table."""

    estimate: Floats  # (2, rows)
    replicates: Floats  # (replicates, 2, rows)


@dataclass(frozen=True)
class AbsoluteEffects:
    """Expected events from ``since`` to ``time``, and with a terminal event the chance of living.

    ``since`` is None if counting starts at time 0. The chances are NaN if the model does not let
    the covariate bear on death.
    """

    covariate: Hashable
    values: tuple[Any, Any]
    since: float | None
    time: float
    if_alive: bool  # deaths were left out of the count
    ignores_time_off: bool  # and so was the time off risk that the subjects had after events
    by_quantile: bool
    index: pd.Index
    events: Comparison
    survival: Comparison | None
    expected_over_observed: float  # of the fitted subjects' events
    unbounded: bool  # some replicates are NaN, since there were no events or deaths at one value


class Scenarios:
    """The subjects at each of the two values. See ``RecurrentQuantileFitter.absolute_effects``."""

    def __init__(
        self,
        model: Model,
        covariate: Hashable,
        time: Any,
        values: Any = None,
        df: pd.DataFrame | None = None,
        since: Any = None,
        if_alive: bool = False,
        extrapolate: bool = False,
    ) -> None:
        if time is None or np.ndim(time):
            raise DataError(f"time must be one time; got {time!r}. Ask for each in turn.")
        subjects, span = model.subjects, TimeRange.of_model(model)
        self.model, self.covariate, self.of_fitted_subjects = model, covariate, df is None
        self._if_alive, self._extrapolate = if_alive and model.terminal is not None, extrapolate
        self._values = two_values(subjects, covariate, values)
        self._population: Population = (
            FittedPopulation(subjects) if df is None else GivenPopulation(subjects, df)
        )
        settings = [self._population.setting(covariate, value) for value in self._values]
        strata = np.array([paths.strata for _, paths in settings])
        start, (self.time,) = span.window(strata.ravel(), since, time, extrapolate)
        # If the covariate is a stratum, both values are counted from when the later one opens.
        starts = np.maximum(start, span.first[strata].max(axis=0))
        if self.time <= starts.min():
            raise DataError(f"time must come after {starts.min():g}, when counting starts.")
        self.cohorts = [Cohort.of(model, X, paths, starts) for X, paths in settings]
        late = start > 0 or span.late_start(strata) is not None
        self._since = float(starts.min()) if late else None
        observed = float(subjects.weights @ subjects.follow_up.counts)
        self._expected_over_observed = expected_events(model) / observed

    def compare(self, by: Hashable | None, n_jobs: int | None = 1) -> AbsoluteEffects:
        """The outcomes for everyone, or by quantile, by predicted risk or by a column."""
        if not isinstance(by, Hashable):
            raise ValueError(f"by must be one name; got {by!r}. Combine the columns in df.")
        model, weights = self.model, self._population.weights
        quantiles = _informative(model) if by == BY_QUANTILE else None
        question = Question(self.time, self._if_alive, quantiles)
        groups, index = [np.arange(len(weights))], pd.Index(["all"], name="group")
        if quantiles is not None:
            index = pd.Index(model.settings.grid[quantiles], name="tau")
        elif by not in (None, BY_PREDICTED):
            groups, index = _by_column(self._population.column(by), by)
        with local_threads(n_jobs) as parallel_map:
            predicting = continued([model])[0] if self._extrapolate else model
            outcomes = both_outcomes(predicting, self.cohorts, question, model.cells())
            if by == BY_PREDICTED:
                groups, index = _quarters(outcomes[:, 0, 0, 0], weights)
            estimate = group_means(outcomes, groups, weights)
            replicates = replicate_means(
                model,
                self.cohorts,
                question,
                outcomes,
                groups,
                weights,
                resampled=self.of_fitted_subjects,
                extrapolate=self._extrapolate,
                parallel_map=parallel_map,
            )
        # The axes become: outcomes, the estimate and its replicates, values, rows.
        means = np.concatenate([estimate[None], replicates]).transpose(3, 0, 2, 1, 4)
        means = means.reshape(*means.shape[:3], len(index))
        if self.covariate not in model.subjects.design.table:
            means[1:] = np.nan
        unbounded = self._unbounded(groups)
        for outcome, rows in zip(means, unbounded, strict=True):
            outcome[1:, :, np.broadcast_to(rows, len(index))] = np.nan
        events, *survival = (Comparison(each[0], each[1:]) for each in means)
        return AbsoluteEffects(
            self.covariate,
            self._values,
            self._since,
            self.time,
            self._if_alive,
            model.study.events_open_gaps,
            quantiles is not None,
            index,
            events,
            survival[0] if survival else None,
            self._expected_over_observed,
            bool(unbounded.any()),
        )

    def _unbounded(self, groups: list[Ints]) -> Bools:
        """For each outcome and group, whether at one of the values the data had none of it."""
        model = self.model
        lacking = [[cohort.without_events(model) for cohort in self.cohorts]]
        if model.terminal is not None:
            lacking.append([cohort.without_deaths(model) for cohort in self.cohorts])
        flags = np.array(lacking)
        return np.stack([flags[..., members].all(axis=2) for members in groups], -1).max(axis=1)


def _informative(model: Model) -> Ints:
    """The places in the grid of the reported quantiles that the data can inform."""
    if model.informative_range is None:
        raise DataError(
            "There are too few events or subjects to inform any quantile of risk. Leave out by, "
            f'or use by="{BY_PREDICTED}".'
        )
    (lowest, highest), grid = model.informative_range, model.settings.grid
    informed = np.flatnonzero((grid >= lowest) & (grid <= highest))
    reported = np.intersect1d(informed, model.reported)
    return reported if len(reported) else informed


def _members(codes: Ints) -> list[Ints]:
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]


def _by_column(column: pd.Series, name: Hashable) -> tuple[list[Ints], pd.Index]:
    codes, labels = pd.factorize(column, sort=True)
    if len(labels) > _MOST_GROUPS:
        raise DataError(
            f"Column {name!r} has {len(labels):,} values, and by takes at most {_MOST_GROUPS}. "
            "Group them in a new column, as with pandas.qcut, and give that frame as df."
        )
    return _members(codes), pd.Index(labels.tolist(), name=name, tupleize_cols=False)


def _quarters(events: Floats, weights: Floats) -> tuple[list[Ints], pd.Index]:
    """Subjects by their expected events. Those who tie stay together, so a quarter may be empty."""
    ties = np.unique((events / max(events.mean(), 1e-300)).round(9), return_inverse=True)[1]
    shares = np.bincount(ties, weights) / weights.sum()
    if len(shares) == 1:
        raise DataError(
            "The other covariates predict the same risk for every subject, so there are no "
            f'quarters of it. Add some to the formula, or use by="{BY_QUANTILE}".'
        )
    middles = np.cumsum(shares) - shares / 2
    quarters = np.ceil(4 * middles - 1e-9).clip(1, 4).astype(np.int64)[ties]
    return _members(quarters), pd.Index(np.unique(quarters), name="quarter of predicted risk")
