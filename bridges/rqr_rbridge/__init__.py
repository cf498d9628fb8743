"""Check rqr-plugin against R's ``quantreg::rq``, ``survival::coxph`` and ``survival::survfit``.

Importing this package does not start R; the first call that needs R does.
"""

from rqr_rbridge.datasets import load_r_dataset
from rqr_rbridge.mean_cumulative import compare_mean_cumulative
from rqr_rbridge.proportional import compare_proportional_intensity
from rqr_rbridge.weighted_steps import compare_weighted_steps

__all__ = [
    "compare_mean_cumulative",
    "compare_proportional_intensity",
    "compare_weighted_steps",
    "load_r_dataset",
]
