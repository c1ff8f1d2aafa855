import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from sklearn.base import clone
from sklearn.covariance import LedoitWolf
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skqsd
from skqsd import DCC, GARCH, RealizedGARCH, datasets
from skqsd._dependence.estimation import Likelihood, Sample, sensitivities
from skqsd._dependence.recursion import Correlations, Parameters, Residuals, draw, whitened
from tests.portfolios import loops

EVERYTHING = {"dist": "t", "driver": "t", "asymmetric": True}
HELD = {"alpha": 0.04, "beta": 0.9, "gamma": 0.03, "zeta": 0.1, "xi": 0.12}


@pytest.mark.parametrize(
    "options",
    [{"dynamic": False}, {"dynamic": False, "dist": "t"}, {}, EVERYTHING | {"fixed": HELD}],
    ids=["ccc", "ccc-t", "dcc", "everything"],
)
def test_outputs_are_those_of_a_plain_loop(options):
    X = datasets.make_returns(7, 400, random_state=1)
    model = DCC(**options).fit(X)
    (z, std), p = loops.residuals(model, X), model.params_.to_dict()
    path = loops.correlations(z, **p)
    matrices = path[:-1] * std[:, :, None] * std[:, None, :]
    assert_allclose(model.predict(X), matrices, rtol=1e-9)
    assert_allclose(model.transform(X)["B:D"], path[:-1, 1, 3], rtol=1e-9)
    terms = [
        loops.log_density(*pair, p.get("xi", 0)) for pair in zip(z * std, matrices, strict=True)
    ]
    assert_allclose(model.score_samples(X), terms, rtol=1e-9)
    assert model.loglik_ == pytest.approx(sum(terms))
    assert_allclose(loops.scaled(model.forecast_covariance(1)[0]), path[-1], rtol=1e-9)


def test_a_row_with_holes_has_the_density_of_what_is_observed(stocks):
    X = stocks.mask(np.random.default_rng(0).random(stocks.shape) < 0.05)
    X.iloc[:500, 2:], X.iloc[700] = np.nan, np.nan
    model = DCC(**EVERYTHING, fixed=HELD).fit(X)
    (z, std), (_, qbar, nbar) = loops.residuals(model, X), model._dependence.correlations
    path = loops.correlations(z, **HELD, qbar=qbar, nbar=nbar)
    matrices = path[:-1] * std[:, :, None] * std[:, None, :]
    terms = [loops.log_density(*pair, HELD["xi"]) for pair in zip(z * std, matrices, strict=True)]
    assert_allclose(model.score_samples(X), terms, rtol=1e-9)
    # Two series that list together start at their long-run correlation, not near 0.
    assert path[500, 2, 3] == pytest.approx(model.correlation_.iloc[2, 3], abs=0.1)


def test_series_that_never_meet_still_get_a_proper_matrix(stocks):
    X = stocks.copy()
    X.iloc[:450, 0], X.iloc[450:, 1] = np.nan, np.nan
    with pytest.warns(UserWarning, match="in common"):
        matrices = DCC().fit(X).predict(X)
    assert np.linalg.eigvalsh(matrices[:, 1:, 1:]).min() > 0


def test_the_estimate_is_the_one_that_scipy_finds(stocks):
    model = DCC(dist="t").fit(stocks)
    rows = Residuals(loops.residuals(model, stocks)[0].T)
    qbar = rows.z @ rows.z.T / rows.n_rows

    def loss(x):
        return -Correlations(Parameters(x[0], x[1], xi=x[2]), qbar).terms(rows, qbar).sum()

    best = optimize.minimize(loss, [0.02, 0.9, 0.1], method="Nelder-Mead", tol=1e-7)
    assert_allclose(model.params_, best.x, atol=1e-4)


@pytest.mark.parametrize("method", ["full", "composite"])
def test_neither_the_order_of_the_columns_nor_their_units_matter(stocks, method):
    model = DCC(method=method, dist="t").fit(stocks)
    other = clone(model).fit(stocks[["C", "A", "D", "B"]] * [1, 0.01, 100, 1])
    assert_allclose(other.params_, model.params_, atol=1e-5)
    assert_array_equal(model.predict(stocks.iloc[:, ::-1]), model.predict(stocks))


