"""What the data cannot identify is not reported as an estimate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skqsd import (
    DCC,
    INGARCH,
    AutoStructural,
    CAViaR,
    Portfolio,
    QSDStructural,
    datasets,
    inference,
)
from skqsd.exceptions import DataWarning, ForecastWarning

from .data import WEEK, days, returns, shop

X = returns(900)
ROWS = np.arange(96)


def test_two_series_without_a_common_row_have_no_correlation():
    frame = X.assign(A=X["A"][:450], B=X["B"][450:])
    with pytest.raises(ValueError, match="rows in common"):
        DCC().fit(frame[["A", "B"]])
    with pytest.warns(DataWarning, match="'A' and 'B'"):
        book = Portfolio(DCC(), [0, 1, 1]).fit(frame)
    unknown = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]], bool)
    model = book.model_
    for matrix in model.correlation_, model.forecast_covariance(2)[1], model.predict(frame)[-1]:
        assert np.array_equal(np.isnan(matrix), unknown)
    assert np.isfinite(book.forecast(1)).all(axis=None)
    for call in lambda own: own.forecast(1), lambda own: own.predict(frame):
        with pytest.raises(ValueError, match="'A' and 'B' have next to no dates in common"):
            call(book.set_params(weights=[1, 1, 1]))


COVARIATES = {
    "December": 1.0 * (ROWS % 12 == 11),
    "a wave": np.sin(2 * np.pi * ROWS / 6),
    "time": 1.0 * ROWS,
    "a constant": np.ones(96),
    "only on a missing row": 1.0 * (ROWS == 40),
}


@pytest.mark.parametrize("kind", ["sandwich", "hessian"])
@pytest.mark.parametrize("x", COVARIATES.values(), ids=COVARIATES)
def test_a_covariate_that_the_models_own_parts_repeat_has_no_estimate(x, kind):
    rng = np.random.default_rng(0)
    deal = 1.0 * (rng.random(96) < 0.3)
    frame = pd.DataFrame({"y": 100 + 20 * deal + rng.normal(0, 3, 96), "x": x, "deal": deal})
    frame.loc[40, "y"] = np.nan
    model = QSDStructural("drift", 12, "normal", series="y", mean_exog=["x", "deal"])
    with pytest.warns(DataWarning, match=r"\['mean_exog_x'\].*not identified"):
        model.fit(frame)
    with pytest.warns(UserWarning, match="no valid standard error"):
        table, intervals = model.summary(kind).frame, inference.confidence_intervals(model)
    assert intervals.loc["mean_exog_x"].isna().all()
    assert table.loc["mean_exog_x", ["estimate", "std_error", "lower"]].isna().all()
    assert table.loc["mean_exog_deal", "lower"] < 20 < table.loc["mean_exog_deal", "upper"]


def sales(effect, moves):
    rng = np.random.default_rng(0)
    price = np.where(np.isin(np.arange(200), moves), 49.8, 49.9)
    mean = 100 + effect * (price - 49.9)
    return pd.DataFrame({"y": rng.poisson(mean), "price": price})


@pytest.mark.parametrize("moves", [[20, 90, 150], [7]])
@pytest.mark.parametrize("make", [AutoStructural, lambda **own: INGARCH(link="log", **own)])
def test_a_price_that_hardly_moved_is_not_extrapolated(make, moves):
    model, later = (
        make(series="y", mean_exog=["price"]).fit(sales(0, moves)),
        pd.DataFrame({"y": [100], "price": 55.0}),
    )
    edge = 49.9 + 0.1 * (len(moves) * (1 - len(moves) / 200)) ** 0.5 - 1e-7
    usual = model.forecast(1, later.assign(price=edge))["mean"]
    assert 70 < usual.item() < 135
    for call in lambda: model.forecast(1, later)["mean"], lambda: model.predict(later):
        with pytest.warns(ForecastWarning, match="'price' has varied too little"):
            assert_allclose(call(), usual, rtol=1e-5)
    with pytest.warns(ForecastWarning, match="'price'"):
        model.update(later)
    assert abs(model.forecast(1, later.assign(price=49.9))["mean"].item() - 100) < 10  # the noise


def test_a_clear_effect_is_extrapolated():
    model = QSDStructural("level", series="y", mean_exog=["price"]).fit(
        sales(-600, range(0, 200, 40))
    )
    assert model.forecast(1, pd.DataFrame({"price": [49.5]}))["mean"].item() == pytest.approx(
        340, rel=0.15
    )


def test_a_weekday_that_was_never_observed_has_no_forecast():
    model = AutoStructural(7).fit(shop(days(143)).mask(days(143).day_of_week == 6))
    expected = np.roll(np.append(WEEK[:6], np.nan), -3)
    assert_allclose(model.forecast(7)["mean"], expected, rtol=0.1)
    assert_allclose(
        model.forecast(7, cumulative=True)["mean"], pd.Series(expected).cumsum(), rtol=0.1
    )
    assert_allclose(model.forecast(days(150)[-4:])["mean"], expected[-4:], rtol=0.1)


@pytest.mark.parametrize("dist", ["t", "negbin"])
def test_a_factor_does_not_depend_on_where_its_covariate_is_centred(dist):
    frame = sales(-100, range(0, 200, 9))
    model = QSDStructural("level", dist=dist, link="log", series="y", mean_exog=["price"])
    expected = model.fit(near := frame.assign(price=frame["price"] - 49.9)).predict(near)
    paths = model.fit(far := frame.assign(price=frame["price"] + 5000)).transform(far)
    assert_allclose(paths[:, 0], expected, rtol=1e-6)
    effect = model.params_["mean_exog_price"] * far["price"]
    assert_allclose(paths[:, 1] + effect, np.log(expected), rtol=1e-6)


def test_covariates_that_always_moved_together_are_not_taken_apart():
    deal = 1.0 * (np.arange(200) % 9 == 0)
    y = 100 + 50 * deal + np.random.default_rng(0).normal(0, 2, 200)
    frame = pd.DataFrame({"y": y, "deal": deal, "price": 10 - 2 * deal})
    with pytest.warns(DataWarning, match="collinear"):
        model = QSDStructural("level", series="y", mean_exog=["deal", "price"]).fit(frame)
    assert_allclose(model.forecast(2, frame[:2])["mean"], [150, 100], rtol=0.03)
    with pytest.warns(ForecastWarning, match="moved together"):
        found = model.forecast(2, frame[:2].assign(price=[10, 8]))["mean"]
    assert_allclose(found, 125, rtol=0.03)


def test_a_clear_effect_beside_a_strong_season_is_extrapolated():
    deal = np.where(np.arange(407) < 400, 0.1 * (np.arange(407) % 60 == 5), 1.0)
    y = np.resize(WEEK, 407) + 100 * deal + np.random.default_rng(0).normal(size=407)
    frame = pd.DataFrame({"y": y, "deal": deal})
    model = QSDStructural("level", 7, "normal", series="y", mean_exog="deal").fit(frame[:400])
    assert_allclose(model.forecast(7, frame[400:])["mean"], y[400:], atol=12)


def test_the_intervals_of_a_loss_quantile_keep_its_sign():
    table = CAViaR().fit(datasets.load_sp500()[-700:]).summary().frame
    assert table.loc["alpha", "estimate"] == 0 == table.loc[["omega", "alpha"], "lower"].min()
