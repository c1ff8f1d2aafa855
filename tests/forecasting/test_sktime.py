import os
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skqsd
from skqsd import QSDStructural, datasets

pytest.importorskip("sktime")

from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

SALES = datasets.load_electrical()["turnover"][:100].to_period()
X = SALES.to_frame("x") * 0 + np.sin(np.arange(100) ** 2)[:, None]


def model(**options):
    return QSDStructural("level", 12, "normal", **options)


@pytest.mark.parametrize("strategy", ["refit", "no-update_params"])
@pytest.mark.parametrize("series", [None, "sales"])
def test_evaluate_gives_the_models_own_forecasts(strategy, series):
    forecaster = skqsd.interop.SktimeForecaster(model(series=series, mean_exog=["x"]))
    folds = ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=80, step_length=10)
    options = {"strategy": strategy, "return_data": True, "error_score": "raise"}
    last = evaluate(forecaster, folds, SALES, X, **options)["y_pred"].iloc[-1]
    own = model().fit(X[:80], SALES[:80]).update(X[80:90], SALES[80:90])
    own = own.refit() if strategy == "refit" else own
    assert_allclose(last, own.forecast(3, X[90:93])["mean"])
    assert last.index.equals(SALES.index[90:93])


def test_intervals_variances_and_revised_rows():
    forecaster = skqsd.interop.SktimeForecaster(model()).fit(SALES[:80])
    forecaster.update(SALES[80:95] + 9, update_params=False)
    forecaster.update(SALES[75:90], update_params=False)
    own = model().fit(SALES[:80]).update(SALES[80:90]).forecast(5, quantiles=[0.1, 0.9])[1::3]
    assert_allclose(forecaster.predict_interval([2, 5], coverage=0.8), own[["q0.1", "q0.9"]])
    assert_allclose(forecaster.predict_var([2, 5]), own[["variance"]])


def test_sktimes_own_checks():
    """All of them take a minute, so they run only with SKQSD_ALL_CHECKS=1."""
    some = ["test_constructor", "test_update_predict_single", "test_predict_time_index_with_X"]
    chosen = None if os.environ.get("SKQSD_ALL_CHECKS") else some
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they fit on a handful of rows
        results = check_estimator(
            skqsd.interop.SktimeForecaster, tests_to_run=chosen, verbose=False
        )
    assert len(results) > 10
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_predict_proba_is_the_models_t_law(returns):
    y = returns[:1000].reset_index(drop=True)
    forecaster = skqsd.interop.SktimeForecaster(skqsd.GARCH(dist="t")).fit(y)
    law, own = forecaster.predict_proba([1]), forecaster.estimator_
    (mean, variance), nu = own.forecast(1).iloc[0], 1 / own.params_["xi"]
    truth = stats.t(nu, mean, np.sqrt(variance * (nu - 2) / nu))
    x = pd.DataFrame(-3.0, law.index, law.columns)
    for found, expected in [
        (law.quantile([0.001]), truth.ppf(0.001)),
        (law.ppf(p=x * 0 + 0.999), truth.ppf(0.999)),
        (law.cdf(x), truth.cdf(-3)),
        (law.pdf(x), truth.pdf(-3)),
        (law.log_pdf(x), truth.logpdf(-3)),
        (law.mean(), truth.mean()),
        (law.var(), truth.var()),
    ]:
        assert_allclose(found, expected, rtol=1e-7)
    distance = 2 * integrate.quad(lambda v: truth.cdf(v) * truth.sf(v), -np.inf, np.inf)[0]
    # The library's quick rule for the CRPS gives four digits.
    assert_allclose(law.energy(), distance, rtol=1e-3)
    assert_allclose(law.energy(x), truth.expect(lambda v: abs(v + 3)), rtol=1e-3)
    assert_allclose(law.pdfnorm(), truth.expect(truth.pdf), rtol=1e-3)


def test_metrics_of_counts_in_evaluate_are_those_of_the_poisson_law():
    y = pd.Series(np.random.default_rng(0).poisson(1.5, 81), name="sales")
    forecaster = skqsd.interop.SktimeForecaster(skqsd.INGARCH(0, 0))
    folds = ExpandingWindowSplitter(fh=[1], initial_window=80)
    scores = evaluate(forecaster, folds, y, scoring=[CRPS(), LogLoss()], error_score="raise")
    law, counts = forecaster.fit(y[:80]).predict_proba([1]), np.arange(50)
    truth = stats.poisson(forecaster.estimator_.params_["omega"])
    crps = ((truth.cdf(counts) - (y[80] <= counts)) ** 2).sum()
    assert_allclose(scores[["test_CRPS", "test_LogLoss"]], [[crps, -truth.logpmf(y[80])]])
    assert_allclose(law.energy(2.3), truth.pmf(counts) @ abs(counts - 2.3))


def test_predict_proba_of_a_pipeline_at_some_dates():
    pipeline = make_pipeline(StandardScaler(), QSDStructural("level", 12, "gamma"))
    forecaster = skqsd.interop.SktimeForecaster(pipeline).fit(SALES[:90], X[:90])
    dates = ForecastingHorizon(SALES.index[[91, 94]], is_relative=False)
    law = forecaster.predict_proba(dates, X[90:])
    own = skqsd.forecast(forecaster.estimator_, 5, X[90:95], quantiles=[0.05]).iloc[[1, 4]]
    assert law.index.equals(SALES.index[[91, 94]]) and list(law.columns) == ["turnover"]
    assert_allclose(law.quantile([0.05]), own[["q0.05"]])
    assert_allclose(law.mean(), own[["mean"]])
    backwards = law.ppf(0.05).iloc[::-1]
    assert_allclose(law.cdf(backwards), 0.05, atol=2e-4)  # two of the 10,000 paths
    assert law.iloc[1].mean().equals(law.mean()[1:])
    draws = law.sample(4000, random_state=0)["turnover"].unstack()
    assert_allclose((draws <= own["q0.05"].to_numpy()).mean(), 0.05, atol=0.014)  # four errors
