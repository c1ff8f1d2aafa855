"""What `freq=`, `absent=`, seasons and `step=` mean where they meet other features."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skqsd import GARCH, INGARCH, Panel, QSDStructural, backtest, datasets, metrics
from skqsd.exceptions import DataWarning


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


def test_dates_ahead_pass_over_the_periods_that_are_steps(sales):
    model = INGARCH(series="value", time="day", absent="zero").fit(sales[sales["id"] == "a"])
    dates = pd.date_range("2024-04-30", periods=3)
    assert_allclose(model.forecast(dates), model.forecast(3))
    assert_allclose(model.forecast(dates[[0, 2]]), model.forecast(3).iloc[[0, 2]])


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


@pytest.mark.parametrize("absent", [None, "missing"])
@pytest.mark.parametrize("step", ["D", "h"])
def test_stamps_that_come_a_little_late_keep_their_step(step, absent):
    generator, due = np.random.default_rng(0), pd.date_range("2020-01-06", periods=301, freq=step)
    y = pd.Series(100 + 10.0 * (np.arange(301) % 7) + generator.normal(0, 0.3, 301), due)
    late = y.set_axis(due + pd.to_timedelta(generator.integers(0, 600, 301), "s"))
    model = QSDStructural(seasons=7, dist="normal", absent=absent)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # of the absent row
        model.fit(late.drop(late.index[297]))
    assert_allclose(model.forecast(3)["mean"], [100, 110, 120], atol=1)
    assert len(model.history_) == 300 + (absent is not None)


def test_a_step_that_no_two_rows_keep_is_refused():
    monthly = pd.Series(np.arange(40) % 5, pd.date_range("2020", periods=40, freq="MS"))
    with pytest.raises(ValueError, match="coarser freq"):
        INGARCH(freq="D").fit(monthly)


@pytest.mark.parametrize("decimals", [1, 2, 4])
def test_rounded_training_rows_without_dates_are_not_taken_as_new(decimals):
    returns = datasets.load_sp500()["ret"].to_numpy()
    model = GARCH().fit(returns[:500])
    with pytest.raises(ValueError, match="origin="):
        model.predict(returns[:500].round(decimals))
    assert model.predict(returns[500:1000])[0] == pytest.approx(
        model.forecast(1)["variance"].iloc[0]
    )


def test_a_sum_over_open_days_leaves_out_the_closed_ones(weekdays):
    model = QSDStructural("level", 7, "normal").fit(weekdays)
    days = pd.bdate_range(weekdays.index[-1], periods=8)[1:]
    law = model.forecast_dist(days, cumulative=True)
    totals = model.forecast_dist(days).paths(20_000, 0).cumsum(axis=1)
    assert_allclose(law.mean(), np.cumsum(100 + 10.0 * days.day_of_week), rtol=0.005)
    assert_allclose(law.var(), totals.var(axis=0), rtol=0.05)
    assert_allclose(law.cdf(np.quantile(totals, 0.1, axis=0)), 0.1, atol=0.015)


MONTHS = pd.date_range("2000-01-01", periods=240, freq="MS")
HOURS = pd.date_range("2020-01-20", periods=24 * 20, freq="h")
WEEKS = pd.date_range("2010-01-04", periods=52 * 8 + 1, freq="W-MON")
DAYS = pd.date_range("2017-01-01", "2022-12-31")
LABELS = {
    "no week 53": (WEEKS[WEEKS.isocalendar().week != 53], 52),
    "no leap day": (DAYS[DAYS.strftime("%m-%d") != "02-29"], 365),
    "London's month starts in UTC": (MONTHS.tz_localize("Europe/London").tz_convert("UTC"), 12),
    "quarters of those": (MONTHS[::3].tz_localize("Europe/London").tz_convert("UTC"), 4),
    "month ends rolled to a weekday": (MONTHS - pd.Timedelta("1D") + 0 * pd.offsets.BDay(), 12),
    "May to September": (MONTHS[MONTHS.month.isin(range(5, 10))], 5),
    "a school year": (MONTHS[~MONTHS.month.isin([7, 8])], 10),
    "yymm": (100 * (MONTHS.year - 1990) + MONTHS.month, 12),
    "yyyyq": (10 * MONTHS[::3].year + MONTHS[::3].quarter, 4),
    "yyyymmddhh": (HOURS.strftime("%Y%m%d%H").astype(int), 24),
}


def seasonal(labels, season):
    rng = np.random.default_rng(1)
    pattern = np.resize(rng.normal(100, 20, season), len(labels))
    return pd.DataFrame({"period": labels, "y": pattern + rng.normal(0, 0.3, len(labels))})


@pytest.mark.filterwarnings("ignore:.*regularly spaced")
@pytest.mark.parametrize(("labels", "season"), LABELS.values(), ids=LABELS)
def test_the_labels_of_a_complete_series_do_not_move_its_season(labels, season):
    frame = seasonal(labels, season)
    model = QSDStructural("level", season, dist="normal", series="y").fit(frame[:-season])
    assert_allclose(model.forecast(season)["mean"], frame["y"][-season:], atol=2)


@pytest.mark.filterwarnings("ignore:.*regularly spaced")
def test_a_hole_in_a_summer_business_keeps_its_months():
    frame = seasonal(*LABELS["May to September"])
    model = QSDStructural("level", 5, dist="normal", series="y").fit(frame[:-5].drop(index=87))
    assert_allclose(model.forecast(5)["mean"], frame["y"][-5:], atol=2)


def test_quiet_weekdays_get_their_zeros_without_freq():
    days = pd.date_range("2022-01-03", periods=700)
    rates = np.array([0.15, 0.15, 0.15, 0.15, 2, 2, 0.15])[days.day_of_week]
    every = pd.Series(np.random.default_rng(2).poisson(rates), days)
    sold = every[every > 0]
    history = INGARCH(absent="zero").fit(sold).history_
    assert_allclose(history.iloc[:, 0], every[sold.index[0] : sold.index[-1]])


def test_refit_refuses_another_meaning_for_absent_periods(weekdays):
    model = QSDStructural().fit(weekdays).set_params(freq="D", absent="missing")
    with pytest.raises(ValueError, match="Call `fit`"):
        model.refit()
