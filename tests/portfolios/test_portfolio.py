import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skqsd
from skqsd import DCC, GARCH, Portfolio, backtest, metrics, plot

WEIGHTS = {"D": 0.5, "A": 0.6, "B": -0.3, "C": 0.2}
W = np.array([0.6, -0.3, 0.2, 0.5])


@pytest.fixture(scope="module")
def book(stocks):
    return Portfolio(DCC(dist="t"), WEIGHTS, tails="model").fit(stocks[:800])


def test_the_one_step_law_is_the_t_of_the_weighted_sum(book, stocks):
    new, nu = stocks[800:], 1 / book.params_["xi"]
    variance, mean = W @ book.model_.predict(new) @ W, book.model_.margins_.params_["mu"] @ W
    law = stats.t(nu, mean, np.sqrt(variance * (nu - 2) / nu))
    assert_allclose(book.predict(new), variance)
    assert_allclose(book.predict_dist(new).ppf(0.01), law.ppf(0.01))
    assert_allclose(book.score_samples(new), law.logpdf(new @ W))
    assert_allclose(book.residuals(new, kind="pit"), law.cdf(new @ W))
    assert book.forecast(quantiles=0.01)["q0.01"].item() == pytest.approx(law.ppf(0.01)[0])


@pytest.mark.parametrize("bootstrap", [False, True])
def test_ten_days_agree_with_the_joint_simulation(book, bootstrap):
    table = book.forecast(10, quantiles=0.05, cumulative=True, bootstrap=bootstrap, n_paths=20_000)
    paths = book.model_.simulate(10, n_paths=20_000, bootstrap=bootstrap, random_state=1)
    sums = (W @ paths).cumsum(axis=0)  # 4 standard errors of these statistics are about 7%
    assert_allclose(table["q0.05"], np.quantile(sums, 0.05, axis=1), rtol=0.07)
    assert_allclose(table["variance"], sums.var(axis=1), rtol=0.07)


@pytest.mark.parametrize(("horizon", "level"), [(1, 0.025), (5, 0.0123), (5, 0.99)])
@pytest.mark.parametrize("bootstrap", [False, True])
def test_contributions_sum_to_the_shortfall(book, horizon, level, bootstrap):
    parts = book.risk_contributions(level, horizon, bootstrap=bootstrap)
    table = book.forecast(horizon, quantiles=level, cumulative=True, bootstrap=bootstrap)
    assert parts.sum() == pytest.approx(table[f"es{level}"].iloc[-1])


def test_a_contribution_is_the_weight_times_the_slope_of_the_shortfall(book):
    def shortfall(factor):
        other = pickle.loads(pickle.dumps(book)).set_params(weights=WEIGHTS | {"B": -0.3 * factor})
        return other.forecast(quantiles=0.025)["es0.025"].item()

    slope = (shortfall(1.001) - shortfall(0.999)) / 0.002
    assert book.risk_contributions()["B"] == pytest.approx(slope, rel=1e-5)


def test_stress_is_an_update_that_changes_nothing(book, stocks):
    before, crash = book.forecast(3, quantiles=0.01), stocks[800:801] * 0 - 8
    expected = clone(book).fit(stocks[:800]).update(crash).forecast(3, quantiles=0.01)
    for scenario in (crash, crash.set_axis(stocks.index[:1]), dict.fromkeys("DCBA", -8), [-8] * 4):
        assert_allclose(book.stress(scenario, 3, quantiles=0.01), expected)
    assert_frame_equal(book.forecast(3, quantiles=0.01), before)
    with pytest.raises(ValueError, match=r"no return for \['B', 'C', 'D'\]"):
        book.stress({"A": -8})


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (WEIGHTS | {"E": 1}, r"names 'E'"),
        ({"A": 1, "B": 1, "C": 1}, r"none for \['D'\]"),
        (WEIGHTS | {"A": np.nan}, "'A' is NaN"),
        ([1, 2], "4 numbers"),
        (pd.DataFrame([WEIGHTS] * 2), "needs a time index"),
    ],
)
def test_bad_weights_are_named(stocks, weights, message):
    with pytest.raises(ValueError, match=message):
        Portfolio(DCC(dynamic=False), weights).fit(stocks)


