import numpy as np
import pytest
from scipy import integrate, special, stats

from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.quantiles import DEFAULT_TAUS
from rqr_plugin.estimation.risk.posterior import Posterior, prior_knots
from rqr_plugin.estimation.risk.prior import paper_cells, tailed_cells

TAUS = np.linspace(0.05, 0.95, 10)


def posterior(count, exposure, curves, cells):
    blocks = Evidence(np.array([count]), np.array([exposure])).blocks(np.ones((1, 1)))
    return Posterior(blocks, 1, np.reshape(curves, (-1, 1)), cells)


@pytest.mark.parametrize("count", [0, 1, 2, 7, 24, 300, 50_000])
def test_flat_prior_gives_the_gamma_distribution(count):
    risks = stats.gamma.ppf(np.linspace(1e-6, 1 - 1e-6, 300), count + 1)
    flat = posterior(count, 1.0, [np.log(3.0 * count + 100)], paper_cells(np.array([0.5])))
    np.testing.assert_allclose(
        flat.cdf(np.log([risks]))[0], special.gammainc(count + 1, risks), atol=1e-11, rtol=1e-9
    )


@pytest.mark.parametrize("tails", [False, True])
@pytest.mark.parametrize(
    ("count", "exposure"), [(0, 0.01), (0, 50.0), (3, 0.7), (25, 1.0), (400, 0.9), (50_000, 1.0)]
)
def test_matches_quadrature(count, exposure, tails):
    # Unsorted, as crossing quantiles are.
    curves = np.random.default_rng(count).normal(1.5, 0.8, len(TAUS))
    cells = tailed_cells(TAUS) if tails else paper_cells(TAUS)
    edges = np.append(0, np.exp(prior_knots(np.ones((1, 1)), curves[:, None], cells)[0]))
    low = len(cells.falls)
    np.testing.assert_allclose(edges[1 + low : 1 + low + len(TAUS)], np.exp(np.sort(curves)))
    peak = stats.poisson.logpmf(count, min(count, edges[-1] * exposure))

    def likelihood(risk):
        return np.exp(stats.poisson.logpmf(count, risk * exposure) - peak)

    def mass_below(risk):
        total = 0.0
        for mass, a, b in zip(cells.masses, edges[:-1], edges[1:], strict=True):
            if a < risk:
                top = min(b, risk)
                near = top - (top - a) * np.array([1e-1, 1e-2, 1e-3, 1e-4])
                total += (
                    mass
                    / (b - a)
                    * integrate.quad(likelihood, a, top, points=near, epsabs=0, epsrel=1e-10)[0]
                )
        return total

    found = posterior(count, exposure, curves, cells)
    probabilities = np.array([0.01, 0.5, 0.95])
    total = mass_below(np.inf)
    reached = [mass_below(risk) / total for risk in np.exp(found.quantiles(probabilities)[0])]
    # Quantiles are found to 1e-10, and with 50,000 events the density is about 50,000.
    np.testing.assert_allclose(reached, probabilities, atol=1e-8 + 1e-10 * count)
    assert found.log_likelihood()[0] == pytest.approx(np.log(total) + peak, abs=1e-8)


def test_coinciding_knots_are_a_point_mass():
    found = posterior(2, 1.0, np.log([2.0, 2.0]), paper_cells(np.array([0.25, 0.75])))
    spread_out, atom = 0.25 * special.gammainc(3, 2.0) / 2, 0.5 * stats.poisson.pmf(2, 2.0)
    below, above = found.cdf(np.log([[2 - 1e-6, 2 + 1e-6]]))[0]
    assert (below, above) == pytest.approx((spread_out / (spread_out + atom), 1), abs=1e-6)


def test_subjects_do_not_affect_their_neighbours():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(21), rng.normal(size=21)])
    counts, exposure, points = rng.poisson(5, 21) ** 2, rng.random(21), rng.normal(2, 2, (21, 6))
    curves, cells = rng.normal(1, 1, (len(TAUS), 2)), tailed_cells(TAUS, 0.05)
    together = Posterior.of(X, Evidence(counts, exposure), curves, cells).cdf(points)
    for i in range(21):
        alone = Posterior.of(X[[i]], Evidence(counts[[i]], exposure[[i]]), curves, cells)
        np.testing.assert_allclose(alone.cdf(points[[i]])[0], together[i], atol=1e-14)


def test_knots_thrown_far_by_an_outlier_still_give_a_distribution():
    found = posterior(1, 1.0, 400 * stats.norm.ppf(DEFAULT_TAUS), tailed_cells(DEFAULT_TAUS))
    values = found.cdf(np.array([[-500.0, -70, -3, 0, 3, 70, 500]]))[0]
    assert np.all(np.diff(values) >= 0)
    assert values[[0, 1, -2, -1]] == pytest.approx([0, 0, 1, 1])


def test_tails_have_the_mean_excess_of_a_normal_curve():
    cells, z = tailed_cells(DEFAULT_TAUS, far=True), stats.norm.ppf(DEFAULT_TAUS)
    knots = prior_knots(np.ones((1, 1)), 0.5 * z[:, None], cells)[0]
    tail = len(cells.falls)
    middles = (knots[-tail:] + knots[-tail - 1 : -1]) / 2
    assert cells.masses.sum() == pytest.approx(1)
    assert np.average(middles, weights=cells.masses[-tail:]) == pytest.approx(
        0.5 * stats.norm.pdf(z[-1]) / 0.02, abs=2e-3
    )
