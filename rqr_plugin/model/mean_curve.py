"""The mean function of checked subjects, whatever their kind of weights."""

import numpy as np

from rqr_plugin.arrays import Ints
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.gaps import AUTO, OFF_RISK, UNOBSERVED
from rqr_plugin.estimation.comparators.mean_function import MeanCurve, mean_function


def check_gaps(gaps: object) -> str:
    """The argument ``gaps``, if it is one of its three choices."""
    if not isinstance(gaps, str) or gaps not in (AUTO, OFF_RISK, UNOBSERVED):
        raise ValueError(f'gaps must be "{AUTO}", "{OFF_RISK}" or "{UNOBSERVED}"; got {gaps!r}.')
    return gaps


def independent_units(subjects: Subjects) -> Ints | None:
    """The clusters of a robust variance. Under sampling weights, a subject is one unit."""
    if subjects.clusters is None and subjects.has_sampling_weights:
        return np.arange(subjects.follow_up.n)
    return subjects.clusters


def mean_curve(subjects: Subjects, gaps: str = AUTO) -> MeanCurve:
    """The mean number of events by each time, with robust errors."""
    return mean_function(subjects.follow_up, subjects.weights, independent_units(subjects), gaps)
