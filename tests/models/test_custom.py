import math
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone

import skqsd
from skqsd import ACD, GARCH, GAS, INGARCH, QSDLocation, custom
from skqsd._laws.density import PredictiveDistribution
from skqsd.custom import Param

from ..cases.gas import geometric, gumbel, moving

RETURNS = skqsd.datasets.load_sp500()["ret"].dropna().to_numpy()[-600:]
ROOT = Path(__file__).parents[2]


def normal(y, mean=0.0, variance=Param(1.0, low=0)):
    return -0.5 * (np.log(2 * np.pi * variance) + (y - mean) ** 2 / variance)


def student(y, xi=Param(0.15, 0.01, 0.49)):
    nu = 1 / xi
    height = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2) - np.log(np.pi * (nu - 2)) / 2
    return height - (nu + 1) / 2 * np.log1p(y * y / (nu - 2))


def exponential(y, mean=Param(1.0, low=0)):
    return -np.log(mean) - y / mean


def garch(y, x, mean, variance, omega=Param(0.05, low=0), alpha=0.1, beta=0.8):
    return {"variance": omega + x + alpha * (y - mean) ** 2 + beta * variance}


def assert_same_fit(ours, theirs, y):
    assert ours.fit(y).loglik_ == pytest.approx(theirs.fit(y).loglik_, abs=1e-5)
    one, other = (m.forecast(1, quantiles=[0.01, 0.9]) for m in (ours, theirs))
    assert_allclose(one, other, rtol=1e-3, atol=1e-5)


def test_the_documented_examples_run_in_a_parallel_search_and_through_pickle(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL)
    assert all(len(block.splitlines()) < 30 for block in blocks)
    assert any("n_jobs=2" in block and "pickle.loads" in block for block in blocks)
    (script := tmp_path / "examples.py").write_text("\n".join(blocks))
    subprocess.run([sys.executable, "-W", "error::UserWarning", script], check=True, cwd=ROOT)


@pytest.mark.parametrize(("level", "size"), [(0.0, 1.0), (5e4, 1e3), (0.0, 1e-4)])
def test_a_users_normal_in_gas_is_the_built_in_one_in_any_units(level, size):
    law, options = custom.density(normal, support="real"), {"initial_state": 0.5 * size**2}
    y = level + size * RETURNS[:300]
    assert_same_fit(GAS(law, "variance", **options), GAS("normal", "variance", **options), y)


def test_declared_units_standardise_the_series():
    def declared(y, mean=Param(0.0, power=1, shifts=True), variance=Param(1.0, low=0, power=2)):
        return normal(y, mean, variance)

    ours = GAS(custom.density(declared, support="real"), "variance", scaling=0)
    assert_same_fit(ours, GAS("normal", "variance", scaling=0), 1e9 + RETURNS)


@pytest.mark.parametrize("model", [GARCH, QSDLocation])
def test_a_users_innovation(model):
    options = {"driver": "squared"} if model is QSDLocation else {}
    ours = model(dist=custom.density(student, support="real"), **options)
    assert ours.fit(RETURNS).loglik_ == pytest.approx(
        model(dist="t", **options).fit(RETURNS).loglik_
    )
    assert np.isfinite(ours.forecast(3, quantiles=[0.01], n_paths=100)).all(axis=None)


def test_a_users_law_of_durations_and_of_counts():
    durations = 50 * np.abs(RETURNS) + 1
    assert_same_fit(ACD(dist=custom.density(exponential, support="positive")), ACD(), durations)
    ours = INGARCH(dist=custom.density(geometric, support="count"))
    theirs = INGARCH(dist="negbin", fixed={"dispersion": 1})
    assert_same_fit(ours, theirs, np.floor(durations / 10))


def test_a_law_of_durations_must_follow_the_datas_units():
    def inverse_gaussian(y, mean=Param(1.0, low=0), shape=Param(1.0, low=0)):
        return 0.5 * np.log(shape / (2 * np.pi * y**3)) - shape * (y / mean - 1) ** 2 / (2 * y)

    with pytest.raises(ValueError, match="power="):
        ACD(dist=custom.density(inverse_gaussian, support="positive")).fit(np.abs(RETURNS) + 1)


