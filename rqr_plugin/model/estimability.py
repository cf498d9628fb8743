"""Effects that the data cannot estimate, although a weak prior would give each a number."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from rqr_plugin.arrays import Bools, Floats
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.comparators.covariates import independent, window_covariates
from rqr_plugin.estimation.comparators.partial_likelihood import PartialLikelihood
from rqr_plugin.estimation.scaling import Scaling


def share_left_by_time(subjects: Subjects) -> Floats:
    """How much of each time-varying covariate's variance lies among subjects at risk together.

    The baseline absorbs the rest. Both variances are those that the other covariates leave.
    """
    follow_up, weights = subjects.follow_up, subjects.weights
    count = follow_up.window_z.shape[1]
    # Totals are given a constant rate, which absorbs nothing.
    if not count or follow_up.untimed:
        return np.ones(count)
    x, _, kept = window_covariates(follow_up, subjects.design.X, weights)
    shares = np.zeros(len(kept))
    if kept.any():
        likelihood = PartialLikelihood(follow_up, x, weights, efron=False)
        state = likelihood.at(np.zeros(len(x)))
        expected = weights[follow_up.window_subject] * state.expected
        centred = x - (x @ expected / expected.sum())[:, None]
        least = 1e-11 * expected.sum()
        whole, left = (
            np.diag(np.linalg.inv(each + least * np.eye(len(x))))
            for each in ((centred * expected) @ centred.T, state.information)
        )
        shares[kept] = np.minimum(whole / left, 1.0) * independent(state.information, least)
    return shares[-count:]


class Separation(NamedTuple):
    """``rows`` have no outcome, and moving the coefficients could take their rate to 0.

    The columns of ``directions`` span the moves that leave every other row as it is. The
    likelihood never stops rising along some of them, so only a prior bounds the estimate.
    """

    rows: Bools
    directions: Floats  # (coefficients, moves), in the data's units
    scale: Floats  # of each covariate

    def affects(self, contrasts: Floats | None = None) -> Bools:
        """Which rows of ``contrasts``, by default the coefficients, the data leave unbounded."""
        contrasts = np.eye(len(self.scale)) if contrasts is None else contrasts
        sizes = np.abs(contrasts / self.scale).sum(axis=1)
        return np.abs(contrasts @ self.directions).sum(axis=1) > 1e-6 * sizes


def _null_space(X: Floats) -> Floats:
    values, vectors = np.linalg.eigh(X.T @ X)
    return vectors[:, values <= 1e-11 * max(values[-1], 1.0)]


def separation(X: Floats, has_outcome: Bools) -> Separation:
    """Find the rows of a design, intercept first, that a log-linear rate can send to 0."""
    scaling = Scaling.of(X, np.ones(len(X)))
    X, rows = scaling.standardise(X), np.zeros(len(X), dtype=bool)
    free = _null_space(X[has_outcome])
    if free.shape[1]:
        moves, which = np.unique((X @ free).round(9), axis=0, return_inverse=True)
        falling = np.zeros(len(moves), dtype=bool)
        # Each round finds a move that raises no row, and lowers some that none lowered before.
        while (~falling).any():
            best = linprog(moves[~falling].sum(axis=0), moves, np.zeros(len(moves)), bounds=(-1, 1))
            if best.x is None or not (found := (moves @ best.x < -1e-6) & ~falling).any():
                break
            falling |= found
        rows = falling[which.ravel()]
    directions = _null_space(X[~rows]) if rows.any() else free[:, :0]
    return Separation(rows, scaling.to_user(directions.T).T, scaling.scale)


def without_events(subjects: Subjects) -> Separation:
    """For the curves' coefficients, and then the time-varying ones. Its rows are the windows."""
    follow_up, X = subjects.follow_up, subjects.design.X
    if not subjects.varying:
        found = separation(X, follow_up.counts > 0)
        return found._replace(rows=found.rows[follow_up.window_subject])
    seen = np.bincount(follow_up.event_window, minlength=len(follow_up.window_z)) > 0
    return separation(np.hstack([X[follow_up.window_subject], follow_up.window_z]), seen)


def without_deaths(subjects: Subjects) -> Separation:
    """For the effects on the hazard of death, intercept first. Its rows are the subjects."""
    return separation(subjects.design.X, subjects.follow_up.died)
