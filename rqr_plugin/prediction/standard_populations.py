"""The subjects over whom an absolute effect is averaged, with a covariate set for all of them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, changes
from rqr_plugin.data.columns.numbers import read_weights
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.strata import find_strata
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.exceptions import DataError, choose, listed, subjects_named, warn
from rqr_plugin.prediction.paths import BEFORE, Paths
from rqr_plugin.prediction.profiles import frame_subjects, read_profiles


def _fitted_columns(subjects: Subjects) -> dict[Hashable, pd.Series]:
    """Every column that the model uses, with a value a subject or a window of follow-up."""
    strata = subjects.strata.infer_objects()
    if strata.shape[1] == 1 and strata.dtypes.iloc[0].kind == "O":
        # The strata are in the order that the user gave their categories.
        strata = strata.astype(pd.CategoricalDtype(strata.iloc[:, 0]))
    strata = strata.iloc[subjects.follow_up.strata]
    tables = [strata, subjects.design.table, *(design.table for design in subjects.varying)]
    return {name: _whole(column) for table in tables for name, column in table.items()}


def _whole(column: pd.Series) -> pd.Series:
    """Whole numbers as integers, so that a group is called 1 and not 1.0."""
    is_whole = column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    return column.astype(np.int64) if is_whole else column


def two_values(subjects: Subjects, covariate: Hashable, values: Any) -> tuple[Any, Any]:
    """The reference value and the one compared with it: those given, or a binary column's two."""
    columns = _fitted_columns(subjects)
    column = columns[choose(list(columns), [covariate], "covariate")[0]]
    is_number = pd.api.types.is_numeric_dtype(column)
    if values is None:
        known = pd.factorize(column, sort=True)[1].tolist()
        if len(known) != 2:
            example = np.quantile(column, [0.25, 0.75], method="lower") if is_number else known
            pair = tuple(pd.Index(example[:2] if len(set(example)) > 1 else known[:2]).tolist())
            raise ValueError(
                f"Column {covariate!r} has {len(known):,} values, so say which two to compare, the "
                f"reference first, as in values={pair!r}."
            )
        first = subjects.design.references().get(covariate, known[0])
        return (known[1], known[0]) if first == known[1] else (known[0], known[1])
    ordered = pd.api.types.is_list_like(values) and not isinstance(values, set | dict)
    pair = tuple(values) if ordered else ()
    if len(pair) != 2 or any(np.ndim(v) or pd.isna(v) for v in pair) or pair[0] == pair[1]:
        raise ValueError(
            f"values must be two different values of {covariate!r}, the reference first; got "
            f"{values!r}."
        )
    numbers = pd.to_numeric(pd.Series(pair), errors="coerce")
    if is_number and len(outside := numbers[(numbers < column.min()) | (numbers > column.max())]):
        warn(
            f"The fitted values of {covariate!r} run from {column.min():g} to {column.max():g}, so "
            f"the result at {listed(outside)} rests on the formula alone. Choose values in range."
        )
    return pair[0], pair[1]


@dataclass(frozen=True)
class FittedPopulation:
    """The subjects of the fit, with their weights."""

    subjects: Subjects

    @property
    def weights(self) -> Floats:
        """Each subject's weight."""
        return self.subjects.weights

    def column(self, name: Hashable) -> pd.Series:
        """A fixed covariate or a stratum, with a value for each subject."""
        columns = _fitted_columns(replace(self.subjects, varying=()))
        if name not in columns:
            raise ValueError(
                f'by must be "quantile", "predicted" or a column with one value a subject; got '
                f"{name!r}. The fit keeps only {listed(map(repr, columns), 30)}. For another "
                "column, give the frame that has it as df."
            )
        return columns[name]

    def setting(self, covariate: Hashable, value: Any) -> tuple[Floats, Paths]:
        """The design matrix and the paths, with this covariate at this value throughout."""
        subjects, follow_up = self.subjects, self.subjects.follow_up
        X, *varying = (
            design.apply(_with(design.table, covariate, value))
            if covariate in design.table
            else design.X
            for design in (subjects.design, *subjects.varying)
        )
        strata = follow_up.strata
        if covariate in subjects.strata:
            labels, faults = subjects.strata.iloc[strata].set_axis(subjects.ids), Faults()
            strata = find_strata(_with(labels, covariate, value), subjects.strata, faults)
            faults.raise_if_any()
        if not varying:
            return X, Paths.constant(strata, np.empty((len(X), 0)))
        z, subject = np.hstack([each[:, 1:] for each in varying]), follow_up.window_subject
        first = changes(subject)
        steps = first | np.append(True, (z[1:] != z[:-1]).any(axis=1))
        start = np.where(first, BEFORE, follow_up.window_start)
        return X, Paths(strata, subject[steps], start[steps], z[steps])


class GivenPopulation:
    """The subjects of a frame, laid out as for a prediction."""

    def __init__(self, subjects: Subjects, df: pd.DataFrame | pd.Series) -> None:
        self.subjects, schema, faults = subjects, subjects.schema, Faults()
        df, self._rows, _ = frame_subjects(subjects, df)
        self._df = df
        self.weights = np.ones(len(self._rows.ids))
        if schema.weights_col in df.columns:
            self.weights = read_weights(Column(df[schema.weights_col]), True, self._rows, faults)
            problem = f"Column {schema.weights_col!r} has missing values"
            faults.add(problem, "Fill them in.", self._rows.ids[np.isnan(self.weights)])
            faults.raise_if_any()

    def column(self, name: Hashable) -> pd.Series:
        """A column with one value for each subject."""
        choose(["quantile", "predicted", *self._df.columns], [name], "choice or column")
        by_subject = self._df[name].groupby(self._rows.codes)
        if (unclear := (by_subject.nunique() != 1).to_numpy()).any():
            raise DataError(
                f"Column {name!r} must give each subject one group, but it is missing or varies "
                f"({subjects_named(self._rows.ids[unclear])}). Fill it in, or use its first value."
            )
        return by_subject.first()

    def setting(self, covariate: Hashable, value: Any) -> tuple[Floats, Paths]:
        """The design matrix and the paths, with this covariate at this value throughout."""
        _, X, paths = read_profiles(self.subjects, _with(self._df, covariate, value))
        return X, paths


Population = FittedPopulation | GivenPopulation


def _with(table: pd.DataFrame, name: Hashable, value: Any) -> pd.DataFrame:
    table = table.copy(deep=False)
    table[name] = value
    return table
