import signal
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skqsd
from skqsd import GARCH, INGARCH, QSDGARCH, WalkForward, backtest, metrics

from .. import shared
from ..helpers import recording
from ..registry import every_case, every_class

FORECASTS = ["mean", "variance", "q0.01", "es0.01"]


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize("refit_every", [1, 7])
def test_equals_a_loop_of_fit_update_and_forecast(with_vix, expanding, refit_every):
    frame = with_vix[:860].copy()
    frame.iloc[[500, 820], 0] = np.nan
    model = QSDGARCH(series="ret", exog="vix2", exog_lag=1, ar=1)
    result = backtest(model, frame, window=800, expanding=expanding, refit_every=refit_every)
    rows = []
    for t in range(800, 860):
        if (t - 800) % refit_every == 0:
            model.fit(frame[0 if expanding else t - 800 : t])
        rows.append(
            [*model.forecast(1, quantiles=[0.01]).iloc[0], *model.score_samples(frame[t : t + 1])]
        )
        model.update(frame[t : t + 1])
    assert result.frame.index.equals(frame.index[800:])
    assert result.params.index.equals(frame.index[800::refit_every])
    assert_allclose(result.frame[[*FORECASTS, "logpdf"]], rows, rtol=2e-4, atol=2e-5)


@every_class
def test_every_model_over_several_horizons(entry):
    options = {"window": 1200, "refit_every": 60, "n_paths": 2000, "quantiles": [0.1]}
    result = backtest(entry.model(), entry.y[:1230], horizon=[1, 3], cumulative=True, **options)
    first = backtest(entry.model(), entry.y[:1230], **options).frame
    assert_allclose(
        result.frame.xs(1, level="horizon").drop(columns="pit"),
        first.drop(columns="pit"),
        rtol=1e-8,
        atol=1e-12,
    )
    row, expected = result.frame.loc[1202, 3], entry.fitted.forecast(3, cumulative=True).iloc[-1]
    assert row["observed"] == pytest.approx(entry.y[1200:1203].sum())
    assert row["mean"] == pytest.approx(expected["mean"], abs=0.1 * expected["variance"] ** 0.5)
    assert result.summary()["rows"].tolist() == [30, 28]
    assert result.summary(thin=True)["rows"].tolist() == [30, 10]


def scaled(**options):
    columns = make_column_transformer((StandardScaler(), ["vix2"]), ("passthrough", ["ret"]))
    return make_pipeline(columns, GARCH(series=1, exog=[0], **options))


def demeaned_in_transform():
    peek = FunctionTransformer(lambda X: X.assign(ret=X["ret"] - X["ret"].mean()))
    return make_pipeline(peek, GARCH(series="ret"))


@pytest.mark.parametrize(
    "estimator",
    [
        GARCH(series="ret", exog="vix2", exog_lag=2),
        scaled(exog_lag=2),
        demeaned_in_transform(),
        GridSearchCV(GARCH(series="ret"), {"dist": ["normal", "t"]}, cv=TimeSeriesSplit(2)),
    ],
)
def test_the_future_never_changes_a_forecast(with_vix, estimator):
    frame = with_vix[:830]
    changed = frame.copy()
    changed.iloc[815:] *= 3
    options = {"window": 800, "refit_every": 4, "horizon": [1, 2], "n_paths": 200}
    before, after = (backtest(estimator, f, **options).frame[FORECASTS] for f in (frame, changed))
    origins = frame.index.get_indexer(
        before.index.get_level_values(0)
    ) - before.index.get_level_values(1)
    assert_frame_equal(before[origins < 815], after[origins < 815], check_exact=True)
    assert (before[origins >= 815]["variance"] != after[origins >= 815]["variance"]).all()