@pytest.mark.parametrize("kind", ["dated", "undated", "polars"])
def test_new_rows_continue_and_no_row_sees_its_future(stocks, kind):
    X = {"dated": stocks, "undated": stocks.to_numpy(), "polars": pl.from_pandas(stocks)}[kind]
    model = DCC(asymmetric=True).fit(X[:800])
    whole = model.predict(X)
    assert_allclose(model.predict(X[800:]), whole[800:], rtol=1e-10)
    assert_allclose(model.update(X[800:850]).forecast_covariance(1)[0], whole[850], rtol=1e-10)
    if kind == "dated":
        assert_allclose(model.predict(X[300:820]), whole[300:820], rtol=1e-10)


def test_refused_rows_leave_every_margin_as_it_was(stocks):
    model = DCC().fit(stocks[:800])
    before = model.forecast_covariance(2)
    for rows, message in (
        (stocks[800:].assign(D=np.inf), "infinite"),
        (stocks[800:].drop(columns="D"), r"lacks the columns \['D'\]"),
        (stocks[790:], "already seen"),
    ):
        with pytest.raises(ValueError, match=message):
            model.update(rows)
    assert_array_equal(model.forecast_covariance(2), before)


def test_one_bad_series_costs_no_other(stocks):
    X = stocks.assign(B=0.0)
    with pytest.warns(UserWarning, match="1 of 4 series"):
        model = DCC().fit(X)
    matrices, rest = model.predict(X), stocks.drop(columns="B")
    assert np.isnan(matrices[:, 1]).all() and np.isnan(model.simulate(3)[:, 1]).all()
    assert_allclose(np.delete(np.delete(matrices, 1, 1), 1, 2), DCC().fit(rest).predict(rest))


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (DCC(), lambda X: X.assign(E=X["B"]), "'B' and 'E' are identical"),
        (DCC(), lambda X: X.assign(E=3 - 2 * X["B"][100:]), "'B' and 'E' are identical"),
        (DCC(), lambda X: X[["A"]], "two series or more"),
        (DCC(skqsd.INGARCH()), None, "must be a volatility model"),
        (DCC(skqsd.CAViaR()), None, "must be a volatility model"),
        (DCC(dist="skewt"), None, "dist='skewt' is not valid"),
        (DCC(dynamic=False, driver="t"), None, "holds the correlations still"),
        (DCC(fixed={"xi": 0.1}), None, "this DCC's parameters are"),
        (DCC(fixed={"alpha": 0.2, "beta": 0.9}), None, "below 1"),
        (DCC(asymmetric=True, fixed={"beta": 0.95, "gamma": 0.9}), None, "persistence"),
        (DCC(target="shrink"), None, "covariance estimator"),
    ],
)
def test_bad_input_is_named(stocks, model, change, message):
    with pytest.raises(ValueError, match=message):
        model.fit(change(stocks) if change else stocks)


def test_output_too_large_is_refused_before_it_is_made():
    wide = np.random.default_rng(0).standard_normal((60, 300))
    model = DCC(GARCH(fixed={"alpha": 0.05, "beta": 0.9}), dynamic=False).fit(wide)
    assert model.method_ == "composite"
    assert np.linalg.eigvalsh(model.forecast_covariance(1)).min() > 0  # from 60 rows: it is shrunk
    many = np.broadcast_to(0.0, (10**6, 300))
    for call in (model.predict, model.transform):
        with pytest.raises(ValueError, match=r"GB of memory.*fewer rows"):
            call(many)
    with pytest.raises(ValueError, match=r"n_paths=10,000 times.*above the limit"):
        model.simulate(100, n_paths=10_000)


def test_a_covariance_estimator_sets_the_target(stocks):
    model = DCC(target=LedoitWolf()).fit(stocks)
    theirs = LedoitWolf().fit(loops.residuals(model, stocks)[0]).covariance_
    assert_allclose(model.correlation_, loops.scaled(theirs))


def test_each_column_may_have_its_own_margin_and_measure(stocks):
    noise = np.random.default_rng(0).lognormal(0, 0.4, len(stocks))
    X = stocks[["A", "B"]].assign(rv=(stocks["A"] ** 2).ewm(span=8).mean() * noise)
    margins = {"A": RealizedGARCH(measure="rv"), "B": GARCH(ar=1)}
    model = DCC(margins).fit(X[:800])
    alone = RealizedGARCH(measure="rv").fit(X[["A", "rv"]][:800])
    assert_allclose(model.predict(X[800:])[:, 0, 0], alone.predict(X[["A", "rv"]][800:]))
    assert model.simulate(5, n_paths=3).shape == (5, 2, 3)
    assert np.isfinite(model.covariance()).all(axis=None)


