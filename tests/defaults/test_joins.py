"""Rows are joined by date, and series by name."""

import datetime

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

import skqsd
from skqsd import DCC, GARCH, INGARCH, AutoStructural, Ensemble, Panel, Portfolio, QSDStructural
from skqsd.exceptions import DataWarning

from .data import WEEK, days, long, returns, shop

X = returns()
EVEN = dict.fromkeys(X, 1.0)
MODELS = {
    "model": lambda: GARCH(series="A"),
    "ensemble": lambda: Ensemble([GARCH(series="A"), GARCH(series="A", leverage=True)]),
    "panel": lambda: Panel(GARCH()),
    "dcc": DCC,
    "book": lambda: Portfolio(DCC(), EVEN),
}


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_dates_that_skip_periods_get_the_forecast_of_their_own_step(make):
    model = make().fit(X)
    every = model.forecast(12, quantiles=[0.05])
    dates = every.index.get_level_values(-1).unique()[[4, 5, 11]]
    found = model.forecast(dates, quantiles=[0.05])
    pd.testing.assert_frame_equal(found, every.loc[found.index], check_freq=False)
    sums = model.forecast(dates, cumulative=True)["variance"].to_numpy().reshape(-1, 3)
    assert_allclose(sums, found["variance"].to_numpy().reshape(-1, 3).cumsum(axis=1), rtol=0.04)


def test_a_books_contributions_and_covariances_follow_the_dates_asked():
    book, dates = Portfolio(DCC(), EVEN).fit(X), pd.bdate_range(X.index[-1], periods=9)[[3, 8]]
    expected = book.model_.forecast_covariance(8)[[2, 7]]
    assert_allclose(book.model_.forecast_covariance(dates), expected)
    shortfall = book.forecast(dates, quantiles=[0.025], cumulative=True)["es0.025"].iloc[-1]
    assert book.risk_contributions(0.025, dates).sum() == pytest.approx(shortfall, rel=1e-3)


def test_a_trend_runs_on_to_the_dates_of_the_plan():
    months = pd.date_range("2015-01-01", periods=72, freq="MS")
    deal = 1.0 * (np.arange(72) % 5 == 0)
    noise = np.random.default_rng(0).normal(0, 0.1, 72)
    frame = pd.DataFrame({"y": 2.0 * np.arange(72) + 30 * deal + noise, "deal": deal}, months)
    model = QSDStructural("drift", series="y", mean_exog=["deal"]).fit(frame[:60])
    for horizon in 3, months[-3:]:
        assert_allclose(model.forecast(horizon, frame[-3:])["mean"], frame["y"][-3:], atol=0.5)
    lasting = QSDStructural("drift", series="y", exog=["deal"], dist="normal").fit(frame[:60])
    with pytest.raises(ValueError, match="'deal' act on later rows"):
        lasting.forecast(3, frame[-3:])
    assert_allclose(lasting.forecast(months[-3:], frame), lasting.forecast(12, frame)[-3:])


def test_dates_that_the_series_cannot_have_are_refused():
    with pytest.raises(ValueError, match="never had a row on the weekday"):
        GARCH().fit(X["A"]).forecast(pd.date_range(X.index[-1], periods=8)[1:])
    monthly = GARCH().fit(returns(100, "A", "MS"))
    daily = pd.date_range("2028-05-01", periods=3)
    for call in monthly.forecast, lambda dates: monthly.update(pd.DataFrame({"A": 0.1}, dates)):
        with pytest.raises(ValueError, match="within one step"):
            call(daily)


@pytest.mark.parametrize("behind", [1, 10])
def test_a_stale_series_is_named_and_forecast_for_the_panels_dates(behind):
    frame = long(fresh=shop(days(140)), stale=shop(days(140 - behind), 1))
    panel = Panel(AutoStructural(7, series="y", time="ds"), by="id").fit(frame)
    with pytest.warns(DataWarning, match=r"\['stale'\]"):
        found = panel.forecast(7).loc["stale"]
    assert found.index.equals(days(147)[-7:])
    assert_allclose(found, panel.estimators_["stale"].forecast(behind + 7)[-7:])


def test_a_wide_panel_names_a_stale_series_but_not_one_with_its_usual_holiday():
    frame = X.copy()
    frame.iloc[[100, 300, -1], 0] = np.nan
    Panel(GARCH()).fit(frame).forecast(1)
    frame.iloc[-4:, 1] = np.nan
    with pytest.warns(DataWarning, match=r"\['B'\]"):
        Panel(GARCH()).fit(frame).forecast(1)


