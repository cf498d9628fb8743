"""Simulated events that are evenly spaced or clumped."""

import numpy as np
import pandas as pd
import pytest

from rqr_plugin import DataError, simulate
from rqr_plugin.estimation.likelihood.counts import CountLaw


def three_events(taus):
    return np.tile([np.log(3), 0, 0], (len(taus), 1))


@pytest.mark.parametrize("dispersion", [0.1, 0.4, 3, 20])
def test_counts_follow_the_law_although_follow_up_is_cut_into_stretches(dispersion):
    options = {"censoring": 1, "time_varying": {"drug": 0.0}, "dispersion": dispersion}
    df = simulate(three_events, 20_000, random_state=0, **options)
    assert (df["stop"] > df["start"]).all()
    assert df["stop"][df["event"] == 1].mean() == pytest.approx(0.5, abs=0.015)
    counts = df.groupby("id")["event"].sum().to_numpy()
    at_most = np.mean(counts <= np.arange(8)[:, None], axis=1)
    assert at_most == pytest.approx(CountLaw(dispersion).at_most(np.arange(8), 3.0), abs=0.012)


@pytest.mark.parametrize("wrong", [0, 25, "even", None, np.nan])
def test_a_dispersion_outside_the_limits_is_refused(wrong):
    with pytest.raises(DataError, match="dispersion must be a number from"):
        simulate(dispersion=wrong)


def test_whole_numbers_may_be_floats_as_in_r():
    pd.testing.assert_frame_equal(
        simulate(n=50.0, random_state=1.0), simulate(n=50, random_state=1)
    )
    with pytest.raises(DataError, match="whole number"):
        simulate(n=50.5)
