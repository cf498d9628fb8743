"""The design matrix: built from the fitted subjects, and applied unchanged to new ones."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.columns.covariates import read_covariate
from rqr_plugin.data.columns.ids import RowSubjects
from rqr_plugin.data.columns.numbers import read_numbers
from rqr_plugin.data.columns.text import tidy
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.design import formula as formulas
from rqr_plugin.data.design.formulaic_fixes import evaluating, transforms
from rqr_plugin.data.design.widths import refuse_too_many, widths
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.frames import check_frame
from rqr_plugin.exceptions import DataError, listed


class Design:
    """How covariates become the columns ``names``, with ``Intercept`` first.

    ``table`` holds the fitted subjects' covariates and ``X`` their design matrix. Frequency
    ``weights`` count in centres, scales and knots. The same formula, table and weights always
    give the same design, so they are all that a saved model keeps.
    """

    def __init__(
        self, formula: str | None, table: pd.DataFrame, weights: Floats | None = None
    ) -> None:
        self.formula = formula
        self.weights = None if formula is None else weights
        self._spec: Any = None
        coded = set() if formula is None else formulas.categorical_variables(formula)
        columns: dict[Hashable, Any] = {}
        # The categories of each categorical covariate.
        self.categories: dict[Hashable, pd.Index] = {}
        for name, column in table.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.remove_unused_categories()
                self.categories[name] = column.cat.categories
            elif name in coded:
                # Whole numbers, so that a column is called x[T.2] and not x[T.2.0].
                column = column.astype(np.int64) if (column % 1 == 0).all() else column
                self.categories[name] = pd.Index(np.unique(column))
            columns[name] = column.array
        self.table = pd.DataFrame(columns, index=table.index)

        if formula is None:
            refuse_too_many(
                {str(name): len(self.categories.get(name, "..")) - 1 for name in columns}
            )
        else:
            with evaluating(formula):
                refuse_too_many(widths(formula, self.table))
        self.names, self.X = self._encode(self.table)
        refuse_too_many({str(formula): len(self.names) - 1})

    def references(self) -> dict[Hashable, Any]:
        """The reference category that each dummy-coded covariate is compared with."""
        found = {}
        for name, categories in self.categories.items():
            own = [column for column in self.names if str(name) in column]
            absent = [v for v in categories if not any(f"[T.{v}]" in column for column in own)]
            if len(absent) == 1:
                found[name] = absent[0]
        return found

    def typical(self, weights: Floats) -> dict[Hashable, Any]:
        """The median of each numeric covariate, and the commonest category of each other one."""
        values = {}
        for name, column in self.table.items():
            totals = pd.Series(weights).groupby(column.to_numpy()).sum()
            middle = totals.cumsum() >= weights.sum() / 2
            values[name] = totals.idxmax() if name in self.categories else middle.idxmax()
        return values

    def apply(self, df: pd.DataFrame) -> Floats:
        """The design matrix of new subjects, one a row."""
        faults, df = Faults(), check_frame(df)
        subjects = RowSubjects.one_a_row(df.index.to_flat_index())
        columns = {
            name: self._conform(df[name], subjects, faults)
            for name in self.table.columns
            if faults.require(df, name, "a covariate of the fit")
        }
        faults.raise_if_any()
        if self.unstable:
            raise DataError(
                f"The term {self.unstable[0]!r} depends on the other subjects in the frame, so "
                "it cannot be computed for new data. Fit again with center(), scale(), a fixed "
                "number, or the term as a column."
            )
        return self._encode(pd.DataFrame(columns, index=subjects.ids))[1]

    @cached_property
    def unstable(self) -> list[str]:
        """The terms, such as ``I(x - x.mean())``, that change when subjects are taken alone."""
        if self.formula is None or not {"(", "{"} & set(self.formula):
            return []
        changed = np.zeros(len(self.names), dtype=bool)
        # A term's extremes are where a statistic of one subject differs most from everyone's.
        for row in np.union1d(self.X.argmin(axis=0), self.X.argmax(axis=0)):
            alone = self._evaluate(self.formula, self.table.iloc[[row]])[1][0]
            changed |= ~np.isclose(alone, self.X[row])
        return [name for name, differs in zip(self.names, changed, strict=True) if differs]

    def _conform(self, column: pd.Series, subjects: RowSubjects, faults: Faults) -> Any:
        """A new column in the type, and with the categories, that it had in the fit."""
        name, fitted = column.name, self.table[column.name].dtype
        values: Any
        if isinstance(fitted, pd.CategoricalDtype):
            values = read_covariate(Column(column.astype("category")), subjects, "", faults)
        else:
            values, text = read_numbers(Column(column))
            faults.add(
                f"Column {name!r} must hold numbers, as in the fit",
                "Convert it.",
                subjects.ids_of(text),
            )
            values = np.where(text, self.table[name].iloc[0], values)
        missing = np.asarray(pd.isna(values))
        faults.add(
            f"Column {name!r} has missing values",
            "Fill them in, or leave those subjects out.",
            subjects.ids_of(missing),
        )
        if name not in self.categories:
            return values

        categories = self.categories[name]
        given = pd.Index(np.asarray(values))
        positions = categories.get_indexer(given)
        positions = np.where(positions < 0, _positions_by_text(categories, given), positions)
        unseen = (positions < 0) & ~missing
        faults.add(
            f"Column {name!r} has categories that the fit did not see: "
            f"{listed(given[unseen].unique())}",
            f"Use one of {listed(categories, 20)}, or fit again with them.",
            subjects.ids_of(unseen),
        )
        return pd.Series(categories[positions]).astype(fitted).array

    def _encode(self, table: pd.DataFrame) -> tuple[list[str], Floats]:
        names, X = (
            self._dummies(table) if self.formula is None else self._evaluate(self.formula, table)
        )
        faults = Faults()
        for j in np.flatnonzero(~np.isfinite(X).all(axis=0)):
            faults.add(
                f"The term {names[j]!r} is missing or infinite",
                "Check the values that it is computed from: the log of 0, for example.",
                table.index[~np.isfinite(X[:, j])],
            )
        if len(set(names)) < len(names):
            repeated = pd.Index(names)[pd.Index(names).duplicated()]
            faults.add(
                f"The model would have two terms named {listed(repeated)}",
                "Rename or drop that column.",
            )
        faults.raise_if_any()
        return names, X

    def _dummies(self, table: pd.DataFrame) -> tuple[list[str], Floats]:
        # Not through formulaic, which would evaluate the column names as Python.
        names, columns = ["Intercept"], [np.ones(len(table))]
        for name, column in table.items():
            if name in self.categories:
                codes = column.cat.codes.to_numpy()
                names += [f"{name}[T.{category}]" for category in self.categories[name][1:]]
                columns += [1.0 * (codes == code) for code in range(1, len(self.categories[name]))]
            else:
                names.append(str(name))
                columns.append(column.to_numpy(dtype=float))
        return names, np.column_stack(columns)

    def _evaluate(self, formula: str, table: pd.DataFrame) -> tuple[list[str], Floats]:
        if table.shape[1] == 0:
            return self._dummies(table)
        table = table.reset_index(drop=True)
        with evaluating(formula):
            if self._spec is None:
                matrix = formulas.parse(formula).get_model_matrix(
                    table, na_action="ignore", context=transforms(self.weights)
                )
                self._spec = matrix.model_spec
            else:
                matrix = self._spec.get_model_matrix(table, context=transforms(None))
            return list(map(str, matrix.columns)), np.ascontiguousarray(
                matrix.to_numpy(dtype=float)
            )


def _positions_by_text(categories: pd.Index, given: pd.Index) -> Ints:
    """Each value's position among the categories that print as it does, or -1."""
    codes, values = pd.factorize(given)
    places = {tidy(str(category)): place for place, category in enumerate(categories)}
    # A few rows of the labels 0, 1-2 and 3 may have been read as numbers.
    texts = [str(int(v) if isinstance(v, float) and v % 1 == 0 else v) for v in values]
    pairs = zip(values, texts, strict=True)
    found = [places.get(tidy(str(value)), places.get(text, -1)) for value, text in pairs]
    return np.array([*found, -1])[codes]
