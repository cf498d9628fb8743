"""Compare the proportional intensity fit with ``coxph``."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin import ProportionalIntensityFitter
from rqr_plugin.arrays import Floats
from rqr_plugin.data.subjects import Subjects
from rqr_rbridge.report import Report
from rqr_rbridge.rows import check_size, copy_rows, split_at_events
from rqr_rbridge.session import call, versions

TOLERANCE = 1e-6


def compare_proportional_intensity(df: pd.DataFrame, **fit_args: Any) -> Report:
    """Check ``ProportionalIntensityFitter`` against ``survival::coxph``, under both tie methods.

    Parameters
    ----------
    df : pandas.DataFrame
        The data.
    **fit_args
        Passed to ``ProportionalIntensityFitter.fit``.

    Returns
    -------
    Report
        With ``passed``, ``table``, ``tolerances``, ``versions`` and ``print_summary()``. The
        table has coefficients, both kinds of standard error and the log-likelihood. A gap is
        absolute, or relative for values above 1. Terms that the strata absorb or that have no
        finite estimate are left out, as are model-based errors under sampling weights.

    Raises
    ------
    ImportError
        If R, its packages or rpy2 are missing. The message says what to install.

    Examples
    --------
    >>> from rqr_plugin import simulate
    >>> from rqr_rbridge import compare_proportional_intensity
    >>> compare_proportional_intensity(simulate(n=50, random_state=0)).passed
    True
    """
    found, rows = versions(), []
    for ties in ("efron", "breslow"):
        fitter = ProportionalIntensityFitter(ties=ties).fit(df, **fit_args)
        *columns, X = rows_for_r(fitter._subjects)
        _, _, event, shift, weight, _, _ = columns
        # Whether coxph finds a term singular turns on rounding, so it is spared the absorbed ones.
        kept = fitter.params_.notna().to_numpy()
        theirs = call("coxph", *columns, X[:, kept], ties)
        ours = {"coef": fitter.params_}
        if not fitter._subjects.has_sampling_weights:
            ours["model se"] = fitter.model_standard_errors_
        ours["robust se"] = fitter.robust_standard_errors_
        rows += [
            (ties, quantity, name, value, theirs[quantity][j])
            for quantity, values in ours.items()
            for j, (name, value) in enumerate(values[kept].items())
            if np.isfinite(fitter.standard_errors_[name])
        ]
        log_likelihood = theirs["loglik"][0] - (weight * shift) @ event
        rows.append((ties, "log-likelihood", "", fitter.log_likelihood_, log_likelihood))

    table = pd.DataFrame(rows, columns=["ties", "quantity", "covariate", "ours", "R"])
    title = "Proportional intensity against survival::coxph"
    scope = f"R was given the same {event.sum():,.0f} events. Below are the largest gaps."
    return Report.of_gaps(table, ["ties", "quantity"], TOLERANCE, found, title, scope)


def rows_for_r(subjects: Subjects) -> tuple[Floats, ...]:
    """(start, stop, event, offset, weight, cluster, stratum, X) with the same risk sets.

    Time is the rank among event times, so no row has length 0 and none is merged by rounding.
    A subject's d events at one time are d rows that each carry 1/d of its risk, by an offset.
    """
    follow_up, owners = subjects.follow_up, subjects.follow_up.window_subject
    X = np.column_stack([subjects.design.X[owners, 1:], follow_up.window_z])
    check_size(subjects, X.shape[1] + 7)
    quiet, start, stop = split_at_events(
        follow_up.window_first, follow_up.window_last, follow_up.event_window, follow_up.event_time
    )
    events = np.repeat(np.arange(len(follow_up.event_count)), follow_up.event_count)
    window = np.append(quiet, follow_up.event_window[events])
    start = np.append(start, follow_up.event_time[events])
    stop = np.append(stop, follow_up.event_time[events] + 1)
    event = np.arange(len(window)) >= len(quiet)
    shift = np.append(np.zeros(len(quiet)), -np.log(follow_up.event_count[events]))

    row, weight, cluster = copy_rows(subjects, owners[window])
    stratum = follow_up.strata[owners[window[row]]]
    sent = (start[row], stop[row], event[row], shift[row], weight, cluster, stratum, X[window[row]])
    return tuple(np.asarray(values, dtype=float) for values in sent)