def test_a_stock_beside_a_coin_has_no_risk_at_weekends():
    frame = returns(700, ["stock", "coin"], "D", "2021-01-04")
    frame.loc[frame.index.day_of_week > 4, "stock"] = np.nan
    book = skqsd.from_json(skqsd.to_json(Portfolio(DCC(), [1, 1], tails="model").fit(frame)))
    coin = book.model_.margins_.estimators_["coin"]
    assert_allclose(book.forecast(7)["variance"][-2:], coin.forecast(7)["variance"][-2:])
    assert_allclose(book.predict(frame)[-2:], coin.predict(frame[["coin"]])[-2:])
    fitted = Portfolio(weights=[1, 0]).fit(frame).forecast(7, quantiles=0.01)["q0.01"]
    assert (fitted[:5] < 0).all() and not fitted[5:].any()
    paths = book.model_.simulate(7, n_paths=5, random_state=0)
    assert not paths[5:, 0].any() and paths[:5].all()
    options = {"window": 650, "refit_every": 50, "horizon": 7, "cumulative": True, "n_paths": 100}
    found = skqsd.backtest(Portfolio(DCC(), [1, 0]), frame, **options).frame["observed"]
    assert_allclose(found, frame["stock"].fillna(0).rolling(7).sum()[-44:])


def test_a_series_of_a_lower_frequency_is_refused_in_a_wide_frame():
    frame = X.assign(C=X["C"].resample("W-FRI").sum())
    with pytest.raises(ValueError, match=r"'C'.*lower frequency"):
        Portfolio(DCC(), EVEN).fit(frame)


ZONES = [None, "Europe/Berlin", "America/New_York", "Asia/Tokyo"]


@pytest.mark.parametrize("theirs", ZONES)
@pytest.mark.parametrize("ours", ZONES)
def test_a_date_is_the_same_day_in_every_zone(ours, theirs):
    weights = pd.DataFrame(np.eye(3)[:2], X.index[[0, 300]], X.columns).tz_localize(theirs)
    held = {"alpha": 0.02, "beta": 0.9}
    book = Portfolio(DCC(fixed=held), weights).fit(X[:-1].tz_localize(ours))
    assert_allclose(book.returns()[299:301], [X["A"].iloc[299], X["B"].iloc[300]])
    with pytest.raises(ValueError, match="already seen"):
        book.update(X[-2:].tz_localize(theirs))
    assert book.update(X[-1:].tz_localize(theirs)).last_time_ == X.index[-1].tz_localize(ours)


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (["01/01/2020", "01/04/2020", "01/07/2020"], "day or the month"),
        (["02/01/2020", "03/06/2020", "04/09/2020", "04/10/2020"], "day or the month"),
        (["01/04/2020"], "day or the month"),
        ([43831, 43922, 44013], "spreadsheet"),
    ],
)
def test_weights_whose_dates_are_unclear_are_refused(dates, words):
    with pytest.raises(ValueError, match=words):
        Portfolio(DCC(), pd.DataFrame({"date": dates} | EVEN)).fit(X)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_regular_step_tells_the_day_from_the_month(form):
    dates = pd.date_range("2020-07-01", periods=3, freq="QS")
    weights = pd.DataFrame(np.eye(3), dates, X.columns)
    as_text = weights.reset_index(drop=True).assign(date=dates.strftime(form))
    assert_allclose(*(Portfolio(DCC(), own).fit(X).returns() for own in (weights, as_text)))


def test_a_total_row_is_refused():
    frame = X.rename_axis("date").reset_index().astype({"date": str})
    for label, words in ("Total", "'Total'"), (None, "a total or blank"):
        total = pd.DataFrame([{"date": label, **X.sum()}])
        with pytest.raises(ValueError, match=words):
            DCC().fit(pd.concat([frame, total], ignore_index=True))


@pytest.mark.parametrize(
    "zone", [tz.tzoffset(None, 9 * 3600), datetime.timezone(datetime.timedelta(hours=-3))]
)
def test_a_fixed_offset_labels_the_forecast(zone):
    y = returns(200, "A", "MS").tz_localize(zone)
    assert GARCH().fit(y[:-1]).forecast(1).index[0].isoformat() == y.index[-1].isoformat()


