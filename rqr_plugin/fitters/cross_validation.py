"""Held-out likelihood, with all of a subject's rows kept on one side of each split."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd

from rqr_plugin.arrays import Floats, Ints
from rqr_plugin.data.columns.ids import read_ids
from rqr_plugin.data.columns.labels import read_labels, subject_labels
from rqr_plugin.data.columns.values import Column
from rqr_plugin.data.design import formula as formulas
from rqr_plugin.data.design.formulaic_fixes import with_open_splines
from rqr_plugin.data.faults import Faults
from rqr_plugin.data.outcomes import with_id_column
from rqr_plugin.data.schema import Schema
from rqr_plugin.exceptions import DataError, listed
from rqr_plugin.model.settings import whole_number
from rqr_plugin.prediction.new_data import OutsideFitWarning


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
        Passed to ``fit``. A spline continues its outer pieces over a fold that lies beyond them.
        Weights of either type count in each fit and in each fold's mean.

    Returns
    -------
    numpy.ndarray
        The ``score`` of each fold: the mean log-likelihood of its subjects' counts, over the times
        that the other folds cover.

    Examples
    --------
    >>> from rqr_plugin import RecurrentQuantileFitter, cross_validate, simulate
    >>> df, fitter = simulate(n=300, random_state=0), RecurrentQuantileFitter()
    >>> with_x, without = (cross_validate(fitter, df, 3, 0, formula=f) for f in ("x1 + x2", "1"))
    >>> bool(with_x.mean() > without.mean())
    True
    """
    if not callable(getattr(fitter, "score", None)) or isinstance(fitter, type):
        raise TypeError(
            "fitter must be an instance with a score method, such as RecurrentQuantileFitter()."
        )
    df = with_id_column(df, fit_args.get("id_col", "id"), fit_args.get("start_col", "start"))
    fold = assign_folds(
        df, fit_args.get("id_col", "id"), fit_args.get("cluster_col"), k, random_state
    )
    if isinstance(fit_args.get("formula"), str):
        fit_args["formula"] = with_open_splines(fit_args["formula"])
    fitter = copy.copy(fitter)
    fitter.n_bootstrap = 0
    scores = []
    for held_out in range(k):
        try:
            fitted = fitter.fit(df[fold != held_out], **fit_args)
        except DataError as error:
            # A fault of the whole frame is none of this fold's, and is raised as it is.
            fitter.fit(df, **fit_args)
            raise DataError(
                f"The data can be fitted whole, but not without fold {held_out + 1} of {k}, which "
                "has all the subjects of some rare kind. Merge them with others, or leave out "
                f"what marks them. Without that fold: {error}"
            ) from error
        try:
            # Some fold always holds the subject who was followed for longest.
            with warnings.catch_warnings(action="ignore", category=OutsideFitWarning):
                scores.append(fitted.score(df[fold == held_out]))
        except DataError as error:
            _refuse_rare_groups(df, fold == held_out, fit_args)
            raise DataError(f"In fold {held_out + 1} of {k}: {error}") from error
    return np.array(scores)


def _refuse_rare_groups(df: pd.DataFrame, held_out: Any, fit_args: dict[str, Any]) -> None:
    """Name a category or a stratum that only the held-out rows have."""
    schema = Schema.of(fit_args)
    others = schema.other_columns(df.columns)
    formula = formulas.with_dot_expanded(fit_args.get("formula"), others)
    used = others if formula is None else formulas.variables(formula, df.columns)
    coded = set() if formula is None else formulas.categorical_variables(formula)
    groups = [
        [name]
        for name in (*used, *schema.time_varying)
        if name in coded or not pd.api.types.is_numeric_dtype(df[name].dtype)
    ]
    for names in [*groups, *([list(schema.strata)] if schema.strata else [])]:
        codes = pd.DataFrame(
            {place: read_labels(Column(df[name]))[0] for place, name in enumerate(names)}
        )
        known = (codes >= 0).all(axis=1).to_numpy()
        group: Ints = codes.groupby(list(codes)).ngroup().to_numpy()
        if (unseen := known & ~np.isin(group, group[~held_out])).any():
            labels = df.loc[unseen, names].drop_duplicates().to_numpy()
            shown = [
                ", ".join(f"{n} = {v}" for n, v in zip(names, row, strict=True)) for row in labels
            ]
            raise DataError(
                f"Every subject with {listed(map(repr, shown))} is in one fold, which a model "
                "fitted to the other folds cannot score. Merge rare categories or strata with "
                "others, or leave those subjects out."
            ) from None


def assign_folds(df: pd.DataFrame, id_col: Any, cluster_col: Any, k: int, random_state: Any) -> Any:
    """Each row's fold. The split does not depend on the order of the rows."""
    faults = Faults()
    if id_col is None:
        # Each row is a subject, under a name that no column can have.
        df, id_col = df.copy(deep=False), object()
        df[id_col] = df.index.to_flat_index() if df.index.is_unique else np.arange(len(df))
    for role, name in (("id_col", id_col), ("cluster_col", cluster_col or id_col)):
        faults.require(df, name, role)
        faults.raise_if_any()
    row_subjects = read_ids(Column(df[id_col]), faults)
    faults.raise_if_any()
    unit, labels = subject_labels(
        Column(df[cluster_col or id_col]), row_subjects, "Put each subject in one cluster.", faults
    )
    faults.raise_if_any()
    whole_number("k", k, 2, len(labels))
    shuffled = np.random.default_rng(random_state).permutation(len(labels))
    # A subject with no cluster lands in some fold, and `fit` reports or drops it.
    return (shuffled[np.argsort(np.argsort(labels.astype(str)))] % k)[unit][row_subjects.codes]