def test_a_covariate_past_the_origin_must_be_known_ahead(with_vix):
    options = {"window": 1200, "refit_every": 100}
    for estimator in (GARCH(series="ret", exog="vix2"), scaled()):
        with pytest.raises(ValueError, match="known_ahead"):
            backtest(estimator, with_vix, **options)
    with pytest.raises(ValueError, match="exog_lag=2"):
        backtest(GARCH(series="ret", exog="vix2", exog_lag=1), with_vix, horizon=2, **options)
    result = backtest(scaled(), with_vix, known_ahead=["vix2"], **options)
    assert_allclose(
        result.frame["variance"], scaled().fit(with_vix[:1200]).predict(with_vix[1200:])
    )


@pytest.mark.parametrize("model", [GARCH(dist="t"), QSDGARCH()])
def test_warm_starts_and_workers_do_not_change_the_answer(model):
    y = shared.panel()["AAPL"][1000:1900]  # its windows have rival optima around a 73% fall
    with recording():
        warm, cold, parallel = (
            backtest(model, y, window=400, **o).frame
            for o in ({}, {"warm_start": False}, {"n_jobs": 2})
        )
    assert_frame_equal(warm, parallel, check_exact=True)
    assert_allclose(warm["q0.01"], cold["q0.01"], rtol=1e-3)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failed_window_is_recorded_and_carried(returns, n_jobs):
    y = returns[:1300].copy()
    y.iloc[400:900] = np.nan
    with recording() as texts:
        result = backtest(GARCH(), y, window=200, refit_every=10, n_jobs=n_jobs)
    assert any("windows failed" in text for text in texts)
    assert y.index[700] in result.failures and len(result.frame) == 1100
    assert np.isfinite(result.frame[FORECASTS]).all(axis=None)
    last_good = result.params.drop(result.failures.index)[: y.index[700]].iloc[-1]
    assert (result.params.loc[y.index[[700, 890]]] == last_good).all(axis=None)


def test_a_wrong_option_raises_at_once(returns):
    for estimator in (GARCH(dist="student"), make_pipeline(GARCH(dist="student"))):
        with pytest.raises(ValueError, match="Choose from"):
            backtest(estimator, returns, window=5000, refit_every=10)


def test_coverage_of_counts_holds_its_level():
    y = skqsd.simulate(INGARCH(), {"omega": 0.3, "alpha": 0.3, "beta": 0.5}, 12_000, random_state=0)
    result = backtest(INGARCH(), y, window=2000, refit_every=2000, quantiles=[0.05, 0.95])
    assert (result.summary()["kupiec_p"] > 0.01).all()


