import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skqsd
from skqsd import GARCHMIDAS, datasets
from skqsd.exceptions import DataWarning

from ..cases.memory import SLOW, weekly
from ..shared import read, reference


@pytest.fixture
def frame():
    return (
        weekly(600, 0)
        .assign(week=np.arange(600) // 5)
        .set_axis(pd.bdate_range("2001-01-01", periods=600))
    )


def held(period="week", **options):
    return GARCHMIDAS("macro", period, 4, series="y", fixed=SLOW, **options)


@pytest.mark.parametrize(("name", "lags"), [("nfci_weekly", 52), ("housing_monthly", 36)])
def test_matches_mfgarch(name, lags):
    entry = reference(f"mfgarch_{name}")
    rows, params = read(entry["file"])[entry["row_range"][0] :], dict(entry["params"])
    params["level"], first = params.pop("m"), entry["first_states"][0][0]
    options = {"hump": "w1" in params, "series": "ret", "initial_state": first}
    model = GARCHMIDAS(entry["covariate"], entry["period"], lags, **options)
    best, polished = model.fit(rows).loglik_, dict(entry.get("params_polished", entry["params"]))
    polished["level"] = polished.pop("m")
    assert best > model.set_params(fixed=polished).fit(rows).loglik_ - 1e-6
    model.set_params(fixed=params).fit(rows)
    assert model.n_obs_ == entry["nobs"]
    assert model.loglik_ == pytest.approx(entry["loglik"], abs=1e-5)
    paths = model.transform(rows)[-entry["nobs"] :]
    assert_allclose([*paths[:3], *paths[-3:]], entry["first_states"] + entry["last_states"], 1e-7)
    if "forecasts" in entry:  # they take the next row to be in a new week
        future = pd.DataFrame({"week": ["next"] * 10, "nfci": np.nan})
        ahead = model.forecast(10, future)["variance"].to_numpy()[[0, 1, 4, 9]]
        assert_allclose(ahead, list(entry["forecasts"]["variance"].values()), rtol=1e-7)


def test_a_covariate_is_not_used_before_its_period_has_ended(frame):
    changed = frame.assign(macro=frame["macro"] + 5 * (frame["week"] == 100))
    before, after = (held().fit(rows).predict(rows) for rows in (frame, changed))
    assert_allclose(after[20:505], before[20:505], rtol=1e-9)
    assert after[505] > 2 * before[505]
    before, after = (held().fit(rows[:503]).forecast(5)["variance"] for rows in (frame, changed))
    assert_allclose(after[:2], before[:2], rtol=1e-9)
    changed["macro"] = frame["macro"] + 5 * (frame["week"] >= 101)
    options = {"window": 500, "refit_every": 100, "horizon": 8, "quantiles": 0.05}
    before, after = (skqsd.backtest(held(), rows[:512], **options) for rows in (frame, changed))
    assert_allclose(after.frame["variance"], before.frame["variance"], rtol=1e-9)


def test_periods_may_be_a_frequency_or_labels_of_any_kind(frame):
    expected = held().fit(frame).predict(frame)
    mondays = frame.index.to_period("W").start_time
    last_day = frame.assign(macro=frame["macro"].where(frame.index.day_of_week == 4))
    inputs = [
        ("W", frame.drop(columns="week")),
        ("W", frame.tz_localize("Asia/Tokyo")),
        ("week", frame.assign(week=mondays)),
        ("week", pl.DataFrame(frame.assign(week=mondays.astype(str)).to_dict("list"))),
        ("week", last_day),
    ]
    for period, rows in inputs:
        model = skqsd.from_json(skqsd.to_json(held(period).fit(rows)))
        assert_allclose(model.predict(rows), expected, rtol=1e-9)


def test_the_first_periods_only_condition(frame):
    model = held().fit(frame)
    assert_array_equal(np.isnan(model.score_samples(frame)), np.arange(600) < 20)
    assert_array_equal(model.transform(frame)[:21, 2], 1.0)


def test_the_covariates_units_do_not_matter(frame):
    model = GARCHMIDAS("macro", "week", 4)
    expected = model.fit(frame).predict(frame)
    other = frame.assign(macro=1e4 * frame["macro"] - 3e6)
    assert_allclose(model.fit(other).predict(other), expected, rtol=1e-6)


def test_a_simulated_series_has_the_variances_of_its_covariate(frame):
    columns = frame[["macro", "week"]]
    y = skqsd.simulate(GARCHMIDAS("macro", "week", 4), SLOW, len(frame), columns, random_state=0)
    rows = columns.assign(y=y)
    assert np.nanstd(held().fit(rows).residuals(rows)) == pytest.approx(1, abs=0.1)


def test_bad_periods_are_explained(frame):
    with pytest.raises(ValueError, match="varies within a period"):
        held("M").fit(frame.drop(columns="week"))
    with pytest.raises(ValueError, match="too few periods for lags=4"):
        held().fit(frame[:30])
    with pytest.raises(ValueError, match="needs dated rows"):
        held("W").fit(frame[["y", "macro"]].reset_index(drop=True))
    with pytest.raises(ValueError, match="period names the column 'wek'"):
        held("wek").fit(frame)
    with pytest.raises(ValueError, match="no variation over the periods"):
        held().fit(frame.assign(macro=1.0))
    with pytest.warns(DataWarning, match="NaN throughout 1 of the periods"):
        held().fit(frame.assign(macro=frame["macro"].mask(frame["week"] == 9)))
    model = held().fit(frame[:502])
    with pytest.raises(ValueError, match="varies within a period"):
        model.update(frame[502:503].assign(macro=9.0))
    assert_array_equal(model.forecast(1), held().fit(frame[:502]).forecast(1))


def monthly_vix():
    frame = datasets.load_sp500(vix=True)
    return frame.assign(vix=frame["vix"].groupby(frame.index.to_period("M")).transform("mean"))


def test_the_forecast_after_a_months_last_trading_day_takes_that_month_in():
    frame = monthly_vix()
    model = GARCHMIDAS("vix", "M", 6).fit(frame[:"2018-10"])
    assert_allclose(model.forecast(1)["variance"], model.predict(frame.loc["2018-11"][:1]))


def test_new_periods_without_a_value_get_a_warning():
    frame = monthly_vix()
    model = GARCHMIDAS("vix", "M", 6).fit(frame[:"2018-08"])
    model.update(frame.loc["2018-09"].assign(vix=np.nan))  # it may yet be published
    with pytest.warns(UserWarning, match="NaN throughout 1 of the periods"):
        model.update(frame.loc["2018-10"][:1])
