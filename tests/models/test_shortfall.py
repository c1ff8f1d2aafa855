import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import skqsd
from skqsd import ShortfallGAS, custom
from skqsd.custom import Param

from ..helpers import recording
from ..shared import read, reference

FORMS = {"one_factor": "gas1f", "hybrid": "hybrid", "garch": "garch"}


@pytest.mark.parametrize("form", FORMS)
def test_matches_patton_ziegel_and_chen(form):
    entry = reference(f"pzc_{FORMS[form]}_1990s")
    y, first = read(entry["file"])["ret"][:2525], "auto"
    if form == "garch":  # they demean, and their first variance has the divisor n - 1
        y, first = y - y.mean(), entry["first_states"][0][0]
    held = ShortfallGAS(0.05, form, fixed=entry["params"], initial_state=first).fit(y)
    paths = held.transform(y)
    assert_allclose([*paths[:3], *paths[-3:]], entry["first_states"] + entry["last_states"], 1e-8)
    assert held.loss_ / len(y) == pytest.approx(entry["loss"], abs=1e-9)
    free = ShortfallGAS(0.05, form).fit(y)
    assert free.converged_ and -free.score(y) < entry["loss"] + 0.005


@pytest.mark.parametrize("form", FORMS)
def test_units_and_the_side_of_the_tail_do_not_matter(returns, form):
    y = returns[:1500].round(2)  # some are zero
    lower, upper = ShortfallGAS(0.05, form).fit(y), ShortfallGAS(0.95, form).fit(-y / 100)
    assert_allclose(-100 * upper.transform(-y / 100), lower.transform(y), rtol=1e-3)
    held = ShortfallGAS(0.95, form, fixed=upper.params_).fit(-y / 100)
    assert held.score(-y / 100) == pytest.approx(lower.score(y) + np.log(100), abs=1e-5)


def hits(y, variance, omega=Param(0.02, 0), gamma=Param(0.1, 0), beta=Param(0.9, 0, 1), c=-1.0):
    return {"variance": omega + gamma * (y < c * variance**0.5) + beta * variance}


def leverage(y, mean, variance, omega=Param(0.02, 0), gamma=0.1, beta=Param(0.8, 0, 1)):
    return {"variance": omega + np.where(y < mean, gamma, 0.01) * (y - mean) ** 2 + beta * variance}


def test_a_users_indicator_is_searched_across_its_jumps(returns):
    y = returns[:2000].to_numpy()
    model = custom.Model(hits, fixed={"mean": 0}).fit(y)
    first = model.transform(y)[0, 0]

    def cost(points):
        variance, total = first, 0.0
        for value in y:
            total += 0.5 * (np.log(2 * np.pi * variance) + value**2 / variance)
            variance = hits(value, variance, *points)["variance"]
        return total

    assert cost(model.params_.to_numpy()[:4]) == pytest.approx(-model.loglik_, rel=1e-10)
    box = [(0, 0.1), (0, 1.5), (0.7, 1), (-3, 0)]
    options = {"vectorized": True, "updating": "deferred", "polish": False}
    rival = optimize.differential_evolution(cost, box, seed=0, maxiter=40, tol=0, **options)
    assert model.converged_ and model.loglik_ > -rival.fun - 3  # a single jump is worth up to this


def test_a_kink_is_not_taken_for_a_jump(returns):
    assert custom.Model(leverage).fit(returns)._fit.model.roughness == "smooth"


def test_standard_errors_match_the_spread_of_simulated_estimates():
    truth = {"mu": 0, "omega": 0.02, "alpha": 0.08, "beta": 0.9}
    samples = skqsd.simulate(skqsd.GARCH(), truth, 3000, n_paths=20, random_state=0).T
    tables = [ShortfallGAS(0.1).fit(y).summary().frame.loc["gamma"] for y in samples]
    estimates, errors = np.array([[t["estimate"], t["std_error"]] for t in tables]).T
    assert errors.max() < 3 * errors.min()
    assert 0.5 < np.median(errors) / estimates.std() < 2


@pytest.mark.parametrize("level", [0.025, 0.95])
@pytest.mark.parametrize("form", FORMS)
def test_the_shortfall_is_a_loss_beyond_its_quantile_and_in_reach_of_the_rows(returns, form, level):
    y = returns[:1000].to_numpy()
    rows = np.r_[y, y / 1000, 100 * y]
    with recording():
        paths = np.sign(level - 0.5) * ShortfallGAS(level, form).fit(y).transform(rows)
    assert (paths[:, 0] > 0).all() and (paths[:, 1] > paths[:, 0]).all()
    assert paths.max() < np.e * np.abs(rows).max()
