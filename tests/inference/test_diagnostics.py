import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

import skqsd
from skqsd import GARCH, QSDGARCH, BetaTGARCH, inference

from ..helpers import central_differences, recording
from ..registry import every_class


def test_residual_tests_are_statsmodels(returns):
    model = GARCH(ar=1).fit(returns)
    e = model.residuals(returns)
    ours, theirs = inference.ljung_box_test(model), acorr_ljungbox(e, [10], model_df=1).iloc[0]
    assert_allclose([ours.statistic, ours.pvalue], theirs)
    assert inference.arch_lm_test(model, 5, adjust=False).statistic == pytest.approx(
        het_arch(e, 5)[0]
    )
    fell = e[:-1] < 0
    signs = sm.OLS(
        e[1:] ** 2, sm.add_constant(np.column_stack([fell, fell * e[:-1], ~fell * e[:-1]]))
    )
    assert inference.sign_bias_test(model, adjust=False).statistic == pytest.approx(
        (len(e) - 1) * signs.fit().rsquared
    )
    assert model.summary().diagnostics.equals(inference.diagnostics(model))


def test_pit_test_by_pierces_formula(returns):
    y = returns.to_numpy()
    model = GARCH(dist="t").fit(y)

    def terms(theta):
        held = dict(zip(model.params_.index, theta, strict=True))
        return GARCH(dist="t", fixed=held).fit(y).score_samples(y)

    s, u = (
        central_differences(terms, model.params_.to_numpy()).T,
        model.residuals(y, kind="pit") - 0.5,
    )
    c = s.T @ u / len(y)
    variance = np.mean(u * u) - c @ np.linalg.solve(s.T @ s / len(y), c)
    assert inference.pit_test(model).statistic == pytest.approx(
        len(y) * u.mean() ** 2 / variance, rel=1e-4
    )
    with pytest.raises(ValueError, match="maximum likelihood only"):
        inference.pit_test(GARCH(method="qmle").fit(y))


def test_stationarity_at_values_found_by_quadrature(returns):
    held = {"mu": 0, "omega": 0.08, "alpha": 0.1, "beta": 0.83, "zeta": 0.1, "xi": 0.2}
    result = inference.stationarity(QSDGARCH(fixed=held).fit(returns))
    assert result.lyapunov_exponent == pytest.approx(-0.08823, abs=1e-5)
    assert result.persistence == pytest.approx(0.83 + 0.093064, abs=1e-6)
    assert result.long_run_variance == pytest.approx(0.08 / (1 - result.persistence))
    assert result.persistence**result.half_life == pytest.approx(0.5)


@pytest.mark.parametrize("alpha", [0.1, 0.17])
def test_the_fourth_moment_exists_when_bollerslevs_condition_holds(returns, alpha):
    result = inference.stationarity(GARCH(fixed={"alpha": alpha, "beta": 0.81}).fit(returns))
    assert result.has_moment(4) == ((alpha + 0.81) ** 2 + 2 * alpha**2 < 1)


def test_the_two_conditions_differ(returns):
    explosive = GARCH(fixed={"alpha": 0.3, "beta": 0.9}).fit(returns)
    assert inference.stationarity(explosive).lyapunov_exponent == pytest.approx(0.138, abs=1e-3)
    assert inference.invertibility_test(explosive).pvalue == 0
    held = {"mu": 0, "omega": 0.01, "alpha": 0.15, "beta": 0.845, "xi": 0.2}
    model = BetaTGARCH(fixed=held).fit(skqsd.simulate(BetaTGARCH(), held, 200_000, random_state=0))
    assert inference.stationarity(model).lyapunov_exponent == pytest.approx(-0.018, abs=1e-3)
    assert inference.invertibility_test(model).exponent == pytest.approx(0.127, abs=0.015)


def test_invertibility_test_and_region_by_formula(returns):
    model, y = BetaTGARCH(mean="zero").fit(returns), returns.to_numpy()

    def statistic(omega, alpha, beta, xi):
        x = np.log(
            beta
            + alpha * xi * (1 + xi) * y**4 / ((1 - 2 * xi) * omega / (1 - beta) + xi * y**2) ** 2
        )
        return sm.OLS(x, np.ones(len(x))).fit(cov_type="HAC", cov_kwds={"maxlags": 141}).tvalues[0]

    test = inference.invertibility_test(model, estimated=False, n_bootstrap=0)
    assert test.statistic == pytest.approx(statistic(**model.params_))
    region = inference.invertibility_region(model, {"alpha": [-0.1, 0.005, 0.1], "beta": [0.8]})
    expected = [statistic(**{**model.params_, "alpha": a, "beta": 0.8}) for a in (0.005, 0.1)]
    assert_allclose(region["statistic"], [np.nan, *expected])
    assert region["inner"].tolist() == [False, True, False]


def test_the_invertibility_tests_bounds_follow_the_statistics_real_law():
    """On the edge the statistic's 5% quantile is -2.1, by 3,000 simulated series, not -1.645."""
    edge = {"mu": 0.06, "omega": 0.08, "alpha": 0.1404, "beta": 0.83, "xi": 0.2}
    fits = (
        BetaTGARCH().fit(skqsd.simulate(BetaTGARCH(), edge, 4000, random_state=seed))
        for seed in range(100)
    )
    model = next(m for m in fits if inference.invertibility_test(m, n_bootstrap=0).pvalue < 0.05)
    test = inference.invertibility_test(model, n_bootstrap=399)
    assert (test.exponent - test.upper) / test.std_error == pytest.approx(-2.1, abs=0.3)
    assert (test.pvalue < 0.05) == (test.upper < 0)
    first, second = (inference.invertibility_test(model, n_bootstrap=9) for _ in range(2))
    assert first == second