def test_comparison_table(returns):
    runs = {
        d: backtest(GARCH(dist=d), returns, window=w, refit_every=500)
        for d, w in (("normal", 1000), ("t", 1500))
    }
    table = metrics.compare_backtests(runs, 0.01)
    assert (table["rows"] == 3530).all() and table.loc["normal", "dm_p"] < 0.01
    assert table.loc["t", "kupiec_p"] == runs["t"].summary().loc[0.01, "kupiec_p"]
    with pytest.raises(ValueError, match="same units"):
        metrics.compare_backtests(runs | {"x": backtest(GARCH(), returns / 100, window=5000)})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_backtest():
    code = """
import signal, skqsd
signal.signal(signal.SIGINT, signal.default_int_handler)
y = skqsd.datasets.load_sp500()["ret"].to_list() * 40
try:
    skqsd.backtest(skqsd.GARCH(), y, window=100_000, progress=True)
except KeyboardInterrupt:
    print("stopped")
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        assert b"Backtest" in child.stderr.read(10)
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=60)[0].strip() == b"stopped"


@pytest.mark.parametrize("dated", [True, False])
def test_walk_forward_features_come_from_earlier_fits(returns, dated):
    y = returns[:2000].to_frame() if dated else returns[:2000].to_numpy()[:, None]
    walk = WalkForward(GARCH(), 1000, refit_every=300)
    features = walk.fit_transform(y[:1800])[:, 0]
    assert np.isnan(features[:1000]).all()
    assert_allclose(features[1300:1600], GARCH().fit(y[:1300]).predict(y[1300:1600]))
    later = GARCH().fit(y[:1800]).predict(y[1800:])
    assert_allclose(walk.transform(y[1800:])[:, 0], later)
    assert_allclose(walk.transform(y)[:, 0], [*features, *later])
    pipeline = make_pipeline(walk.set_params(fill_value=1.0), Ridge())
    assert np.isfinite(pipeline.fit(y[:1800], np.ravel(y[:1800]) ** 2).predict(y[1800:])).all()


@every_case
def test_several_refits_of_every_specification(entry):
    frame = backtest(
        entry.model(), entry.y[:1220], window=1200, refit_every=10, quantiles=[0.9]
    ).frame
    law = entry.fitted.predict_dist(entry.y[1200:1210])
    expected = law.mean(), law.ppf(0.9), law.expected_shortfall(0.9), law.logpdf(entry.y[1200:1210])
    assert_allclose(
        frame[["mean", "q0.9", "es0.9", "logpdf"]][:10].T, expected, rtol=1e-6, atol=1e-9
    )


def test_a_chain_does_not_stick_where_weak_optima_split(returns):
    y = returns[850:1950]
    warm, cold = (
        backtest(GARCH(dist="t"), y, window=1000, warm_start=w).frame for w in (True, False)
    )
    assert_allclose(warm["variance"], cold["variance"], rtol=1e-3)


def test_pipelines_that_would_misplace_rows_are_refused(with_vix):
    options = {"window": 1200, "refit_every": 30}
    dropping = make_pipeline(FunctionTransformer(lambda X: X.diff().dropna()), GARCH())
    with pytest.raises(ValueError, match="1200 rows into 1199"):
        backtest(dropping, with_vix[["ret"]].cumsum(), **options)
    with pytest.raises(ValueError, match="different indexes"):
        backtest(
            make_pipeline(StandardScaler(), GARCH()),
            with_vix[["vix"]][1:],
            with_vix["ret"][:-1],
            **options,
        )
    with pytest.warns(UserWarning, match="rescales the series"):
        backtest(make_pipeline(StandardScaler(), GARCH()), with_vix[["ret"]], **options)


def test_a_bad_row_in_a_pipeline_spares_the_forecasts_before_it(with_vix):
    pipeline = make_pipeline(FunctionTransformer(), GARCH(series="ret", exog=["vix2"], exog_lag=1))
    clean = backtest(pipeline, with_vix[:830], window=800, refit_every=10).frame
    with_vix.iloc[815, 2] = np.nan
    with pytest.warns(UserWarning, match="14 rows have no forecast"):
        frame = backtest(pipeline, with_vix[:830], window=800, refit_every=10).frame
    assert_allclose(frame[:16], clean[:16])


def test_a_pipeline_gets_the_data_in_its_own_form(with_vix):
    frame, options = with_vix[:810], {"window": 800, "refit_every": 5}
    expected = backtest(GARCH(), frame["ret"], **options).frame
    selecting = make_pipeline(FunctionTransformer(lambda X: X.select("ret")), GARCH())
    result = backtest(selecting, pl.from_pandas(frame.reset_index()), **options).frame
    assert_allclose(result, expected)
    assert list(result.index) == list(expected.index)
    y = frame["ret"].to_numpy()
    assert_allclose(
        backtest(make_pipeline(FunctionTransformer(), GARCH()), y[:, None], y, **options).frame,
        expected,
    )


def test_walk_forward_carries_a_failed_last_window(returns):
    y = np.r_[returns[:600], np.zeros(250)]
    with recording() as texts:
        walk = WalkForward(GARCH(), 200, expanding=False, refit_every=200).fit(y)
    assert any("windows failed" in text for text in texts)
    assert_allclose(
        walk.transform([1.0])[0], GARCH().fit(y[400:600]).update(y[600:]).predict([1.0])
    )
