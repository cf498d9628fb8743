"""The derivative of the plain iteration.

One plain step takes u to T(u). Let G be the equations' left sides, and P their derivative with
the posteriors held fixed: for the curves, each level's H = Σ wᵢ xᵢxᵢ'·fᵢ(xᵢ'bₖ). A small change
dG moves T(u) by −S·P⁻¹·dG. So with J the derivative of G through the prior, I − ∂T/∂u is
I + S·H⁻¹·J for the curves alone. Its inverse turns a plain step into Newton's, and a change in
the data into the change in the fixed point.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from rqr_plugin.arrays import Floats, chunks
from rqr_plugin.estimation.exposure.pieces import PRIOR_SPREAD, Matrix, dense
from rqr_plugin.estimation.kernels.posterior import MEANS
from rqr_plugin.estimation.risk.smoothing import Smoother
from rqr_plugin.estimation.solvers.equations import Equations, State
from rqr_plugin.estimation.solvers.terms import EXPOSURE, HAZARD, LINK, MapFunction, Terms


def rate_information(equations: Equations, u: Floats, state: State, means: Floats) -> Floats:
    """The information about the rates if each subject's risk were its posterior mean."""
    shares, total = equations.shares, equations.weights.sum()
    parts = [
        pieces.information(own, shares * risks) + np.diag(pieces.prior(own)[1] / total)
        for pieces, own, risks in equations.rates(u, state, means)
    ]
    return block_diag(*parts, *[1 / PRIOR_SPREAD**2 / total] * len(u[equations.places.link]))


def with_link(
    equations: Equations, u: Floats, state: State, means: Floats, information: Floats
) -> Floats:
    """Add the link's information: that of log risk as one more covariate of death.

    It only sets the length of a step, so each posterior is taken as normal in log risk, with the
    variance v. Weighted by γ^α, as deaths are, its mean is then log E[γ] + (α − 1/2)·v.
    """
    if equations.deaths is None or not equations.deaths.linked:
        return information
    pieces, parameters = equations.deaths.pieces, u[equations.places.deaths]
    events, deaths = means[:, 0], equations.shares * means[:, 1]
    variance = 1 / (1 / (np.var(state.curves[:, 0]) + 0.01) + events)
    logs = np.log(np.maximum(events, 1e-100) / np.maximum(state.exposure, 1e-100))
    logs += (u[-1] - 0.5) * variance
    own, full = slice(-1 - len(parameters), -1), information.copy()
    full[own, -1] = full[-1, own] = pieces.expected(parameters, deaths * logs / state.hazards)
    full[-1, -1] += np.sum(deaths * (logs**2 + variance))
    return full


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
        enter[EXPOSURE] = gradients * state.drift[rows, None]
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
        (rows, member), levels = self.equations.merged, len(self.raw)
        if len(rows) < len(member):
            weights = np.array([np.bincount(member, row, len(rows)) for row in weights])
        X, curves = self._distinct_X, np.zeros((len(weights) * self.raw.shape[1], levels))
        for part in chunks(len(rows), 4096):
            scaled = weights[:, None, part] * X[:, part]
            curves += scaled.reshape(len(curves), -1) @ values[part, :levels]
        curves = curves.reshape(len(weights), -1, levels).transpose(2, 1, 0)
        rates = [part.T @ (weights * values[:, levels + k]).T for k, part in enumerate(self._enter)]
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
        equations, levels = self.equations, len(self.raw)
        (rows, member), n = equations.merged, len(equations.X)
        pools = pools * (equations.exposure > 0)[:, None]
        merging = sparse.csr_array((np.ones(n), (member, np.arange(n))), shape=(len(rows), n))
        merged = merging @ pools
        curves = _cross(merged, self.values[:, :levels] - equations.taus, equations.X[rows]).T
        rates = [
            dense(part.T @ (merged * self.values[:, [levels + k]]))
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
        (rows, member), places, levels = equations.merged, equations.places, len(self.raw)
        curves, rest = places.curves, slice(places.curves.stop, None)
        whole = np.zeros((len(u), len(u)))
        whole[curves, curves] = through
        given = (equations, u, state, values[member, levels:])
        whole[rest, rest] = information = rate_information(*given)
        self._information = with_link(*given, information)
        if equations.events is not None:
            own = places.events
            whole[own, own] -= equations.events.pieces.lost_information(u[own], equations.shares)

        shares = equations.shares[rows]
        weighted = equations.X[rows] * shares[:, None]
        self._enter, follow = _rate_rows(equations, u, state)
        fitted = [(k, place) for k, place in enumerate(places[1:]) if place.stop > place.start]
        for k, place in fitted:
            slopes = self.terms.slopes_in(k, values)
            whole[place, curves] = _cross(self._enter[k], mean_slopes[:, :, k], weighted)
            whole[curves, place] = _cross(follow[k], slopes[:, :levels], weighted).T
            # The information already has the change of R with e, and of A with c, at a fixed risk.
            if k != LINK:
                slopes[:, levels + k] -= values[:, levels + k]
            for j, other in fitted:
                scaled = follow[k] * (shares * slopes[:, levels + j])[:, None]
                whole[other, place] += dense(self._enter[j].T @ scaled)
        return whole
