import numpy as np
import pytest
from scipy import stats

import skqsd
from benchmarks import inference as simulations
from skqsd import EGARCH, GARCH, INAR, QSDGARCH, BetaTGARCH
from skqsd._utils.statistics import mixture_weights
from skqsd.inference import lm_test, lr_test, wald_test

from ..helpers import central_differences, recording


def test_wald_by_hand(returns):
    model = GARCH(leverage=True, dist="t").fit(returns[:1500])
    rows = np.array([[0, 0, 1, 0.5, 1, 0], [1, 0, 0, 0, 0, 0]])
    gaps = rows @ model.params_ - [1, 0]
    expected = gaps @ np.linalg.solve(rows @ model.covariance() @ rows.T, gaps)
    test = wald_test(model, ["alpha + gamma/2 + beta = 1", "mu = 0"])
    assert (test.statistic, test.df) == (pytest.approx(expected), 2)
    test = wald_test(model, "mu = 0.05")  # here the criterion is a parabola
    z = (model.params_["mu"] - 0.05) / model.covariance()["mu"]["mu"] ** 0.5
    assert test.pvalue == pytest.approx(2 * stats.norm.sf(abs(z)))


@pytest.mark.parametrize(("null", "share"), [({"zeta": 0}, 0.5), ({"zeta": "xi"}, 1)])
@pytest.mark.parametrize("kind", ["hessian", "sandwich"])
def test_a_skewed_estimate_is_tested_by_the_likelihoods_real_fall(null, share, kind):
    y = skqsd.simulate(QSDGARCH(), simulations.BFL | {"zeta": 0.03}, 4000, random_state=0)
    full, small = QSDGARCH().fit(y), QSDGARCH(fixed=null).fit(y)
    row = (full.params_.index == "zeta") * 1.0 - (full.params_.index == null["zeta"])
    inflation = (row @ full.covariance(kind) @ row) / (row @ full.covariance("hessian") @ row)
    expected = share * stats.chi2.sf(2 * (full.loglik_ - small.loglik_) / inflation, 1)
    assert wald_test(full, null, kind).pvalue == pytest.approx(expected, rel=1e-3)


def test_wald_tests_parameters_of_different_steps_together(returns):
    test = wald_test(GARCH(dist="t", method="qmle").fit(returns), {"beta": 0.88, "xi": 0.15})
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 2))


def test_lm_is_t_r_squared(returns):
    y = returns.to_numpy()
    small = GARCH(dist="t", ar=1, fixed={"ar1": 0}).fit(y)

    def terms(theta):
        held = dict(zip(small.params_.index, theta, strict=True))
        return GARCH(dist="t", ar=1, fixed=held).fit(y).score_samples(y)

    scores = central_differences(terms, small.params_.to_numpy()).T
    fitted = scores @ np.linalg.lstsq(scores, np.ones(len(y)), rcond=None)[0]
    assert lm_test(small).statistic == pytest.approx(fitted @ fitted, rel=1e-4)
    assert lm_test(GARCH(dist="t").fit(y), GARCH(dist="t", ar=1)).statistic == pytest.approx(
        fitted @ fitted, rel=1e-4
    )


def test_boundary_nulls_get_the_mixture(returns):
    y = returns[:1500]
    normal, student = GARCH().fit(y), GARCH(dist="t").fit(y)
    for test in (lr_test(normal, student), lm_test(normal, student)):
        assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    test = wald_test(student, {"xi": 0})
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.ratio, 1) / 2)
    joint = lr_test(GARCH(dist="skewt").fit(y), QSDGARCH(dist="skewt", driver="skewt").fit(y))
    assert joint.df == 2 and list(joint.weights) == [0.5, 0.5]
    assert lr_test(normal, QSDGARCH().fit(y)).weights[1] == 0.5  # two bounds at once


def test_mixture_weights_for_independent_estimates_are_binomial():
    assert mixture_weights(np.eye(2)) == pytest.approx([0.25, 0.5, 0.25])
    assert mixture_weights(np.eye(3)) == pytest.approx(stats.binom.pmf(range(4), 3, 0.5), abs=0.01)


