"""A fit with a dispersion, against simulated counts with a known one."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.exceptions import StatisticalWarning
from scipy.special import ndtri

from cohorts import cohort
from helpers import assert_same_curves, point_fit
from rqr_plugin import DataError, RecurrentQuantileFitter

TAUS = np.array([0.3, 0.5, 0.9])


def largest_error(fit):
    truth = np.column_stack([1.2 + 0.8 * ndtri(TAUS), np.full(3, 0.5)])
    return np.abs(fit.coefficients_at(TAUS).to_numpy() - truth).max()


@pytest.mark.parametrize(
    ("dispersion", "world", "fit_args"),
    [
        (0.25, {}, {}),
        (3.0, {}, {}),
        (3.0, {"hazard": 0.5}, {"terminal_col": "death"}),
        (0.25, {"most": 6}, {}),
    ],
)
def test_the_true_dispersion_removes_the_bias(dispersion, world, fit_args):
    df = cohort(3000, dispersion=dispersion, **world)
    poisson, right = (
        point_fit(df, {"dispersion": each}, formula="x", **fit_args) for each in (1, dispersion)
    )
    # The estimates have standard errors of up to 0.04.
    assert largest_error(right) < 0.12 < largest_error(poisson)


def test_next_to_1_it_gives_the_poisson_fit():
    df, args = cohort(300, hazard=0.5), {"formula": "x", "terminal_col": "death"}
    poisson, near = (point_fit(df, {"dispersion": each}, **args) for each in (1, 1 + 1e-7))
    assert_same_curves(near, poisson.coefficients_, 1e-4)
    assert near.score(df) == pytest.approx(poisson.score(df), abs=1e-5)


def test_a_grid_solver_follows_it():
    df = cohort(150, dispersion=0.3)
    exact, grid = (
        point_fit(df, {"dispersion": 0.3, "solver": solver}, formula="x")
        for solver in ("newton", "simplex")
    )
    assert_same_curves(grid, exact.coefficients_, 0.03)


def test_linearised_replicates_match_refitted_ones_and_are_saved():
    df = cohort(1000, dispersion=2.0, hazard=0.4)
    refitted, linear = (
        RecurrentQuantileFitter(n_bootstrap=10, random_state=0, dispersion=2.0, resampling=kind)
        for kind in ("refit", "linearised")
    )
    with warnings.catch_warnings(action="ignore"):
        for fit in (refitted, linear):
            fit.fit(df, formula="x", terminal_col="death")
    ratios = (linear.standard_errors_ / refitted.standard_errors_).loc[0.3:0.9]
    assert ratios.between(0.8, 1.25).all()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(linear)).subjects_, linear.subjects_)


@pytest.mark.parametrize("dispersion", [0, 0.05, 21, "auto", True, np.nan])
def test_limits(dispersion):
    with pytest.raises(ValueError, match=r"dispersion must be a number from 0\.1 to 20"):
        RecurrentQuantileFitter(dispersion=dispersion)


def test_bursts_in_follow_up_that_events_mostly_end_are_refused():
    with pytest.warns(StatisticalWarning, match="only approximate"):
        point_fit(cohort(300, dispersion=2, most=5), {"dispersion": 2}, formula="x")
    with pytest.raises(DataError, match=r"An event ends the follow-up of \d+% of the subjects"):
        point_fit(cohort(300, dispersion=3, most=2), {"dispersion": 3}, formula="x")
