"""Set one group's nonparametric summaries against another's, with robust errors."""

import numpy as np
import pandas as pd

from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.influence import sandwich
from rqr_plugin.estimation.comparators.mean_summaries import Summaries
from rqr_plugin.model.mean_curve import independent_units
from rqr_plugin.report.comparison_table import comparison_table


def compare_summaries(
    subjects: Subjects, first: Summaries, other: Summaries, index: pd.Index, alpha: float
) -> pd.DataFrame:
    """A row for each summary, with ``first`` as the reference."""
    with np.errstate(all="ignore"):
        on_log_ratio = other.influence / other.values[:, None]
        on_log_ratio -= first.influence / first.values[:, None]
        difference_errors, log_ratio_errors = (
            np.sqrt(np.diag(sandwich(influence, subjects.weights, independent_units(subjects))))
            for influence in (other.influence - first.influence, on_log_ratio)
        )
    return comparison_table(
        first.values, other.values, difference_errors, log_ratio_errors, index, alpha
    )
