"""Count a design's columns, so that a huge one is refused before it is built."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer
from formulaic.utils.stateful_transforms import stateful_eval

from rqr_plugin.data.design.formula import parse
from rqr_plugin.data.design.formulaic_fixes import transforms
from rqr_plugin.exceptions import DataError
from rqr_plugin.limits import MAX_COVARIATES


def widths(formula: str, table: pd.DataFrame) -> dict[str, int]:
    """How many columns each term adds."""
    terms = [term for term in parse(formula) if str(term) != "1"]
    context = PandasMaterializer(table.reset_index(drop=True), transforms(None)).layered_context
    factors = {factor.expr: factor for term in terms for factor in term.factors}
    shapes = {expr: _shape(factor, context) for expr, factor in factors.items()}
    found: dict[str, int] = {}
    spanned: set[frozenset[str]] = {frozenset()}
    for term in terms:
        size = {factor.expr: shapes[factor.expr][0] for factor in term.factors}
        coded = [expr for expr in size if shapes[expr][1]]
        found[str(term)] = math.prod(size.values()) - 1
        if found[str(term)] > MAX_COVARIATES:
            continue
        # A product of factors brings in those of its lower orders that no earlier term has.
        parts = {
            frozenset(size) - set(left_out)
            for k in range(len(coded) + 1)
            for left_out in itertools.combinations(coded, k)
        }
        found[str(term)] = sum(
            math.prod(size[expr] - (expr in coded) for expr in part) for part in parts - spanned
        )
        spanned |= parts
    return found


def _shape(factor: Any, context: Any) -> tuple[int, bool]:
    """A factor's number of columns or of categories, and whether they are categories."""
    if factor.eval_method.value == "literal":
        return 1, False
    if factor.eval_method.value == "lookup":
        values = context[factor.expr]
    else:
        values = stateful_eval(factor.expr, context, None, None, None)
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return len(values), False
    if np.ndim(values) != 1:
        return math.prod(np.shape(values)[1:]), False
    column = pd.Series(values)
    if getattr(kind, "value", "") != "categorical" and pd.api.types.is_numeric_dtype(column.dtype):
        return 1, False
    categories = column.nunique()
    return max(categories, 1), categories > 1


def refuse_too_many(widths: dict[str, int]) -> None:
    """Refuse a model with too many columns, and name the term to blame if there is one."""
    total = sum(widths.values())
    if total <= MAX_COVARIATES:
        return
    widest = max(widths, key=widths.__getitem__)
    if widths[widest] < total / 4:
        raise DataError(
            f"The model would have {total:,} covariates, from {len(widths):,} terms; the limit is "
            f"{MAX_COVARIATES}. Give a formula with fewer terms or interactions."
        )
    raise DataError(
        f"The model would have {total:,} covariates, {widths[widest]:,} of them from {widest!r}; "
        f"the limit is {MAX_COVARIATES}. If that is an identifier, leave it out with a formula or "
        "make it the cluster_col. If it is a measurement, use it as a number."
    )
