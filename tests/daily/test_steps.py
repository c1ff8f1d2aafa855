"""The step between rows, periods without a row, and seasons that follow the dates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import skqsd
from skqsd import DCC, GARCH, INGARCH, AutoStructural, Ensemble, Panel, QSDStructural, backtest

DAYS = pd.date_range("2021-01-04", periods=200)
TRUTH = {"omega": 1.0, "alpha": 0.35, "beta": 0.45}
COUNTS = pd.Series(skqsd.simulate(INGARCH(), TRUTH, 200, random_state=0), DAYS, float, "y")
HOLES = [9, 10, 11, 40, 77, 78, 120, 151, 180, 181, 186, 193]
SPARSE = COUNTS.drop(DAYS[HOLES])
OLD, NEW = SPARSE[: DAYS[179]], SPARSE[DAYS[180] :]  # two days are absent between them
FILL = {"zero": 0.0, "missing": np.nan}
DRAWS = {"quantiles": [0.9], "n_paths": 500, "random_state": 0}

either_meaning = pytest.mark.parametrize("absent", FILL)


def filled(rows, absent, freq="D"):
    return rows.asfreq(freq, fill_value=FILL[absent])


def assert_frames_close(found, expected):
    assert found.index.tolist() == expected.index.tolist() and list(found) == list(expected)
    assert_allclose(found.to_numpy(float), expected.to_numpy(float), rtol=1e-6, atol=1e-9)


def assert_same_model(found, expected, X=None):
    assert_allclose(found.params_, expected.params_, rtol=1e-6, atol=1e-9)
    assert_frames_close(found.history_, expected.history_)
    assert_frames_close(found.forecast(3, X, **DRAWS), expected.forecast(3, X, **DRAWS))


# absent=

MAKERS = {
    "INGARCH": INGARCH,
    "QSDStructural": lambda **time: QSDStructural("level", 7, dist="poisson", **time),
    "AutoStructural": lambda **time: AutoStructural(7, **time),
    "Ensemble": lambda **time: Ensemble([INGARCH(**time), INGARCH(link="log", **time)]),
}


@either_meaning
@pytest.mark.parametrize("kind", MAKERS)
def test_absent_periods_are_filled_at_fit_update_and_refit(kind, absent):
    whole = filled(SPARSE, absent)
    model = MAKERS[kind](freq="D", absent=absent).fit(OLD)
    plain = MAKERS[kind]().fit(whole[: DAYS[179]])
    assert_same_model(model, plain)
    assert_same_model(model.update(NEW), plain.update(whole[DAYS[180] :]))
    assert model.history_.index.tolist() == DAYS.tolist()
    assert_same_model(model.refit(150), plain.refit(150))


@either_meaning
def test_rows_that_come_one_at_a_time_are_filled_between(absent):
    model = INGARCH(freq="D", absent=absent).fit(OLD)
    for t in range(len(NEW)):
        model.update(NEW[t : t + 1])
    whole = filled(SPARSE, absent)
    assert_same_model(model, INGARCH().fit(whole[:180]).update(whole[180:]))


@either_meaning
def test_a_late_row_takes_the_place_of_a_filled_one(absent):
    model = INGARCH(freq="D", absent=absent).fit(OLD).update(NEW)
    model.update(COUNTS[186:187], overlap="replace")
    whole = filled(SPARSE, absent)
    whole.iloc[186] = COUNTS.iloc[186]
    assert_same_model(model, INGARCH().fit(whole[:180]).update(whole[180:]))


@either_meaning
@pytest.mark.parametrize("verb", ["predict", "transform", "score_samples", "residuals"])
@pytest.mark.parametrize("rows", [OLD, NEW, SPARSE], ids=["old", "new", "all"])
def test_outputs_keep_one_value_for_each_row_given(rows, verb, absent):
    whole = filled(SPARSE, absent)
    found = getattr(INGARCH(freq="D", absent=absent).fit(OLD), verb)(rows)
    expected = np.asarray(getattr(INGARCH().fit(whole[:180]), verb)(whole))
    assert len(found) == len(rows)
    assert_allclose(found, expected[DAYS.get_indexer(rows.index)], rtol=1e-6)


@either_meaning
def test_a_law_has_one_row_for_each_row_given(absent):
    whole = filled(SPARSE, absent)
    law = INGARCH(freq="D", absent=absent).fit(OLD).predict_dist(NEW)
    expected = INGARCH().fit(whole[:180]).predict_dist(whole).mean()
    assert_allclose(law.mean(), expected[DAYS.get_indexer(NEW.index)], rtol=1e-6)


@either_meaning
def test_covariates_carry_their_last_value_forward(absent):
    price = pd.Series(np.random.default_rng(0).gamma(4, 0.25, len(SPARSE)), SPARSE.index)
    rows = pd.DataFrame({"y": SPARSE, "price": price})
    whole = pd.DataFrame({"y": filled(SPARSE, absent), "price": price.asfreq("D", method="ffill")})
    plain = INGARCH(link="log", series="y", exog=["price"])
    model = clone(plain).set_params(freq="D", absent=absent)
    model.fit(rows[: len(OLD)]).update(rows[len(OLD) :])
    future = pd.DataFrame({"price": [1.0, 1.5, 0.5]})
    assert_same_model(model, plain.fit(whole[:180]).update(whole[180:]), future)


@pytest.mark.parametrize("freq", ["h", "B", "W-MON", "MS", "QE"])
@pytest.mark.parametrize("form", ["index", "column", "text"])
def test_any_step_is_filled_wherever_the_dates_are(freq, form):
    dates = pd.date_range("1971-01-04", periods=200, freq=freq)
    rows = COUNTS.set_axis(dates).drop(dates[HOLES])
    model = INGARCH(freq=freq, absent="zero")
    if form == "index":
        model.fit(rows)
    else:
        times = rows.index if form == "column" else rows.index.astype(str)
        frame = pd.DataFrame({"t": times, "y": rows.to_numpy()})
        model.set_params(series="y", time="t").fit(frame)
    assert_same_model(model, INGARCH().fit(filled(rows, "zero", freq)))


def test_days_are_filled_across_a_change_of_clocks():
    rows = SPARSE.tz_localize("Europe/Berlin")
    model = INGARCH(freq="D", absent="zero").fit(rows)
    assert_same_model(model, INGARCH().fit(filled(SPARSE, "zero").tz_localize("Europe/Berlin")))


@either_meaning
@pytest.mark.parametrize("horizon", [1, 2])
def test_a_backtest_runs_on_the_filled_series(absent, horizon):
    options = {"window": 170, "refit_every": 15, "horizon": horizon} | DRAWS
    found = backtest(INGARCH(freq="D", absent=absent), SPARSE, **options)
    expected = backtest(INGARCH(), filled(SPARSE, absent), **options)
    assert_frames_close(found.frame, expected.frame)
    assert_frames_close(found.params, expected.params)


@pytest.mark.parametrize(
    "saved",
    [lambda m: pickle.loads(pickle.dumps(m)), lambda m: skqsd.from_json(skqsd.to_json(m))],
    ids=["pickle", "json"],
)
def test_a_saved_model_goes_on_filling(saved):
    model, whole = saved(INGARCH(freq="D", absent="zero").fit(OLD)), filled(SPARSE, "zero")
    assert_same_model(model.update(NEW), INGARCH().fit(whole[:180]).update(whole[180:]))


@either_meaning
@pytest.mark.parametrize("pooled", [(), True])
@pytest.mark.filterwarnings("ignore:1 series, .'quiet'., are stale")
def test_a_long_panel_fills_each_series_up_to_the_last_date_of_the_frame(absent, pooled):
    series = {"whole": COUNTS, "holes": SPARSE, "late": SPARSE[30:], "quiet": SPARSE[:-25]}

    def long(parts):
        frames = [pd.DataFrame({"id": k, "ds": y.index, "y": y.to_numpy()}) for k, y in parts]
        frame = pd.concat(frames).sort_values("ds", kind="stable", ignore_index=True)
        return frame[frame["ds"] <= DAYS[179]], frame[frame["ds"] > DAYS[179]]

    def panel(**time):
        return Panel(INGARCH(series="y", time="ds", **time), by="id", pooled=pooled)

    def assert_same_panel():
        for frame_of in lambda p: p.params_, lambda p: p.forecast(1, quantiles=[0.9]):
            assert_frames_close(frame_of(model).sort_index(), frame_of(plain).sort_index())

    old, new = long(series.items())
    whole_old, whole_new = long(
        (name, y.reindex(DAYS[y.index[0] <= DAYS], fill_value=FILL[absent]))
        for name, y in series.items()
    )
    model, plain = panel(freq="D", absent=absent).fit(old), panel().fit(whole_old)
    assert_same_panel()
    assert model.predict(new).index.equals(new.index)
    model.update(new)  # which holds no row of "quiet"
    plain.update(whole_new)
    assert_same_panel()
    assert (model.status_["last_time"] == DAYS[-1]).all()


def test_a_wide_panel_fills_every_series():
    rows = pd.DataFrame({"a": SPARSE, "b": SPARSE.to_numpy()[::-1]})
    model = Panel(INGARCH(freq="D", absent="zero")).fit(rows)
    assert_same_model(model, Panel(INGARCH()).fit(filled(rows, "zero")))
    assert model.predict(rows).index.equals(rows.index)


@either_meaning
def test_a_dcc_fills_holidays(absent):
    rows = skqsd.datasets.make_returns(2, 2600, random_state=0)[:320]
    whole, n = filled(rows, absent, "B"), 300
    model = DCC(freq="B", absent=absent).fit(rows[:n])
    plain = DCC().fit(whole[: rows.index[n - 1]])
    later = whole[whole.index > rows.index[n - 1]]
    assert len(later) > len(rows[n:])
    expected = plain.predict(later)[later.index.get_indexer(rows.index[n:])]
    assert_allclose(model.predict(rows[n:]), expected, rtol=1e-6)
    assert_same_model(model.update(rows[n:]), plain.update(later))


# freq=

ESTIMATORS = [
    cls
    for cls in map(vars(skqsd).get, skqsd.__all__)
    if isinstance(cls, type) and hasattr(cls, "fit")
    if cls.__name__ not in ("Ensemble", "Panel", "Portfolio", "WalkForward")
]


@pytest.mark.parametrize("cls", ESTIMATORS, ids=lambda cls: cls.__name__)
def test_freq_and_absent_are_hyperparameters(cls):
    assert cls().get_params().items() >= {"freq": None, "absent": None}.items()
    settings = {"freq": "D", "absent": "missing"}
    assert clone(cls(**settings)).get_params().items() >= settings.items()


def test_freq_labels_forecasts_and_by_default_fills_nothing(returns):
    rows = returns[:"2018-12-27"][-500:]  # trading days, up to a Thursday
    model, plain = GARCH(freq="B").fit(rows), GARCH().fit(rows)
    expected = pd.to_datetime(["2018-12-28", "2018-12-31", "2019-01-01"])
    assert model.forecast(3).index.tolist() == expected.tolist()
    assert plain.forecast(3).index.tolist() == [1, 2, 3]
    assert_allclose(model.forecast(3), plain.forecast(3), rtol=1e-9)
    assert_frames_close(model.history_, plain.history_)


def test_a_row_off_the_declared_step_is_refused():
    with pytest.raises(ValueError, match="2021-01-09"):  # the first Saturday
        INGARCH(freq="B").fit(COUNTS)
    weekdays = COUNTS[DAYS.day_of_week < 5]
    model = INGARCH(freq="B").fit(weekdays[:"2021-07-16"])
    before = model.forecast(2)
    with pytest.raises(ValueError, match="2021-07-17"):
        model.update(COUNTS["2021-07-17":])
    assert_frame_equal(model.forecast(2), before)


@pytest.mark.parametrize(
    ("options", "rows", "named"),
    [
        ({"absent": "zero"}, COUNTS.to_numpy(), "absent"),
        ({"absent": "missing", "freq": "D"}, COUNTS.reset_index(drop=True), "absent|freq"),
        ({"absent": "zeros", "freq": "D"}, COUNTS, "absent.*missing"),
        ({"freq": "fortnightly"}, COUNTS, "freq"),
    ],
    ids=["an array", "no dates", "a misspelt meaning", "an unknown step"],
)
def test_options_that_cannot_act_are_refused(options, rows, named):
    model = INGARCH(**options)
    with pytest.raises(ValueError, match=named):
        model.fit(rows)


# Seasons follow the dates

BY_WEEKDAY = np.array([60.0, 45, 52, 38, 70, 85, 30])
NOISE = 0.5  # and any two weekdays differ by 7 or more
CLOSE = 5 * NOISE
YEAR = pd.date_range("2021-01-04", periods=364)
HOLIDAYS = YEAR[[17, 53, 88, 91, 148, 185, 246, 325, 338, 352]]


def open_days(weekdays):
    return YEAR[YEAR.day_of_week.isin(weekdays)].difference(HOLIDAYS)


def takings(dates):
    noise = np.random.default_rng(0).normal(0, NOISE, len(dates))
    return pd.Series(BY_WEEKDAY[dates.day_of_week] + noise, dates, name="takings")


SHOPS = {
    "five days, season 5": (range(5), 5),
    "five days, season 7": (range(5), 7),
    "every day, season 7": (range(7), 7),
    "three days, season 3": ([1, 3, 5], 3),
}
SEASONAL = {
    "QSDStructural": lambda period: QSDStructural("level", period, dist="normal"),
    "AutoStructural": AutoStructural,
}


@pytest.mark.filterwarnings("ignore::skqsd.exceptions.DataWarning")  # it asks what a hole means
@pytest.mark.parametrize("kind", SEASONAL)
@pytest.mark.parametrize("shop", SHOPS)
class TestAClosedDayKeepsItsPlaceInTheSeason:
    @pytest.fixture
    def model(self, kind, shop):
        return SEASONAL[kind](SHOPS[shop][1])

    @pytest.fixture
    def y(self, shop):
        return takings(open_days(SHOPS[shop][0]))

    def test_in_old_and_new_rows(self, model, y):
        old, new = y[: YEAR[320]], y[YEAR[321] :]
        model.fit(old)
        assert len(model.history_) == len(old)
        for rows in old, new:
            assert_allclose(model.predict(rows), BY_WEEKDAY[rows.index.day_of_week], atol=CLOSE)

    def test_in_a_forecast_after_updates(self, model, y):
        old, new, dates = y[: YEAR[320]], y[YEAR[321] : YEAR[345]], y[YEAR[346] :].index
        model.fit(old)
        for t in range(len(new)):
            model.update(new[t : t + 1])
        expected = BY_WEEKDAY[dates.day_of_week]
        for own in model, skqsd.from_json(skqsd.to_json(model)), clone(model).fit(y[: YEAR[345]]):
            assert_allclose(own.forecast(dates, random_state=0)["mean"], expected, atol=CLOSE)

    def test_in_a_backtest(self, model, y):
        frame = backtest(model, y, window=len(y) - 30, refit_every=17).frame
        assert_allclose(frame["mean"], BY_WEEKDAY[frame.index.day_of_week], atol=CLOSE)


@pytest.mark.filterwarnings("ignore::skqsd.exceptions.DataWarning")  # it may tell of the gap
@pytest.mark.parametrize("kind", SEASONAL)
def test_a_forecast_for_dates_that_skip_days_gives_each_its_own_season(kind):
    model, dates = SEASONAL[kind](7).fit(takings(YEAR[:200])), YEAR[[201, 204, 205, 216]]
    forecast = model.forecast(dates, random_state=0)
    assert forecast.index.tolist() == dates.tolist()
    assert_allclose(forecast["mean"], BY_WEEKDAY[dates.day_of_week], atol=CLOSE)


@pytest.mark.parametrize("kind", SEASONAL)
def test_dates_without_a_hole_give_the_seasons_of_undated_rows(kind):
    y = takings(pd.bdate_range("2021-01-06", periods=100))
    dated, undated = (SEASONAL[kind](5).fit(rows) for rows in (y, y.to_numpy()))
    assert_allclose(dated.predict(y), undated.predict(y.to_numpy()), rtol=1e-7)


# What is not declared


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("anything", DAYS),
        ("anything", DAYS.strftime("%Y-%m-%d")),
        ("date", DAYS.strftime("%Y%m%d").astype(int)),
        ("timestamp", (DAYS - pd.Timestamp(0)) // pd.Timedelta("1s")),
    ],
    ids=["a date type", "text", "named as a date", "named as a time"],
)
def test_a_column_that_is_plainly_time_guards_the_order(name, values):
    frame = pd.DataFrame({name: values, "y": COUNTS.to_numpy()})
    with pytest.raises(ValueError, match=r"newest first|order"):
        INGARCH(series="y").fit(frame[::-1])
    with pytest.raises(ValueError, match="seen"):
        INGARCH(series="y").fit(frame).update(frame[-1:])


@pytest.mark.parametrize(
    "values",
    [1_600_000_000 - 86_400 * np.arange(200), DAYS[::-1].strftime("%Y%m%d").astype(int)],
    ids=["like epoch seconds", "like yyyymmdd"],
)
def test_no_other_number_is_a_date(values):
    frame = pd.DataFrame({"shares_outstanding": values, "y": COUNTS.to_numpy()})
    model = INGARCH(series="y").fit(frame[:190]).update(frame[190:])
    plain = INGARCH().fit(frame["y"][:190]).update(frame["y"][190:])
    assert_frames_close(model.forecast(2), plain.forecast(2))


@pytest.mark.parametrize("row", [0, 150, 299])
def test_undated_rows_that_are_nearly_the_training_rows_are_refused(returns, row):
    y = returns.to_numpy()[-300:]
    edited = y.copy()
    edited[row] += 0.5
    with pytest.raises(ValueError, match="origin="):
        GARCH().fit(y).predict(edited)
    restarted = GARCH(origin="restart").fit(y).predict(edited)
    assert_allclose(restarted[: row + 1], GARCH().fit(y).predict(y)[: row + 1])
