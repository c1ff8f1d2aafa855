"""Time in the forms that files hold it, and the dates that forecasts get."""

import io

import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import skqsd
from skqsd import GARCH, INGARCH, backtest
from skqsd.exceptions import DataWarning

COUNTS = skqsd.simulate(INGARCH(), {"omega": 2, "alpha": 0.3, "beta": 0.4}, 300, random_state=0)
DAYS = pd.date_range("2019-01-07", periods=300)
WEEKS = pd.date_range("2019-01-07", periods=300, freq="7D")
CLOCKS = {
    "typed": DAYS,
    "iso": DAYS.strftime("%Y-%m-%d"),
    "day first": DAYS.strftime("%d.%m.%Y"),
    "compact": DAYS.strftime("%Y%m%d").astype(int),
    "seconds": (DAYS - pd.Timestamp(0)) // pd.Timedelta("1s"),
    "milliseconds": (DAYS - pd.Timestamp(0)) // pd.Timedelta("1ms"),
    "weeks": WEEKS.strftime("%G-W%V"),
    "months": pd.period_range("1995-01", periods=300, freq="M").astype(str),
}


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("clock", CLOCKS)
def test_any_column_of_time_guards_order_and_repeats(clock, library):
    frame = library.DataFrame({"stamp": CLOCKS[clock].to_numpy().tolist(), "y": COUNTS})
    if clock == "typed":
        frame = library.DataFrame({"stamp": DAYS.to_numpy(), "y": COUNTS})
    model = INGARCH(series="y").fit(frame[:-2]).update(frame[-2:])
    plain = INGARCH().fit(COUNTS[:-2]).update(COUNTS[-2:])
    assert_allclose(model.forecast(2)["mean"], plain.forecast(2)["mean"])
    with pytest.raises(ValueError, match="seen"):
        model.update(frame[-1:])
    with pytest.raises(ValueError, match=r"newest first|order"):
        INGARCH(series="y").fit(frame[::-1])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("1990-01-15", periods=300, freq=pd.DateOffset(months=1)),
        pd.bdate_range(end="2023-12-28", periods=300, freq="C", holidays=["2023-12-26"]),
        pd.date_range("2022-03-01 09:00", periods=300, freq=pd.offsets.BusinessHour()),
        pd.date_range(end="2023-10-29 04:00", periods=300, freq="h", tz="Europe/Berlin"),
        pd.date_range(end="2023-03-28", periods=300, freq="D", tz="Europe/Berlin"),
        pd.period_range("1940Q1", periods=300, freq="Q"),
    ],
)
def test_forecasts_follow_the_declared_calendar_even_after_saving(index):
    model = INGARCH().fit(pd.Series(COUNTS, index)[:-5])
    assert model.last_time_ == index[-6]
    for own in model, skqsd.from_json(skqsd.to_json(model)):
        assert own.forecast(5).index.tolist() == index[-5:].tolist()


def test_trading_days_get_steps_or_the_dates_that_are_given(returns):
    model = GARCH().fit(returns[:-3])
    assert model.forecast(3).index.tolist() == [1, 2, 3]
    dated = model.forecast(returns.index[-3:])
    assert dated.index.tolist() == returns.index[-3:].tolist()
    assert_allclose(dated, model.forecast(3))
    with pytest.raises(ValueError):
        model.forecast(returns.index[-5:])


def test_absent_periods_get_a_warning():
    with pytest.warns(DataWarning, match=r"absent|no row"):
        INGARCH().fit(pd.Series(COUNTS, DAYS)[COUNTS > 4])


def test_blank_lines_under_a_spreadsheet_are_refused(returns):
    text = returns[-600:].rename_axis("date").to_csv() + ",\n" * 25
    with pytest.raises(ValueError, match="no date on 25 rows"):
        GARCH(series="ret").fit(pd.read_csv(io.StringIO(text)))


def test_a_backtest_keeps_a_polars_time_zone():
    index = DAYS.tz_localize("Australia/Sydney")
    frame = pl.from_pandas(pd.DataFrame({"day": index, "y": COUNTS}))
    result = backtest(INGARCH(series="y"), frame, window=280, refit_every=20)
    assert result.frame.index.tolist() == index[280:].tolist()


@pytest.mark.parametrize(
    "other",
    [{"as_of": "2024-01-31"}, {"year": 2001}, {"response_time": 2000 + COUNTS[::-1] * 97 % 7000}],
)
def test_what_was_no_clock_at_the_fit_is_none_on_one_row(other):
    frame = pd.DataFrame({"y": COUNTS, **other})
    model = INGARCH(series="y").fit(frame[:295])
    for t in range(295, 300):
        model.update(frame[t : t + 1])
    assert len(model.history_) == 300


def test_weeks_within_one_year_are_a_clock():
    frame = pd.DataFrame({"year": 2001, "week": range(1, 51), "y": COUNTS[:50]})
    model = INGARCH(series="y").fit(frame[:48]).update(frame[48:49]).update(frame[49:])
    with pytest.raises(ValueError, match="up to 2001, part 50"):
        model.update(frame[49:])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo"])
def test_local_midnights_as_text_keep_their_dates(zone):
    frame = pd.DataFrame({"t": DAYS.tz_localize(zone).astype(str), "y": COUNTS})
    model = INGARCH(series="y", time="t").fit(frame[:290]).update(frame[290:291])
    assert model.forecast(9).index.tolist() == DAYS[291:].tolist()


def test_trading_days_as_a_spreadsheets_numbers_get_no_warning(returns):
    days = (returns.index - pd.Timestamp("1899-12-30")).days
    model = GARCH(series="ret", time="day").fit(pd.DataFrame({"day": days, "ret": returns}))
    assert model.last_time_ == days[-1]


def test_one_date_is_a_horizon(returns):
    assert GARCH().fit(returns).forecast("2019-01-02").index[0] == pd.Timestamp("2019-01-02")
