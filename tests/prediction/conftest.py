import warnings
from functools import cache

import pytest

from comparisons.support.worlds import draw_world
from rqr_plugin import RecurrentQuantileFitter


@pytest.fixture(scope="session")
def world():
    """Gives a simulated world's fit and data, made once."""

    @cache
    def fitted(name, n=1500, n_bootstrap=0):
        drawn = draw_world(name, 0, n)
        fitter = RecurrentQuantileFitter(
            n_bootstrap=n_bootstrap, n_jobs=1, random_state=0, **drawn.fitter_args
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Every subject|Subjects who enter late|.*ends on")
            return fitter.fit(drawn.df, **drawn.fit_args), drawn

    return fitted
