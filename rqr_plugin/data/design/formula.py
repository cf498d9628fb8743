"""What a formula asks of a frame, found out before anything is evaluated."""

import ast
import builtins
import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token
from formulaic.transforms import TRANSFORMS

from rqr_plugin.data.design.formulaic_fixes import BACKTICKS, expand_terms
from rqr_plugin.exceptions import DataError, listed
from rqr_plugin.limits import MAX_COVARIATES

# Names such as Sum and float, which a formula can use although they are no columns.
_PROVIDED = {*TRANSFORMS, *(name for name in dir(builtins) if name != "id")}


def with_dot_expanded(formula: str | None, others: Sequence[Hashable]) -> str | None:
    """The formula with the ``others``, the columns that have no role, in place of each ``.``."""
    if not isinstance(formula, str):
        return formula
    if formula.strip(" ~") == ".":
        return None
    try:
        dots = [t for t in tokenize(formula) if t.token == "." and t.kind is not Token.Kind.NAME]
    except FormulaicError:
        # Parsing it gives the message.
        return formula
    if dots and (odd := [name for name in others if not isinstance(name, str) or "`" in name]):
        raise DataError(
            f"The . in the formula stands for {listed(map(repr, odd))} too, which a formula cannot "
            "name. Rename or drop such columns."
        )
    # A name in backticks is looked up, and never evaluated.
    terms = " + ".join(f"`{name}`" for name in others) or "1"
    for place in reversed([dot.source_start or 0 for dot in dots]):
        formula = f"{formula[:place]}({terms}){formula[place + 1 :]}"
    return formula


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


def _variables(factor: Any, columns: Collection[Hashable]) -> list[str]:
    """The names of the columns that one factor reads."""
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    names = BACKTICKS.findall(factor.expr)
    nodes = list(ast.walk(ast.parse(BACKTICKS.sub("(0)", factor.expr), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    for call in calls:
        quoted = getattr(call.func, "id", "") == "Q" and call.args
        if quoted and isinstance(call.args[0], ast.Constant):
            names.append(str(call.args[0].value))
    functions = {id(call.func) for call in calls}
    read = [node for node in nodes if isinstance(node, ast.Name) and id(node) not in functions]
    # A lambda or a comprehension binds names of its own.
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {node.id for node in read if isinstance(node.ctx, ast.Store)}
    for name in (node.id for node in read if node.id not in bound):
        if name not in _PROVIDED or (name in columns and name not in ("np", "contr")):
            names.append(name)
    return names


def variables(formula: str, columns: Iterable[Hashable]) -> list[Hashable]:
    """The columns that the formula reads, whether or not the frame has them."""
    columns, factors = list(columns), [f for term in parse(formula) for f in term.factors]
    names = [name for factor in factors for name in _variables(factor, columns)]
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
