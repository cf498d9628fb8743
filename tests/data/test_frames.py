"""polars frames and Arrow tables."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from helpers import assert_same_curves, point_fit
from rqr_plugin import from_event_times, from_gap_times, merge_episodes, simulate
from shapes import CLEAN, EVENTS, SUBJECTS, as_gaps, assert_clean, dated


@pytest.mark.filterwarnings("ignore:Merged")
@pytest.mark.parametrize(
    "foreign",
    [
        pl.from_pandas,
        lambda df: pl.from_pandas(df).lazy(),
        lambda df: pl.from_pandas(df).to_arrow(),
        pa.table,
    ],
    ids=["polars", "lazy", "arrow", "arrow from pandas"],
)
def test_other_frames(foreign, expected):
    assert_clean(foreign(dated(write=lambda dates: dates.dt.date)))
    assert_clean(from_event_times(foreign(EVENTS), subjects=foreign(SUBJECTS), end_col="end"))
    assert_clean(from_gap_times(foreign(as_gaps(CLEAN))))
    pd.testing.assert_frame_equal(merge_episodes(foreign(CLEAN), 9), merge_episodes(CLEAN, 9))
    fit = point_fit(foreign(CLEAN))
    assert_same_curves(fit, expected, 1e-9)
    for method in (fit.predict_risk_quantiles, fit.predict_subject_risk, fit.score):
        np.testing.assert_allclose(method(foreign(CLEAN)), method(CLEAN))
    table = SUBJECTS[["x1", "x2"]]
    pd.testing.assert_frame_equal(
        *(simulate(covariates=given, random_state=0) for given in (foreign(table), table))
    )
