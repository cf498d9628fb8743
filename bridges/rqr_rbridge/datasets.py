"""R's own data sets as pandas frames."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_rbridge.session import call


def load_r_dataset(name: str, package: str = "survival") -> pd.DataFrame:
    """Load a data frame that an installed R package ships.

    Parameters
    ----------
    name : str
        Such as ``"cgd"``, or ``"survival::cgd"``.
    package : str, default "survival"
        The package, unless ``name`` gives it.

    Returns
    -------
    pandas.DataFrame
        Factors are categorical with R's order of levels, and dates are datetimes.

    Examples
    --------
    >>> from rqr_rbridge import load_r_dataset
    >>> load_r_dataset("cgd")["id"].nunique()
    128
    """
    if "::" in name:
        package, name = name.split("::", 1)
    parts = call("dataset", name, package)
    columns = {
        column: _column(parts[f"kind {i}"][0], parts[f"values {i}"], parts[f"levels {i}"])
        for i, column in enumerate(parts["names"], start=1)
    }
    return pd.DataFrame(columns)


def _column(kind: str, values: Floats, levels: list[str]) -> Any:
    missing = np.isnan(values)
    # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
    values = np.where(missing, np.nan, values)
    if kind in ("factor", "character"):
        labels = pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, levels)
        return labels if kind == "factor" else labels.astype(object)
    if kind == "date":
        return pd.to_datetime(values, unit="D")
    return (
        values
        if missing.any()
        else values.astype({"integer": np.int64, "logical": bool}.get(kind, float))
    )
