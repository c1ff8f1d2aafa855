import math
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skqsd import QSDGARCH, QSDLocation, datasets
from skqsd.custom import Param
from tests.helpers import loops_loaded

WIDTH = 2.0
THRESHOLD = Param(2.0, low=1e-3, power=1)


def log_cosh(v, delta=1.0):
    return delta**2 * np.log(np.cosh(v / delta))


def cauchy(v, delta=3.0):
    return delta**2 / 2 * np.log1p((v / delta) ** 2)


def cauchy_with_units(v, delta=THRESHOLD):
    return cauchy(v, delta)


def reads_a_global(v):
    return cauchy(v, WIDTH)


def branches(v):
    if v > 0:
        return v**2
    return -v


@pytest.fixture(scope="module")
def inflation():
    return datasets.load_us_macro()["inflation"].to_numpy()


@pytest.mark.parametrize("loss", [cauchy, cauchy_with_units])
@pytest.mark.parametrize("factor", [1e-4, 1.0, 1e4])
def test_a_users_cauchy_loss_is_the_built_in_one(inflation, loss, factor):
    ours, theirs = (QSDLocation(driver).fit(factor * inflation) for driver in ("cauchy", loss))
    assert theirs.loglik_ == pytest.approx(ours.loglik_, abs=1e-6)
    assert_allclose(theirs.params_, ours.params_, rtol=1e-3)


def test_it_drives_a_volatility_model_too():
    y = datasets.load_sp500()["ret"].to_numpy()[:1500]
    ours, theirs = QSDGARCH("cauchy").fit(y), QSDGARCH(cauchy).fit(y)
    assert theirs.loglik_ == pytest.approx(ours.loglik_, abs=1e-4)
    assert_array_equal(pickle.loads(pickle.dumps(theirs)).predict(y), theirs.predict(y))


def test_a_multiple_of_a_loss_only_changes_alpha(inflation):
    plain, scaled = (QSDLocation(d).fit(inflation) for d in ("squared", lambda v: v * v / 200))
    assert_allclose(scaled.params_, plain.params_ * [1, 100, 1, 1, 1], rtol=1e-4)


def test_log_cosh_is_safe_on_wild_rows(inflation):
    model = QSDLocation(log_cosh).fit(inflation)
    p, path = model.params_, model.predict([1e12, 0.0])
    assert path[1] == pytest.approx(p.omega + p.alpha * p.delta + p.beta * path[0])


def test_a_copy_of_a_function_compiles_nothing(inflation):
    model = QSDLocation(log_cosh).fit(inflation)
    before = loops_loaded()
    twin = clone(model).set_params(driver=lambda v, delta=1.0: log_cosh(v, delta)).fit(inflation)
    assert loops_loaded() == before and twin.params_.equals(model.params_)


def test_a_changed_global_changes_the_next_fit_and_not_the_last(inflation, monkeypatch):
    first = QSDLocation(reads_a_global).fit(inflation)
    path, saved = first.predict(inflation), pickle.dumps(first)
    monkeypatch.setattr(sys.modules[__name__], "WIDTH", 6.0)
    expected = QSDLocation("cauchy", fixed={"delta": 6.0}).fit(inflation)
    assert clone(first).fit(inflation).loglik_ == pytest.approx(expected.loglik_)
    assert_array_equal(first.predict(inflation), path)
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(saved).predict(inflation)


def test_a_changed_closure_changes_the_next_fit(inflation):
    width = 2.0
    model = QSDLocation(lambda v: cauchy(v, width))
    before = model.fit(inflation).loglik_
    width = 6.0
    assert model.fit(inflation).loglik_ > before + 0.1


def test_functions_and_lambdas_are_searched_in_parallel(inflation):
    grid = {"driver": ["cauchy", log_cosh, lambda v, delta=3.0: cauchy(v, delta)]}
    scores = [
        GridSearchCV(QSDLocation(), grid, cv=TimeSeriesSplit(2), n_jobs=jobs, error_score="raise")
        .fit(inflation)
        .cv_results_["mean_test_score"]
        for jobs in (1, 2)
    ]
    assert_allclose(*scores)


@pytest.mark.parametrize("model", [QSDLocation, QSDGARCH])
@pytest.mark.parametrize(
    ("loss", "words"),
    [
        (branches, "`if v > 0:`"),
        (lambda v: math.log(1 + v * v), "math.log"),
        (lambda v: special.huber(1.0, v), "`huber` cannot"),
        (lambda v: -stats.t.logpdf(v, 4), "scipy's `logpdf`"),
        (lambda v: 3 * v, "not its derivative"),
        (lambda: 0.0, "first argument"),
        (lambda v, k: k * v * v, "starting value"),
        (lambda v, k=1.0: v * v + k, "cannot be estimated"),
        (lambda v, alpha2=1.0: alpha2 * v * v, "Rename"),
        (lambda v, xi=1.0: xi * v * v, "Rename"),
    ],
)
def test_a_loss_that_cannot_work_says_why(inflation, model, loss, words):
    with pytest.raises((TypeError, ValueError), match=words):
        model(loss).fit(inflation)
