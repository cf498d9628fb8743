"""The table that sets one positive quantity against another, by difference and by ratio."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rqr_plugin.arrays import Floats
from rqr_plugin.inference.intervals import normal
from rqr_plugin.report.tables import confidence


def comparison_table(
    reference: Floats,
    compared: Floats,
    difference_errors: Floats,
    log_ratio_errors: Floats,
    index: pd.Index,
    alpha: float,
) -> pd.DataFrame:
    """One row a comparison, from the two estimates and the standard errors of their contrasts.

    The difference is ``compared − reference``, and ``p`` tests it against 0. The ratio's
    interval is normal on the log scale. An error that is NaN gives NaN for what rests on it.
    """
    percent, difference = confidence(alpha), compared - reference
    lower, upper = normal(difference, difference_errors, alpha)
    with np.errstate(all="ignore"):
        ratio = compared / reference
        ratio_lower, ratio_upper = np.exp(normal(np.log(ratio), log_ratio_errors, alpha))
        p = 2 * ndtr(-np.abs(difference / difference_errors))
    columns = {
        "reference": reference,
        "compared": compared,
        "difference": difference,
        "se(difference)": difference_errors,
        f"difference lower {percent}": lower,
        f"difference upper {percent}": upper,
        "ratio": ratio,
        f"ratio lower {percent}": ratio_lower,
        f"ratio upper {percent}": ratio_upper,
        "p": p,
    }
    return pd.DataFrame(columns, index)
