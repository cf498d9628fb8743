"""Held-out likelihood, with all of a subject's rows kept on one side of each split."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats
from rqr_plugin.data.columns import read_ids
from rqr_plugin.data.covariates import label_codes
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.records import with_id_column
from rqr_plugin.exceptions import DataError
from rqr_plugin.model.settings import whole_number


def cross_validate(
    fitter: Any, df: pd.DataFrame, k: int = 5, random_state: Any = None, **fit_args: Any
) -> Floats:
    """Score a model on subjects that it was not fitted to.

    Parameters
    ----------
    fitter : RecurrentQuantileFitter
        Or any fitter with ``fit`` and ``score``. A copy is fitted, without a bootstrap.
    df : pandas.DataFrame
        Rows laid out as for ``fit``.
    k : int, default 5
        The number of folds. They split subjects, or clusters if ``cluster_col`` is given.
    random_state : int or numpy.random.Generator, optional
        The seed of the split. Use the same one to compare models.
    **fit_args
        Passed to ``fit``.

    Returns
    -------
    numpy.ndarray
        The ``score`` of each fold: the mean log-likelihood of its subjects' counts.
    """
    if not callable(getattr(fitter, "score", None)) or isinstance(fitter, type):
        raise TypeError(
            "fitter must be an instance with a score method, such as RecurrentQuantileFitter()."
        )
    df = with_id_column(df, fit_args.get("id_col", "id"), fit_args.get("start_col", "start"))
    fold = assign_folds(
        df, fit_args.get("id_col", "id"), fit_args.get("cluster_col"), k, random_state
    )
    fitter = copy.copy(fitter)
    fitter.n_bootstrap = 0
    scores = []
    for held_out in range(k):
        try:
            scores.append(fitter.fit(df[fold != held_out], **fit_args).score(df[fold == held_out]))
        except DataError as error:
            raise DataError(f"In fold {held_out + 1} of {k}: {error}") from error
    return np.array(scores)


def assign_folds(df: pd.DataFrame, id_col: Any, cluster_col: Any, k: int, random_state: Any) -> Any:
    """Each row's fold. The split does not depend on the order of the rows."""
    faults = Faults()
    for role, name in (("id_col", id_col), ("cluster_col", cluster_col or id_col)):
        faults.require(df, name, role)
        faults.raise_if_any()
    owners = read_ids(df[id_col], faults)
    unit, labels = label_codes(
        df[cluster_col or id_col], owners, "Put each subject in one cluster.", faults
    )
    faults.raise_if_any()
    whole_number("k", k, 2, len(labels))
    shuffled = np.random.default_rng(random_state).permutation(len(labels))
    # A subject with no cluster lands in some fold, and `fit` reports or drops it.
    return (shuffled[np.argsort(np.argsort(labels.astype(str)))] % k)[unit][owners.codes]