def test_a_users_density_gets_the_whole_api():
    params = moving("location", 1.0, 0.3, 0.9) | {"scale": 2.0}
    model = GAS(custom.density(gumbel, support="real"))
    y = skqsd.simulate(model, params, 500, random_state=0)
    y[40] = np.nan
    model.fit(y)
    z = (model.params_ - list(params.values())) / np.sqrt(np.diag(model.covariance()))
    assert model.converged_ and z.abs().max() < 4
    ours, theirs = (
        model.predict_dist(y),
        stats.gumbel_r(model.transform(y)[:, 0], model.params_["scale"]),
    )
    assert_allclose(
        ours.ppf([[1e-6], [0.4], [0.999]]), theirs.ppf([[1e-6], [0.4], [0.999]]), atol=1e-6
    )
    assert_allclose([ours.mean(), ours.var()], [theirs.mean(), theirs.var()], rtol=1e-6)
    assert model.summary().stationarity.long_run_mean == pytest.approx(np.nanmean(y), abs=0.5)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(y), model.predict(y))


def two_normals(y, gap=4.0):
    return np.logaddexp(normal(y, 0.0, 1.0) + np.log(0.7), normal(y, gap, 1.0) + np.log(0.3))


@pytest.mark.parametrize(
    ("function", "support", "cdf"),
    [
        (lambda y: -abs(y - 3) - np.log(2), "real", stats.laplace(3).cdf),
        (two_normals, "real", lambda y: 0.7 * special.ndtr(y) + 0.3 * special.ndtr(y - 4)),
        (lambda y: -np.log(np.pi) - 0.5 * np.log(y * (1 - y)), "unit", stats.arcsine.cdf),
        (
            lambda y: np.log(np.tanh(0.1)) - 0.2 * abs(y + 40),
            "integer",
            stats.dlaplace(0.2, -40).cdf,
        ),
        (lambda y: np.log(0.2 + 0.6 * y), "binary", stats.bernoulli(0.8).cdf),
    ],
    ids=["cusp", "two modes", "poles", "integer", "binary"],
)
def test_quantiles_of_awkward_laws(function, support, cdf):
    law = PredictiveDistribution(custom.density(function, support=support), {}, {"gap": 4.0})
    levels = np.array([0.001, 0.1, 0.45, 0.72, 0.9, 0.999])
    points = law.ppf(levels)
    assert_allclose(law.cdf(points), cdf(points), atol=1e-6)
    step = support in ("integer", "binary")
    assert (cdf(points - step) < levels + 1e-6).all() and (cdf(points) > levels - 1e-6).all()


def test_moments_that_do_not_exist_are_not_numbers():
    def cauchy(y, scale=Param(1.0, low=0)):
        return -np.log(np.pi * scale * (1 + (y / scale) ** 2))

    model = GAS(custom.density(cauchy, support="real"), scaling=0).fit(RETURNS)
    law = model.predict_dist(RETURNS)
    assert np.isnan(law.mean()).all() and np.isinf(law.var()).all()
    assert_allclose(
        law.ppf(0.99), stats.cauchy.ppf(0.99) * model.transform(RETURNS)[:, 0], rtol=1e-5
    )


def test_a_users_step_is_the_built_in_model_with_gaps_and_covariates():
    frame = skqsd.datasets.load_sp500(vix=True).iloc[-800:].copy()
    frame.iloc[[50, 51, 400], frame.columns.get_loc("ret")] = np.nan
    options = {"series": "ret", "exog": ["vix"], "exog_lag": 1, "initial_state": 1.0, "dist": "t"}
    held = {"omega": 0.02}
    ours, theirs = custom.Model(garch, fixed=held, **options), GARCH(fixed=held, **options)
    assert_same_fit(ours, theirs, frame)
    assert ours.params_["exog_vix"] == pytest.approx(theirs.params_["exog_vix"], abs=1e-6)
    assert ours.summary().stationarity.persistence == pytest.approx(
        theirs.summary().stationarity.persistence, abs=1e-4
    )


def test_a_step_may_keep_states_of_its_own():
    def second_lag(y, mean, last, omega=1.0, alpha=0.2, alpha2=0.1):
        return {"mean": omega + alpha * y + alpha2 * last, "last": y}

    params = {"omega": 1.0, "alpha": 0.3, "alpha2": 0.4}
    y = skqsd.simulate(custom.Model(second_lag, "poisson"), params, 500, random_state=0)
    ours = custom.Model(second_lag, "poisson", burn=2, method="qmle").fit(y)
    assert_allclose(ours.params_, INGARCH(p=2, q=0, burn=2).fit(y).params_, atol=1e-5)
    assert list(ours.get_feature_names_out()) == ["mean", "last"]


