import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, special

import skqsd
from skqsd import FIGARCH, GARCH, inference

from ..engine.reference import Reference
from ..helpers import checked_gradient
from ..shared import panel, read, reference

PARAMS = {"mu": 0.05, "omega": 0.05, "phi": 0.2, "d": 0.45, "beta": 0.5}


def weights(p, truncation):
    lags = np.arange(truncation + 1)
    differences = special.binom(p["d"], lags) * (-1.0) ** lags
    return -signal.lfilter([1, -p["phi"]], [1, -p["beta"]], differences)[1:]


@pytest.mark.parametrize(("name", "dist"), [("nikkei", "normal"), ("t_sp500", "t")])
def test_matches_arch(name, dist):
    entry = reference(f"arch_figarch_{name}")
    y, params = read(entry["file"])["ret"], dict(entry["params"])
    params |= {"xi": 1 / params.pop("nu")} if "nu" in params else {}
    held = FIGARCH(dist=dist, fixed=params).fit(y)
    path, ahead = held.predict(y), held.forecast(10)["variance"].to_numpy()[[0, 1, 4, 9]]
    assert held.loglik_ == pytest.approx(entry["loglik"], abs=1e-6)
    assert_allclose([*path[:3], *path[-3:]], entry["first_states"] + entry["last_states"], 1e-9)
    assert_allclose(ahead, list(entry["forecasts"]["variance"].values()), rtol=1e-8)
    free = FIGARCH(dist=dist).fit(y)
    assert free.converged_ and free.loglik_ > entry.get("loglik_polished", entry["loglik"]) - 1e-6


def test_a_driver_and_gaps_follow_a_plain_loop_and_have_exact_derivatives(returns):
    y, p = returns.to_numpy()[:600].copy(), PARAMS | {"zeta": 0.1}
    y[[30, 31, 400]] = np.nan
    model = FIGARCH(300, driver="t", fixed=p, initial_state=1.5).fit(y)
    shocks, f, lambdas = [1.5] * 300, [1.5], weights(p, 300)
    for u in y[:-1] - p["mu"]:
        shocks.append(f[-1] if np.isnan(u) else 1.1 * u * u / (0.8 + 0.1 * u * u / f[-1]))
        f.append(p["omega"] / (1 - p["beta"]) + lambdas @ shocks[:-301:-1])
    assert_allclose(model.predict(y), f, rtol=1e-10)
    with pytest.raises(ValueError, match="no invertibility condition"):
        inference.invertibility_test(model)

    task = FIGARCH(300, driver="t").fit(y)._fit.objective()
    checked_gradient(task.objective, 0.97 * task.vector() + 0.003)


def test_the_window_stays_inside_its_memory(returns):
    fit = FIGARCH(20, initial_state=1.0).fit(returns[:270])._fit
    task = fit.objective()
    theta, (value, derivatives) = (
        0.9 * task.vector(),
        map(task.layout.outer.plan.job, (False, True)),
    )
    scalars = np.array([*theta, *(task.values[n] for n in task.layout.names[len(theta) :])])
    checked = Reference(value.rows, fit.problem.data[0])
    assert checked.run(value, scalars)[0] == pytest.approx(task.objective.value(theta), rel=1e-12)
    expected = np.concatenate([part.ravel() for part in task.objective.derivatives()])
    assert_allclose(checked.run(derivatives, scalars), expected, rtol=1e-9, atol=1e-9)


def test_the_compiled_loop_does_not_grow_with_the_truncation():
    def size(truncation):
        model = FIGARCH(truncation)
        loop = model.setup().model.system(False).advance
        return len(loop.rows), loop.n_cells

    assert size(20) == size(5000)


def test_without_long_memory_it_is_garch(returns):
    garch, nested = GARCH().fit(returns), FIGARCH(fixed={"d": 0}, burn=500).fit(returns)
    p = garch.set_params(burn=500).fit(returns).params_
    expected = p["mu"], p["omega"], p["alpha"] + p["beta"], 0, p["beta"]
    assert_allclose(nested.params_, expected, atol=1e-5)
    persistence = inference.stationarity(nested).persistence
    assert persistence == pytest.approx(p["alpha"] + p["beta"], abs=1e-5)


def test_no_weight_is_negative_where_the_likelihood_would_have_one():
    y = panel()["FITB"].dropna()
    model = FIGARCH().fit(y)
    assert model.converged_ and -1e-9 < weights(model.params_, 1000).min() < 1e-7

    def cost(point):
        p = dict(zip(PARAMS, point, strict=True))
        return -FIGARCH(fixed=p).fit(y).loglik_ if weights(p, 1000).min() >= 0 else np.inf

    start = model.params_ - np.array([0, 0, 1e-3, 0, 0])
    rival = optimize.minimize(cost, start, method="Nelder-Mead", options={"maxfev": 150})
    assert model.loglik_ > -rival.fun - 1e-4
    with pytest.raises(ValueError, match="negative weight"):
        FIGARCH(fixed=PARAMS | {"phi": 0.99, "d": 0.6, "beta": 0.5}).fit(y)


def test_a_users_density_is_simulated_through_the_window():
    def gaussian(y):
        return -0.5 * (y * y + np.log(2 * np.pi))

    model = FIGARCH(40, dist=skqsd.custom.density(gaussian, support="real"), initial_state=1.0)
    y = skqsd.simulate(model, PARAMS, 60, random_state=0)
    pits = FIGARCH(40, fixed=PARAMS, initial_state=1.0).fit(y).residuals(y, kind="pit")
    assert_allclose(pits, np.random.default_rng(0).random(60), atol=1e-6)
