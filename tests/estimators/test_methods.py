"""Each estimator against the steps of its paper, written out with scipy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats

import skqsd
from benchmarks import inference as simulations
from skqsd import GARCH, INGARCH, BetaTGARCH, inference

from .. import shared
from ..helpers import recording

TRUTH = {"omega": 0.1, "alpha": 0.1, "beta": 0.8, "xi": 0.15}
Y = skqsd.simulate(GARCH(dist="t", mean="zero"), TRUTH, 4000, random_state=0)


def variances(theta, first=1.0):
    omega, alpha, beta = theta
    return signal.lfilter([1], [1, -beta], np.r_[first, omega + alpha * Y[:-1] ** 2])


def minimise(loss, first=1.0):
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxiter": 5000}

    def cost(theta):
        return loss(variances(np.abs(theta), first)).sum()

    return np.abs(
        optimize.minimize(
            cost, [0.1 * first, 0.1 * first, 0.8], method="Nelder-Mead", options=options
        ).x
    )


def gaussian():
    return minimise(lambda h: np.log(h) + Y**2 / h)


def least_squares(c):
    return minimise(lambda h: (np.log(Y**2) - c - np.log(h)) ** 2)


def fit(method, **options):
    return GARCH(dist="t", mean="zero", initial_state=1.0, method=method, **options).fit(Y)


def test_qmle_then_the_density_on_its_residuals():
    theta, params = gaussian(), fit("qmle").params_
    e = Y / np.sqrt(variances(theta))
    xi = optimize.minimize_scalar(
        lambda xi: -stats.t.logpdf(e, 1 / xi, scale=np.sqrt(1 - 2 * xi)).sum(), bounds=(0.01, 0.45)
    ).x
    assert_allclose(params, [*theta, xi], atol=2e-5)


def test_lse_with_a_known_law():
    c = special.digamma(0.5) - special.digamma(3) + np.log(4)
    assert_allclose(fit("lse", fixed={"xi": 1 / 6}).params_[:3], least_squares(c), atol=2e-5)


def test_lseq():
    c = np.log(Y**2 / variances(gaussian())).mean()
    assert_allclose(fit("lseq").params_[:3], least_squares(c), atol=2e-5)


@pytest.mark.parametrize(
    ("method", "loss"), [("lse0", np.square), ("lad", lambda r: np.sqrt(r * r + 1e-4))]
)
def test_log_criteria_on_both_scales(method, loss):
    model = fit(method)
    ours = model.params_[:3].to_numpy()
    assert np.mean(Y**2 / variances(ours)) == pytest.approx(1, abs=1e-5)
    ratios = np.log(Y**2 / variances(ours))
    c = optimize.minimize_scalar(lambda c: loss(ratios - c).sum()).x
    theta = minimise(lambda h: loss(np.log(Y**2 / h)), first=np.exp(c))
    for size, params in ((np.mean, ours), (np.median, model.median_params())):
        factor = size(Y**2 / variances(theta, np.exp(c)))
        # The paper rescales the first state too, and we keep the user's: a difference of order 1/T.
        assert_allclose(params, theta * [factor, factor, 1], rtol=3e-3)


def test_ngqmle():
    e2 = Y**2 / variances(gaussian())
    eta2 = optimize.brentq(lambda s: np.mean(8 * e2 / (5 * s + e2)) - 1, 0.1, 10)
    theta = minimise(lambda h: -stats.t.logpdf(Y, 7, scale=np.sqrt(eta2 * h * 5 / 7)))
    assert_allclose(fit("ngqmle").params_[:3], theta, atol=2e-5)


@pytest.mark.parametrize(
    ("function", "variance"),
    [("constant", np.ones_like), (1.5, lambda f: f**1.5), (lambda f: 1 + f**2, lambda f: 1 + f**2)],
)
def test_qle_solves_its_equations_and_has_their_sandwich(function, variance):
    model = fit("qle", variance_function=function)
    theta = model.params_[:3].to_numpy()
    f = variances(theta)
    g = np.array([variances(theta + h) - variances(theta - h) for h in 1e-6 * np.eye(3)]).T / 2e-6
    rows = g * ((Y**2 - f) / variance(f))[:, None]
    assert_allclose(rows.sum(axis=0) / np.linalg.norm(rows, axis=0), 0, atol=1e-4)
    bread = np.linalg.inv(g.T @ (g / variance(f)[:, None]))
    # That formula takes the expected slope of the equations, and we the observed one.
    assert_allclose(
        np.diag(model.covariance())[:3] ** 0.5,
        np.diag(bread @ rows.T @ rows @ bread) ** 0.5,
        rtol=0.3,
    )


@pytest.mark.parametrize("method", ["lse0", "lseq", "lad", "ngqmle"])
def test_the_level_of_the_variance_carries_the_first_steps_error(method):
    """Whatever the criterion, T Var((E g)' theta) = E e^4 - 1 on the unit-variance scale."""
    y = skqsd.simulate(
        GARCH(mean="zero"), {"omega": 0.1, "alpha": 0.1, "beta": 0.8}, 100_000, random_state=1
    )
    model = GARCH(mean="zero", method=method).fit(y)

    def level(params):
        return np.log(GARCH(mean="zero", fixed=params).fit(y).predict(y)).mean()

    g = (
        np.array([level(model.params_ + h) - level(model.params_ - h) for h in 1e-6 * np.eye(3)])
        / 2e-6
    )
    assert len(y) * g @ model.covariance().to_numpy() @ g == pytest.approx(2, rel=0.1)
    if method == "lad":  # on the median scale it is 1/(4 d^2), with d the density of log e^2 there
        median = model.median_params()
        g = g * (model.params_ / median).to_numpy()
        assert len(y) * g @ model.covariance(scale="median").to_numpy() @ g == pytest.approx(
            5.44, rel=0.1
        )


def test_zero_returns_are_imputed():
    y = skqsd.simulate(
        GARCH(mean="zero"), {"omega": 0.1, "alpha": 0.1, "beta": 0.8}, 200_000, random_state=2
    )
    rounded = 0.15 * np.round(y / 0.15)
    exact, imputed = (
        GARCH(mean="zero", method="lse0").fit(v).params_["alpha"] for v in (y, rounded)
    )
    assert np.mean(rounded == 0) > 0.05 and imputed == pytest.approx(exact, abs=0.004)


def test_least_squares_beat_the_qmle_under_t3_errors():
    errors = simulations.average(simulations.squared_errors(4000, seed) for seed in range(30))[
        "beta"
    ]
    assert errors[["lse", "lse0", "lseq"]].max() < errors["qmle"]


@pytest.mark.parametrize("design", ["GARCH-t(8)", "INGARCH-negbin"])
def test_intervals_cover(design):
    shares = simulations.average(simulations.covered(design, 4000, seed) for seed in range(60))
    assert shares[["alpha", "beta"]].min(axis=None) >= 0.85  # 51 of 60; 95% gives fewer once in 400


def test_empirical_quantiles(returns):
    model = GARCH(method="lse0", innovations="empirical").fit(returns)
    assert np.mean(returns < model.predict_dist(returns).ppf(0.01)) == pytest.approx(0.01, abs=3e-4)


def test_the_summary_says_which_step_estimated_what(returns):
    notes = GARCH(dist="t", method="lse0").fit(returns).summary().frame["note"]
    assert notes[["mu", "beta", "xi"]].tolist() == ["first step", "", "second step (ML)"]


def test_requests_that_make_no_sense():
    with pytest.raises(ValueError, match="volatility models only"):
        INGARCH(method="lse").fit([1, 2, 0, 4] * 20)
    with pytest.raises(ValueError, match="needs a likelihood"):
        fit("lad").covariance("hessian")


def test_a_singular_information_matrix_names_the_parameters(returns):
    model = skqsd.QSDGARCH(fixed={"alpha": 0}).fit(returns)
    with pytest.warns(UserWarning, match=r"\['zeta'\] have no valid standard error"):
        errors = model.summary().frame["std_error"]
    assert np.isnan(errors["zeta"]) and errors["xi"] > 0


def test_gorgis_table():
    y = shared.read("indices_monthly.csv")["sp500"] / 10
    printed = {"omega": 0.020, "alpha": 0.023, "gamma": 0.309, "beta": 0.759, "xi": 1 / 8.893}
    model = BetaTGARCH(leverage=True, mean="zero", invertible=True).fit(y)
    errors = [0.013, 0.046, 0.111, 0.114, 2.640 / 8.893**2]
    assert (np.abs(model.params_ - list(printed.values())) < errors).all()
    assert inference.invertibility_test(model, estimated=False, n_bootstrap=0).pvalue < 0.01
    at_printed = BetaTGARCH(leverage=True, mean="zero", fixed=printed).fit(y)
    assert inference.invertibility_test(at_printed, n_bootstrap=0).exponent == pytest.approx(
        -0.181, abs=0.01
    )


def test_the_constrained_fit_is_scipys(returns):
    y = returns.to_numpy()[:2000]
    model = BetaTGARCH(mean="zero", invertible=True).fit(y)
    assert not inference.invertibility_test(
        BetaTGARCH(mean="zero").fit(y), n_bootstrap=0
    ).invertible

    def room(theta):
        omega, alpha, beta, xi = theta
        floor = (1 - 2 * xi) * omega / (1 - beta)
        return -1e-4 - np.log(beta + alpha * xi * (1 + xi) * y**4 / (floor + xi * y**2) ** 2).mean()

    def cost(theta):
        held = dict(zip(model.params_.index, theta, strict=True))
        return -BetaTGARCH(mean="zero", fixed=held).fit(y).loglik_ / 100

    bounds, wall = [(1e-3, 1), (0, 0.2), (0.5, 0.97), (0.01, 0.4)], {"type": "ineq", "fun": room}
    found = optimize.minimize(
        cost, [0.05, 0.05, 0.85, 0.1], bounds=bounds, constraints=wall, tol=1e-10
    )
    assert room(model.params_) > -1e-6 and model.loglik_ == pytest.approx(
        -100 * found.fun, abs=1e-3
    )


def test_a_model_that_cannot_be_rescaled_has_no_median_scale(returns):
    for model in (
        GARCH(fixed={"alpha": 0.1}),
        GARCH(fixed={"omega": 0.02}),
        skqsd.ComponentGARCH(),
    ):
        with pytest.raises(ValueError, match="no median scale"):
            model.set_params(method="lse0").fit(returns).median_params()


@pytest.mark.parametrize("method", ["lse0", "lad"])
def test_a_parameter_without_effect_has_no_standard_error(method):
    model = skqsd.QSDGARCH(method=method, fixed={"alpha": 0}).fit(Y)
    with pytest.warns(UserWarning, match="zeta"):
        assert np.isnan(model.covariance()["zeta"]["zeta"])


def test_without_a_density_beta_t_fits_its_tails_afterwards(returns):
    ours, plain = (cls(dist="t", method="qmle").fit(returns) for cls in (BetaTGARCH, GARCH))
    assert ours.params_["xi"] == pytest.approx(plain.params_["xi"], abs=0.01)


@pytest.mark.parametrize("dist", ["poisson", "negbin"])
def test_a_constrained_fit_is_no_worse_than_a_feasible_constant(dist):
    y = skqsd.datasets.load_large_moves()["moves"]
    with recording():
        model = skqsd.GAS(dist, invertible=True).fit(y)
    assert (
        model.loglik_
        >= skqsd.GAS(dist, fixed={"alpha_mean": 0, "beta_mean": 0}).fit(y).loglik_ - 1e-3
    )
