"""Number the strata of a fit, and find those of new subjects."""

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Ints
from rqr_plugin.data.columns.text import tidy
from rqr_plugin.data.faults import Faults
from rqr_plugin.exceptions import listed


def number_strata(labels: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each subject's stratum, and the strata's labels in sorted order, a row each."""
    if labels.shape[1] == 0:
        return np.zeros(len(labels), dtype=np.int64), pd.DataFrame(index=range(1))
    codes = np.zeros(len(labels), dtype=np.int64)
    for _, column in labels.items():
        own, distinct = pd.factorize(column, sort=True)
        codes = pd.factorize(codes * (len(distinct) + 1) + own + 1, sort=True)[0]
    first = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
    first[codes] = np.arange(len(codes))
    strata = {name: _plain(column.iloc[first]) for name, column in labels.items()}
    return codes, pd.DataFrame(strata, dtype=object)


def _plain(column: pd.Series) -> list[object]:
    """The labels as built-in numbers and text, with 2 for 2.0."""
    return [
        int(v)
        if isinstance(v, bool | float) and v % 1 == 0
        else v
        if isinstance(v, int | float)
        else tidy(str(v))
        for v in column.astype(object).tolist()
    ]


def stratum_names(strata: pd.DataFrame) -> list[str]:
    """Such as 'arm = drug, site = 3', for each stratum."""
    return [
        ", ".join(f"{name} = {value}" for name, value in zip(strata.columns, row, strict=True))
        for row in strata.to_numpy()
    ]


def find_strata(labels: pd.DataFrame, strata: pd.DataFrame, faults: Faults) -> Ints:
    """The fitted stratum of each row of ``labels``, which is indexed by subject."""
    codes, given = number_strata(labels)
    names, known = pd.Index(stratum_names(given)), pd.Index(stratum_names(strata))
    found = known.get_indexer(names)
    faults.add(
        f"The fit has no baseline for the stratum {listed(map(repr, names[found < 0]))}",
        f"Use one of {listed(map(repr, known), 10)}, or fit again with it.",
        labels.index[found[codes] < 0],
    )
    return found[codes]