@pytest.mark.parametrize("method", ["mle", "qmle", "lse0"])
def test_no_statistic_depends_on_units(with_vix, method):
    def statistics(factor):
        frame = with_vix.assign(ret=factor * with_vix["ret"], vix2=with_vix["vix2"] / factor)
        small = GARCH(series="ret", method=method).fit(frame)
        large = GARCH(series="ret", exog="vix2", exog_lag=1, method=method).fit(frame)
        tests = lr_test(small, large), lm_test(small, large), wald_test(large, {"exog_vix2": 0})
        return [test.statistic for test in tests]

    with recording():
        assert statistics(1e-2) == pytest.approx(statistics(1.0), rel=1e-4)


def test_what_is_refused(returns):
    garch, qsd = GARCH(dist="t").fit(returns), QSDGARCH().fit(returns)
    for pair, reason in (
        ((qsd, garch), "not nested"),
        ((garch, BetaTGARCH(leverage=True).fit(returns)), "not nested"),
        ((garch, EGARCH(dist="t").fit(returns)), "not nested"),
        ((GARCH(dist="t").fit(returns[1:]), qsd), "different rows"),
        ((GARCH(dist="t", burn=5).fit(returns), qsd), "different rows"),
        ((GARCH(dist="t", method="qmle").fit(returns), qsd), "`method`"),
        ((garch, garch), "nothing is restricted"),
    ):
        with pytest.raises(ValueError, match=reason):
            lr_test(*pair)
    for null, reason in (
        ({"zetta": 0}, "'zeta'"),
        ({"xi": -1}, "outside"),
        ("alpha*beta = 1", "linear"),
        (["xi = 0.1", "xi = 0.2"], "contradicts"),
    ):
        with pytest.raises(ValueError, match=reason):
            wald_test(qsd, null)
    with pytest.raises(ValueError, match="no `fixed`"):
        lm_test(garch)


def test_an_unidentified_parameter_gets_the_bootstrap():
    y = skqsd.datasets.load_large_moves()["moves"]
    static, moving = INAR(driver="none").fit(y), INAR().fit(y)
    with pytest.warns(UserWarning, match="only a guide"):
        plain = lr_test(static, moving, n_bootstrap=0)
    with recording():
        resampled = lr_test(static, moving, n_bootstrap=19)
    assert plain.statistic == resampled.statistic > 15 and resampled.pvalue <= 0.06


@pytest.mark.parametrize(
    "study", ["zeta = 0", "gamma = 0, qmle", "gamma = 0, lse0", "density", "residuals"]
)
def test_size_and_power(study):
    with recording():
        runs = [
            simulations.rejected(study, case, 4000, seed) for case in (0, 1) for seed in range(40)
        ]
    shares = simulations.average(runs)
    assert (
        shares["size"].max() <= 0.175 < shares["power"].min()
    )  # 7 of 40; 5% gives more once in 1,400


def test_the_bootstrap_imposes_a_null_on_the_density(returns):
    assert (
        lr_test(GARCH().fit(returns), GARCH(dist="t").fit(returns), n_bootstrap=19).pvalue == 0.05
    )


@pytest.mark.parametrize("method", ["lse0", "lad"])
def test_a_null_that_holds_every_parameter(method):
    truth = {"omega": 0.1, "alpha": 0.1, "beta": 0.8}
    y = skqsd.simulate(GARCH(mean="zero"), truth, 4000, random_state=0)
    assert lm_test(GARCH(mean="zero", method=method, fixed=truth).fit(y)).pvalue > 0.05


def test_a_tiny_value_is_not_taken_for_the_bound(returns):
    tests = [wald_test(GARCH().fit(s * returns), {"omega": 0.01 * s * s}) for s in (1, 1e-4)]
    assert tests[0].pvalue == pytest.approx(tests[1].pvalue, rel=1e-5)


def test_nulls_that_leave_a_parameter_unidentified_are_simulated():
    z = np.random.default_rng(0).standard_normal(500)
    for small, large in ((GARCH(p=0, q=0), GARCH()), (GARCH(), GARCH(ar=1, ma=1))):
        with recording() as texts:
            assert lr_test(small.fit(z), large.fit(z)).n_bootstrap > 150
        assert any("not identified" in text for text in texts)