@pytest.mark.parametrize("kind", ["timestamp[us]", "timestamp[ms, tz=Asia/Tokyo]", "date32"])
def test_arrow_dates_label_the_forecast(kind):
    pytest.importorskip("pyarrow")
    dates = X.index.tz_localize("Asia/Tokyo") if "tz" in kind else X.index
    frame = X.set_axis(pd.Index(dates.date if kind == "date32" else dates, f"{kind}[pyarrow]"))
    by_index = GARCH(series="A").fit(frame[:-2]).update(frame[-2:-1])
    by_column = GARCH(series="A", time="index").fit(frame.reset_index()[:-1])
    assert by_index.forecast(1).index[0] == by_column.forecast(1).index[0] == dates[-1]


def test_a_polars_series_has_its_name():
    pl = pytest.importorskip("polars")
    assert GARCH(series="r").fit(pl.Series("r", X["A"].to_numpy())).history_.columns == ["r"]


@pytest.mark.parametrize(("alias", "period"), [("QE-DEC", "Q"), ("QS-FEB", "Q-JAN"), ("BMS", "M")])
def test_a_midas_period_takes_the_aliases_of_pandas(alias, period):
    labels = X.index.to_period(period).astype(str)
    frame = X.assign(B=X["B"].groupby(labels).transform("mean"), label=labels)
    options = {"series": "A", "covariate": "B", "lags": 2, "fixed": {"alpha": 0.1, "beta": 0.8}}
    one, other = (skqsd.GARCHMIDAS(period=own, **options).fit(frame) for own in (alias, "label"))
    assert one.loglik_ == other.loglik_


ORDINARY = {
    "Christmas and New Year": days(730)[~days(730).strftime("%m%d").isin(["1225", "0101"])],
    "May to September": days(1095)[days(1095).month.isin(range(5, 10))],
    "no week 53": (weeks := pd.date_range("2019-01-07", periods=200, freq="7D"))[
        weeks.isocalendar().week != 53
    ],
}


