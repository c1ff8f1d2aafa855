"""Margins whose states are more than a variance: long memory, regimes, periods and measures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skqsd
from skqsd import DCC, Portfolio, datasets

MARGINS = {
    "figarch": (skqsd.FIGARCH(), []),
    "switching": (skqsd.SwitchingGARCH(), []),
    "midas": (skqsd.GARCHMIDAS("level", "M", lags=3), ["level"]),
    "realised": (skqsd.RealizedGARCH("rv"), ["rv"]),
}


@pytest.mark.parametrize("name", MARGINS)
def test_a_book_of_one_series_has_that_margins_variances(name):
    (margin, columns), data = MARGINS[name], datasets.load_sp500(vix=True)[-1000:]
    data["rv"] = data["vix"] ** 2 / 252
    data["level"] = data["vix"].groupby(data.index.to_period("M")).transform("first")
    signs = np.random.default_rng(0).choice([-1, 1], len(data), p=[0.2, 0.8])
    X = data[[*columns, "ret"]].assign(other=signs * data["ret"])
    old, new = X[:-20], X[-20:]
    book = Portfolio(DCC(margin), {"ret": 1, "other": 0}, tails="model").fit(old)
    alone = clone(margin).set_params(series="ret").fit(old)
    assert_allclose(skqsd.predict_dist(book, new).var(), alone.predict(new))
    book = skqsd.from_json(skqsd.to_json(skqsd.update(book, new)))
    expected = alone.update(new).forecast(5)["variance"]
    assert_allclose(skqsd.forecast(book, 5)["variance"], expected)
    assert_allclose(book.simulate(5, n_paths=40_000, random_state=0).var(axis=1), expected, 0.04)
    assert_allclose(skqsd.refit(book).model_.margins_.params_.loc["ret"], alone.refit().params_)


@pytest.mark.parametrize("model", [skqsd.DCC(), skqsd.Panel(skqsd.GARCH())], ids=repr)
def test_several_series_have_no_simulated_states(model, returns):
    frame = pd.DataFrame({"a": returns[:500].to_numpy(), "b": returns[500:1000].to_numpy()})
    with pytest.raises(ValueError, match="paths=True needs one model"):
        model.fit(frame).simulate(2, paths=True)


def test_a_walk_forward_of_several_series(returns):
    frame = pd.DataFrame({"a": returns[:400].to_numpy(), "b": returns[500:900].to_numpy()})
    panel = skqsd.Panel(skqsd.GARCH())
    assert skqsd.WalkForward(panel, 300).fit(frame).loglik_ == pytest.approx(
        panel.fit(frame).loglik_
    )
    with pytest.raises(ValueError, match="Pass its `estimator`"):
        skqsd.backtest(skqsd.WalkForward(DCC(), 300), frame, window=350, refit_every=50)


@pytest.mark.parametrize(
    "heavy", [skqsd.GARCH(dist="t"), skqsd.Ensemble([skqsd.QSDGARCH()]), skqsd.AutoVolatility()]
)
def test_margins_with_heavy_tails_keep_them(heavy):
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((4000, 3)) / np.sqrt(rng.chisquare(5, (4000, 1)) / 3)
    forecast = DCC(heavy).fit(returns).forecast(1, quantiles=[0.001])
    assert_allclose(forecast["q0.001"] / forecast["variance"] ** 0.5, -4.565, rtol=0.1)  # t(5)
    assert "xi" not in DCC(heavy, dist="normal").fit(returns).params_
    assert "xi" not in DCC().fit(returns).params_
