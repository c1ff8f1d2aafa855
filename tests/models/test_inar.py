import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import skqsd
from skqsd import INAR
from skqsd._densities.negative_binomial import NegativeBinomial
from skqsd._densities.poisson import Poisson
from skqsd._densities.thinning import Thinned
from skqsd._densities.zero_inflated import ZeroInflated
from skqsd._estimation.invertibility import log_lipschitz
from skqsd._laws.density import PredictiveDistribution

from ..shared import read, reference

SCORE = {"mean_logit": -0.2, "alpha": 0.25, "beta": 0.9, "mu": 5.0}


def log_terms(y, n, g, mu, dispersion=0.0, inflation=0.0):
    """Return the log probability of y together with each number of survivors."""
    k, mean = np.arange(min(y, n) + 1), mu / (1 - inflation)
    new = stats.poisson.logpmf(y - k, mean)
    if dispersion:
        new = stats.nbinom.logpmf(y - k, 1 / dispersion, 1 / (1 + dispersion * mean))
    new += np.log1p(-inflation)
    if inflation and y <= n:
        new[-1] = np.logaddexp(new[-1], np.log(inflation))
    ways = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
    return ways + k * g - n * np.logaddexp(0, g) + new


@pytest.mark.parametrize("name", ["poisson", "nb", "tv_poisson", "tv_nb"])
def test_reproduces_gorgis_blacktown_fits(name):
    entry, y = reference(f"published_gorgi_{name}_inar_blacktown"), read("blacktown.csv")["count"]
    model = INAR("score" if "tv" in name else "none", "negbin" if "nb" in name else "poisson")
    p = model.set_params(burn=2).fit(y).params_.rename({"mean_logit": "omega", "alpha": "tau"})
    if "nb" in name:
        p["sigma2"] = p["mu"] + p.pop("dispersion") * p["mu"] ** 2
    assert model.loglik_ == pytest.approx(entry["loglik"], abs=0.006)
    assert p.to_dict() == pytest.approx(entry["params"], abs=2e-3)
    if name == "tv_nb":  # from a grid over the logit, in a separate program
        fit = model._fit
        exponent = log_lipschitz(fit.problem, fit.values)[0].mean()
        assert exponent == pytest.approx(-0.017, abs=1e-3)


def test_the_shortened_sum_is_the_whole_sum():
    rng = np.random.default_rng(0)
    for _ in range(300):
        n, g = (
            int(10 ** rng.uniform(0, 4.7)) - 1,
            np.clip(rng.normal() * rng.choice([1, 9]), -36, 36),
        )
        p = {"mu": 10 ** rng.uniform(-2, 4.5), "inflation": rng.choice([0, 0.3])}
        p["dispersion"] = rng.choice([0, 10 ** rng.uniform(-3, 3.9)])
        kept = n * special.expit(g)
        y = int(rng.choice([kept + p["mu"] * rng.gamma(1), 10 ** rng.uniform(0, 4.7), kept, n]))
        law = Thinned(
            ZeroInflated(NegativeBinomial()) if p["dispersion"] else ZeroInflated(Poisson())
        )
        ours = PredictiveDistribution(law, {}, p | {"logit": g, "previous": n}).logpdf(y)
        expected = special.logsumexp(log_terms(y, n, g, **p))
        assert ours == pytest.approx(expected, rel=1e-10, abs=1e-9)


class Unknown(Poisson):
    """A law of which the model knows nothing, as a user's."""


@pytest.mark.parametrize(
    ("dist", "params"),
    [
        ("zinb", SCORE | {"dispersion": 0.3, "inflation": 0.1}),
        ("poisson", SCORE | {"mu": 20_000.0, "alpha": 1e-4}),
        (Unknown(), SCORE),
    ],
)
def test_filter_is_the_plain_loop(dist, params):
    y = skqsd.simulate(INAR(dist=dist), params, 40, random_state=0).astype(float)
    y[20] = np.nan
    model = INAR(dist=dist, fixed=params).fit(y)
    mean_logit, alpha, beta, *arrivals = params.values()
    g, logs = [mean_logit] * 2, [np.nan]
    for n, count in itertools.pairwise(y):
        log, score = np.nan, 0.0
        if not np.isnan(n + count):
            terms = log_terms(count, n, g[-1], *arrivals)
            log = special.logsumexp(terms)
            score = special.softmax(terms) @ (np.arange(len(terms)) - n * special.expit(g[-1]))
        logs.append(log)
        g.append(mean_logit * (1 - beta) + beta * g[-1] + alpha * score)
    assert_allclose(model.transform(y)[:, 0], special.expit(g[:-1]), rtol=1e-9)
    assert_allclose(model.score_samples(y), logs, rtol=1e-9)


def test_recovers_parameters_from_counts_in_the_tens_of_thousands():
    params = SCORE | {"mu": 20_000.0, "alpha": 1e-4}
    model = INAR().fit(y := skqsd.simulate(INAR(), params, 600, random_state=0))
    z = (model.params_ - list(params.values())) / np.sqrt(np.diag(model.covariance()))
    assert model.converged_ and y.min() > 30_000 and z.abs().max() < 3
    assert stats.kstest(model.residuals(y, kind="pit")[1:], "uniform").pvalue > 0.01


def test_static_model_has_its_closed_forms():
    y = skqsd.simulate(INAR("none"), {"mean_logit": 0.5, "mu": 3.0}, 500, random_state=0)
    model, h = INAR("none").fit(y), np.arange(1, 6)
    a, mu = special.expit(model.params_["mean_logit"]), model.params_["mu"]
    assert_allclose(model.forecast(5)["mean"], a**h * y[-1] + mu * (1 - a**h) / (1 - a))
    found = model.summary().stationarity
    assert (found.persistence, found.long_run_mean) == pytest.approx((a, mu / (1 - a)))
    assert found.long_run_variance == pytest.approx(mu / (1 - a), rel=0.02)  # it is simulated
    slope, intercept = np.polyfit(y[:-1], y[1:], 1)
    squares = INAR("none", method="qle", variance_function="constant").fit(y).params_
    assert_allclose(squares, [special.logit(slope), intercept], rtol=1e-5)


def test_lagged_model_by_quasi_likelihood():
    params = {"mean_logit": 1.5, "alpha": -0.15, "mu": 4.0}
    y = skqsd.simulate(INAR("lagged"), params, 1000, random_state=0)

    def loss(p):
        mean = y[:-1] * special.expit(p[0] + p[1] * y[:-1]) + p[2]
        return np.sum(mean - y[1:] * np.log(mean))

    model = INAR("lagged", method="qmle").fit(y)
    best = optimize.minimize(loss, list(params.values()), method="Nelder-Mead", tol=1e-9)
    assert loss(model.params_.to_numpy()) < best.fun + 1e-6
    assert (
        not INAR("lagged", fixed=params | {"alpha": 0.1}).fit(y).summary().stationarity.stationary
    )


def test_a_quasi_likelihood_leaves_the_dispersion_to_a_second_step():
    params = SCORE | {"dispersion": 0.5}
    y = skqsd.simulate(INAR(dist="negbin"), params, 600, random_state=0)
    model, poisson = (INAR(dist=dist, method="qmle").fit(y) for dist in ("negbin", "poisson"))
    assert_allclose(model.predict(y), poisson.predict(y), rtol=1e-6)
    assert model.score(y) > poisson.score(y) + 0.05
