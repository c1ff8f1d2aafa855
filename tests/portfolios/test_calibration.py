"""A book's fitted tails, its holdings in money, and what an analyst asks of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import skqsd
from skqsd import DCC, GARCH, Portfolio, backtest, datasets
from skqsd.exceptions import DataWarning
from tests import shared

X = datasets.make_returns(3, 900, random_state=0)
PRICES = 50 * np.exp(X.cumsum() / 100)
WEIGHTS, SHARES = {"A": 0.7, "B": 0.6, "C": -0.3}, {"A": 100.0, "B": 300.0, "C": -80.0}
GJR = GARCH(leverage=True, dist="hansen", mean="zero", fixed={"beta": 0.92})


def tail(book, horizon=1, column="q0.01", **options):
    return book.forecast(horizon, quantiles=[0.01], cumulative=True, **options)[column].iloc[-1]


def test_the_law_is_that_of_a_gjr_fit_to_the_standardised_returns():
    book, y = Portfolio(DCC(), WEIGHTS).fit(X), X @ pd.Series(WEIGHTS)
    w, joint = np.array([*WEIGHTS.values()]), book.model_
    spreads = np.sqrt(joint.predict(X) @ w @ w)
    own = GJR.fit(np.array(y / spreads)).set_params(origin="restart")
    quantiles = own.predict_dist(np.append((y / spreads).clip(-4, 4), np.nan)).ppf(0.01)
    spreads = np.append(spreads, np.sqrt(joint.forecast_covariance(1)[0] @ w @ w))
    assert_allclose([*book.predict_dist(X).ppf(0.01), tail(book)], quantiles * spreads, rtol=1e-5)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("kind", ["weights", "shares"])
def test_a_backtest_of_a_changing_book_is_a_loop_of_forecasts(kind, horizon):
    rows = X if kind == "weights" else PRICES
    held = pd.DataFrame(
        [SHARES, dict.fromkeys(X, 0), {"A": -90, "B": 0, "C": 200}], X.index[[0, 810, 830]]
    )
    options = {"window": 800, "refit_every": 100, "horizon": horizon, "cumulative": True}
    frame = backtest(Portfolio(**{kind: held}), rows, **options).frame
    changes = X if kind == "weights" else PRICES.diff()
    for origin in 805, 820, 850:
        book = Portfolio(**{kind: held}).fit(rows[:800]).update(rows[800:origin])
        ours, steps = frame.loc[X.index[origin + horizon - 1]], X.index[origin : origin + horizon]
        assert ours["variance"] == pytest.approx(tail(book, steps, "variance"), rel=1e-6)
        assert ours["es0.01"] == pytest.approx(
            tail(book, steps, "es0.01"), rel=0.04 if horizon > 1 else 1e-6
        )
        assert ours["observed"] == pytest.approx(changes.loc[steps].sum() @ held.asof(steps[0]))


def test_a_flat_day_has_no_risk_and_is_not_tested():
    held = pd.DataFrame([WEIGHTS, dict.fromkeys(X, 0), WEIGHTS], X.index[[0, 820, 850]])
    result = backtest(Portfolio(weights=held), X, window=800, refit_every=100)
    assert (result.frame.loc[X.index[820:850], ["observed", "q0.01", "es0.01"]] == 0).all(axis=None)
    assert result.summary().loc[0.01, "rows"] == 70
    for tails in "fitted", "model":
        book = Portfolio(weights=[0, 0, 0], tails=tails).fit(X)
        assert not book.forecast(3, quantiles=[0.01]).any(axis=None)
        assert not book.risk_contributions().any()


@pytest.mark.parametrize("sign", [1, -1])
def test_ten_days_allow_for_news_that_reaches_one_market_a_day_late(sign):
    rng = np.random.default_rng(1)
    news = rng.standard_normal(3001)
    frame = pd.DataFrame({"A": news[1:], "B": news[:-1]}) + rng.standard_normal((3000, 2))
    book, y = Portfolio(weights=[1, sign]).fit(frame), frame @ [1, sign]
    law, apart = book.forecast_dist(10, cumulative=True), book.forecast_dist(10).var().sum()
    assert y.autocorr() == pytest.approx(sign / 4, abs=0.05)
    assert law.var()[-1] == pytest.approx(apart * (1 + 1.8 * y.autocorr()), rel=0.04)
    assert_allclose(law.paths(40_000, 0).var(axis=0), law.var(), rtol=0.04)


def test_a_late_listing_leaves_the_crashes_in_the_calibration():
    rows = pd.DataFrame(np.random.default_rng(0).standard_normal((1200, 3)))
    rows.iloc[20:700:40] = -4.0

    def depth(own):
        book = Portfolio(weights=[1, 1, 0.2]).fit(own)
        return tail(book, 1, "es0.01") / np.sqrt(tail(book, 1, "variance"))

    late = rows.copy()
    late.iloc[:800, 2] = np.nan
    assert depth(late) == pytest.approx(depth(rows), rel=0.03)
    assert depth(late) < 1.2 * depth(rows[800:])


def test_a_stock_that_is_not_held_hardly_matters():
    stocks = shared.panel()["2005":"2008-10-15"].dropna(axis=1).iloc[:, :51]
    weights = np.append(np.full(50, 0.02), 0)
    fifty = Portfolio(weights=weights[:50]).fit(stocks.iloc[:, :50])
    assert tail(Portfolio(weights=weights).fit(stocks)) == pytest.approx(tail(fifty), rel=0.01)


def test_the_dows_value_at_risk_holds():
    dow = shared.read("dow30_returns.csv").iloc[:, :8]
    result = backtest(Portfolio(weights=[1 / 8] * 8), dow, window=1000, refit_every=250)
    assert (result.summary()["kupiec_p"] > 0.05).all()


def test_shares_are_weights_by_value_in_money():
    book = Portfolio(shares=SHARES).fit(PRICES)
    by_value = Portfolio(weights=pd.Series(SHARES) * PRICES.iloc[-1]).fit(PRICES.pct_change()[1:])
    assert tail(book, 10) == pytest.approx(tail(by_value, 10), rel=1e-4)
    assert_allclose(book.returns(), PRICES.diff() @ pd.Series(SHARES))
    assert_allclose(
        1e4 * by_value.model_.forecast_covariance(2), book.model_.forecast_covariance(2), rtol=1e-4
    )
    for copy in skqsd.from_json(skqsd.to_json(book)), pickle.loads(pickle.dumps(book)):
        assert tail(copy, 10) == tail(book, 10)


def test_a_day_without_a_price_earns_nothing_and_the_next_earns_both():
    prices = PRICES.copy()
    prices.iloc[-3, 0] = np.nan
    book = Portfolio(shares=SHARES).fit(prices[:-2]).update(prices[-2:])
    assert_allclose(book.returns()[1:], prices.ffill().diff()[1:] @ pd.Series(SHARES))


@pytest.mark.parametrize("ratio", [2, 10, 1 / 5])
@pytest.mark.parametrize("row", [-300, -2])
def test_a_split_is_no_loss(ratio, row):
    split = PRICES.copy()
    split.iloc[:row, 1] *= ratio
    with pytest.warns(DataWarning, match="'B'.*split"):
        book = Portfolio(shares=SHARES).fit(split[:-5]).update(split[-5:])
    clean = Portfolio(shares=SHARES).fit(PRICES[:-5]).update(PRICES[-5:])
    assert tail(book) == pytest.approx(tail(clean), rel=1e-4)
    assert book.returns().iloc[row] == pytest.approx(clean.returns().iloc[row])
    assert book.findings_[["code", "series", "time"]].to_numpy().tolist() == [
        ["split", "B", X.index[row]]
    ]


def test_a_scenario_that_halves_a_price_is_a_crash():
    book = Portfolio(shares=SHARES).fit(PRICES)
    with pytest.warns(DataWarning, match="far outside"):
        stressed = book.stress(PRICES.iloc[-1] / 2, quantiles=[0.01])["q0.01"].iloc[0]
    assert 2 < stressed / tail(book) < 20


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({"shares": SHARES | {"Z": 1}}, PRICES, "shares names 'Z'"),
        (
            {"shares": SHARES},
            PRICES.assign(B=PRICES["B"].mask(X.index == X.index[7], 0)),
            "'B', row 7",
        ),
        ({"shares": SHARES, "weights": WEIGHTS}, X, "either weights"),
        ({}, X, "either weights"),
        ({"model": WEIGHTS}, X, "as weights="),
        ({"weights": WEIGHTS, "tails": "fat"}, X, "tails='fat'"),
    ],
)
def test_bad_input_is_named(options, rows, message):
    with pytest.raises(ValueError, match=message):
        Portfolio(**options).fit(rows)


@pytest.mark.parametrize("tails", ["fitted", "model"])
def test_what_if_is_the_book_after_the_trade_and_refits_no_margin(tails, monkeypatch):
    book = Portfolio(shares=SHARES, tails=tails).fit(PRICES)
    after, now = Portfolio(shares=SHARES | {"C": 0}, tails=tails).fit(PRICES), tail(book, 5)
    monkeypatch.delattr(DCC, "fit_one")
    table = book.what_if({"C": 80}, horizon=5)
    assert_allclose(table["q0.01"], [now, tail(after, 5), tail(after, 5) - now])
    assert tail(book, 5) == now and book.shares == SHARES
    with pytest.raises(ValueError, match="trades names 'Z'"):
        book.what_if({"Z": 1})


@pytest.mark.parametrize("options", [{}, {"bootstrap": True}])
@pytest.mark.parametrize("horizon", [1, 10])
def test_contributions_add_up_and_by_group(horizon, options):
    book = Portfolio(weights=WEIGHTS).fit(X)
    parts = book.risk_contributions(0.01, horizon, **options)
    assert parts.sum() == pytest.approx(tail(book, horizon, "es0.01", **options))
    w = np.array([*WEIGHTS.values()])
    shares = w * (book.model_.forecast_covariance(1)[0] @ w)
    assert_allclose(parts / parts.sum(), shares / shares.sum())
    groups = book.risk_contributions(0.01, horizon, groups={"A": 1, "B": 2, "C": 1}, **options)
    assert groups.to_dict() == pytest.approx({1: parts["A"] + parts["C"], 2: parts["B"]})
    with pytest.raises(ValueError, match=r"none for \['C'\]"):
        book.risk_contributions(groups={"A": 1, "B": 2})


def test_the_stressed_shortfall_is_that_of_the_worst_window():
    y, found = X @ pd.Series(WEIGHTS), {}
    for first in range(len(y) - 208):
        found[first] = y[first : first + 209].rolling(10).sum().nsmallest(5).mean()
    first = min(found, key=lambda k: round(found[k], 9))
    stressed = Portfolio(weights=WEIGHTS).fit(X).stressed_shortfall(window=209)
    assert stressed["es"] == pytest.approx(found[first])
    assert found[X.index.get_loc(stressed["start"])] == pytest.approx(found[first])
    assert len(X[stressed["start"] : stressed["end"]]) == 209


def test_ewma_as_a_dcc_is_a_plain_loop():
    held = {"alpha": 0.06, "beta": 0.94}
    model = DCC(GARCH(mean="zero", fixed=held | {"omega": 0}), fixed=held).fit(X)
    variances, q = X.var().to_numpy(), np.eye(3)
    for y in X.to_numpy():
        z = y / np.sqrt(variances)
        q, variances = 0.94 * q + 0.06 * np.outer(z, z), 0.94 * variances + 0.06 * y**2
    spreads = np.sqrt(variances / q.diagonal())
    assert_allclose(model.forecast_covariance(5)[-1], q * np.outer(spreads, spreads))
    assert "alpha" in str(model.summary())


def test_workers_give_the_same_backtest():
    book, options = Portfolio(shares=SHARES), {"window": 500, "refit_every": 20}
    frames = (backtest(book, PRICES, n_jobs=n, **options).frame for n in (1, 2))
    assert_frame_equal(*frames)


def test_the_profit_on_a_slice_starts_from_the_price_before_it():
    book = Portfolio(shares=SHARES).fit(PRICES)
    assert_allclose(book.returns(PRICES[500:503]), book.returns()[500:503])


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_backtest_through_a_split_is_that_on_adjusted_prices(horizon, tmp_path):
    split, held = PRICES.copy(), pd.DataFrame([SHARES, SHARES | {"B": 600}], X.index[[0, 850]])
    split.iloc[850:, 1] /= 2
    options = {"window": 800, "refit_every": 100, "horizon": horizon, "cumulative": True}
    with pytest.warns(DataWarning, match="split"):
        result = backtest(Portfolio(shares=held), split, **options)
    assert_frame_equal(result.frame, backtest(Portfolio(shares=SHARES), PRICES, **options).frame)
    page = result.report(tmp_path / "report.html").read_text()
    assert f"on {X.index[850].date()}. If any was real" in page


def test_a_row_without_prices_leaves_the_sums_over_it_known():
    prices = PRICES.copy()
    prices.iloc[850] = np.nan
    options = {"window": 800, "refit_every": 100, "horizon": 10, "cumulative": True}
    observed = backtest(Portfolio(shares=SHARES), prices, **options).frame["observed"]
    assert_allclose(observed, (prices.ffill().diff(10) @ pd.Series(SHARES))[observed.index])


def test_the_margins_covariates_move_later_days():
    rows = X.assign(event=np.arange(len(X)) % 20 == 0).astype(float)
    rows.loc[rows["event"] == 1, list(X)] *= 4
    book = Portfolio(DCC(GARCH(exog=["event"], q=0)), WEIGHTS).fit(rows)
    calm, event = (book.forecast(2, pd.DataFrame({"event": [0, k]}))["variance"] for k in (0, 1))
    assert event.iloc[0] == calm.iloc[0] and event.iloc[1] > 5 * calm.iloc[1]


def test_no_trade_changes_nothing_whatever_the_seed():
    book, generator = Portfolio(weights=WEIGHTS).fit(X), np.random.default_rng(0)
    assert not book.what_if({}, horizon=10, random_state=generator).loc["change"].any()
