"""Read new subjects, their histories and times to predict for, as the fit read its own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns import ROUNDING, read_ids
from rqr_plugin.data.covariates import subject_covariate
from rqr_plugin.data.faults import Faults, check_frame
from rqr_plugin.data.records import Records, read_records, with_id_column
from rqr_plugin.exceptions import DataError, listed, subjects_named, warn
from rqr_plugin.model.fitted import Model
from rqr_plugin.prediction.risks import Histories


def read_covariates(model: Model, df: pd.DataFrame | pd.Series) -> tuple[pd.Index, Floats]:
    """Labels and design matrix: one subject an id if there is an id column, else one a row."""
    if isinstance(df, pd.Series):
        df = df.to_frame().T.infer_objects()
    design, id_col = model.subjects.design, model.subjects.schema.id_col
    if id_col in check_frame(df).columns:
        faults = Faults()
        owners = read_ids(df[id_col], faults)
        remedy = "Give each subject one value, or drop the id column to predict for every row."
        table = {
            name: subject_covariate(df[name], owners, remedy, faults)
            for name in design.table.columns
            if faults.require(df, name, "a covariate of the fit")
        }
        faults.raise_if_any()
        df = pd.DataFrame(table, index=owners.ids)
    return df.index, design.apply(df)


def read_times(model: Model, times: Any, name: str = "times") -> Floats:
    """Times within the observed follow-up. Timedeltas count in days, as in the fit."""
    given = pd.Series(np.atleast_1d(times)).infer_objects()
    if given.dtype.kind == "m":
        given = given / pd.Timedelta(days=1)
    if given.dtype.kind not in "iuf" or given.empty or not (given >= 0).all():
        raise DataError(
            f"{name} must be non-negative numbers on the fit's time scale; got {times!r}."
        )
    values = given.to_numpy(dtype=float)
    beyond = values > model.last_time * (1 + ROUNDING)
    if beyond.any():
        raise DataError(
            f"{name} goes beyond the observed follow-up, which ends at {model.last_time:g}: "
            f"{listed(np.unique(values[beyond]))}. The baseline is unknown there: ask for less."
        )
    return values


def read_histories(model: Model, df: pd.DataFrame) -> tuple[Records, Histories, Floats]:
    """The records, the histories, and the time at which each ends."""
    schema, design = model.subjects.schema, model.subjects.design
    df = with_id_column(df, schema.id_col, schema.start_col)
    weights_col = schema.weights_col if schema.weights_col in df.columns else None
    faults = Faults()
    records = read_records(
        df,
        replace(schema, weights_col=weights_col, cluster_col=None),
        list(design.table.columns),
        faults,
    )
    faults.raise_if_any()
    rows, ids = records.rows, records.covariates.index
    X = design.apply(records.covariates)

    origin = model.subjects.follow_up.origin
    unknown = (rows.stop > model.last_time * (1 + ROUNDING)) | (rows.stop < origin)
    if unknown.any():
        warn(
            f"The fit covers times from {origin:g} to {model.last_time:g}. Follow-up and events "
            f"outside them are not used: {subjects_named(ids[np.unique(rows.subject[unknown])])}."
        )
    counts = np.bincount(rows.subject, rows.count * ~unknown, len(ids)).astype(np.int64)
    exposure = model.baseline.exposures(records.follow_up())
    # A new subject can have an event in a stretch where the fitted ones had none.
    jumps = np.diff(model.baseline.mean)[1:]
    exposure[(exposure == 0) & (counts > 0)] = jumps[jumps > 0].min() / 2

    ends = np.zeros(len(ids))
    np.maximum.at(ends, rows.subject, rows.stop)
    return records, Histories(model, X, counts, exposure), ends
