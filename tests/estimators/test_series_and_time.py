import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqsd import GARCH, QSDGARCH


def test_three_ways_to_pass_a_series_agree(with_vix):
    r, lagged = with_vix["ret"], {"exog_lag": 1}
    plain = GARCH().fit(r).loglik_
    assert GARCH().fit(r.to_numpy()[:, None], r.to_numpy()).loglik_ == plain
    assert GARCH(series="ret").fit(with_vix.assign(note="text"), -r).loglik_ == plain
    named = GARCH(series="ret", exog=["vix2"], **lagged).fit(with_vix)
    assert GARCH(**lagged).fit(with_vix[["vix2"]], r).params_.equals(named.params_)
    assert "exog_x0" in GARCH(**lagged).fit(with_vix[["vix2"]].to_numpy(), r).params_


def test_a_lag_is_a_shift_filled_with_the_mean(with_vix):
    shifted = with_vix.assign(vix2=with_vix["vix2"].shift(fill_value=with_vix["vix2"].mean()))
    model = GARCH(series="ret", exog="vix2", mean_exog="vix2")
    expected = model.fit(shifted).params_
    assert_allclose(
        model.set_params(exog_lag={"vix2": 1}).fit(with_vix).params_, expected, atol=1e-9
    )


def test_ambiguous_calls_say_what_to_pass(with_vix):
    r = with_vix["ret"]
    for arguments, cure in (
        ((with_vix,), "series=.*Panel"),
        ((r, -r), "series=0"),
        ((with_vix, r), "equals the series"),
        ((with_vix[["vix"]].where(r > -4), r), "'vix' is NaN"),
    ):
        with pytest.raises(ValueError, match=cure):
            GARCH().fit(*arguments)
    with pytest.warns(UserWarning, match="no y to hand"):
        GARCH().fit_transform(with_vix[["vix"]], r)


def test_dated_rows_restart_resume_or_continue(with_vix):
    model = GARCH(series="ret", exog="vix2", exog_lag=1).fit(with_vix[:1000])
    whole = model.predict(with_vix)
    for first in (0, 400, 999, 1000):
        assert_allclose(model.predict(with_vix[first:]), whole[first:], rtol=1e-12)
    with pytest.warns(UserWarning, match="gap"):
        model.predict(with_vix[1100:])
    assert model.set_params(origin="restart").predict(with_vix[400:])[0] == whole[0]
    assert model.set_params(origin="continue").predict(with_vix[1000:])[0] == whole[1000]


def test_an_undated_slice_of_the_training_rows_gets_a_warning(returns):
    y = returns.to_numpy()
    with pytest.warns(UserWarning, match="slice"):
        GARCH().fit(y).predict(y[100:200])


def test_without_y_later_rows_are_forecasts(with_vix):
    X, y = with_vix[["vix2"]], with_vix["ret"]
    model = GARCH().fit(X[:1200], y[:1200])
    assert_allclose(model.predict(X)[:1200], model.predict(X, y)[:1200])
    assert_allclose(model.predict(X[1200:]), model.forecast(57, X[1200:])["variance"])
    with pytest.raises(ValueError, match="needs y"):
        model.score(X)
    with pytest.raises(ValueError, match="horizon is 5"):
        model.forecast(5, X[1200:1203])


def test_a_daily_job_that_runs_twice_counts_no_day_twice(returns):
    model = GARCH().fit(returns[:-2])
    earlier = copy.copy(model)
    model.update(returns[-2:-1])
    with pytest.raises(ValueError, match="already seen"):
        model.update(returns[-2:])
    assert model.forecast(1)["variance"].iloc[0] == pytest.approx(earlier.predict(returns)[-1])
    assert earlier.forecast(1)["variance"].iloc[0] == pytest.approx(earlier.predict(returns)[-2])


def test_forecasts_are_dated_where_the_frequency_is_known(returns):
    assert list(GARCH().fit(returns).forecast(2).index) == [1, 2]
    monthly = returns.resample("MS").sum()
    assert GARCH().fit(monthly).forecast(2).index[1] == pd.Timestamp("2019-02-01")
    assert GARCH().fit(monthly.to_period("M")).forecast(2).index[1] == pd.Period("2019-02")


def test_a_search_scores_each_fold_from_where_training_ended(returns):
    grid, folds = {"dist": ["t", "skewt"], "method": ["mle", "qmle"]}, TimeSeriesSplit(3)
    search = GridSearchCV(QSDGARCH(), grid, cv=folds, n_jobs=2, error_score="raise").fit(returns)
    best, scores = clone(search.best_estimator_), []
    for train, test in folds.split(returns):
        scores.append(best.fit(returns.iloc[train]).score_samples(returns)[test].mean())
    assert search.best_score_ == pytest.approx(np.mean(scores))
    assert_allclose(cross_validate(best, returns.to_numpy(), cv=folds)["test_score"], scores)


def test_pipelines_and_column_transformers(with_vix):
    target = with_vix["ret"] ** 2
    columns = ColumnTransformer(
        [("vol", GARCH(series=0), ["ret"]), ("vix", StandardScaler(), ["vix"])]
    )
    pipeline = make_pipeline(columns, Ridge()).set_output(transform="pandas")
    features = pipeline.fit(with_vix[:1000], target[:1000])[0].transform(with_vix[1000:])
    assert list(features) == ["vol__variance", "vix__vix"]
    alone = GARCH().fit(with_vix["ret"][:1000]).predict(with_vix["ret"][1000:])
    assert_allclose(features.iloc[:, 0], alone, rtol=1e-14)  # `predict` rounds differently
    assert np.isfinite(pipeline.predict(with_vix[1000:])).all()


def test_a_failed_fit_warns(returns):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not GARCH(max_iter=1).fit(returns).converged_


def test_an_interrupted_fit_or_update_leaves_the_model_as_it_was(returns, monkeypatch):
    model = GARCH().fit(returns[:3000])
    before = model.forecast(3)

    def interrupt(*args):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("skqsd._engine.program.Program.run", interrupt)
        patch.setattr("skqsd._optimize.newton.Ascents.climb", interrupt)
        for call in (model.fit, model.update):
            with pytest.raises(KeyboardInterrupt):
                call(returns[3000:])
    assert model.forecast(3).equals(before)
