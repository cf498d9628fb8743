"""Read the data frames in R's .rds and .RData files, without R."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns.text import tidy
from rqr_plugin.data.time.times import DAY
from rqr_plugin.exceptions import DataError
from rqr_plugin.files.stored_times import stored_dates, stored_durations
from rqr_plugin.files.value_labels import Labels

_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


class _Labelled(NamedTuple):
    """A column that R's haven package read from SAS, Stata or SPSS, with its value labels."""

    values: Any
    labels: Labels


def read_r_frames(file: Path, encoding: str | None) -> dict[str, tuple[pd.DataFrame, list[Labels]]]:
    """Each data frame by name, with each column's value labels. A list's frames count too."""
    import rdata  # Only these files need it, and it takes a while to load.

    frames: dict[int, list[Labels]] = {}

    def data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
        df = pd.DataFrame({str(name): _column(values) for name, values in columns.items()})
        frames[id(df)] = [getattr(values, "labels", {}) for values in columns.values()]
        return df

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": data_frame,
        "Date": lambda days, _: stored_dates(_floats(days) * DAY),
        "POSIXct": _instants,
        "difftime": _durations,
        "haven_labelled": _labelled,
        "integer64": _long_integers,
    }
    with file.open("rb") as handle:
        extension = ".rda" if handle.read(2) == b"RD" else ".rds"
    try:
        # It warns of each class, such as a tibble's, for which it falls back on a plainer one.
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_file(file, extension=extension)
            content = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
    except Exception as error:
        raise DataError(
            f"The file cannot be read as one of R: {error!r}. Save the data frame alone, with "
            "plain columns, by saveRDS or write.csv."
        ) from None
    objects = content if isinstance(content, dict) else {"": content}
    found = {
        str(name): (df, frames[id(df)])
        for name, df in objects.items()
        if isinstance(df, pd.DataFrame)
    }
    if not found:
        raise DataError("The file is one of R, but holds no data frame. Save one with saveRDS.")
    return found


def _floats(values: Any) -> Floats:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _column(values: Any) -> pd.Series:
    """A vector in NumPy's types, with NaN for NA."""
    values = values.values if isinstance(values, _Labelled) else values
    if isinstance(values, pd.Categorical):
        return pd.Series(values.rename_categories(list(map(str, values.categories))))
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, list | dict | pd.DataFrame) or np.ndim(values) != 1:
        raise ValueError("a column is itself a list or a matrix")
    values = getattr(values, "values", values)
    if values.dtype.kind in "iub":
        return pd.Series(_floats(values) if np.ma.is_masked(values) else np.asarray(values))
    if values.dtype.kind == "f":
        # R's NA is a signalling NaN, which makes NumPy warn of each sum.
        return pd.Series(np.where(np.isnan(values), np.nan, values))
    return pd.Series([tidy(text) or np.nan for text in values.tolist()], dtype=object)


def _instants(seconds: Any, attributes: Mapping[str, Any]) -> pd.Series:
    instants, zone = stored_dates(_floats(seconds) * 1e6), str(attributes.get("tzone", [""])[0])
    if zone in ("", "UTC", "GMT") or instants.dtype == object:
        return instants
    return instants.dt.tz_localize("UTC").dt.tz_convert(zone)


def _durations(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    return stored_durations(_floats(values) * _SECONDS_IN[str(attributes["units"][0])] * 1e6)


def _labelled(values: Any, attributes: Mapping[str, Any]) -> _Labelled:
    if "na_values" in attributes or "na_range" in attributes:
        low, high = attributes.get("na_range", (np.inf, np.inf))
        numbers = _floats(values)
        missing = np.isin(numbers, attributes.get("na_values", [])) | (
            (low <= numbers) & (numbers <= high)
        )
        values = np.where(missing, np.nan, numbers)
    named: Any = attributes.get("labels")
    if not hasattr(named, "to_series"):
        return _Labelled(values, {})
    return _Labelled(values, {code: str(label) for label, code in named.to_series().items()})


def _long_integers(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """The bit64 package keeps 64-bit integers, such as ids, in the bytes of floats."""
    integers = pd.Series(np.asarray(values, dtype=float).view(np.int64))
    missing = integers == np.iinfo(np.int64).min
    return integers.astype("Int64").mask(missing) if missing.any() else integers