@pytest.mark.parametrize("dates", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_closures_get_no_finding(dates):
    assert QSDStructural("level").fit(shop(dates)).findings_.empty


def test_a_weekday_of_zero_sales_and_a_falling_lead_time_get_no_finding():
    sales = shop(days(140)).where(days(140).day_of_week < 6, 0.0)
    frame = pd.DataFrame({"y": sales.to_numpy(), "lead_time": np.linspace(30, 10, 140)})
    model = QSDStructural("level", 7, "normal", series="y").fit(frame)
    assert model.findings_.empty
    assert_allclose(model.forecast(6)["mean"], WEEK[:6], rtol=0.1)


@pytest.mark.parametrize("dates", [days(400), pd.bdate_range("2023", periods=400)])
def test_a_few_absent_days_of_small_counts_may_be_zeros(dates):
    y = pd.Series(np.random.default_rng(0).poisson(3.6, 400), dates)
    with pytest.warns(DataWarning, match='absent="zero"'):
        INGARCH().fit(y[y > 0])


def test_counts_that_are_given_twice_in_two_types_are_not_their_own_covariate():
    y = pd.Series(np.random.default_rng(0).poisson(2.0, 400), days(400))
    y, model = y[y > 0], INGARCH(absent="zero")
    assert model.fit(y.to_frame("a"), y.astype(float)).params_.equals(model.fit(y).params_)


def seasonal(pattern, dates):
    noise = np.random.default_rng(0).normal(0, 0.3, len(dates))
    return pd.Series(np.resize(pattern, len(dates)) + noise, dates)


FRIDAYS = pd.date_range("2020-01-03", periods=110, freq="W-FRI")
CALENDARS = {  # the rows' dates, and the same periods as a user may spell them
    "months": [pd.date_range("2010", periods=110, freq=own) for own in ("MS", "ME")],
    "month ends": [pd.date_range("2010", periods=110, freq=own) for own in ("ME", "MS")],
    "quarters": [pd.date_range("1990", periods=110, freq=own) for own in ("QS", "QE")],
    "closing times": [days(110) + pd.Timedelta("20h"), days(110)],
    "some Thursdays": [FRIDAYS - pd.to_timedelta(1 * (np.arange(110) % 30 == 14), "D")] * 2,
    "twice a month": [pd.DatetimeIndex(pd.date_range("2015", periods=110, freq="SMS").values)] * 2,
}


@pytest.mark.parametrize(("ours", "asked"), CALENDARS.values(), ids=CALENDARS)
@pytest.mark.parametrize("first", [100, 102])
def test_a_date_is_forecast_as_the_period_that_it_lies_in(ours, asked, first):
    y = seasonal([10, 20, 30, 40], ours)
    found = QSDStructural("level", 4).fit(y[:100]).forecast(asked[first:106])["mean"]
    assert_allclose(found, y[first:106], atol=1.5)


def test_a_day_that_was_seen_is_not_new_at_a_later_hour():
    with pytest.raises(ValueError, match="within one step"):
        GARCH().fit(X["A"]).update(X["A"][-1:].shift(16, "h"))


@pytest.mark.parametrize("start", ["2023-03-01", "2023-10-01"])
def test_an_hourly_season_keeps_to_the_wall_clock(start):
    hours = pd.date_range(start, periods=24 * 40, freq="h", tz="Europe/Berlin")
    y = seasonal([100.0], hours) + 50 * (hours.hour == 9)
    found = QSDStructural("level", 24).fit(y).forecast(24)["mean"]
    assert_allclose(found, 100 + 50 * (found.index.hour == 9), atol=1.5)


@pytest.mark.parametrize("start", ["2023-02-13", "2023-10-09"])
def test_a_session_in_utc_keeps_its_season_across_a_clock_change(start):
    bars = pd.date_range(start, periods=48 * 31, freq="30min", tz="America/New_York")
    bars = bars[bars.indexer_between_time("09:30", "15:30")]
    y = seasonal(10.0 * np.arange(13), bars[bars.day_of_week < 5].tz_convert("UTC"))
    model = QSDStructural("level", 13).fit(y[:195]).update(y[195:])
    assert_allclose(model.forecast(3)["mean"], [0, 10, 20], atol=1.5)


def test_a_market_that_starts_to_trade_at_weekends_has_risk_on_them():
    frame = returns(698, ["stock", "coin"], "D", "2021-01-04")  # it ends on a Friday
    closed = frame.assign(stock=frame["stock"].mask(frame.index.day_of_week > 4))
    book, panel = Portfolio(DCC(), [1, 0]).fit(closed), Panel(GARCH()).fit(closed)
    assert book.forecast(1, quantiles=[0.01]).abs().max(axis=None) < 1e-50
    assert panel.forecast(2).loc["stock"].isna().all(axis=None)
    assert book.fit(closed[:600]).update(frame[600:]).forecast(1)["variance"].item() > 0.3


def test_weights_from_polars_can_be_saved():
    pl = pytest.importorskip("polars")
    for weights in pl.Series([1.0, 2, 3]), pl.DataFrame({"date": [X.index[0].date()]} | EVEN):
        book = Portfolio(DCC(), weights).fit(X)
        assert_allclose(skqsd.from_json(skqsd.to_json(book)).forecast(1), book.forecast(1))


MONTH_ENDS = pd.date_range("2005", periods=120, freq="ME")
WANDERING = {
    "a late month": MONTH_ENDS + pd.to_timedelta(1 * (np.arange(120) == 115), "D"),
    "late days": days(120) + pd.to_timedelta([0] * 114 + [19, 9, 0, 0, 0, 0], "h"),
    "30 days": pd.date_range("2008", periods=120, freq="30D"),
    "4-4-5 weeks": pd.Timestamp("2008-02-02") + pd.to_timedelta(np.cumsum([28, 28, 35] * 40), "D"),
}


@pytest.mark.parametrize("dates", WANDERING.values(), ids=WANDERING)
def test_stamps_that_wander_keep_their_steps(dates):
    y = seasonal([10, 20, 30, 40], dates)
    model = QSDStructural("level", 4).fit(y[:90])
    for t in range(90, 120):
        assert_allclose(model.forecast(dates[t : t + 1])["mean"], y.iloc[t], atol=1.5)
        model.update(y[t : t + 1])


def test_a_shop_that_is_closed_on_sundays_is_not_stale_beside_one_that_is_open():
    frame = long(open=shop(days(140)), closed=shop(days(140)[days(140).day_of_week < 6]))
    for end in 139, 140:
        panel = Panel(QSDStructural("level", 7, series="y", time="ds"), by="id")
        found = panel.fit(frame[frame["ds"] <= days(end)[-1]]).forecast(1).loc["closed", "mean"]
        assert found.to_dict() == {days(141)[-1]: pytest.approx(WEEK[0], rel=0.1)}


def test_an_unforeseen_closure_needs_no_covariates():
    frame = skqsd.datasets.load_sp500().assign(x=lambda own: own["ret"].abs().shift())
    model, first = GARCH(series="ret", exog="x").fit(frame["2005":"2006"]), frame["2007":].iloc[:1]
    with pytest.warns(DataWarning, match="gap"):
        assert_allclose(model.forecast(1, first)["variance"], model.predict(first))