def test_searches_pickles_and_json(stocks):
    search = GridSearchCV(DCC(), {"dist": ["normal", "t"]}, cv=TimeSeriesSplit(2, test_size=100))
    model = search.fit(stocks[:800]).best_estimator_.update(stocks[800:850])
    assert model.dist == "t"
    for twin in (pickle.loads(pickle.dumps(model)), skqsd.from_json(skqsd.to_json(model))):
        assert_allclose(twin.predict(stocks[850:]), model.predict(stocks[850:]), rtol=1e-10)
        assert repr(twin.summary()) == repr(model.summary())


def test_refit_overlap_and_a_column_of_dates(stocks):
    X = stocks.reset_index()
    model = DCC(time="date").fit(X[:700]).update(X[650:800], overlap="skip")
    model.update(X[750:].assign(A=X["A"].where(X.index != 760, 9.0)), overlap="replace")
    revised = stocks.assign(A=stocks["A"].where(stocks.index != stocks.index[760], 9.0))
    assert model.last_time_ == stocks.index[-1]
    expected = DCC().fit(stocks[:700]).update(revised[700:]).forecast_covariance(2)
    assert_allclose(model.forecast_covariance(2), expected)
    assert_allclose(model.refit(600).params_, DCC().fit(revised[-600:]).params_, atol=1e-4)


@pytest.mark.parametrize("bootstrap", [False, True])
def test_simulated_residuals_are_white_under_the_filter_of_their_own_path(bootstrap):
    """60 steps of 3 series, so that the pieces of news get merged too."""
    qbar = np.array([[1.0, 0.5, -0.2], [0.5, 1.0, 0.1], [-0.2, 0.1, 1.0]])
    recursion = Correlations(Parameters(0.15, 0.75, 0.1, 0.1, 0.1), qbar, 0.3 * qbar + 0.1)
    generator = np.random.default_rng(0)
    pool = generator.uniform(-(3**0.5), 3**0.5, (100_000, 3)) if bootstrap else None
    z, white = draw(recursion, qbar, (500, 60), generator, pool), []
    for path in z.transpose(1, 0, 2):
        white.append(whitened(recursion, Residuals(path)))
    white = np.concatenate(white)
    assert_allclose(white.T @ white / len(white), np.eye(3), atol=0.04)  # 4 standard errors
    # Constant correlations would leave products that the last row's product foretells.
    products = (white[:, 0] * white[:, 1]).reshape(500, 60)
    assert abs(np.corrcoef(products[:, 1:].ravel(), products[:, :-1].ravel())[0, 1]) < 0.025


def test_the_bootstrap_draws_whole_dates(stocks):
    model = DCC(dynamic=False).fit(stocks)
    mean = model.margins_.params_["mu"].to_numpy()
    std = np.sqrt(model.forecast_covariance(1)[0].diagonal())
    drawn = (model.simulate(1, n_paths=50, bootstrap=True, random_state=0)[0].T - mean) / std
    gaps = np.abs(drawn[:, None] - loops.residuals(model, stocks)[0]).max(axis=2)
    assert gaps.min(axis=1).max() < 1e-8


@pytest.mark.parametrize("method", ["full", "composite"])
def test_the_slopes_behind_the_standard_errors_match_differences(stocks, method):
    z, p = (stocks[:200] / stocks[:200].std()).to_numpy().T, Parameters(**HELD)
    groups = Sample(Residuals(z), True, None).groups(method)

    def objective(z):
        return Likelihood(Sample(Residuals(z), True, None), groups, (), HELD)

    step = 1e-6 * np.random.default_rng(0).standard_normal(z.shape)
    change = objective(z + step).value(np.empty(0)) - objective(z - step).value(np.empty(0))
    slopes = sensitivities(objective(z), p, p)[0]
    assert 2 * np.sum(slopes * step) == pytest.approx(change, rel=1e-5)


def test_the_first_step_adds_to_the_standard_errors(stocks):
    model = DCC(dist="t").fit(stocks)
    held = {name: GARCH(fixed=row.to_dict()) for name, row in model.margins_.params_.iterrows()}
    known = DCC(held, dist="t").fit(stocks)
    assert_allclose(known.params_, model.params_, atol=1e-5)
    assert not np.allclose(known.covariance(), model.covariance(), rtol=0.01, atol=0)
    assert isinstance(model.summary().frame, pd.DataFrame)
