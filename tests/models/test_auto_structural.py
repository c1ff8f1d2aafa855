import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skqsd
from skqsd import AutoStructural, Ensemble, QSDStructural, datasets, plot

from ..helpers import recording

SALES = datasets.load_electrical()["turnover"]


def error(model, future):
    return np.abs(model.forecast(len(future))["mean"] - future).mean()


def test_it_beats_last_years_values_even_with_outliers():
    naive = clean = spoilt = 0.0
    for origin in range(137, 246, 12):
        past, future = SALES[:origin].copy(), SALES[origin : origin + 12]
        naive += np.abs(past[-12:].to_numpy() - future).mean()
        clean += error(AutoStructural(12).fit(past), future)
        past.iloc[[3, 50, 100, -30, -4]] *= 2.2
        spoilt += error(AutoStructural(12).fit(past), future)
    assert clean < naive and spoilt < 1.3 * clean


@pytest.mark.parametrize(("n", "seasons"), [(10, {}), (18, {12: 2}), (24, {12: None})])
def test_few_rows_get_a_simpler_season_and_no_warning(n, seasons):
    model = AutoStructural(12).fit(SALES[:n])
    assert model.seasons_ == seasons
    assert np.isfinite(model.forecast(3, quantiles=0.9)).all(axis=None)


def test_refit_chooses_again():
    model = AutoStructural(12).fit(SALES[:10]).update(SALES[10:60]).refit()
    assert model.seasons_ == {12: None} and model.last_time_ == SALES.index[59]
    assert_allclose(model.params_, AutoStructural(12).fit(SALES[:60]).params_)
    assert len(model.refit(30).history_) == 60 and "local" in model.summary().index


def test_the_kind_of_series_chooses_the_members():
    assert {m.link for m in AutoStructural(12).fit(SALES[:60] - 75).estimators_} == {"identity"}
    demands = np.random.default_rng(0).poisson(0.4, (30, 60))
    zeros = [AutoStructural().fit(y).forecast_pmf(3, n_paths=200).iloc[-1, 0] for y in demands]
    assert np.mean(zeros) == pytest.approx(np.exp(-0.4), abs=0.04)


def test_an_hourly_forecast_does_not_creep_up():
    rentals = datasets.load_bike_rentals()["rentals"]
    ahead = AutoStructural([24, 168]).fit(rentals[-840:-168]).forecast(168)["mean"]
    assert ahead[-24:].sum() == pytest.approx(rentals[-192:-168].sum(), rel=0.35)


def test_dates_in_a_column_searches_backtests_and_pickles():
    frame = SALES[:90].reset_index()
    model = AutoStructural(12, series="turnover", time="date")
    search = GridSearchCV(model, {"seasons": [(), 12]}, cv=TimeSeriesSplit(2, test_size=12))
    assert search.fit(frame).best_params_ == {"seasons": 12}
    ahead = skqsd.forecast(pickle.loads(pickle.dumps(search)), 2)
    assert ahead.index.tolist() == SALES.index[90:92].tolist()
    result = skqsd.backtest(model, frame, window=86, horizon=[1, 2], n_paths=400)
    assert result.frame.notna().all(axis=None) and len(result.frame) == 7


def test_the_components_add_up_to_the_mean():
    frame = SALES[:80].to_frame().assign(x=np.arange(80) % 5)
    model = QSDStructural("drift", 12, series="turnover", mean_exog="x").fit(frame[:70])
    display = plot.ComponentsDisplay.from_estimator(model.update(frame[70:]), last=20)
    parts = display.components
    assert_allclose(parts[["level", "slope", "season12", "covariates"]].sum(axis=1), parts["mean"])
    assert parts.index.tolist() == frame.index[60:].tolist()
    assert len(display.ax_) == 6
    with pytest.raises(TypeError, match="estimators_"):
        plot.ComponentsDisplay.from_estimator(AutoStructural().fit(SALES[:20]))


@pytest.mark.parametrize(("before", "after"), [(100, 200), (100, 10), (8, 30), (40, 0)])
def test_a_lasting_shift_is_followed_by_a_fit_and_by_an_update(before, after):
    y = np.random.default_rng(0).poisson(np.repeat([before, after], [100, 12]))
    with recording():
        models = AutoStructural().fit(y), AutoStructural().fit(y[:100]).update(y[100:])
    for model in models:
        assert model.forecast(1)["mean"].iloc[0] == pytest.approx(y[-12:].mean(), 0.15, 1)


def test_clean_training_rows_leave_it_robust_to_a_later_outlier():
    model = AutoStructural(12).fit(datasets.load_electrical()["turnover"].to_numpy())
    expected = model.forecast(2)["mean"].iloc[1]
    assert model.update([0.0]).forecast(1)["mean"].iloc[0] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("model", [AutoStructural(12), QSDStructural("level", 12, dist="negbin")])
def test_a_few_sales_make_no_seasonal_peak(model):
    y = np.zeros(39)
    y[[2, 14, 20]] = 3, 1, 1
    with recording():
        assert model.fit(y).forecast(12)["mean"].max() < 3


def test_smooth_whole_numbers_are_no_counts():
    y = np.round(np.random.default_rng(0).normal(15, 0.5, 60))
    ends = AutoStructural().fit(y).forecast(1, quantiles=[0.05, 0.95])[["q0.05", "q0.95"]]
    assert_allclose(ends, [[14, 16]], atol=0.5)


def test_a_selection_charges_for_a_seasons_first_pattern():
    members = [QSDStructural("level", season, dist="normal") for season in (12, ())]
    for y in np.random.default_rng(0).normal(size=(10, 48)):
        assert Ensemble(members, weights="bic", top=1).fit(y).estimators_[0].seasons == ()
