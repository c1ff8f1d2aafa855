"""No row and no series is dropped in silence, and nothing is read past its origin."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

import skqsd
from skqsd import (
    DCC,
    GARCH,
    INGARCH,
    BacktestResult,
    Ensemble,
    Panel,
    Portfolio,
    QSDStructural,
    metrics,
)
from skqsd.exceptions import DataWarning

from ..helpers import recording
from .data import days, long, returns

X = returns()
EVEN = dict.fromkeys(X, 1.0)
SEVERAL = {"panel": lambda: Panel(GARCH()), "dcc": DCC, "book": lambda: Portfolio(DCC(), EVEN)}
several = pytest.mark.parametrize("make", SEVERAL.values(), ids=SEVERAL)


@several
def test_a_patch_of_one_cell_keeps_the_others(make):
    clean = X[-3:].copy()
    clean.iloc[1, 1] = -6.0
    patched, expected = make().fit(X), make().fit(X).update(clean, overlap="replace")
    with pytest.warns(DataWarning, match="NaN erases nothing"):
        patched.update(clean.where(clean == -6.0), overlap="replace")
    assert_allclose(patched.forecast(1), expected.forecast(1))


def test_nan_withdraws_a_value_of_one_series():
    model = GARCH().fit(X["A"]).update(X["A"][-1:] * np.nan, overlap="replace")
    assert np.isnan(model.history_.iloc[-1, 0])


@several
def test_a_skipped_value_that_the_model_lacks_is_named(make):
    model = make().fit(X[:-2]).update(X[-2:].assign(B=np.nan))
    with pytest.warns(DataWarning, match="come late"):
        model.update(X[-2:], overlap="skip")


@several
def test_one_row_may_come_as_a_series(make):
    found, expected = (make().fit(X[:-1]).update(row) for row in (X.iloc[-1][::-1], X[-1:]))
    pd.testing.assert_frame_equal(found.forecast(1), expected.forecast(1))


def test_a_new_column_is_fitted_at_refit_or_named():
    with pytest.warns(DataWarning, match=r"\['C'\], are new"):
        panel = Panel(GARCH()).fit(X[:300].drop(columns="C")).update(X[300:400])
    assert_allclose(
        panel.update(X[400:]).refit().params_.loc["C"], GARCH().fit(X["C"][300:]).params_
    )
    with pytest.warns(DataWarning, match=r"\['C'\], are left out"):
        DCC().fit(X[:300].drop(columns="C")).update(X[300:])


def test_a_panels_refit_takes_its_changed_hyperparameters():
    panel = Panel(GARCH()).fit(X).set_params(estimator__leverage=True).refit()
    assert_allclose(panel.params_, Panel(GARCH(leverage=True)).fit(X).params_)


def test_a_refused_row_can_be_sent_again():
    counts = pd.Series(np.random.default_rng(0).poisson(5, 120), days(120))
    frame = long(a=counts, b=counts.where(np.arange(120) >= 60, 0))
    old, new = frame[frame["ds"] < days(61)[-1]], frame[frame["ds"] >= days(61)[-1]]
    one, other = (Panel(INGARCH(series="y", time="ds"), by="id").fit(old) for _ in range(2))
    with pytest.warns(DataWarning, match="'b'"):
        one.update(new.assign(y=new["y"].mask(new.index == new.index[-5], -1)))
    assert_allclose(
        one.update(new, overlap="skip").refit().params_, other.update(new).refit().params_
    )


def test_a_closed_position_earns_nothing_once_it_has_listed():
    frame = X.copy()
    frame.iloc[[400, 450, -1], 0], frame.iloc[:50, 1], frame.iloc[500] = np.nan, np.nan, np.nan
    expected = frame.sum(axis=1, min_count=1).mask(np.arange(600) < 50)
    book = Portfolio(DCC(), EVEN).fit(frame[:-1])
    assert_allclose(book.returns(frame), expected)
    assert_allclose(book.returns(frame[-1:]), expected[-1:])
    result = skqsd.backtest(book, frame, window=400, refit_every=200)
    assert_allclose(result.frame["observed"], expected[400:])
    assert result.summary()["rows"].tolist() == [199, 199]


@pytest.mark.parametrize("scoring", [None, metrics.get_scorer("mae")])
@pytest.mark.parametrize("fails_from", [0, 100])
def test_a_failure_on_a_series_is_no_gain_in_a_score(scoring, fails_from):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.poisson([5, 500], (120, 2)), columns=["a", "b"])
    frame.loc[fails_from, "b"] = -1
    with recording() as said:
        panel = Panel(INGARCH()).fit(frame[:100])
        assert (scoring or Panel.score)(panel, frame[100:]) == -np.inf
    assert any("['b'], so its score" in text for text in said)


@pytest.mark.parametrize("make", [SEVERAL["panel"], DCC])
def test_a_series_that_lists_after_the_fit_is_named_and_spoils_no_score(make):
    frame = X.assign(C=X["C"][400:])
    with recording() as said:
        found = make().fit(frame[:400]).score(frame[400:])
    assert any("['C'], are left out" in text for text in said)
    assert found == pytest.approx(make().fit(X[["A", "B"]][:400]).score(X[["A", "B"]][400:]))


def test_a_scorer_refuses_covariates_past_its_origin_unless_they_are_known():
    frame = X.assign(B=X["B"].abs())
    model = GARCH(series="A", exog=["B"], exog_lag=1).fit(frame[:500])
    with pytest.raises(ValueError, match=r"\['B'\] past its origin"):
        metrics.get_scorer("qlike", horizon=3)(model, frame[500:503])
    found = metrics.get_scorer("qlike", horizon=3, known_ahead=["B"])(model, frame[500:503])
    last = model.forecast(3, frame[500:503]).iloc[-1:]
    loss = metrics.qlike_loss((frame["A"][502:503] - last["mean"]) ** 2, last["variance"])
    assert found == pytest.approx(-loss[0])


@pytest.mark.parametrize("scoring", [None, metrics.get_scorer("pinball")])
@pytest.mark.parametrize("fold", [0, 1])
@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.filterwarnings("ignore:.*periods are absent")
@several
def test_folds_that_train_on_the_future_are_refused(make, shuffle, fold, scoring):
    folds = list(KFold(3, shuffle=shuffle, random_state=0 if shuffle else None).split(X))
    with pytest.raises(ValueError, match="TimeSeriesSplit"):
        cross_val_score(make(), X, cv=[folds[fold]], scoring=scoring, error_score="raise")


def test_an_earlier_period_can_still_be_filtered_and_scored_on_request():
    model = GARCH().fit(X["A"][300:])
    assert np.isfinite(model.predict(X["A"][:300])).all()
    assert np.isfinite(model.set_params(origin="restart").score(X["A"][:300]))
    assert np.isfinite(cross_val_score(GARCH(), X["A"], cv=TimeSeriesSplit(2))).all()


def basel(n, level=0.01, hits=0, missing=slice(0), **options):
    frame = pd.DataFrame({"observed": 0.1, "var": -2.0}, days(n))
    frame.iloc[n - hits :, 0], frame.iloc[missing, 1] = -9.0, np.nan
    result = BacktestResult.from_predictions(frame.rename(columns={"var": f"q{level}"}), **options)
    zone = result.summary()["zone"].item()
    if not options:
        assert (
            metrics.traffic_light(frame["observed"][-250:], frame["var"][-250:], level).zone == zone
        )
    return zone


def test_the_zones_are_those_of_basels_table():
    """MAR32.9."""
    assert [basel(250, hits=k) for k in (4, 5, 9, 10)] == ["green", "yellow", "yellow", "red"]
    assert basel(300, missing=slice(200, 210)) == basel(250, missing=slice(10)) == "red"
    assert basel(300, missing=slice(50)) == "green"
    assert basel(249) is basel(300, 0.025) is basel(3000, horizon=10, cumulative=True) is None


def test_overlapping_sums_are_tested_at_their_size():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(60):
        frame = pd.DataFrame({"observed": np.convolve(rng.normal(size=509), np.ones(10), "valid")})
        frame["q0.05"] = stats.norm.ppf(0.05) * 10**0.5
        table = BacktestResult.from_predictions(frame, horizon=10, cumulative=True).summary()
        assert table["rows"].item() == 500
        rejected.append(table[["kupiec_p", "christoffersen_p", "dq_p"]].to_numpy()[0] < 0.05)
    assert (np.sum(rejected, axis=0) <= stats.binom.ppf(0.99, 60, 0.05)).all()


def test_a_series_that_failed_keeps_no_text_that_its_model_cannot_use():
    with recording():
        wide = [make().fit(X.assign(buyer="alice@example.com")) for make in (SEVERAL["panel"], DCC)]
        frame = long(a=pd.Series(np.arange(60) % 7, days(60)), b=pd.Series(-1, days(60)))
        step = make_column_transformer(("passthrough", ["y"]), verbose_feature_names_out=False)
        pipeline = make_pipeline(
            step.set_output(transform="pandas"), QSDStructural(dist="poisson", series="y")
        )
        piped = Panel(pipeline, by="id").fit(frame.assign(buyer="alice@example.com"))
    assert "b" in piped.errors_
    assert not any(b"alice" in pickle.dumps(model) for model in (*wide, piped))


def test_limits_bind_composites():
    ensemble = Ensemble([GARCH(), GARCH(leverage=True)]).fit(X["A"])
    with pytest.raises(ValueError, match="n_paths=11,000,000 times steps=5 is above the limit"):
        ensemble.forecast(5, quantiles=[0.01], n_paths=11_000_000)
    with pytest.raises(ValueError, match="above the limit"):
        ensemble.forecast(["2100-01-04"])
    with pytest.raises(ValueError, match="limit of 1,000"):
        Portfolio(DCC(), np.ones(1001)).fit(np.ones((10, 1001)))


def test_days_on_which_a_book_holds_a_stock_without_a_fit_are_exceptions():
    weights = pd.DataFrame([[1, 1, 0], [1, 1, 1]], X.index[[0, 450]], X.columns)
    with recording() as said:
        book = Portfolio(DCC(), weights)
        result = skqsd.backtest(book, X.assign(C=X["C"][420:]), window=300, refit_every=200)
    assert any("50 observed rows have no forecast" in text for text in said)
    assert_allclose(result.frame["observed"][150:], X[450:].sum(axis=1))
    assert result.summary().loc[0.01, "zone"] == "red"


def test_a_young_series_that_fails_spoils_no_score():
    frame = X.assign(C=X["C"][497:])
    with recording():
        score = Panel(QSDStructural(seasons=5)).fit(frame[:500]).score(frame[500:])
    assert np.isfinite(score)