def test_a_failed_series_matters_only_if_it_is_held(stocks):
    X = stocks.assign(B=0.0)
    with pytest.warns(UserWarning, match="1 of 4 series"):
        assert Portfolio(DCC(), WEIGHTS | {"B": 0}).fit(X).risk_contributions()["B"] == 0
    with pytest.raises(ValueError, match=r"holds 'B'.*has no variation"):
        Portfolio(DCC(), WEIGHTS).fit(X)


def test_a_book_that_changes_holds_each_row_of_weights_from_its_date(book, stocks):
    other = dict.fromkeys("ABCD", 0.25)
    dated = pd.DataFrame([WEIGHTS, other], stocks.index[[100, 800]])
    changing, later = (
        Portfolio(book.model, w, tails="model").fit(stocks[:800]) for w in (dated, other)
    )
    variances = changing.predict(stocks)
    assert np.isnan(variances[:100]).all()
    assert_allclose(variances[100:800], book.predict(stocks)[100:800])
    assert_allclose(variances[800:], later.predict(stocks[800:]))
    assert_allclose(changing.forecast(2), later.forecast(2))
    twin = skqsd.from_json(skqsd.to_json(changing))
    assert_allclose(twin.predict(stocks), variances)


@pytest.mark.parametrize("horizon", [1, [1, 3]])
def test_a_backtest_is_a_loop_of_fit_update_and_forecast(book, stocks, horizon):
    X, options = stocks[:820], {"quantiles": [0.05], "cumulative": True}
    result = backtest(book, X, window=800, refit_every=8, horizon=horizon, n_paths=4000, **options)
    by_hand = clone(book).fit(X[8:808]).update(X[808:811]).forecast(3, **options)
    row = result.at_horizon(1).loc[X.index[811]]
    assert_allclose(row[by_hand.columns], by_hand.iloc[0])
    assert row["observed"] == pytest.approx(X.iloc[811] @ W)
    if horizon != 1:
        row = result.at_horizon(3).loc[X.index[813]]
        assert row["observed"] == pytest.approx((X[811:814] @ W).sum())
        assert_allclose(row[by_hand.columns], by_hand.iloc[2], rtol=0.12)
        normal = stats.norm(row["mean"], row["variance"] ** 0.5).logpdf(row["observed"])
        assert row["logpdf"] == pytest.approx(normal, abs=0.3)


def test_a_backtest_refuses_covariates_from_the_future(stocks):
    model = Portfolio(DCC(GARCH(mean_exog=["D"])), [1, 1, 1])
    with pytest.raises(ValueError, match="past its origin"):
        backtest(model, stocks, window=880, refit_every=20)
    assert len(backtest(model, stocks, window=880, refit_every=20, known_ahead="D").frame) == 20


def test_scorers_searches_and_plots_take_it(book, stocks):
    new = stocks[800:]
    loss = metrics.pinball_loss(new @ W, book.predict_dist(new).ppf(0.05), 0.05).mean()
    scorer, folds = metrics.get_scorer("pinball", 0.05), TimeSeriesSplit(2, test_size=100)
    assert scorer(book, new) == pytest.approx(-loss)
    search = GridSearchCV(book, {"model__dynamic": [False, True]}, scoring=scorer, cv=folds)
    assert len(backtest(search, stocks, window=880, refit_every=20).frame) == 20
    assert_allclose(plot.ForecastDisplay.from_estimator(book, 5).history, (stocks @ W)[700:800])
    assert len(plot.ResidualDisplay.from_estimator(book).pits) == 800
    drawn = plot.CorrelationDisplay.from_estimator(book, new, pairs=[("A", "C")]).correlations
    assert_allclose(drawn["A:C"], book.model_.transform(new)["A:C"])
    bars = plot.RiskContributionDisplay.from_estimator(book, top=2).bars_
    assert sum(bar.get_width() for bar in bars) == pytest.approx(book.risk_contributions().sum())


def test_skfolio_finds_the_least_variance_of_our_forecast():
    pytest.importorskip("skfolio")
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "plot_skfolio.py"))
    weights, covariance = (
        names["weights"].to_numpy(),
        names["book"].model_.forecast_covariance(1)[0],
    )
    slopes, held = covariance @ weights, weights > 1e-3
    least = weights @ slopes  # at the optimum no stock adds less, and those held add just that
    assert_allclose(slopes[held], least, rtol=0.01)
    assert (slopes > 0.99 * least).all()
