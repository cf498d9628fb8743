"""The example that docs/method.md works by hand."""

import numpy as np
import pytest
from scipy.optimize import brentq

from helpers import frame
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import prepare
from rqr_plugin.estimation.exposure.conditional import nelson_aalen, product_limit
from rqr_plugin.estimation.likelihood.evidence import Evidence
from rqr_plugin.estimation.risk.posterior import Posterior
from rqr_plugin.estimation.risk.prior import paper_cells
from rqr_plugin.estimation.solvers.problem import Problem

ROWS = frame(
    ("A", 0, 1, 1), ("A", 1, 3, 1), ("A", 3, 4, 0),
    ("B", 0, 2, 1), ("B", 2, 2.5, 0),
    ("C", 0, 3, 1), ("C", 3, 4, 0),
    ("D", 0, 4, 0),
)  # fmt: skip
TAUS, CURVES = np.array([1 / 3, 2 / 3]), np.log([[1.0], [2.0]])
E = np.exp


def test_baselines():
    follow_up = prepare(ROWS, Schema(), None).follow_up
    # (d, R) is (1, 1) at time 1, (1, 2) at time 2, and (2, 3) at time 3, after B has left.
    mean = nelson_aalen(follow_up, np.ones(4))
    np.testing.assert_allclose(mean, E([-7 / 3, -4 / 3, -5 / 6, 0]))
    np.testing.assert_allclose(mean[follow_up.window_last], [1, E(-5 / 6), 1, 1])
    np.testing.assert_allclose(product_limit(follow_up, np.ones(4)), [0, 1 / 6, 1 / 3, 1])


def cdf_of_c(risk):
    return (1 - (1 + risk) * E(-risk)) / (1 - 3 * E(-2))


def cdf_of_d(risk):
    return (1 - E(-risk)) / (1 - E(-2))


def test_posterior():
    # Knots at 1 and 2 make the prior uniform on (0, 2].
    blocks = Evidence(np.array([1, 0]), np.ones(2)).blocks(np.ones((2, 1)))
    risks = np.array([0.5, 1.0, 1.7, 2.0])
    found = Posterior(blocks, 2, CURVES, paper_cells(TAUS)).cdf(np.log([risks, risks]))
    np.testing.assert_allclose(found, [cdf_of_c(risks), cdf_of_d(risks)], atol=1e-12)
    np.testing.assert_allclose(found[:, 1], [0.4449, 0.7311], atol=5e-5)


def test_one_step():
    problem = Problem(np.ones((2, 1)), Evidence(np.array([1, 0]), np.ones(2)), np.ones(2), TAUS)
    roots = [brentq(lambda r, t=tau: (cdf_of_c(r) + cdf_of_d(r)) / 2 - t, 0, 2) for tau in TAUS]
    assert E(problem.step(CURVES)).ravel() == pytest.approx(roots, abs=1e-9)
    assert roots == pytest.approx([0.5495, 1.1557], abs=5e-5)