def test_a_changed_closure_gives_a_new_fit_and_leaves_the_old_one():
    nu, weight = 4.0, 1.0

    def t(y):
        return student(y, 1 / nu)

    def step(y, variance, omega=0.05, alpha=0.1, beta=0.8):
        return {"variance": omega + weight * alpha * y * y + beta * variance}

    models = GARCH(dist=custom.density(t, support="real")), custom.Model(step)
    before = [clone(model).fit(RETURNS) for model in models]
    scores = [model.score(RETURNS) for model in before]
    nu, weight = 8.0, 2.0
    after = [model.fit(RETURNS) for model in models]
    expected = GARCH(dist="t", fixed={"xi": 1 / 8}).fit(RETURNS).loglik_
    assert after[0].loglik_ == pytest.approx(expected, abs=1e-5)
    assert after[1].params_["alpha"] == pytest.approx(before[1].params_["alpha"] / 2, rel=1e-4)
    assert [model.score(RETURNS) for model in before] == scores


WEIGHT = 1.0


def weighted(y, variance, omega=0.05, alpha=0.1, beta=0.8):
    return {"variance": omega + WEIGHT * alpha * y * y + beta * variance}


def test_a_loaded_model_refuses_a_function_that_has_changed(monkeypatch):
    saved = pickle.dumps(custom.Model(weighted).fit(RETURNS))
    monkeypatch.setitem(weighted.__globals__, "WEIGHT", 2.0)
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(saved).forecast(1)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda y, a=1.0: -math.log(a) - y, "`math` module"),
        (lambda y, a=1.0: a if y > 0 else 0.0, "`if`"),
        (lambda y, a=1.0: special.i0(a * y), "`i0`"),
        (lambda y, a=1.0: a % y, "for %"),
        (lambda y, a=1.0: stats.norm.logpdf(y, a), "stats.norm.logpdf"),
    ],
)
def test_an_operation_that_cannot_be_compiled_is_named(function, words):
    with pytest.raises(custom.TraceError, match=words):
        GAS(custom.density(function, support="real")).fit(RETURNS)


def real(function):
    return custom.density(function, support="real")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: GAS(real(lambda y, m=0.0: -0.5 * (y - m) ** 2)), "total mass of 2.507"),
        (lambda: GAS(real(lambda y, s=Param(1.0, 0): normal(y / s, 0, 1))), "total mass of 1.2"),
        (lambda: GAS(real(lambda y, m: -abs(y - m))), "needs a starting value"),
        (lambda: GAS(real(lambda y, s=Param(low=1): -y)), "starts at 0"),
        (lambda: GAS(custom.density(normal, support="reals")), "did you mean 'real'"),
        (lambda: GARCH(dist=real(lambda y, beta=0.2: student(y, beta))), r"\['beta'\].*Rename"),
        (lambda: custom.Model(), "step must be a function"),
        (lambda: custom.Model(lambda y, a=0.1: a * y), "must return a dict"),
        (lambda: custom.Model(lambda y, f: {"mean": y + f}), r"\['f'\] of step"),
        (lambda: custom.Model(lambda y, variance=1.0: {"mean": y * variance}), "without defaults"),
        (lambda: custom.Model(lambda y, a=0.1, b=1.0: {"mean": a * y}), r"never uses.*\['b'\]"),
    ],
)
def test_mistakes_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make().fit(RETURNS)


@pytest.mark.parametrize(
    "names", [("omega", "alpha", "beta"), ("mu", "ar1", "ma1"), ("sigma", "xi", "beta2")]
)
def test_renaming_parameters_changes_no_output(returns, names):
    def outputs(c, a, b):
        source = f"lambda y, mean, {c}=0.0, {a}=0.1, {b}=0.5: "
        source += f"dict(mean={c} + {a} * (y - mean) + {b} * mean)"
        model = custom.Model(eval(source), "normal").fit(np.log(returns[:800].abs() + 0.1))
        summary = model.summary()
        return [
            summary.frame.iloc[:, :-1],
            summary.diagnostics,
            list(vars(summary.stationarity).values()),
            len(str(summary).splitlines()),
            model.forecast(3, quantiles=[0.1]),
            skqsd.inference.bootstrap_params(model, 3),
            skqsd.plot.InvertibilityDisplay.from_estimator(model).region["exponent"],
        ]

    for ours, theirs in zip(outputs(*names), outputs("c", "a", "b"), strict=True):
        assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol=1e-6, atol=1e-9)


def test_roles_say_which_parameters_absorb_autocorrelation(returns):
    def step(y, mean, c=0.0, a=custom.Param(0.1, role="news"), b=custom.Param(0.5, role="memory")):
        return {"mean": c + a * (y - mean) + b * mean}

    model = custom.Model(step).fit(np.log(returns.abs() + 0.1))
    assert skqsd.inference.ljung_box_test(model, 10).df == 8
    with pytest.raises(ValueError, match="Choose from"):
        custom.Param(role="alpha")
