"""Each kind of model gives in a panel what it gives alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skqsd
from skqsd import GARCH, INGARCH, AutoStructural, Ensemble, Panel, backtest, datasets
from tests import shared

MODELS = {
    "figarch": (skqsd.FIGARCH(), []),
    "switching": (skqsd.SwitchingGARCH(), []),
    "midas": (skqsd.GARCHMIDAS("level", "M", lags=3), ["level"]),
    "realised": (skqsd.RealizedGARCH("rv"), ["rv"]),
    "caviar": (skqsd.CAViaR(0.05), []),
    "shortfall": (skqsd.ShortfallGAS(0.05), []),
    "structural": (skqsd.QSDStructural("level"), []),
    "ensemble": (Ensemble([GARCH(), GARCH(exog=["rv"], exog_lag=1)]), ["rv"]),
    "auto": (AutoStructural(), []),
}
DATES = datasets.load_sp500().index[-800:]


def frames(name):
    """Return a wide frame, its long form, and the series "b" alone."""
    data = datasets.load_sp500(vix=True)[-800:]
    data["rv"] = data["vix"] ** 2 / 252
    data["level"] = data["vix"].groupby(DATES.to_period("M")).transform("first")
    b = data["vix"] if name in ("structural", "auto") else data["ret"]
    columns = MODELS[name][1]
    wide = data[columns].assign(a=2 * b + 1, b=b)
    long = wide.melt(columns, var_name="id", value_name="y", ignore_index=False)
    return wide, long.sort_index(kind="stable"), wide.drop(columns="a")


def fitted_to_b(model):
    if isinstance(model, Ensemble):
        return Ensemble([fitted_to_b(member) for member in model.estimators])
    return clone(model).set_params(series="b")


@pytest.mark.parametrize("by", [None, "id"])
@pytest.mark.parametrize("name", MODELS)
def test_the_daily_job_of_a_panel_is_that_of_each_series(name, by):
    (wide, long, own), model = frames(name), MODELS[name][0]
    X = long if by else wide
    old, new = X[: DATES[-21]], X[DATES[-20] :]
    panel, alone = Panel(model, by=by).fit(old), fitted_to_b(model).fit(own[:-20])
    predicted = panel.predict(new)
    assert_allclose(predicted[new["id"] == "b"] if by else predicted["b"], alone.predict(own[-20:]))
    panel = skqsd.from_json(skqsd.to_json(skqsd.update(panel, new)))
    assert_allclose(skqsd.forecast(panel, 1).loc["b"], alone.update(own[-20:]).forecast(1))
    assert_allclose(skqsd.refit(panel, 790).params_.loc["b"].dropna(), alone.refit(790).params_)
    assert (panel.status_["last_time"] == DATES[-1]).all()
    assert "2 series" in repr(panel.summary())


@pytest.mark.parametrize("fallback", [False, True], ids=["apart", "by windows of dates"])
@pytest.mark.parametrize("name", ["caviar", "ensemble", "auto"])
def test_the_backtest_of_a_panel_is_that_of_each_series(name, fallback):
    (_, long, own), model = frames(name), MODELS[name][0]
    options = {"window": 760, "refit_every": 40}
    result = backtest(Panel(model, by="id", fallback=model if fallback else None), long, **options)
    expected = backtest(fitted_to_b(model), own, **options).frame
    pd.testing.assert_frame_equal(result.frame.loc["b"], expected, check_freq=False)


def test_an_ensemble_gives_counts_of_zero_a_small_rate():
    sales = np.random.default_rng(0).poisson(2, 50)
    X = pd.DataFrame({"id": np.repeat(["sells", "never"], 50), "y": [*sales, *0 * sales]})
    rows = {
        AutoStructural(): 59 / 0.9,
        Ensemble([INGARCH(), INGARCH(0, 0)]): 49,
    }  # with their starts
    for model, n in rows.items():
        means = Panel(model, by="id").fit(X).forecast(1)["mean"]
        assert means["never"].item() == pytest.approx(1 / n, rel=1e-3)


def test_the_daily_functions_reach_a_panel_through_a_pipeline():
    wide = frames("caviar")[0]
    pipeline, panel = make_pipeline(Panel(GARCH())).fit(wide[:-20]), Panel(GARCH()).fit(wide[:-20])
    laws = skqsd.predict_dist(pipeline, wide[-20:])
    assert_allclose(laws.var(), panel.predict(wide[-20:]))
    skqsd.refit(skqsd.update(pipeline, wide[-20:]))
    assert_allclose(skqsd.forecast(pipeline, 2), panel.fit(wide).forecast(2), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.* series are in `warnings_`")
@pytest.mark.filterwarnings("ignore::skqsd.exceptions.ForecastWarning")  # of parts fitted alone
def test_pooled_car_parts_beat_each_part_alone():
    X = shared.read("carparts.csv.gz").dropna(axis=1).iloc[:, ::20]
    model, train, test = INGARCH(dist="negbin", burn=12), X[:39], X[39:]
    pooled = Panel(model, pooled=["omega", "alpha", "beta", "dispersion"]).fit(train)
    alone = Panel(model, fallback=INGARCH(0, 0, dist="negbin")).fit(train)

    def squared_error(panel):
        means = panel.forecast(12, n_paths=100)["mean"].unstack(0)[X.columns]
        return np.mean((means.to_numpy() - test.to_numpy()) ** 2)

    assert pooled.score(test) > alone.score(test)
    assert squared_error(pooled) < squared_error(alone)


@pytest.mark.filterwarnings("ignore:.*errors_")
def test_a_constant_series_stops_no_other_under_a_model_that_chooses_its_members():
    X = pd.DataFrame({"moves": np.random.default_rng(0).normal(size=400), "still": 0.0})
    assert list(Panel(skqsd.AutoVolatility()).fit(X).errors_) == ["still"]
