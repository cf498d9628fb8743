"""One small simulated cohort in the shapes that registries and trials export."""

import ast
import re
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

from rqr_plugin import MeanCumulativeFitter, ProportionalIntensityFitter, simulate

_drawn = simulate(lambda t: t[:, None] * [2, 0, 0] + [-0.6, 0.8, 0.5], 120, random_state=3)
_drawn[["start", "stop"]] = np.ceil(_drawn[["start", "stop"]] * 365).astype(int)

# Whole days from 0, with ties; 18 of the 120 subjects have no events.
CLEAN = _drawn.query("stop > start").reset_index(drop=True)
LAST = ~CLEAN.duplicated("id", keep="last")
SUBJECTS = CLEAN[LAST].drop(columns=["start", "event"]).rename(columns={"stop": "end"})
EVENTS = CLEAN.loc[~LAST, ["id", "stop"]].rename(columns={"stop": "time"})
_times = EVENTS.assign(nth=EVENTS.groupby("id").cumcount() + 1).pivot(
    index="id", columns="nth", values="time"
)
WIDE = SUBJECTS.join(_times.add_prefix("t"), on="id")
TIMES = [f"t{nth}" for nth in _times]


def enrolled(df):
    """The date on which each row's subject entered, over about two years."""
    return pd.Timestamp("2015-01-01") + pd.to_timedelta(df["id"] * 37 % 700, "D")


def dated(df=CLEAN, write=lambda dates: dates, columns=("start", "stop")):
    return df.assign(**{c: write(enrolled(df) + pd.to_timedelta(df[c], "D")) for c in columns})


def written(form):
    return lambda dates: dates.dt.strftime(form)


def digits(form):
    return lambda dates: dates.dt.strftime(form).astype(np.int64)


def since(zero, unit="D"):
    return lambda dates: (dates - pd.Timestamp(zero)) / pd.Timedelta(1, unit)


def as_event_times(df):
    return df.drop(columns="start").rename(columns={"stop": "time"})


def as_gaps(df):
    return df.assign(time=df["stop"] - df["start"]).drop(columns=["start", "stop"])


def put(df, column, value, where=None):
    """The frame with this value in some rows; by default those of subject 7."""
    where = df["id"] == 7 if where is None else where
    cells = [value if odd else cell for cell, odd in zip(df[column], where, strict=True)]
    return df.assign(**{column: pd.Series(cells, df.index, dtype=object).infer_objects()})


@contextmanager
def quietly():
    with warnings.catch_warnings():
        for category in (RuntimeWarning, UserWarning):
            warnings.simplefilter("error", category)
        yield


def numbers(df, formula=None, strata=None, time_varying=None, **shared):
    """The rate ratios, their errors and the mean count, which any lost subject would move."""
    fit = ProportionalIntensityFitter().fit(
        df, formula=formula, strata=strata, time_varying=time_varying, **shared
    )
    mean = MeanCumulativeFitter().fit(df, **shared).cumulative_events_
    return [*fit.params_, *fit.standard_errors_, mean.iloc[-1, 0]]


def assert_clean(df, expected=None, **fit_args):
    """The frame gives the clean frame's numbers, or those expected, and no warning."""
    with quietly():
        found = numbers(df, **fit_args)
    np.testing.assert_allclose(found, _NUMBERS if expected is None else expected, rtol=1e-7)


def advised(message, name):
    """The first value that a message tells the user to give this argument."""
    value = re.search(rf"""\b{name}=(\[.*?\]|'.*?'|".*?"|\d+)""", str(message))[1]
    return {name: ast.literal_eval(value)}


_NUMBERS = numbers(CLEAN)
