"""Forecasts that run away, values that are not what the model takes, and hard fits."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skqsd
from skqsd import ACD, EGARCH, GARCH, GAS, INAR, INGARCH, QSDGARCH, backtest, inference, metrics
from skqsd.exceptions import DataWarning, ForecastWarning
from tests.helpers import recording

RNG = np.random.default_rng
CALM = {"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85}
RETURNS = skqsd.simulate(GARCH(), CALM, 1000, random_state=0)
COUNTS = skqsd.simulate(INGARCH(), {"omega": 2, "alpha": 0.3, "beta": 0.4}, 300, random_state=0)


@pytest.mark.parametrize(
    ("model", "y", "column"),
    [
        (GARCH(fixed=CALM | {"beta": 1.0}), RETURNS[:40], "variance"),
        (INGARCH(fixed={"omega": 1, "alpha": 0.9, "beta": 0.3}), COUNTS, "mean"),
        (ACD(fixed={"omega": 1, "alpha": 0.9, "beta": 0.3}), COUNTS + 0.5, "mean"),
    ],
)
def test_a_forecast_that_runs_away_names_the_cure(model, y, column):
    with recording():
        model.fit(y)
    model.forecast(1)
    with pytest.warns(ForecastWarning, match="explodes" if y is COUNTS else "stationary=True"):
        assert model.forecast(300)[column].iloc[-1] > 1e9


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("seed", range(15))
def test_sparse_counts_are_forecast_sanely(seed, link):
    y = RNG(seed).poisson(0.1, 40) * RNG(seed + 99).integers(1, 5, 40)
    y[[5, -1]] += 1
    with recording():
        model = INGARCH(dist="negbin", link=link).fit(y)
    assert model.forecast(28)["mean"].max() < 3 * y.max()


def test_missing_rows_at_the_end_move_no_estimate_and_are_told_of():
    y = skqsd.simulate(GARCH(), CALM | {"alpha": 1.4, "beta": 0.05}, 600, random_state=1)
    with recording():
        ended, clean = GARCH().fit(np.r_[y, np.full(3000, np.nan)]), GARCH().fit(y)
    assert_allclose(ended.params_, clean.params_, rtol=1e-4)
    with pytest.warns(ForecastWarning, match="missing"):
        assert not ended.forecast(1)["variance"].iloc[0] < 1e100


def weekends_filled():
    prices = pd.Series(np.cumsum(RETURNS), pd.bdate_range("2015-01-05", periods=1000))
    return prices.resample("D").ffill().diff()


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (GARCH(), np.where(np.arange(1000) % 90, RETURNS, -999.0), "-999"),
        (INGARCH(), np.where(np.arange(300) % 40, COUNTS, 9999), "9999"),
        (GARCH(), RETURNS * np.where(np.arange(1000) < 400, 1, 100), "row 400.*times larger"),
        (INGARCH(), np.cumsum(COUNTS), "running|never falls"),
        (INAR(driver="none"), np.cumsum(COUNTS), "running|never falls"),
        (GARCH(), RETURNS * np.where(np.arange(1000) % 300 == 7, 1e4, 1), "times"),
    ],
    ids=["code", "code in counts", "new units", "totals", "totals in INAR", "units"],
)
def test_values_that_are_not_the_series_are_named(model, y, cause):
    with recording(), pytest.warns(DataWarning, match=cause):
        model.fit(y)


def test_a_categorical_covariate_is_no_slope():
    frame = pd.DataFrame({"y": COUNTS, "day": pd.Categorical(np.arange(300) % 7)})
    with pytest.warns(DataWarning, match="categor"):
        INGARCH(link="log", series="y", exog=["day"]).fit(frame)


def test_rows_without_a_value_at_risk_are_counted():
    var = np.where(np.arange(250) < 17, np.nan, -2.0)
    with pytest.warns(DataWarning, match="17"):
        metrics.kupiec_test(RETURNS[:250], var, 0.01)


def test_egarch_after_a_peg_breaks_gets_advice_that_works():
    z = RNG(0).normal(size=1001)
    y = np.r_[0.03 * z[:600], -15, 0.5 * z[601:]]
    with recording() as said:
        model = EGARCH().fit(y)
    assert model.converged_ or any('dist="t"' in text for text in said)
    assert not any("max_iter" in text for text in said)
    with recording():
        assert EGARCH(dist="t").fit(y).converged_


def test_counts_of_a_million_converge():
    model = INGARCH(link="log").fit(RNG(0).poisson(1e6, 500))
    assert model.converged_ and model.forecast(1)["mean"].iloc[0] == pytest.approx(1e6, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_an_outbreak_is_not_beaten_by_a_restricted_fit(seed):
    rng, t = RNG(seed), np.arange(400)
    y = rng.poisson(1 + 3000 * np.exp(-0.5 * ((t - 200) / (2 + 3 * seed)) ** 2))
    with recording():
        free = GAS("poisson").fit(y)
        held = [GAS("poisson", fixed={"alpha_mean": a}).fit(y).loglik_ for a in (0.003, 0.03)]
    assert not free.converged_ or free.loglik_ > max(held) - 1


def test_the_limit_on_draws_counts_what_is_kept():
    assert skqsd.simulate(GARCH(), CALM, 10, n_paths=100_000, random_state=0).shape == (10, 100_000)
    with pytest.raises(ValueError, match=r"million|,000"):
        GARCH().fit(RETURNS).predict_dist(RETURNS).rvs(size=10**6)


def test_inar_has_one_law_after_a_hole():
    y = skqsd.simulate(INAR(driver="none"), {"mean_logit": 1.0, "mu": 0.2}, 500, random_state=2)
    model = INAR(driver="none").fit(np.r_[y, 1, np.nan])
    pmf = model.forecast_pmf(1)
    assert_allclose(model.forecast(1)["mean"], pmf @ pmf.columns.to_numpy(), rtol=0.01)


def test_the_basel_zone_is_that_of_the_last_250_rows():
    y = RETURNS * np.where(np.arange(1000) % 25 == 0, np.arange(1000) < 700, 1)
    y[300:700:20] = -5
    result = backtest(GARCH(fixed=CALM), y, window=250, refit_every=750, quantiles=[0.01])
    whole = metrics.traffic_light(result.frame["observed"], result.frame["q0.01"])
    assert (whole.zone, result.summary()["zone"].iloc[0]) == ("red", "green")


def test_a_restriction_that_overflows_is_refused():
    with pytest.raises(ValueError, match=r"finite|large"):
        inference.wald_test(GARCH().fit(RETURNS), "beta = 1e400")


def test_a_program_without_a_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert len(backtest(GARCH(), RETURNS, window=900, refit_every=50).frame) == 100


@pytest.mark.parametrize(
    ("new", "cause"), [([999], "code"), (np.cumsum(COUNTS[:15] + 1), "running total")]
)
def test_new_counts_are_screened_too(new, cause):
    with pytest.warns(DataWarning, match=cause):
        INGARCH().fit(COUNTS).update(new)


def test_so_are_the_columns_beside_the_series():
    frame = pd.DataFrame({"y": RETURNS, "rv": RNG(0).gamma(8, 1 / 8, 1000)})
    model = skqsd.RealizedGARCH("rv", series="y").fit(frame[:990])
    with pytest.warns(DataWarning, match="'rv'.*units"):
        model.update(frame[990:].assign(rv=1e-4 * frame["rv"]))
    frame.loc[[100, 500], "rv"] = -999
    with pytest.warns(DataWarning, match="'rv'.*-999"):
        EGARCH(series="y", exog=["rv"]).fit(frame)


def test_a_spread_that_grows_through_a_long_silence_gets_a_warning():
    model = GARCH(fixed=CALM | {"beta": 0.91}).fit(np.r_[RETURNS, np.full(150, np.nan)])
    with pytest.warns(ForecastWarning, match="150 rows ago"):
        model.forecast(1)


def test_returns_whose_weekends_were_filled_in_are_refused():
    with pytest.raises(ValueError, match="weekends"):
        QSDGARCH().fit(weekends_filled())


def test_weights_are_matched_to_the_rows_by_date(returns):
    weights = returns.abs() + 1
    model = GARCH().fit(returns, sample_weight=weights.to_numpy())
    assert GARCH().fit(returns, sample_weight=weights[::-1]).loglik_ == model.loglik_
    assert model.score(returns, None, weights[::-1]) == model.score(returns, None, list(weights))
    with pytest.raises(ValueError, match="other labels"):
        GARCH().fit(returns, sample_weight=weights.shift(1, "D"))
