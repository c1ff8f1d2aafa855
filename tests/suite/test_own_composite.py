"""A composite that writes only `fit_many`, `filter` and `ahead` works wherever a model does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skqsd
from skqsd import GARCH, Ensemble, Panel, backtest
from tests.suite.shifted import Shift

BY = 0.25
MOVED = ["mean", "q0.05", "es0.05"]


@pytest.fixture(scope="module")
def returns():
    y = skqsd.datasets.load_sp500()["ret"].to_numpy()
    days = pd.bdate_range("2020-01-01", periods=600)
    return pd.DataFrame({"a": y[:600], "b": y[600:1200]}, days)


def assert_moved(shifted, plain, by=BY):
    assert_allclose(shifted[MOVED], plain[MOVED] + by, atol=1e-9)
    assert_allclose(shifted["variance"], plain["variance"], rtol=1e-9)


@pytest.mark.parametrize("cumulative", [False, True])
def test_it_has_every_verb(returns, cumulative):
    y = returns["a"]
    shifted, plain = (m.fit(y[:500]).update(y[500:]) for m in (Shift(GARCH(), BY), GARCH()))
    shifted = pickle.loads(pickle.dumps(shifted.refit(400)))
    plain.refit(400)
    options = {"quantiles": 0.05, "cumulative": cumulative}
    by = BY * np.arange(1, 4)[:, None] if cumulative else BY
    assert_moved(shifted.forecast(3, **options), plain.forecast(3, **options), by)
    assert_allclose(shifted.predict_dist(y[-9:]).ppf(0.1), plain.predict_dist(y[-9:]).ppf(0.1) + BY)


def test_it_works_in_a_panel(returns):
    shifted, plain = (Panel(model).fit(returns) for model in (Shift(GARCH(), BY), GARCH()))
    assert_moved(shifted.forecast(3, quantiles=0.05), plain.forecast(3, quantiles=0.05))


def test_it_works_in_an_ensemble(returns):
    y = returns["a"]
    mixed = Ensemble([Shift(GARCH(), BY), Shift(GARCH(), -BY)]).fit(y).forecast(3)
    plain = GARCH().fit(y).forecast(3)
    assert_allclose(mixed["mean"], plain["mean"], atol=1e-12)
    assert_allclose(mixed["variance"], plain["variance"] + BY**2)


@pytest.mark.parametrize("horizon", [1, 3])
def test_it_works_in_a_backtest(returns, horizon):
    options = {"window": 500, "refit_every": 50, "step": 10, "horizon": horizon, "quantiles": 0.05}
    model = GARCH(ar=1)  # plain GARCH looks ahead on a lattice, which a composite does not get
    shifted, plain = (backtest(m, returns["a"], **options) for m in (Shift(model, BY), model))
    assert_moved(shifted.frame, plain.frame)
