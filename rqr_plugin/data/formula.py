"""What a formula asks of a frame, found out before anything is evaluated."""

import ast
import math
import re
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from rqr_plugin.exceptions import DataError

_BACKTICKS = re.compile(r"`([^`]*)`")


def parse(formula: str) -> SimpleFormula:
    """Parse the right-hand side of a model with an intercept."""
    if not isinstance(formula, str):
        raise DataError(f'The formula must be text, such as "age + sex"; got {formula!r}.')
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        raise DataError(
            f"The formula {formula!r} cannot be read: {str(error).splitlines()[0]} "
            "Put names with spaces or symbols in backticks, as in `body mass`."
        ) from error
    if not isinstance(parsed, SimpleFormula):
        raise DataError(f'The formula {formula!r} must list covariates only, as in "age + sex".')
    if "1" not in [str(term) for term in parsed]:
        raise DataError(
            f"The formula {formula!r} removes the intercept, which the model needs. "
            'Take out the "- 1" or "0 +".'
        )
    return parsed


def _variables(factor: Any) -> list[str]:
    """The names that one factor reads."""
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    names = _BACKTICKS.findall(factor.expr)
    tree = ast.parse(_BACKTICKS.sub("(0)", factor.expr), mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    functions = {id(call.func) for call in calls}
    for call in calls:
        if (
            getattr(call.func, "id", "") == "Q"
            and call.args
            and isinstance(call.args[0], ast.Constant)
        ):
            names.append(str(call.args[0].value))
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Name)
            and id(node) not in functions
            and node.id not in ("np", "contr")
        ):
            names.append(node.id)
    return names


def variables(formula: str, columns: Iterable[Hashable]) -> list[Hashable]:
    """The columns that the formula reads, whether or not the frame has them."""
    names = [
        name for term in parse(formula) for factor in term.factors for name in _variables(factor)
    ]
    for column in map(str, columns):
        if (
            "." in column
            and column.split(".")[0] in set(names) - set(columns)
            and column in formula
        ):
            raise DataError(
                f"Inside a function, a formula needs backticks round the name: `{column}`."
            )
    return list(dict.fromkeys(names))


def categorical_variables(formula: str) -> set[str]:
    """The columns that the formula turns into categories as they are, with ``C(...)``."""
    factors = [factor for term in parse(formula) for factor in term.factors]
    plain = re.compile(r"C\((`[^`]*`|\w+)[,)]")
    return {found[1].strip("`") for factor in factors if (found := plain.match(factor.expr))}


def widths(formula: str, table: pd.DataFrame) -> dict[str, int]:
    """About how many columns each term makes, so that a huge one is refused unbuilt."""
    categorical = categorical_variables(formula)

    def width(factor: Any) -> int:
        names = _variables(factor)
        if factor.expr in table.columns:
            coded = isinstance(table[factor.expr].dtype, pd.CategoricalDtype)
        else:
            coded = factor.expr.startswith("C(") and bool(categorical.intersection(names))
        return max(max(table[name].nunique() for name in names) - 1, 1) if coded else 1

    return {
        str(term): math.prod(map(width, term.factors))
        for term in parse(formula)
        if str(term) != "1"
    }
