import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import skqsd
from skqsd import GARCH, INGARCH, DateSplit, Panel, backtest, datasets, metrics
from skqsd.exceptions import DataWarning
from tests import shared

MODEL = INGARCH(series="y", time="ds", offset="size")
MONTHS = pd.date_range("2010-01-01", periods=120, freq="MS")


def counts(n_series=4, seed=0):
    """Interleaved series with their own starts and exposures, and the same alpha and beta."""
    generator, frames = np.random.default_rng(seed), []
    for i in range(n_series):
        dates = MONTHS[10 * (i % 4) :]
        frame = pd.DataFrame(
            {"id": f"s{i}", "ds": dates, "size": generator.uniform(1, 2, len(dates))}
        )
        params = {"omega": 0.5 + i % 4, "alpha": 0.4, "beta": 0.3}
        y = skqsd.simulate(
            INGARCH(offset="size"), params, len(frame), frame, random_state=generator
        )
        frames.append(frame.assign(y=y))
    return pd.concat(frames).sort_values("ds", kind="stable", ignore_index=True)


@pytest.fixture(scope="module")
def long():
    return counts()


def cut(frame, n=108):
    return frame[frame["ds"] < MONTHS[n]], frame[frame["ds"] >= MONTHS[n]]


FORMS = {
    "pandas": lambda X: X,
    "polars": pl.from_pandas,
    "text dates": lambda X: X.assign(ds=X["ds"].dt.strftime("%Y-%m-%d")),
    "index levels": lambda X: X.set_index(["id", "ds"]),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_series_of_a_long_frame_gets_the_fit_that_it_would_alone(long, form):
    (old, new), own = cut(long), cut(long)[1]["id"] == "s2"
    panel, alone = Panel(MODEL, by="id").fit(form(old)), clone(MODEL).fit(old[old["id"] == "s2"])
    assert_allclose(panel.params_.loc["s2"], alone.params_)
    for method in ("predict", "score_samples", "residuals", "transform"):
        assert_allclose(
            np.asarray(getattr(panel, method)(form(new)))[own], getattr(alone, method)(new[own])
        )
    laws, law = panel.predict_dist(form(new)), alone.predict_dist(new[own])
    assert_allclose(np.asarray(laws.cdf(new["y"]))[own], law.cdf(new["y"][own]))
    assert_array_equal(np.asarray(laws.ppf(0.9))[own], law.ppf(0.9))
    ahead = panel.forecast(12, form(new.drop(columns="y")), quantiles=0.9).loc["s2"]
    assert_allclose(ahead, alone.forecast(12, new[own], quantiles=0.9))
    assert ahead.index.equals(MONTHS[108:])


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X,
        lambda X: X.set_index("ds"),
        lambda X: X.assign(id=X["id"].str[1:].astype(int)),
        lambda X: X.assign(ds=X["ds"].rank(method="dense").astype(int)),
        lambda X: X.sort_values("id", kind="stable")[["id", "y"]],
        pl.from_pandas,
    ],
)
def test_a_long_frame_passed_as_a_wide_one_is_told_of_by(long, change):
    for model in (INGARCH(), INGARCH(series="y")):
        with pytest.raises(ValueError, match="by="):
            Panel(model).fit(change(long))


@pytest.mark.parametrize(
    ("panel", "change", "message"),
    [
        (Panel(MODEL, by="id"), lambda X: pd.concat([X, X[50:51]]), "duplicate keys.*'s2'|'s.' al"),
        (Panel(MODEL, by="id"), lambda X: X.assign(id=X["id"].where(X.index != 7)), "on row 7"),
        (Panel(MODEL, by="name"), None, "by names the column 'name'"),
        (Panel(MODEL, by=["id", "id"]), None, "different columns"),
        (Panel(INGARCH(), by="id"), None, "series="),
        (Panel(MODEL, by="id", pooled=["alfa"]), None, "did you mean 'alpha'"),
        (Panel(INGARCH(series="y", method="qle"), by="id", pooled=True), None, "mle"),
        (Panel(GridSearchCV(MODEL, {}), by="id", pooled=True), None, "around the Panel"),
        (Panel({"s0": MODEL}, by="id"), None, r"none for \['s1', 's2', 's3'\]"),
    ],
)
def test_bad_input_is_named(long, panel, change, message):
    with pytest.raises(ValueError, match=message):
        panel.fit(change(long) if change else long)


