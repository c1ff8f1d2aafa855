"""`returns_from_prices` and `AutoVolatility`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import clone

from skqsd import GARCH, AutoVolatility, Panel, backtest, datasets, metrics, returns_from_prices
from skqsd.exceptions import DataWarning
from tests import shared

RETURNS = datasets.make_returns(2, 600, random_state=0)
PRICES = 50 * np.exp(RETURNS.cumsum() / 100)


def bars(n=4000):
    """Days of a random walk whose variance is 1, a fifth of it overnight."""
    steps = np.random.default_rng(0).normal(0, np.r_[0.2, [0.8 / 500] * 500] ** 0.5, (n, 501))
    path = 100 * np.exp(steps.cumsum().reshape(n, -1) / 100)
    columns = {"Open": path[:, 0], "HIGH": path.max(1), "low": path.min(1), "Close": path[:, -1]}
    return pd.DataFrame(columns | {"Volume": 0}, pd.bdate_range("2001", periods=n, name="Date"))


def test_returns_keep_their_labels():
    assert_frame_equal(returns_from_prices(PRICES), RETURNS[1:])
    assert_series_equal(returns_from_prices(PRICES["A"]), RETURNS["A"][1:])
    as_read = PRICES.reset_index().astype({"date": str})
    assert_allclose(returns_from_prices(as_read).loc[RETURNS.index[1:]], RETURNS[1:])
    assert_allclose(returns_from_prices([1, np.nan, 1.1]), [np.nan, 100 * np.log(1.1)])


def test_the_range_estimates_the_variance_with_the_night():
    found = returns_from_prices(prices := bars())
    assert_allclose(found["ret"], 100 * np.log(prices["Close"]).diff()[1:])
    assert found["range"].mean() == pytest.approx(1, abs=0.08) and found["range"].std() < 0.6


def test_a_split_leaves_the_return_and_the_range_as_they_were():
    split = (prices := bars(50)).copy()
    split.iloc[20:, :4] /= 3
    with pytest.warns(DataWarning, match="2001-01-29, like a split of 3 to 1"):
        assert_frame_equal(returns_from_prices(split), returns_from_prices(prices))


def test_a_crash_stays():
    assert returns_from_prices([100, 60]).iloc[0] == pytest.approx(100 * np.log(0.6))
    with pytest.warns(DataWarning, match="taken as real"):
        assert returns_from_prices([100, 67]).iloc[0] == pytest.approx(100 * np.log(0.67))


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (PRICES[::-1], "must strictly increase"),
        (PRICES.assign(B=-1.0), "'B', row 0.*above 0"),
        (PRICES.assign(B="1,5"), "'B', row 0.*not a number"),
        (PRICES.melt(ignore_index=False), "long frame"),
    ],
)
def test_bad_prices_are_named(prices, message):
    with pytest.raises(ValueError, match=message):
        returns_from_prices(prices)


def test_a_crash_brings_in_the_robust_member():
    y = datasets.load_sp500()["ret"][-1000:].copy()
    gjr = GARCH(leverage=True, dist="hansen").fit(y)
    assert_frame_equal(AutoVolatility().fit(y).forecast(3), gjr.forecast(3))
    y.iloc[[300, -2]] = -15.0
    model = AutoVolatility().fit(y)
    assert list(model.named_estimators_) == ["gjr", "qsd"]


def test_the_measure_informs_later_rows_only():
    X = returns_from_prices(bars(700))
    model, other = AutoVolatility(measure="range").fit(X), X.copy()
    other.iloc[650, 1] *= 30
    ours, theirs = model.predict(X), model.predict(other)
    assert (ours[:651] == theirs[:651]).all() and ours[651] != theirs[651]
    assert_frame_equal(clone(model).set_params(series="ret").fit(X).forecast(9), model.forecast(9))
    assert len(Panel(model).fit(X.assign(twice=2 * X["ret"])).params_) == 2
    with pytest.raises(ValueError, match="'range' is -"):
        model.fit(X.assign(range=-X["range"]))


def test_the_range_lowers_a_funds_loss():
    funds = shared.read("etf_prices.csv.gz")
    X = returns_from_prices(funds[funds["ticker"] == "SPY"])
    losses = []
    for measure in None, "range":
        model = AutoVolatility(series="ret", measure=measure)
        frame = backtest(model, X, window=1000, refit_every=500).frame
        losses.append(metrics.pinball_loss(frame["observed"], frame["q0.01"], 0.01).mean())
    assert losses[1] < 0.99 * losses[0]


def test_columns_as_a_download_has_them():
    prices = bars(50)
    two_levels = pd.concat({"SPY": prices}, axis=1).swaplevel(axis=1)
    assert_frame_equal(returns_from_prices(two_levels), returns_from_prices(prices))
    assert list(returns_from_prices(prices[["Close", "Volume"]])) == ["Close"]
