"""Linear combinations of a model's coefficients, as a user writes them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from rqr_plugin.arrays import Floats
from rqr_plugin.exceptions import listed, nearest

_EXPONENT = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)[eE][+-]?\d{1,2}(?![\w.])")


class Contrasts(NamedTuple):
    """Each row of ``matrix`` combines the coefficients, and its ``offset`` is then subtracted."""

    labels: list[str]
    matrix: Floats
    offsets: Floats

    @classmethod
    def of(cls, expressions: str | Sequence[str] | None, names: Sequence[str]) -> "Contrasts":
        """Parse one expression or several. With none, each coefficient stands for itself."""
        if expressions is None:
            return cls(list(names), np.eye(len(names)), np.zeros(len(names)))
        labels = [expressions] if isinstance(expressions, str) else list(expressions)
        if not labels or not all(isinstance(label, str) for label in labels):
            raise ValueError(f'A contrast is text, such as "a - b"; got {expressions!r}.')
        labels = list(dict.fromkeys(labels))
        rows, offsets = zip(*(_parse(label, names) for label in labels), strict=True)
        return cls(labels, np.array(rows), np.array(offsets))

    def __call__(self, coefficients: Floats) -> Floats:
        """The contrasts of coefficients that lie along the last axis."""
        return coefficients @ self.matrix.T - self.offsets


def _parse(expression: str, names: Sequence[str]) -> tuple[Floats, float]:
    # Names hold brackets, spaces and signs, which the parser would take for syntax.
    aliases = {name: f"_{j}_" for j, name in enumerate(names)}
    anyone = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    pattern = rf"`({anyone})`|(?<![\w.])({anyone})(?![\w.\[(])"
    plain = re.sub(pattern, lambda found: f" {aliases[found[1] or found[2]]} ", expression)
    # It would also take the sign in 1e-3 for a subtraction.
    plain = _EXPONENT.sub(lambda found: f"{Decimal(found[0]):f}", plain)
    try:
        parsed = LinearConstraints.from_spec(plain, variable_names=list(aliases.values()))
    except KeyError as unknown:
        name = unknown.args[0]
        raise ValueError(
            f"There is no coefficient {name!r} for the contrast {expression!r}. The coefficients "
            f"are {listed(names, 30)}. A reference category has none: its effect is 0."
        ) from None
    except (FormulaicError, RuntimeError, ValueError, ZeroDivisionError):
        parsed = None
    if parsed is None or parsed.n_constraints != 1 or not np.any(parsed.constraint_matrix):
        raise ValueError(
            f"{expression!r} is not one linear combination of the coefficients. Write sums and "
            f'multiples, such as "2 * a - b", of: {listed(names, 30)}.'
        )
    return np.asarray(parsed.constraint_matrix, dtype=float)[0], float(parsed.constraint_values[0])


def term_columns(term: str, names: Sequence[str]) -> list[int]:
    """The coefficients of a term, such as ``arm`` or ``bs(age, df=4)``.

    A variable that is no term itself stands for its main effects, such as ``C(arm)``.
    """
    terms = [re.sub(r"\[.*?\](?=:|$)", "", name) for name in names]
    wanted = "".join(str(term).split())
    exact = [
        j
        for j, (name, own) in enumerate(zip(names, terms, strict=True))
        if wanted == "".join(name.split())
        or sorted(wanted.split(":")) == sorted("".join(own.split()).split(":"))
    ]
    inside = re.compile(rf"(?<![\w.]){re.escape(str(term))}(?![\w.(=])")
    holding = [j for j, own in enumerate(terms) if inside.search(own)]
    if found := exact or [j for j in holding if ":" not in terms[j]] or holding:
        return found
    raise ValueError(f"There is no term {term!r}. {nearest(term, dict.fromkeys(terms))}")
