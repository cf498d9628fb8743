import numpy as np
import pytest
from lifelines.exceptions import ConvergenceError
from scipy.optimize import linprog

from helpers import check_loss, point_fit
from rqr_plugin import simulate
from rqr_plugin.estimation.risk.posterior import Posterior
from rqr_plugin.estimation.solvers.grid import statsmodels_solver
from rqr_plugin.estimation.solvers.simplex import simplex

TAUS = np.array([0.02, 0.25, 0.5, 0.6, 0.9])


def regression(kind, seed):
    rng = np.random.default_rng(seed)
    n, p = int(rng.choice([8, 40, 200])), int(rng.integers(1, 5))
    X = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    y, weights = X.sum(axis=1) + rng.standard_t(3, n), rng.random(n)
    if kind == "ties":
        X = np.vstack([np.tri(p), X > 0])
        y, weights = rng.integers(0, 3, len(X)).astype(float), np.ones(len(X))
    elif kind == "repeated rows":
        X, y, weights = np.tile(X, (3, 1)), np.tile(y, 3), np.tile(weights, 3)
    elif kind == "mostly on a plane":
        y = np.where(rng.random(n) < 0.8, X.sum(axis=1), y)
    elif kind == "constant":
        y = np.full(n, 2.5)
    elif kind == "uneven weights":
        weights = np.append(np.ones(p), 10 ** rng.uniform(-6, 0, n - p) * (rng.random(n - p) < 0.8))
    elif kind == "no intercept":
        X = rng.normal(size=(n, p)) * 10.0 ** rng.integers(-2, 3, p)
    return X, y, weights


@pytest.mark.parametrize(
    "kind",
    [
        "plain",
        "ties",
        "repeated rows",
        "mostly on a plane",
        "constant",
        "uneven weights",
        "no intercept",
    ],
)
def test_simplex_matches_highs(kind):
    for seed in range(15):
        X, y, weights = regression(kind, seed)
        bounds = np.column_stack([0 * weights, weights])
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        for tau, b in zip(TAUS, simplex(X, y, weights, TAUS), strict=True):
            dual = linprog(
                -y, A_eq=X.T, b_eq=(1 - tau) * weights @ X, bounds=bounds, options=options
            )
            best = -dual.fun - (1 - tau) * weights @ y
            assert check_loss(X, y, weights, tau, b) == pytest.approx(best, rel=1e-9, abs=1e-9)


def test_simplex_picks_the_same_optimum_in_any_row_order():
    for seed in range(15):
        X, y, weights = regression("ties", seed)
        order = np.random.default_rng(seed).permutation(len(y))
        np.testing.assert_allclose(
            simplex(X[order], y[order], weights, TAUS), simplex(X, y, weights, TAUS), atol=1e-9
        )


def test_simplex_takes_the_lower_of_two_medians():
    assert simplex(np.ones((4, 1)), np.array([4.0, 1, 3, 2]), np.ones(4), np.array([0.5])) == 2


def test_simplex_refuses_collinear_rows():
    with pytest.raises(ConvergenceError, match="collinear"):
        simplex(np.ones((5, 2)), np.arange(5.0), np.ones(5), TAUS)


def test_statsmodels_honours_weights():
    rng = np.random.default_rng(0)
    X, y = np.column_stack([np.ones(300), rng.normal(size=300)]), rng.normal(size=300)
    weights = np.exp(y)

    def losses(curves):
        return np.array([check_loss(X, y, weights, *at) for at in zip(TAUS, curves, strict=True)])

    # It is iterative, and where the loss is flat it stops some way from the exact coefficients.
    least = losses(simplex(X, y, weights, TAUS))
    np.testing.assert_allclose(losses(statsmodels_solver(X, y, weights, TAUS)), least, rtol=1e-4)
    assert (losses(simplex(X, y, np.ones(300), TAUS)) > 1.1 * least).all()


@pytest.fixture(params=["paper", "smoothed"])
def step(request):
    steps = []
    point_fit(
        simulate(n=200, random_state=1),
        {"method": request.param},
        fit_options={"callback": steps.append},
    )
    return steps[1]


def test_newton_solves_the_estimating_equation(step):
    problem = step.problem
    posterior = Posterior(problem.blocks, len(problem.X), step.curves, step.cells)
    score = problem.X.T @ (posterior.cdf(problem.X @ step.exact().T) - problem.taus)
    assert np.abs(score).max() / len(problem.X) < 1e-7


def test_grid_step_approaches_the_newton_step(step):
    exact, errors = step.exact(), []
    for size in (10, 40, 160, 640):
        object.__setattr__(step.problem, "grid_size", size)
        errors.append(np.abs(step.solve(*step.regression(), step.problem.taus) - exact).max())
    assert np.all(np.diff(errors) < 0)
    assert errors[-1] < errors[0] / 20


@pytest.mark.parametrize("method", ["paper", "smoothed"])
@pytest.mark.parametrize("solver", ["simplex", pytest.param("statsmodels", marks=pytest.mark.slow)])
def test_grid_solvers_run_the_whole_estimator(method, solver):
    df, options = simulate(n=80, random_state=2), {"method": method, "taus": np.arange(1, 20) / 20}
    exact, gaps = point_fit(df, options).coefficients_, []
    for size in (10, 40):
        on_grid = point_fit(df, options | {"solver": solver}, fit_options={"grid_size": size})
        assert on_grid.converged_
        gaps.append((on_grid.coefficients_ - exact).abs().mean(axis=None))
    # The grid's own error shrinks with its cells, which shows that the grid was used.
    assert 0 < gaps[1] < min(0.02, gaps[0] / 2)
