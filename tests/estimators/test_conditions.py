"""`bounds`, `stationary` and `sample_weight`."""

import numpy as np
import pytest
import sklearn
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skqsd
from skqsd import APARCH, GARCH, INGARCH, QSDGARCH, BetaTEGARCH, inference
from skqsd._recursions.target import VARIANCE_METHODS

from ..helpers import recording

EXPLOSIVE = {"mu": 0.0, "omega": 0.05, "alpha": 0.25, "beta": 0.79}


@pytest.fixture
def wild():
    return skqsd.simulate(GARCH(), EXPLOSIVE, 1500, random_state=3)


def test_a_bound_on_a_sum_is_the_tie_with_its_covariance(returns):
    bounded = GARCH(bounds={"alpha + beta": (0, 0.95)}).fit(returns)
    tied = GARCH(fixed={"beta": "0.95 - alpha"}).fit(returns)
    assert_allclose(bounded.params_, tied.params_, rtol=1e-6)
    for kind in ("sandwich", "hessian", "opg", "hac"):
        ours, theirs = (model.summary(kind).frame["std_error"] for model in (bounded, tied))
        assert_allclose(ours, theirs, rtol=1e-4)


@pytest.mark.parametrize("model", [APARCH(fixed={"mu": 0}), BetaTEGARCH()], ids=repr)
def test_a_bound_that_is_curved_in_the_search(returns, model):
    y = returns / 100
    end = model.fit(y).params_["omega"]
    end += 0.05 * abs(end)
    bounded = sklearn.clone(model).set_params(bounds={"omega": (end, None)}).fit(y)
    held = sklearn.clone(model).set_params(fixed={**(model.fixed or {}), "omega": end}).fit(y)
    assert bounded.converged_ and bounded.params_["omega"] == pytest.approx(end, rel=1e-6)
    assert bounded.loglik_ == pytest.approx(held.loglik_, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": {"alpha": (0.3, 0.2)}}, "infeasible"),
        ({"bounds": {"alpha": (None, -0.1)}}, "infeasible"),
        ({"bounds": {"alpha": (0.5, 1), "beta": (0.6, 1), "alpha + beta": (0, 1)}}, "infeasible"),
        ({"bounds": {"alpha": (0.2, 0.3)}, "fixed": {"alpha": 0.1}}, "infeasible"),
        ({"bounds": {"alpha + beta": (1.1, 2)}, "stationary": True}, "infeasible.*stationary"),
        ({"fixed": {"alpha": 0.3, "beta": 0.8}, "stationary": True}, "infeasible.*stationary"),
        ({"bounds": {"alfa": (0, 1)}}, "Cannot read 'alfa'"),
        ({"bounds": {"alpha": 0.5}}, "must be a dict such as"),
        ({"bounds": {"alpha": (np.nan, 1)}}, "finite number"),
    ],
)
def test_bad_bounds_are_named(returns, options, cause):
    with pytest.raises(ValueError, match=cause):
        GARCH(**options).fit(returns)


def test_stationary_garch_is_the_tie_just_below_one(wild):
    assert GARCH().fit(wild).params_[["alpha", "beta"]].sum() > 1
    model, tied = (
        GARCH(stationary=True).fit(wild),
        GARCH(fixed={"beta": "0.9999 - alpha"}).fit(wild),
    )
    assert_allclose(model.params_, tied.params_, rtol=1e-4, atol=1e-7)
    summary = skqsd.from_json(skqsd.to_json(model)).summary()
    assert "stationary=True binds" in str(summary)
    assert_allclose(summary.frame["std_error"], tied.summary().frame["std_error"], rtol=1e-3)


@pytest.mark.parametrize("method", VARIANCE_METHODS)
def test_every_method_keeps_to_it(wild, method):
    model = GARCH(method=method, stationary=True, leverage=True).fit(wild)
    assert model.converged_ and inference.stationarity(model).persistence < 1


def test_a_curved_edge_against_a_profile_by_scipy(wild):
    held = {"xi": 0.2, "zeta": 0.05}
    model = QSDGARCH(stationary=True, fixed={"xi": 0.2}).fit(wild)
    assert inference.stationarity(model).persistence == pytest.approx(0.9999, abs=1e-7)

    def cost(zeta):  # at a given zeta, the edge is a straight line
        at = held | {"zeta": zeta}
        probe = QSDGARCH(fixed=at | EXPLOSIVE | {"alpha": 0.5, "beta": 0.0}).fit(wild)
        share = 2 * inference.stationarity(probe).persistence
        return -QSDGARCH(fixed=at | {"beta": f"0.9999 - {share:.12f}*alpha"}).fit(wild).loglik_

    best = optimize.minimize_scalar(cost, bounds=(0, 0.3), options={"xatol": 1e-4})
    assert model.loglik_ >= -best.fun - 1e-4


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (INGARCH(dist="negbin"), [0] * 9 + [1, 6] + [0] * 28),
        (INGARCH(dist="negbin", link="log"), [0, 0, 0, 1] + [0] * 31 + [1, 0, 1, 2]),
    ],
)
@pytest.mark.parametrize("stationary", [False, True])
def test_sparse_counts_are_tame_with_or_without_it(model, y, stationary):
    with recording():
        model.set_params(stationary=stationary)
        assert model.fit(y).forecast(28)["mean"].max() < 3 * max(y)


def test_weights_give_statsmodels_weighted_regression_and_its_sandwich():
    y = skqsd.datasets.load_large_moves()["moves"].to_numpy()
    weights = np.random.default_rng(0).gamma(2.0, size=len(y))
    model = INGARCH(q=0, link="log", burn=1).fit(y, sample_weight=weights)
    design = sm.add_constant(np.log1p(y[:-1]))
    theirs = sm.GLM(y[1:], design, sm.families.Poisson(), var_weights=weights[1:]).fit(
        cov_type="HC0"
    )
    assert_allclose(model.params_, theirs.params, rtol=1e-6)
    assert_allclose(model.covariance(), theirs.cov_params(), rtol=1e-4)
    with pytest.warns(UserWarning, match="unequal weights"):
        model.covariance("hessian")


@pytest.mark.parametrize("method", VARIANCE_METHODS)
def test_every_method_takes_weights(returns, method):
    weights = (np.arange(len(returns)) >= 2000) * 3.0
    weighted = GARCH(dist="t", method=method).fit(returns, sample_weight=weights)
    assert_allclose(
        weighted.params_, GARCH(dist="t", method=method, burn=2000).fit(returns).params_
    )


@pytest.mark.parametrize(
    ("weights", "cause"),
    [([1, -1], "negative"), ([1, np.nan], "NaN"), ([0, 0], "zero on every row"), ([1], "shape")],
)
def test_bad_weights_are_named_and_change_nothing(returns, weights, cause):
    model = GARCH().fit(returns)
    before = model.params_
    with pytest.raises(ValueError, match=cause):
        model.fit(returns[:1000], sample_weight=weights * 500)
    assert model.params_.equals(before)


def test_a_search_that_routes_weights_to_the_score_alone_still_runs(returns):
    with sklearn.config_context(enable_metadata_routing=True):
        model = GARCH().set_score_request(sample_weight=True)
        search = GridSearchCV(model, {"burn": [0]}, cv=TimeSeriesSplit(2))
        search.fit(returns, sample_weight=np.linspace(1, 2, len(returns)))
    assert search.best_estimator_.loglik_ == GARCH().fit(returns).loglik_
