"""Compare the proportional intensity fit with ``coxph``."""

from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin import DataError, ProportionalIntensityFitter
from rqr_plugin.arrays import Floats
from rqr_plugin.data.subjects import Subjects
from rqr_rbridge.report import Report
from rqr_rbridge.session import call, versions

TOLERANCE = 1e-6
_MAX_VALUES = 100_000_000


def compare_proportional_intensity(df: pd.DataFrame, **fit_args: Any) -> Report:
    """Check ``ProportionalIntensityFitter`` against ``survival::coxph``, under both tie methods.

    Parameters
    ----------
    df : pandas.DataFrame
        The data.
    **fit_args
        Passed to ``fit``.

    Returns
    -------
    Report
        With ``passed``, ``table``, ``tolerances``, ``versions`` and ``print_summary()``. The
        table has coefficients, both kinds of standard error and the log-likelihood. A gap is
        absolute, or relative for values above 1. Terms that the strata absorb are left out.

    Raises
    ------
    ImportError
        If R, its packages or rpy2 are missing. The message says what to install.
    """
    found, rows = versions(), []
    for ties in ("efron", "breslow"):
        fitter = ProportionalIntensityFitter(ties=ties).fit(df, **fit_args)
        start, stop, event, shift, cluster, stratum, X = rows_for_r(fitter._subjects)
        # Whether coxph finds a term singular turns on rounding, so it is spared the absorbed ones.
        kept = fitter.params_.notna().to_numpy()
        theirs = call("coxph", start, stop, event, shift, cluster, stratum, X[:, kept], ties)
        ours = {
            "coef": fitter.params_,
            "model": fitter.model_standard_errors_,
            "robust": fitter.robust_standard_errors_,
        }
        for key, values in ours.items():
            quantity = key if key == "coef" else f"{key} se"
            rows += [
                (ties, quantity, name, value, theirs[key][j])
                for j, (name, value) in enumerate(values[kept].items())
            ]
        rows.append(
            (
                ties,
                "log-likelihood",
                "",
                fitter.log_likelihood_,
                theirs["loglik"][0] - shift @ event,
            )
        )

    table = pd.DataFrame(rows, columns=["ties", "quantity", "covariate", "ours", "R"])
    table["gap"] = (table["ours"] - table["R"]).abs() / table["R"].abs().clip(lower=1)
    table["passed"] = table["gap"] <= TOLERANCE
    brief = table.groupby(["ties", "quantity"], sort=False).agg({"gap": "max", "passed": "all"})
    scope = f"R was given the same {event.sum():,.0f} events. Below are the largest gaps."
    return Report(
        table,
        {"gap": TOLERANCE},
        found,
        "Proportional intensity against survival::coxph",
        scope,
        brief,
    )


def rows_for_r(subjects: Subjects) -> tuple[Floats, ...]:
    """(start, stop, event, offset, cluster, stratum, X) with the same events and risk sets.

    Time is the rank among event times, so no row has length 0 and none is merged by rounding.
    A subject's d events at one time are d rows that each carry 1/d of its risk, by an offset.
    A frequency weight becomes that many subjects, since coxph's weights mean something else.
    """
    follow_up = subjects.follow_up
    weights, owners = subjects.weights.astype(np.int64), follow_up.window_subject
    X = np.column_stack([subjects.design.X[owners, 1:], follow_up.window_z])
    if weights @ (2 * follow_up.counts + np.bincount(owners)) * (X.shape[1] + 6) > _MAX_VALUES:
        raise DataError(
            f"R would be sent more than {_MAX_VALUES:,} values, the limit. Check a sample."
        )

    # The stretches without events run from a window's start or an event to the next, or its end.
    owner = np.concatenate([np.arange(len(owners)), follow_up.event_window])
    begins = np.concatenate([follow_up.window_first, follow_up.event_time + 1])
    ends = np.concatenate([follow_up.window_last, follow_up.event_time])
    begins, ends, owner = (
        begins[np.lexsort((begins, owner))],
        ends[np.lexsort((ends, owner))],
        np.sort(owner),
    )
    quiet = ends > begins
    events = np.repeat(np.arange(len(follow_up.event_count)), follow_up.event_count)

    window = np.concatenate([owner[quiet], follow_up.event_window[events]])
    subject = owners[window]
    start = np.concatenate([begins[quiet], follow_up.event_time[events]])
    stop = np.concatenate([ends[quiet], follow_up.event_time[events] + 1])
    event = np.arange(len(subject)) >= quiet.sum()
    shift = np.concatenate([np.zeros(quiet.sum()), -np.log(follow_up.event_count[events])])

    row = np.repeat(np.arange(len(subject)), weights[subject])
    copy = np.arange(len(row)) - row.searchsorted(row)
    cluster = (
        (np.cumsum(weights) - weights)[subject[row]] + copy
        if subjects.clusters is None
        else subjects.clusters[subject[row]]
    )
    stratum = follow_up.strata[subject[row]]
    sent = (start[row], stop[row], event[row], shift[row], cluster, stratum, X[window[row]])
    return tuple(np.asarray(values, dtype=float) for values in sent)