@pytest.mark.parametrize("pooled", [(), True])
def test_one_bad_series_costs_no_other(long, pooled):
    panel, bad = (
        Panel(MODEL, by="id", pooled=pooled),
        long[long["id"] == "s0"].assign(id="bad", y=-1),
    )
    expected = clone(panel).fit(long).params_
    with pytest.warns(DataWarning, match="1 of 5 series are in `errors_`"):
        panel.fit(X := pd.concat([bad, long]))
    assert_allclose(panel.params_.drop("bad"), expected)
    assert "Negative" in panel.status_.loc["bad", "error"]
    assert_array_equal(panel.predict(X).isna(), X["id"] == "bad")


def joint_terms(panel, long, x):
    """Each row's log probability by a plain loop; x is alpha, beta and the omegas."""
    terms = pd.Series(0.0, long.index)
    for omega, (name, rows) in zip(x[2:], long.groupby("id"), strict=True):
        y, size = rows["y"].to_numpy(), rows["size"].to_numpy()
        rates = [panel.estimators_[name]._fit.run().paths["rate"][0]]
        for t in range(len(y) - 1):
            rates.append(omega + x[0] * y[t] / size[t] + x[1] * rates[-1])
        terms[rows.index] = stats.poisson.logpmf(y, size * np.array(rates))
    return terms


def test_pooling_finds_the_joint_optimum_and_its_sandwich_by_date(long):
    panel = Panel(MODEL, by="id", pooled=True).fit(long)
    x = np.array([*panel.pooled_params_, *panel.params_["omega"]])
    assert list(panel.pooled_params_.index) == ["alpha", "beta"]

    def by_date(x):
        return joint_terms(panel, long, x).groupby(long["ds"]).sum().to_numpy()

    def scores(x):
        return np.array([(by_date(x + h) - by_date(x - h)) / 2e-4 for h in 1e-4 * np.eye(6)])

    hessian = optimize.approx_fprime(x, lambda x: scores(x).sum(axis=1), 1e-5)
    influence = np.linalg.solve(hessian, scores(x))
    assert np.abs(influence.sum(axis=1)).max() < 1e-4  # Newton's step from our estimate
    assert np.linalg.eigvalsh(hessian + hessian.T).max() < 0
    assert_allclose(panel.covariance(), (influence @ influence.T)[:2, :2], rtol=2e-3)


def test_copies_of_a_series_add_no_precision_whatever_their_units():
    returns = datasets.load_sp500()["ret"][:1000]
    alone, copies = GARCH().fit(returns), pd.concat({k: k * returns for k in (1, 10, 0.01)}, axis=1)
    panel = Panel(GARCH(), pooled=True).fit(copies)
    assert_allclose(panel.params_.loc[1], alone.params_, rtol=1e-3)
    names = ["alpha", "beta"]
    assert_allclose(panel.covariance(), alone.covariance().loc[names, names], rtol=1e-2)


@pytest.mark.parametrize("pooled", [["exog_vix2"], ["omega", "beta"], ["mu", "alpha"]])
def test_parameters_with_units_are_pooled_in_the_datas_units(with_vix, pooled):
    X = with_vix[["ret", "vix2"]].assign(other=1.5 * with_vix["ret"].shift(1))
    model = GARCH(exog=["vix2"], exog_lag=1, bounds={"alpha + beta": (0, 0.97)})
    best = Panel(model, pooled=pooled).fit(X).pooled_params_

    def total(fixed):
        fits = Panel(clone(model).set_params(fixed=fixed.to_dict())).fit(X).estimators_
        return sum(fit.loglik_ for fit in fits.values())

    for name in pooled:
        for factor in (0.97, 1.03):
            assert total(best.mask(best.index == name, best * factor)) < total(best) + 1e-6


@pytest.mark.parametrize("options", [{}, {"pooled": True}, {"fallback": INGARCH(0, 0)}])
def test_counts_of_zero_get_a_small_positive_rate(long, options):
    zeros = long[long["id"] == "s0"].assign(id="never", y=0)
    panel = Panel(MODEL, by="id", **options).fit(pd.concat([long, zeros]))
    table = panel.forecast(3, pd.DataFrame({"size": [1.5] * 3})).loc["never"]
    assert table["mean"].between(0.2 / 120, 3 / 120).all()
    assert not panel.estimators_["never"].history_["y"].any()
    assert_allclose(pickle.loads(pickle.dumps(panel)).predict(zeros), panel.predict(zeros))


def test_the_fallback_stands_in_for_a_fit_that_fails(long):
    panel = Panel(clone(MODEL).set_params(max_iter=1), by="id", fallback=INGARCH(0, 0)).fit(long)
    own = long[long["id"] == "s1"]
    assert_allclose(panel.params_.loc["s1"], clone(MODEL).set_params(p=0, q=0).fit(own).params_)
    assert panel.status_["error"].notna().all() and panel.converged_.all() and not panel.errors_


