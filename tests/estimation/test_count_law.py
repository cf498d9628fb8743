"""The law of a count with a dispersion, and its tables in the compiled posterior."""

import numpy as np
import pytest
from scipy import stats

from rqr_plugin.estimation.likelihood.counts import CountLaw
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.risk.posterior import Posterior, posterior_mean, prior_knots
from rqr_plugin.estimation.risk.prior import tailed_cells

DISPERSIONS = [0.1, 0.33, 0.9, 2.0, 6.0, 20.0]


@pytest.mark.parametrize("dispersion", DISPERSIONS)
@pytest.mark.parametrize("x", [1e-6, 0.3, 2.5, 40.0])
def test_probabilities_sum_to_one_with_the_right_mean(dispersion, x):
    law, counts = CountLaw(dispersion), np.arange(3000)
    chances = np.exp(law.log_probability(counts, x))
    assert (chances.sum(), chances @ counts) == pytest.approx((1, x), rel=1e-8)
    np.testing.assert_allclose(law.at_most(counts, x), chances.cumsum(), atol=1e-9)


def test_near_one_it_is_poisson_far_into_both_tails():
    law, counts, x = CountLaw(1 + 1e-9), np.array([[1], [3], [50], [900]]), np.logspace(-20, 4, 30)
    for found in (law.log_probability(counts, x), law.log_probability_ending(counts, x)):
        np.testing.assert_allclose(found, stats.poisson.logpmf(counts, x), rtol=2e-5, atol=1e-6)


@pytest.mark.parametrize("dispersion", [0.2, 3.0])
def test_matches_the_counts_of_a_simulated_process(dispersion):
    rng, law, n = np.random.default_rng(0), CountLaw(dispersion), 20_000
    # By time 30 a process that began with an event has forgotten it.
    times = rng.gamma(1 / dispersion, dispersion, (n, 120)).cumsum(axis=1)
    expected = np.exp(law.log_probability(np.arange(8), 2.5))
    for counts in (((times > 30) & (times <= 32.5)).sum(axis=1), law.draw(np.full(n, 2.5), rng)):
        np.testing.assert_allclose(np.bincount(counts, minlength=8)[:8] / n, expected, atol=0.012)
    third = np.sort(np.where(times > 30, times - 30, np.inf), axis=1)[:, 2]
    x = np.linspace(1e-6, 3, 3000)
    density = np.exp(law.log_probability_ending(3, x)) * 3 / x
    assert 3 * density.mean() == pytest.approx(np.mean(third <= 3), abs=0.012)
    many = law.draw(np.full(n, 5000.0), rng)
    assert (many.mean(), many.var() / 5000) == pytest.approx((5000, dispersion), rel=0.04)


@pytest.mark.parametrize("dispersion", DISPERSIONS)
@pytest.mark.parametrize(
    ("count", "exposure", "ended"),
    [
        *[(0, 1e-4, False), (0, 1.0, False), (1, 0.01, False), (1, 0.5, True), (3, 0.7, False)],
        *[(4, 2.0, True), (25, 1.0, False), (400, 60.0, False), (100_000, 2e4, False)],
    ],
)
def test_the_posterior_matches_quadrature(dispersion, count, exposure, ended):
    taus, X, law = np.linspace(0.05, 0.95, 10), np.ones((1, 1)), CountLaw(dispersion)
    curves, cells = 1.5 + 0.8 * stats.norm.ppf(taus)[:, None], tailed_cells(taus)
    edges = np.append(0, np.exp(prior_knots(X, curves, cells)[0]))
    nodes, masses = np.polynomial.legendre.leggauss(400 if count > 1000 else 40)
    risks = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    chance = law.log_probability_ending if ended else law.log_probability
    joint = np.exp(chance(count, risks * exposure)) * cells.masses[:, None] * masses / 2

    evidence = Evidence(np.array([count]), np.array([exposure]), law, None, np.array([ended]))
    found, below = Posterior.of(X, evidence, curves, cells), joint.sum(axis=1).cumsum()
    np.testing.assert_allclose(found.cdf(np.log([edges[1:]]))[0], below / below[-1], atol=2e-4)
    assert found.log_likelihood()[0] == pytest.approx(np.log(below[-1]), abs=2e-4)
    mean = posterior_mean(X, evidence, curves, cells)[0]
    assert mean == pytest.approx(np.sum(joint * risks) / below[-1], rel=2e-4)