def test_bands_agree_with_the_delta_method(returns):
    model = GARCH().fit(returns)

    def path(theta):
        return (
            GARCH(fixed=dict(zip(model.params_.index, theta, strict=True)))
            .fit(returns)
            .predict(returns)
        )

    g = central_differences(path, model.params_.to_numpy()).T[200:]
    widths = 2 * 1.96 * np.sqrt(np.einsum("ti,ij,tj->t", g, model.covariance(), g))
    bands = inference.filter_bands(model, n_draws=4000)
    assert bands.index.equals(returns.index)
    assert np.median((bands["upper"] - bands["lower"])[200:] / widths) == pytest.approx(1, abs=0.06)


def test_news_impact_by_formula(returns):
    model, u = QSDGARCH(leverage=True).fit(returns[:2000]), np.array([-4, -1, 0.5, 3])
    p = model.params_
    w = (1 + p.zeta) / (1 - 2 * p.zeta + p.zeta * u**2 / 2)
    expected = p.omega + (p.alpha + p.gamma * (u <= 0)) * w * u**2 + 2 * p.beta
    assert_allclose(inference.news_impact(model, u, state=2.0)["variance"], expected)


def test_bootstrap_intervals_are_near_the_formulas():
    truth = {"mu": 0, "omega": 0.1, "alpha": 0.15, "beta": 0.75}
    model = GARCH().fit(skqsd.simulate(GARCH(), truth, 8000, random_state=0))
    formula = inference.confidence_intervals(model)
    assert_allclose(
        formula["upper"] - formula["estimate"], stats.norm.ppf(0.975) * formula["std_error"]
    )
    resampled = inference.confidence_intervals(model, method="bootstrap", n_bootstrap=300)
    assert_allclose(resampled["std_error"], formula["std_error"], rtol=0.2)
    assert inference.bootstrap_params(model, 30, n_jobs=2).equals(
        inference.bootstrap_params(model, 30)
    )


@every_class
def test_every_model_has_all_of_inference(entry):
    model = entry.fitted
    names = list(model.covariance())
    name = next((name for name in names if name.startswith("beta")), "alpha")
    with recording():
        # A fifth of a standard error away, Wald and LR are near 1/25; LM has another curvature.
        step = -0.2 * np.sign(model.params_[name]) * model.covariance("hessian")[name][name] ** 0.5
        null = {name: model.params_[name] + step}
        small = entry.model(fixed=null).fit(entry.y[:1200])
        assert inference.wald_test(model, null, "hessian").statistic == pytest.approx(0.04)
        assert inference.lr_test(small, model).statistic == pytest.approx(0.04, abs=0.015)
        assert inference.lm_test(small).pvalue > 0.5
        assert inference.pit_test(model).pvalue > 1e-3
        assert 0 <= inference.invertibility_test(model, n_bootstrap=3).pvalue <= 1
        bands = inference.filter_bands(model, n_draws=50)
        assert (bands["lower"] <= bands["upper"]).all()
        assert np.isfinite(inference.news_impact(model)).all(axis=None)
        assert len(inference.bootstrap_params(model, 4)) >= 2


@pytest.mark.parametrize("options", [{}, {"dist": "t"}, {"method": "qmle"}])
def test_the_bootstrap_is_centred_on_the_estimated_mean(returns, options):
    model = GARCH(**options).fit(returns)
    draws = inference.bootstrap_params(model, 100)["mu"]
    assert abs(draws.mean() - model.params_["mu"]) < 0.4 * draws.std()


@pytest.mark.parametrize("ar", [0.999, 0.9995])
def test_long_run_moments_under_a_persistent_mean(returns, ar):
    held = {"mu": 0.1, "ar1": ar, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    result = inference.stationarity(GARCH(ar=1, fixed=held).fit(returns))
    assert_allclose(
        [result.long_run_mean, result.long_run_variance], [0.1 / (1 - ar), 1 / (1 - ar**2)]
    )


def test_ljung_box_needs_more_lags_than_were_fitted(returns):
    model = GARCH(ar=12).fit(returns)
    assert inference.diagnostics(model).loc["Ljung-Box(22)", "df"] == 10
    with pytest.raises(ValueError, match="12 fitted lags"):
        inference.ljung_box_test(model)


def test_the_exponent_keeps_an_omega_that_is_tiny_beside_the_data(returns):
    y = returns.to_numpy().copy()
    y[-1] = 1e12
    model = BetaTGARCH(mean="zero", fixed={"omega": 0.01, "alpha": 0.1, "beta": 0.85, "xi": 0.2})
    expected = np.log(0.85 + 0.024 * y**4 / (0.04 + 0.2 * y**2) ** 2).mean()
    with recording():
        assert inference.invertibility_test(model.fit(y)).exponent == pytest.approx(
            expected, rel=1e-6
        )
