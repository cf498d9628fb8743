"""Covariates whose effect the data cannot separate, or cannot bound."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.design import Design
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed


def check_rank(design: Design, faults: Faults) -> None:
    """Report constant covariates, and each one that the covariates before it determine."""
    remedy = "Leave it out, with a formula or by dropping the column."
    X, names = design.X[:, 1:], np.array(design.names[1:])
    constant = np.ptp(X, axis=0) <= 1e-12 * np.abs(X).max(axis=0)
    single = [str(name) for name, levels in design.levels.items() if len(levels) == 1]
    for name in [*single, *names[constant].tolist()]:
        faults.add(f"Covariate {name!r} is constant: it is the same for every subject", remedy)

    X, names = X[:, ~constant], names[~constant]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    correlation = X.T @ X / len(X)
    kept: list[int] = []
    for j, name in enumerate(names.tolist()):
        factors = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, j])
        if 1 - factors @ correlation[kept, j] > 1e-10:
            kept.append(j)
        else:
            others = listed(map(repr, names[kept][np.abs(factors) > 1e-5].tolist()))
            faults.add(f"Covariate {name!r} is collinear with {others}", remedy)


def groups(design: Design) -> dict[str, Bools]:
    """The groups of subjects that have a risk of their own in the model, by description."""
    found: dict[str, Bools] = {}
    for name, levels in design.levels.items():
        codes = levels.get_indexer(pd.Index(design.table[name]))
        found |= {f"{name} = {level}": codes == code for code, level in enumerate(levels)}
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
