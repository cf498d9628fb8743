"""Covariates whose effect the data cannot separate, or cannot bound."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats, Ints
from rqr_plugin.data.design.matrix import Design
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed

_REMEDY = "Leave it out, with a formula or by dropping the column."


def check_rank(design: Design, faults: Faults) -> None:
    """Report constant covariates, and each one that the covariates before it determine."""
    columns, names = design.X.T[1:].copy(), design.names[1:]
    low, high = columns.min(axis=1, initial=np.inf), columns.max(axis=1, initial=-np.inf)
    flat = high - low <= 1e-12 * np.maximum(high, -low)
    single = [str(name) for name, categories in design.categories.items() if len(categories) == 1]
    constant = [*single, *np.array(names)[flat].tolist()]
    # A constant's products with other terms fail for the same reason.
    sound = np.array([not {*name.split(":")} & {*constant} for name in names], dtype=bool)
    for name in constant:
        if ":" not in name or not {*name.split(":")} & {*constant}:
            faults.add(f"Covariate {name!r} is constant: it is the same for every subject", _REMEDY)
    sound &= ~flat
    _report_collinear(columns[sound], np.array(names)[sound].tolist(), faults)


def check_joint_rank(
    design: Design, varying: Sequence[Design], window_subject: Ints, faults: Faults
) -> None:
    """Report time-varying covariates that the other designs' covariates determine."""
    blocks = [design.X[window_subject], *(each.X for each in varying)]
    names = [name for each in (design, *varying) for name in each.names[1:]]
    if sum(block.shape[1] > 1 for block in blocks) > 1:
        _report_collinear(np.vstack([block.T[1:] for block in blocks]), names, faults)


def _report_collinear(columns: Floats, names: list[str], faults: Faults) -> None:
    """``columns`` has a row for each name, and is overwritten."""
    columns -= columns.mean(axis=1, keepdims=True)
    products = columns @ columns.T
    scale = np.sqrt(np.diag(products))
    correlation = products / np.outer(scale, scale)
    kept: list[int] = []
    reported = set()
    for j, name in enumerate(names):
        factors = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, j])
        if 1 - factors @ correlation[kept, j] > 1e-10:
            kept.append(j)
        elif (term := re.sub(r"\[.*?\]", "", name)) not in reported:
            # The categories of one factor fail together.
            reported.add(term)
            others = listed(repr(names[k]) for k in np.array(kept)[np.abs(factors) > 1e-5])
            faults.add(f"Covariate {name!r} is collinear with {others}", _REMEDY)


def groups(design: Design) -> dict[str, Bools]:
    """The groups of subjects that have a risk of their own in the model, by description."""
    found: dict[str, Bools] = {}
    for name, categories in design.categories.items():
        codes = categories.get_indexer(pd.Index(design.table[name]))
        found |= {f"{name} = {category}": codes == code for code, category in enumerate(categories)}
    coded = {members.tobytes() for members in found.values()}
    for name, column in zip(design.names[1:], design.X.T[1:], strict=True):
        found |= {
            f"{name} = {value:g}": members
            for value, members in _two_groups(column)
            if members.tobytes() not in coded
        }
    return found


def _two_groups(column: Floats) -> list[tuple[float, Bools]]:
    sides = [(value, column == value) for value in (column.min(), column.max())]
    return sides if np.all(sides[0][1] | sides[1][1]) else []
