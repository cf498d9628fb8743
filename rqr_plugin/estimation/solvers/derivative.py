"""The derivative of the plain iteration.

One plain step takes u to T(u). Let G be the equations' left sides, and P their derivative with
the posteriors held fixed: for the curves, each quantile's H = Σ wᵢ xᵢxᵢ'·fᵢ(xᵢ'bₖ). A small change
dG moves T(u) by −S·P⁻¹·dG. So with J the derivative of G through the prior, I − ∂T/∂u is
I + S·H⁻¹·J for the curves alone. Its inverse turns a plain step into Newton's, and a change in
the data into the change in the fixed point.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from rqr_plugin.arrays import Floats, chunks
from rqr_plugin.estimation.exposure.pieces import Matrix, dense
from rqr_plugin.estimation.kernels.lanes import to_lanes
from rqr_plugin.estimation.kernels.posterior import EVENTS, MEANS
from rqr_plugin.estimation.kernels.rates import PRIOR_SPREAD, rate_equations
from rqr_plugin.estimation.risk.smoothing import Smoother
from rqr_plugin.estimation.solvers.equations import Equations, State
from rqr_plugin.estimation.solvers.terms import EXPOSURE, HAZARD, LINK, MapFunction, Terms


def _information(state: State, parameters: Floats, means: Floats) -> Floats:
    """The information about the rates if the posteriors, with these ``means``, were held fixed."""
    assert state.rates is not None
    equations = rate_equations(state.rates, parameters, state.blocks, means.reshape(len(means), -1))
    return block_diag(*(each.information() for each in equations))


def _rate_rows(equations: Equations, u: Floats, state: State) -> tuple[list[Matrix], list[Matrix]]:
    """How R, A and V enter the rates' equations; and how log e, log c and α follow from u.

    Each is a matrix with a row for each distinct subject and a column for each parameter.
    """
    rows, places = equations.merged[0], equations.places
    enter = [np.empty((len(rows), 0))] * MEANS
    follow = list(enter)
    if equations.events is not None:
        pieces, absorbed, strata = equations.events
        gradients = pieces.log_gradients(u[places.events])[rows]
        drift = np.pad(absorbed, ((0, 0), (0, len(pieces.crude) - pieces.size)))
        drift = sparse.csr_array(drift) if sparse.issparse(gradients) else drift
        assert state.rates is not None
        enter[EXPOSURE] = gradients * state.rates.drift[state.rates.strata, None]
        follow[EXPOSURE] = gradients - drift[strata[rows]]
    if equations.deaths is not None:
        gradients = equations.deaths.pieces.log_gradients(u[places.deaths])[rows]
        enter[HAZARD] = follow[HAZARD] = gradients
        follow[LINK] = np.ones((len(rows), len(u[places.link])))
        enter[LINK] = -follow[LINK]
    return enter, follow


def _cross(left: Matrix, values: Floats, X: Floats) -> Floats:
    """Σᵢ leftᵢ ⊗ valuesᵢ ⊗ xᵢ, with a row for each column of ``left``."""
    crossed = np.stack([left.T @ (values * column[:, None]) for column in X.T], axis=-1)
    return crossed.reshape(len(crossed), -1)


class Derivative:
    """The derivative at ``u``. ``values`` are the distinct subjects' terms there."""

    def __init__(
        self, equations: Equations, u: Floats, raw: Floats, parallel_map: MapFunction = map
    ) -> None:
        self.equations, self.u, self.raw = equations, u, raw
        self.terms = Terms(equations, u, raw, equations.state(u), parallel_map)
        hessians, through, self.values, mean_slopes = self.terms.through_prior()
        self._inverse_hessians = np.linalg.inv(hessians + 1e-10 * np.eye(raw.shape[1]))
        self._information = np.empty((0, 0))
        self._enter: list[Matrix] = []
        self.slopes = self._with_rates(through, mean_slopes) if equations.has_rates else through

    def gap(self, smoother: Smoother | None = None) -> Floats:
        """I − ∂T/∂u, perhaps as it would be under another smoother."""
        gap, size = -self.respond(self.slopes, smoother), self.raw.size
        gap[np.arange(size), np.arange(size)] += 1
        return gap

    def respond(self, changes: Floats, smoother: Smoother | None = None) -> Floats:
        """−S·P⁻¹·dG: how a plain step answers each column of ``changes`` in the equations."""
        size, count = self.raw.size, changes.shape[1]
        raw = self._inverse_hessians @ changes[:size].reshape(*self.raw.shape, count)
        curves = (smoother or self.equations.smoother).apply(raw).reshape(size, count)
        return -np.vstack([curves, np.linalg.solve(self._information, changes[size:])])

    def summed(self, values: Floats, weights: Floats) -> Floats:
        """The sum of the distinct subjects' ``values`` as terms of the equations.

        It has a column for each row of ``weights``, which has a weight for every subject.
        """
        (rows, member), n_taus = self.equations.merged, len(self.raw)
        if len(rows) < len(member):
            weights = np.array([np.bincount(member, row, len(rows)) for row in weights])
        X, curves = self._distinct_X, np.zeros((len(weights) * self.raw.shape[1], n_taus))
        for part in chunks(len(rows), 4096):
            scaled = np.multiply(weights[:, None, part], X[:, part], dtype=values.dtype)
            curves += scaled.reshape(len(curves), -1) @ values[part, :n_taus]
        curves = curves.reshape(len(weights), -1, n_taus).transpose(2, 1, 0)
        rates = [part.T @ (weights * values[:, n_taus + k]).T for k, part in enumerate(self._enter)]
        return np.vstack([curves.reshape(self.raw.size, -1), *rates])

    def reweighted(self, weights: Floats) -> Floats:
        """Σ wᵢ·gᵢ, the equations' left sides, in a column for each row of ``weights``."""
        equations, changes = self.equations, self.summed(self.values, weights)
        means = (weights @ equations.X).T
        changes[: self.raw.size] -= (equations.taus[:, None, None] * means).reshape(
            -1, len(weights)
        )
        for place, own in self._own_events:
            changes[place] -= own.T @ weights.T
        return changes

    def pooled(self, pools: sparse.csr_array) -> Floats:
        """As `reweighted`, for weights that are sparse and have a row for each subject."""
        equations, n_taus = self.equations, len(self.raw)
        (rows, member), n = equations.merged, len(equations.X)
        pools = pools * (equations.exposure > 0)[:, None]
        merging = sparse.csr_array((np.ones(n), (member, np.arange(n))), shape=(len(rows), n))
        merged = merging @ pools
        curves = _cross(merged, self.values[:, :n_taus] - equations.taus, equations.X[rows]).T
        rates = [
            dense(part.T @ (merged * self.values[:, [n_taus + k]]))
            for k, part in enumerate(self._enter)
        ]
        changes = np.vstack([curves, *rates])
        for place, own in self._own_events:
            changes[place] -= dense(own.T @ pools)
        return changes

    @cached_property
    def _distinct_X(self) -> Floats:
        return np.ascontiguousarray(self.equations.X[self.equations.merged[0]].T)

    @cached_property
    def _own_events(self) -> list[tuple[slice, Matrix]]:
        equations, places = self.equations, self.equations.places
        rates = ((equations.events, places.events), (equations.deaths, places.deaths))
        return [(place, rate.pieces.own_events(self.u[place])) for rate, place in rates if rate]

    def _with_rates(self, through: Floats, mean_slopes: Floats) -> Floats:
        """∂G/∂u with the raw curves held fixed."""
        equations, u, state, values = self.equations, self.u, self.terms.state, self.values
        rows, places, n_taus = equations.merged[0], equations.places, len(self.raw)
        curves, rest = places.curves, slice(places.curves.stop, None)
        whole = np.zeros((len(u), len(u)))
        whole[curves, curves] = through
        means = to_lanes(values[:, n_taus:])
        whole[rest, rest] = self._information = _information(state, u[rest], means)
        if (means[:, EVENTS] < 0).any():
            # A step leaves negative R out of its information, but the derivative has them.
            negative = np.zeros_like(means)
            priors = _information(state, u[rest], negative)
            negative[:, EVENTS] = -means[:, EVENTS]
            whole[rest, rest] -= _information(state, u[rest], negative) - priors
        assert state.rates is not None
        # The link's slopes all come from the differences below, but for its prior's.
        whole[places.link, rest] = whole[rest, places.link] = 0.0
        whole[places.link, places.link] = 1 / PRIOR_SPREAD**2 / state.rates.n
        if equations.events is not None:
            lost = equations.events.pieces.lost_information(u[places.events], equations.shares)
            whole[places.events, places.events] -= lost

        shares = equations.shares[rows]
        weighted = equations.X[rows] * shares[:, None]
        self._enter, follow = _rate_rows(equations, u, state)
        fitted = [(k, place) for k, place in enumerate(places[1:]) if place.stop > place.start]
        for k, place in fitted:
            slopes = self.terms.slopes_in(k, values).astype(float)
            whole[place, curves] = _cross(self._enter[k], mean_slopes[:, :, k], weighted)
            whole[curves, place] = _cross(follow[k], slopes[:, :n_taus], weighted).T
            # The information already has the change of R with e, and of A with c, at a fixed risk.
            if k != LINK:
                slopes[:, n_taus + k] -= values[:, n_taus + k]
            for j, other in fitted:
                scaled = follow[k] * (shares * slopes[:, n_taus + j])[:, None]
                whole[other, place] += dense(self._enter[j].T @ scaled)
        return whole
