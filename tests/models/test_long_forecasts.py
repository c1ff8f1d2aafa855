"""Default forecasts of counts stay within reach of the data, however far ahead."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats
from sklearn.base import clone

from skqsd import ACD, GAS, INAR, INGARCH, AutoStructural, Panel, QSDStructural

from ..helpers import recording

T, DRAWS = np.arange(60), np.random.default_rng(0)
SERIES = pd.DataFrame(
    {
        "trend": DRAWS.poisson(2 + T),
        "growth": DRAWS.poisson(np.exp(T / 10)),
        "outbreak": DRAWS.poisson(0.5 + 200 * np.exp(-(((T - 61) / 4) ** 2))),
        "sparse": DRAWS.poisson(0.2, 60) * DRAWS.integers(1, 6, 60),
    }
)


@pytest.mark.parametrize(
    "model",
    [
        INGARCH(),
        INGARCH(dist="negbin"),
        INGARCH([1, 7], dist="zip", method="qmle"),
        INGARCH(fixed={"beta": 0.5}),
        INGARCH(link="log", dist="negbin"),
        INGARCH(2, 2, link="log"),
        INAR("lagged"),
        GAS("negbin"),
        QSDStructural(dist="poisson"),
        AutoStructural(7, counts=True),
    ],
    ids=str,
)
def test_no_forecast_explodes(model):
    for _, y in SERIES.items():
        with recording():
            ahead = model.fit(y).forecast(500, quantiles=0.9, n_paths=200, random_state=0)
        top = max(y.max(), ahead["mean"].iloc[0])  # an outbreak may still be rising
        assert ahead["mean"].max() < 4 * top and top < 3 * y.max()
        assert max(ahead["variance"].max() ** 0.5, ahead["q0.9"].max()) < 10 * top


def test_nor_does_the_mean_of_a_duration():
    y = SERIES["growth"] + 0.5
    p = ACD().fit(y).params_
    assert 0 < p["omega"] / (1 - p["alpha"] - p["beta"]) <= 2 * y.max()


@pytest.mark.parametrize("pooled", [True, ["beta"]])
def test_nor_a_pooled_one(pooled):
    X = SERIES[["trend", "growth"]]
    ahead = Panel(INGARCH(), pooled=pooled).fit(X).forecast(500, n_paths=100)
    assert ahead["mean"].to_numpy().max() <= 2 * X.to_numpy().max()


def test_the_estimate_is_the_best_one_that_settles_below_twice_the_record():
    y = SERIES["growth"].to_numpy(float)

    def cost(p):
        means = signal.lfilter([1], [1, -p[2]], np.r_[1.0, p[0] + p[1] * y[:-1]])
        return -stats.poisson.logpmf(y, means).sum()

    limit = optimize.LinearConstraint([0.5 / y.max(), 1, 1], ub=0.9999)
    best = optimize.minimize(cost, [1, 0.5, 0.3], bounds=[(1e-6, None)] * 3, constraints=limit)
    assert INGARCH(initial_state=1.0).fit(y).loglik_ == pytest.approx(-best.fun, abs=1e-3)


def test_the_users_restrictions_come_first_and_a_warm_start_returns():
    y, usual = SERIES["growth"], INGARCH().fit(SERIES["growth"])
    for own in {"bounds": {"alpha + beta": (1.05, None)}}, {"fixed": {"alpha": 1.1}}:
        model = clone(usual).set_params(warm_start=True, **own).fit(y)
        assert model.params_["alpha"] + model.params_["beta"] > 1.049
        model.set_params(bounds=None, fixed=None).fit(y)
        assert model.loglik_ == pytest.approx(usual.loglik_, abs=1e-4)


def test_new_covariates_exposures_and_records_lift_the_ceiling():
    x = np.linspace(0, 1, 300)
    frame = pd.DataFrame({"y": np.random.default_rng(0).poisson(np.exp(2 + x)), "x": x, "e": 1.0})
    held = {"alpha": 0, "beta": 0}
    model = INGARCH(link="log", series="y", exog=["x"], offset="e", fixed=held).fit(frame)
    future = pd.DataFrame({"x": [0.5, 5.0, 0.5], "e": [1.0, 1.0, 100.0]})
    means = future["e"] * np.exp(model.params_["omega"] + model.params_["exog_x"] * future["x"])
    with recording():
        assert model.forecast(3, future)["mean"].to_numpy() == pytest.approx(means.to_numpy())
        level = QSDStructural("level", dist="poisson", link="identity", fixed={"alpha": 0.5})
        level.fit(frame["y"].to_numpy()).update(np.full(30, 5000.0))
    assert level.forecast(20, random_state=0)["mean"].iloc[-1] == pytest.approx(5000, rel=0.01)
