"""What a formula asks of a frame, found out before anything is evaluated."""

import ast
import re
from collections.abc import Hashable, Iterable
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from rqr_plugin.data.design.formulaic_fixes import BACKTICKS, expand_terms
from rqr_plugin.exceptions import DataError
from rqr_plugin.limits import MAX_COVARIATES


def parse(formula: str) -> SimpleFormula:
    """Parse the right-hand side of a model with an intercept."""
    if not isinstance(formula, str):
        raise DataError(f'The formula must be text, such as "age + sex"; got {formula!r}.')
    try:
        expand_terms(DefaultFormulaParser().get_ast(formula))
        parsed = Formula(formula)
    except (OverflowError, RecursionError):
        shown = formula if len(formula) <= 120 else f"{formula[:117]}..."
        raise DataError(
            f"The formula {shown!r} expands to too many terms; the limit "
            f"is {MAX_COVARIATES} covariates. Each * doubles their number and ** multiplies it, "
            "so name only the interactions that you need, as in a + b + c + a:b."
        ) from None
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
    names = BACKTICKS.findall(factor.expr)
    tree = ast.parse(BACKTICKS.sub("(0)", factor.expr), mode="eval")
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