def test_a_series_that_missed_an_update_is_seen_to_be_stale(long):
    old, new = cut(long)
    panel = Panel(MODEL, by="id").fit(old).update(new[new["id"] != "s1"])
    assert panel.status_["last_time"].tolist() == [
        MONTHS[119],
        MONTHS[107],
        MONTHS[119],
        MONTHS[119],
    ]
    assert "1 series end before" in repr(panel.summary())
    panel.update(new, overlap="skip")
    assert (panel.status_["last_time"] == MONTHS[119]).all() and len(panel.history_) == len(long)


@pytest.mark.parametrize("pooled", [(), True])
def test_refit_takes_in_new_and_failed_series_even_after_json(long, pooled):
    old, new = cut(long, 31)  # s3 has one row by then
    with pytest.warns(DataWarning):
        panel = Panel(MODEL, by="id", pooled=pooled).fit(old[old["id"] != "s2"])
    with pytest.warns(DataWarning, match=r"\['s2'\], are new"):
        panel.update(pd.concat([old[old["id"] == "s2"], new]))
    assert set(panel.errors_) == {"s2", "s3"}
    panel = skqsd.from_json(skqsd.to_json(panel)).refit(80)
    expected = clone(panel).fit(long[long["ds"] >= MONTHS[40]])
    assert_allclose(panel.params_.sort_index(), expected.params_, atol=1e-3)
    twin = skqsd.from_json(skqsd.to_json(panel))
    assert_frame_equal(twin.status_, panel.status_)
    assert_allclose(twin.summary().frame["std_error"], panel.summary().frame["std_error"])


def test_a_search_cuts_its_folds_by_date(long):
    X, folds = long.sort_values("id", kind="stable"), DateSplit(2, time="ds", test_size=12)
    for (train, test), first in zip(folds.split(X), (96, 108), strict=True):
        assert X["ds"].iloc[train].max() == MONTHS[first - 1] and len(test) == 4 * 12
    grid, scorer = {"pooled": [(), True], "estimator__p": [1]}, metrics.get_scorer("log_score")
    search = GridSearchCV(Panel(MODEL, by="id"), grid, cv=folds, scoring=scorer).fit(X)
    old, new = cut(long)
    expected = Panel(MODEL, by="id", pooled=True).fit(old).score(new)
    assert search.cv_results_["split1_test_score"][1] == pytest.approx(expected)


def test_the_backtest_of_an_unpooled_panel_is_each_series_own(long):
    options = {"window": 80, "refit_every": 10, "known_ahead": "size", "quantiles": 0.9}
    result = backtest(Panel(MODEL, by="id"), long, **options)
    alone = backtest(MODEL, long[long["id"] == "s1"], **options)
    assert result.frame.index.names == ["series", "ds"]
    assert_frame_equal(result["s1"].frame.drop(columns="pit"), alone.frame.drop(columns="pit"))
    assert result.summary()["rows"].tolist() == [40, 30, 20, 10]


@pytest.mark.parametrize("wide", [False, True])
def test_a_pooled_backtest_fits_windows_of_dates(long, wide):
    X = long.pivot(index="ds", columns="id", values="y") if wide else long
    panel = Panel(INGARCH(), pooled=True) if wide else Panel(MODEL, by="id", pooled=True)
    options = {"window": 100, "refit_every": 10, "horizon": [1, 2], "n_paths": 200}
    result = backtest(panel, X, known_ahead=() if wide else "size", **options)
    dates = X.index if wide else X["ds"]
    panel.fit(X[(dates >= MONTHS[10]) & (dates < MONTHS[110])])
    expected = panel.predict(new := X[dates >= MONTHS[110]])
    expected = expected["s3"] if wide else expected[new["id"] == "s3"]
    assert_allclose(result.frame.xs(("s3", 1), level=(0, 2))["mean"][MONTHS[110] :], expected)
    if not wide:
        with pytest.raises(ValueError, match="past its origin"):
            backtest(panel, X, **options)


@pytest.mark.parametrize("pooled", [True, ["omega", "alpha", "beta", "dispersion"]])
def test_every_state_gets_a_sane_measles_forecast(pooled):
    X = shared.read("measles_states.csv")
    model = INGARCH(dist="negbin", series="cases", time="week", offset="share")
    panel = Panel(model, by="state", pooled=pooled).fit(X)
    future = X[X["week"] > X["week"].max() - 4].assign(week=lambda X: X["week"] + 4)
    means = panel.forecast(4, future)["mean"]
    assert len(means) == 16 * 4 and means.between(1e-3, 10).all()
    assert means["Saarland"].max() < 0.2
