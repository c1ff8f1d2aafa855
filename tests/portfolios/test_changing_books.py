"""Books whose weights and members change."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skqsd import DCC, GARCH, Portfolio, datasets, plot
from skqsd.exceptions import DataWarning

from ..helpers import recording

X = datasets.make_returns(3, 1200, random_state=0)
EQUAL, FIRST_TWO = dict.fromkeys(X, 1.0), {"A": 1.0, "B": 1.0, "C": 0.0}


def listed_late(n_rows):
    return X.assign(C=X["C"][-n_rows:])


@pytest.mark.parametrize("last", ["2018-06-04", "2018-06-07", "2018-06-08"])
@pytest.mark.parametrize("change", ["2018-06-08", "2018-06-11"])
def test_a_forecast_holds_the_weights_of_the_next_weekday(last, change):
    weights = pd.DataFrame([FIRST_TWO, EQUAL], pd.to_datetime(["2000-01-01", change]))
    book = Portfolio(DCC(), weights).fit(X[:last])
    horizon = 1
    if (last, change) == ("2018-06-07", "2018-06-11"):
        with pytest.raises(ValueError, match="2018-06-08 is a holiday"):
            book.forecast(horizon)
        horizon = ["2018-06-08"]
    assert_allclose(book.forecast(horizon)["variance"], book.predict(X[last:][1:2]))


def test_a_stock_may_be_held_only_after_its_listing():
    weights = pd.DataFrame([FIRST_TWO, EQUAL], X.index[[0, 1100]])
    with recording():
        book = Portfolio(DCC(), weights).fit(listed_late(200)[:900])
    without = Portfolio(DCC(), [1.0, 1.0]).fit(X[["A", "B"]][:900])
    assert_allclose(book.forecast(1), without.forecast(1))
    with pytest.raises(ValueError, match="could not be fitted"):
        book.set_params(weights=weights.set_axis(X.index[[0, 900]])).forecast(1)


def test_a_bootstrap_of_few_dates_and_a_stale_holding_get_a_warning():
    with pytest.warns(DataWarning, match="only the 200 of 1,200"):
        Portfolio(DCC(), FIRST_TWO, tails="model").fit(listed_late(200)).forecast(
            1, quantiles=0.01, bootstrap=True
        )
    with pytest.warns(DataWarning, match=r"\['C'\], without a return"):
        Portfolio(DCC(), EQUAL).fit(X.assign(C=X["C"][:-50])).forecast(1)


def test_no_correlation_is_drawn_before_a_listing():
    display = plot.CorrelationDisplay.from_estimator(
        DCC().fit(listed_late(300)), pairs=[("A", "C")]
    )
    assert display.correlations["A:C"].count() == 300
    assert display.correlations["mean"].count() == 1200


def test_a_scenario_is_asked_for_the_margins_covariates():
    frame = X.assign(x=np.random.default_rng(0).gamma(2, size=1200))
    book = Portfolio(DCC(GARCH(exog=["x"], exog_lag=1)), EQUAL).fit(frame)
    with pytest.raises(ValueError, match=r"no values for \['x'\]"):
        book.stress(dict.fromkeys(X, -5.0))
