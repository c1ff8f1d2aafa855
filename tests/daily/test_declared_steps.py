"""What `freq=`, `absent=`, seasons and `step=` mean where they meet other features."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skqsd import GARCH, INGARCH, Panel, QSDStructural, backtest, metrics


@pytest.fixture
def weekdays():
    days = pd.bdate_range("2018-01-01", periods=600)
    noise = np.random.default_rng(0).normal(0, 0.3, len(days))
    return pd.Series(100 + 10.0 * days.day_of_week + noise, days)


@pytest.mark.parametrize("seasons", [{5: 2, 261: 1}, {7: 2, 365.25: 1}])
def test_a_year_beside_a_week_of_business_days(weekdays, seasons):
    ahead = QSDStructural(seasons=seasons, dist="normal").fit(weekdays).forecast(5)
    assert_allclose(ahead["mean"], [100, 110, 120, 130, 140], atol=1)


def test_a_column_of_dates_places_seasons_without_being_named(weekdays):
    frame = weekdays.drop(weekdays.index[-3]).rename_axis("date").reset_index(name="y")
    ahead = QSDStructural(seasons=5, dist="normal", series="y").fit(frame).forecast(5)
    assert_allclose(ahead["mean"], [100, 110, 120, 130, 140], atol=1)


def test_seasons_that_count_different_days_are_refused(weekdays):
    with pytest.raises(ValueError, match="a week is then 7"):
        QSDStructural(seasons={5: 2, 365.25: 1}).fit(weekdays)


@pytest.fixture
def sales():
    days = pd.date_range("2024-01-01", periods=120, name="day")
    counts = np.random.default_rng(0).poisson(2.0, (120, 3))
    counts[[0, -1]] = 1
    long = pd.DataFrame(counts, days, [*"abc"]).reset_index().melt("day", var_name="id")
    return long[long["value"] > 0]


def test_dates_ahead_may_not_skip_a_period_that_is_a_step(sales):
    model = INGARCH(series="value", time="day", absent="zero").fit(sales[sales["id"] == "a"])
    dates = pd.date_range("2024-04-30", periods=3)
    assert_allclose(model.forecast(dates), model.forecast(3))
    with pytest.raises(ValueError, match="skip 2024-05-01"):
        model.forecast(dates[[0, 2]])


def test_a_score_counts_the_periods_without_a_sale(sales):
    filled = sales.pivot(index="day", columns="id", values="value").asfreq("D").fillna(0)
    sparse = INGARCH(series="value", time="day", absent="zero")
    one = sales[sales["id"] == "a"]
    assert sparse.fit(one).score(one) == pytest.approx(INGARCH().fit(filled.a).score(filled.a))
    expected = Panel(INGARCH()).fit(filled).score(filled)
    assert Panel(sparse, by="id").fit(sales).score(sales) == pytest.approx(expected)


def test_one_days_sales_may_come_in_two_batches(sales):
    panel = Panel(INGARCH(series="value", time="day", absent="zero"), by="id")
    day = pd.DataFrame({"day": pd.Timestamp("2024-04-30"), "id": ["a", "b"], "value": [4, 9]})
    together = panel.fit(sales).update(day).forecast(2)
    assert_frame_equal(panel.fit(sales).update(day[:1]).update(day[1:]).forecast(2), together)
    assert [own.history_["value"].iloc[-1] for own in panel.estimators_.values()] == [4, 9, 0]


def test_a_time_zone_gives_no_warning(returns):
    with warnings.catch_warnings(action="error"):
        model = GARCH().fit(returns[:300].tz_localize("America/New_York"))
    assert model.last_time_ == returns.index[299].tz_localize("America/New_York")


def test_forecasts_a_step_apart_overlap_less(returns):
    options = {"window": 300, "refit_every": 120, "horizon": 4, "cumulative": True, "n_paths": 500}
    apart, halved = (backtest(GARCH(), returns[:424], step=step, **options) for step in (4, 2))
    assert set(apart.summary()["rows"]) == set(halved.summary(thin=True)["rows"]) == {31}
    assert set(metrics.compare_backtests({"apart": apart, "halved": halved})["rows"]) == {31}


def test_a_law_scores_one_number_on_every_row(returns):
    law = GARCH().fit(returns[:300]).forecast_dist(3)
    assert_allclose(law.crps(0.0), law.crps(np.zeros(3)))
