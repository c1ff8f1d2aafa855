"""Newton's method and its quadratic step, against scipy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from skqsd import QSDGARCH
from skqsd._optimize import lanes, newton
from skqsd._optimize.newton import Region, maximize
from skqsd._optimize.quadratic import propose


def random_region(rng, n):
    """A box and some planes around 0, one of them through it."""
    box = np.array([-rng.uniform(0, 1, n), rng.uniform(0, 1, n)])
    box[0, 0], box[1, -1] = 0.0, np.inf
    constraints = np.c_[rng.standard_normal((3, n)), [0.0, 0.3, 0.6]]
    return Region(box, constraints)


def by_scipy(cost, start, region):
    inside = {"type": "ineq", "fun": region.slack}
    options = {"ftol": 1e-14, "maxiter": 500}
    return optimize.minimize(
        cost, start, bounds=region.box.T, constraints=inside, method="SLSQP", options=options
    )


class Minus:
    """The negative of a function that scipy would minimise."""

    def __init__(self, *functions):
        self.functions = functions

    def value(self, theta):
        self.theta = theta
        return -self.functions[0](theta)

    def derivatives(self):
        return -self.functions[1](self.theta), -self.functions[2](self.theta)


def rosenbrock():
    return Minus(optimize.rosen, optimize.rosen_der, optimize.rosen_hess)


def anywhere(n):
    return Region(np.full((2, n), np.inf) * [[-1], [1]], np.empty((0, n + 1)))


@pytest.mark.parametrize("seed", range(30))
def test_a_step_solves_the_quadratic_programme(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 6
    root, gradient = rng.standard_normal((n + 2, n)), 3 * rng.standard_normal(n)
    curvature, region, trial = root.T @ root, random_region(rng, n), np.empty(n)
    work, active = np.empty((2 * n + 1, 2 * n + 1)), np.empty(n, np.int64)
    scratch = np.empty((n, n)), work, *np.empty((2, n)), np.empty(2 * n + 3), active, work[-1]
    gain, _ = propose(np.zeros(n), gradient, -curvature, *region, 0.0, trial, scratch)
    best = by_scipy(lambda d: 0.5 * d @ curvature @ d - gradient @ d, np.zeros(n), region)
    assert gain == pytest.approx(-best.fun, abs=1e-7)
    assert_allclose(trial, best.x, atol=1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_an_ascent_ends_where_scipy_does(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 5
    rows = rng.standard_normal((20, n))
    targets = rng.poisson(2.0, 20)
    poisson = Minus(
        lambda b: np.exp(rows @ b).sum() - targets @ rows @ b,
        lambda b: rows.T @ (np.exp(rows @ b) - targets),
        lambda b: rows.T * np.exp(rows @ b) @ rows,
    )
    region = random_region(rng, n)
    found = maximize(poisson, rng.standard_normal(n), region, 1e-10, 100)
    best = by_scipy(poisson.functions[0], np.zeros(n), region)
    assert found.converged and found.value == pytest.approx(-best.fun, abs=1e-7)
    assert region.slack(found.theta).min() > -1e-12


def test_it_follows_a_curved_valley_from_where_nothing_is_concave():
    found = maximize(rosenbrock(), np.array([0.0, 3.0, -1.0]), anywhere(3), 1e-12, 200)
    assert found.converged
    assert_allclose(found.theta, 1.0, atol=1e-6)
    assert not maximize(rosenbrock(), np.array([0.0, 3.0, -1.0]), anywhere(3), 1e-12, 2).converged


def test_an_error_in_a_python_objective_comes_through():
    with pytest.raises(ZeroDivisionError):
        maximize(Minus(lambda theta: 1 / 0), np.zeros(2), anywhere(2), 1e-7, 10)


@pytest.mark.parametrize("seed", range(10))
def test_the_nearest_point_of_a_region(seed):
    rng = np.random.default_rng(seed)
    region, point = random_region(rng, 4), 2 * rng.standard_normal(4)
    best = by_scipy(lambda x: np.sum((x - point) ** 2), np.zeros(4), region)
    assert_allclose(region.nearest(point), best.x, atol=1e-5)
    opposite = np.r_[region.constraints, [-region.constraints[1] - [0, 0, 0, 0, 0.01]]]
    assert Region(region.box, opposite).nearest(point) is None


def test_the_translated_search_is_the_python_one_to_the_last_bit(returns, monkeypatch):
    model = QSDGARCH(leverage=True, ar=1)
    compiled = model.fit(returns[:300]).params_
    monkeypatch.setattr(newton, "climb_all", lambda: lanes.climb_all.python)
    assert_array_equal(model.fit(returns[:300]).params_, compiled)
