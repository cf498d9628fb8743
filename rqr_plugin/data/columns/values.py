"""A column's distinct values, which are found once and shared by all that read the column."""

from collections.abc import Collection, Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rqr_plugin.arrays import Bools, Ints
from rqr_plugin.data.columns.text import Labelled, tidy

# How to read an event column: "binary", "count", or a list of the codes that mean an event.
EventCoding = str | Collection[Any]

# Times that differ by less than this share of their size are one time.
ROUNDING = 1e-9


class Column:
    """A column of any dtype. Text is interpreted once for each distinct value, not each row."""

    def __init__(self, series: pd.Series) -> None:
        self.series, self.name, self.dtype = series, series.name, series.dtype
        self.is_numeric = types.is_numeric_dtype(series.dtype)

    @cached_property
    def _distinct(self) -> tuple[Ints, pd.Index]:
        codes, values = pd.factorize(self.series)
        if not types.is_numeric_dtype(values.dtype):
            blank = np.array([tidy(value) == "" for value in values.tolist()], dtype=bool)
            if blank.any():
                codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
                values = values[~blank]
        return codes, values

    @property
    def values(self) -> pd.Index:
        """The distinct values in order of first appearance, without missing or blank ones."""
        return self._distinct[1]

    @property
    def codes(self) -> Ints:
        """Each row's position in `values`, or -1 if it is missing or blank."""
        return self._distinct[0]

    @cached_property
    def blank(self) -> Bools:
        """Which rows are missing, or hold only spaces."""
        if self.is_numeric or self.dtype.kind in "mM":
            return self.series.isna().to_numpy()
        return self.codes < 0


class Table:
    """A frame that hands out the same `Column` each time that it is asked for a name."""

    def __init__(self, df: pd.DataFrame) -> None:
        self.df = df
        self._columns: dict[Hashable, Column] = {}

    def __getitem__(self, name: Hashable) -> Column:
        if name not in self._columns:
            self._columns[name] = Column(self.df[name])
        return self._columns[name]

    def __iter__(self) -> Iterator[Column]:
        if self.df.columns.is_unique:
            return (self[name] for name in self.df.columns)
        return (Column(series) for _, series in self.df.items())


def infer_dtype_keeping_labels(series: pd.Series) -> pd.Series:
    """As ``infer_objects``, but value labels keep their numbers, which pandas 3 would drop."""
    labelled = series.dtype == object and any(isinstance(v, Labelled) for v in series.unique())
    return series if labelled else series.infer_objects()
