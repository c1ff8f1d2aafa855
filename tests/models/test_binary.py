import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.exceptions import ConvergenceWarning

import skqsd
from skqsd import BinaryAR
from skqsd._densities.binary_links import Probit

from ..shared import read, reference

both_links = pytest.mark.parametrize("link", ["logit", "probit"])
X = np.random.default_rng(0).normal(size=(600, 1))


@pytest.fixture(scope="module")
def y():
    params = {"omega": -0.6, "alpha": 1.0, "beta": 0.4, "exog_x0": 0.8}
    return skqsd.simulate(BinaryAR(), params, len(X), X, random_state=1)


@both_links
def test_matches_rs_glm_on_recessions(link):
    entry = reference(f"glm_{link}_recession")
    model = BinaryAR(link, q=0, series="recession", exog=["spread"], exog_lag=12, burn=12)
    model.fit(read(entry["file"]))
    assert model.converged_ and model.loglik_ == pytest.approx(entry["loglik"], abs=1e-6)
    assert_allclose(model.params_, list(entry["params"].values()), rtol=1e-4)


@both_links
def test_filter_is_the_plain_loop(y, link):
    holed = np.where(np.arange(len(y)) == 30, np.nan, y)
    model = BinaryAR(link, initial_state=0.2).fit(X, holed)
    to, back = (special.logit, special.expit) if link == "logit" else (special.ndtri, special.ndtr)
    p, g = model.params_, [to(0.2)]
    for last, x in zip(holed, X[1:, 0], strict=False):
        last = back(g[-1]) if np.isnan(last) else last
        g.append(p.omega + p.alpha * last + p.beta * g[-1] + p.exog_x0 * x)
    assert_allclose(model.predict_proba(X, holed)[:, 1], back(g), rtol=1e-10)
    assert model.summary().stationarity.lyapunov_exponent == pytest.approx(np.log(abs(p.beta)))


def test_probit_index_is_the_normal_quantile():
    levels = np.array([1e-200, 1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9])
    assert_allclose(Probit().index(levels), special.ndtri(levels), rtol=1e-13, atol=1e-15)


@both_links
@pytest.mark.parametrize("variance", ["qmle", "binary", "optimal", "constant"])
def test_without_feedback_the_quasi_likelihoods_are_glms(y, link, variance):
    def glm(function, **more):
        family = sm.families.Binomial(getattr(sm.families.links, link.title())())
        family.variance = function or family.variance
        design = np.column_stack([np.ones(len(y) - 1), y[:-1], X[1:]])
        return sm.GLM(y[1:], design, family, **more).fit(tol=1e-10, tol_criterion="params")

    options = {"method": "qle", "variance_function": variance}
    model = BinaryAR(link, q=0, burn=1, **({"method": "qmle"} if variance == "qmle" else options))
    expected = glm(np.ones_like if variance == "constant" else None)
    assert_allclose(model.fit(X, y).params_, expected.params, atol=1e-5)


def test_any_two_labels(y):
    labels = pd.Series(np.array(["dry", "wet"])[y])
    labels[30] = None
    model, coded = BinaryAR().fit(X, labels), BinaryAR().fit(X, np.where(labels.isna(), np.nan, y))
    assert model.classes_.tolist() == ["dry", "wet"]
    assert_array_equal(model.predict_proba(X), coded.predict_proba(X))
    assert_array_equal(model.predict(X) == "wet", model.predict_proba(X)[:, 1] > 0.5)
    labels[[70, 90]] = "snow"
    with pytest.raises(ValueError, match=r"row 70.*third class"):
        model.fit(X, labels)


@both_links
@pytest.mark.parametrize("method", ["mle", "qmle", "qle"])
@pytest.mark.parametrize("kind", ["alternating", "one switch", "lone ones", "covariate", "dummy"])
def test_a_separable_series_is_flagged(y, link, method, kind):
    t = np.arange(len(y))
    dummy = (t % 50 == 7) * 1.0
    rows = {
        "alternating": (t % 2,),
        "one switch": (t > 200,),
        "lone ones": (y * (1 - np.roll(y, 1)),),
        "covariate": (X, X[:, 0] > 0.3),
        "dummy": (dummy[:, None], np.maximum(y, dummy)),
    }[kind]
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = BinaryAR(link, q=int(kind != "dummy"), method=method).fit(*rows)
    assert not model.converged_ and np.isfinite(model.predict_proba(*rows)).all()


@both_links
def test_a_far_out_covariate_is_no_separation(y, link):
    wild = X.copy()
    wild[np.flatnonzero(y)[-1]] = 40.0
    model = BinaryAR(link, q=0).fit(wild, y)
    assert model.converged_ and model.predict_proba(wild).min() < 1e-9
