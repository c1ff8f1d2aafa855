import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import skqsd
from skqsd import GAS, BetaTEGARCH, BetaTGARCH, QSDLocation
from skqsd._densities.catalogue import DENSITIES, information
from skqsd._engine.runs import RowMap
from skqsd._estimation.invertibility import log_lipschitz
from skqsd._laws.density import PredictiveDistribution
from skqsd._trace.graph import constant
from skqsd._trace.parameters import Names, nearby

from .. import shared
from ..cases.gas import moving

RETURNS = skqsd.datasets.load_sp500()["ret"].dropna().to_numpy()[-1500:]


def lipschitz(model):
    fit = model._fit
    return log_lipschitz(fit.problem, fit.values)[0]


@pytest.mark.parametrize(
    ("dist", "name"),
    [(d, n) for d, law in DENSITIES.items() for n in law.parameters() if d != "skellam"],
)
def test_information_is_the_variance_of_the_score(dist, name):
    density = DENSITIES[dist]
    at = {n: nearby(param, 0.2) for n, param in density.parameters().items()}
    at |= {"xi": 0.15} if "xi" in at else {}
    law, up, down = (
        PredictiveDistribution(density, {}, at | {name: at[name] + h}) for h in (0, 1e-6, -1e-6)
    )

    def term(y):
        return law.pdf(y) * ((up.logpdf(y) - down.logpdf(y)) / 2e-6) ** 2

    if density.support.discrete:
        expected = term(np.arange(min(density.support.high, 200) + 1)).sum()
    else:
        low, high = density.support[1:3]
        mode = {"hansen": (1 - at.get("skew", 0)) / 2, "skewt": at.get("kappa")}.get(dist, 0.5)
        cuts = [max(low, -1e4), *law.ppf(np.sort([1e-6, 0.05, mode, 0.95, 1 - 1e-6]))]
        cuts.append(min(high, 1e4))
        points, weights = special.roots_legendre(400)
        expected = sum(
            (b - a) / 2 * weights @ term((a + b) / 2 + (b - a) / 2 * points)
            for a, b in itertools.pairwise(cuts)
        )
    found = RowMap([information(density, name, Names(constant))])({}, at, (1,))[0]
    assert found == pytest.approx(expected, rel=1e-4)


XI = 0.2
# The score and the information of Blasques, Koopman and Lucas's examples, in the parameter itself.
FORMULAS = {
    "t location": (
        ("ordinary_t", "mean", {"sigma": 1.5, "xi": XI}),
        lambda y, f: (1 + XI) * (y - f) / (1.5**2 + XI * (y - f) ** 2),
        lambda f: (1 + XI) / ((1 + 3 * XI) * 1.5**2),
    ),
    "t variance": (
        ("t", "variance", {"mean": 0.0, "xi": XI}),
        lambda y, f: ((1 + XI) / (1 - 2 * XI + XI * y * y / f) * y * y - f) / (2 * f * f),
        lambda f: 1 / (2 * f * f * (1 + 3 * XI)),
    ),
    "F scale": (
        ("f", "scale", {"df": 1.0, "xi": XI}),
        lambda y, f: ((1 + XI) * y / (1 + XI * y / f) - f) / (2 * f * f),
        lambda f: 1 / (2 * f * f * (1 + 3 * XI)),
    ),
    "count": (
        ("negbin", "mean", {"dispersion": 0.3}),
        lambda y, f: (y - f) / (f + 0.3 * f * f),
        lambda f: 1 / (f + 0.3 * f * f),
    ),
    "exponential": (("exponential", "mean", {}), lambda y, f: (y - f) / f**2, lambda f: 1 / f**2),
    "Bernoulli": (
        ("bernoulli", "mean", {}),
        lambda y, f: (y - f) / (f * (1 - f)),
        lambda f: 1 / (f * (1 - f)),
    ),
}
LINKS = {  # the parameter from the state, its slope given the parameter, and the inverse
    "identity": (lambda x: x, lambda f: 1, lambda f: f),
    "log": (np.exp, lambda f: f, np.log),
    "logit": (special.expit, lambda f: f * (1 - f), special.logit),
}


@pytest.mark.parametrize(
    ("example", "link", "scaling"),
    [
        *(("t location", "identity", scaling) for scaling in (0, 0.5, 1)),
        *(("t variance", "identity", scaling) for scaling in (0, 0.5, 1)),
        ("t variance", "log", 0.5),
        ("F scale", "identity", 1),
        ("count", "log", 0.5),
        ("count", "identity", 1),
        ("exponential", "log", 0),
        ("Bernoulli", "logit", 0.5),
    ],
)
def test_the_filter_is_the_papers_recursion(example, link, scaling):
    (dist, name, static), score, fisher = FORMULAS[example]
    params, (h, slope, inverse) = moving(name, 0.3, 0.1, 0.8) | static, LINKS[link]
    model = GAS(dist, name, scaling, link, fixed=params, initial_state=0.7)
    y = skqsd.simulate(model, params, 200, random_state=0).astype(float)
    y[50] = np.nan
    x, path = inverse(0.7), []
    for value in y:
        path.append(f := h(x))
        s = score(value, f) * slope(f) / (fisher(f) * slope(f) ** 2) ** scaling
        x = 0.3 + 0.8 * x + (0.0 if np.isnan(value) else 0.1 * s)
    assert_allclose(model.fit(y).transform(y)[:, 0], path, rtol=1e-9)


@pytest.mark.parametrize("scaling", [0, 1])
def test_two_accelerated_parameters_and_a_covariate_against_a_loop(scaling):
    y, x = 3 + 4 * RETURNS[:300], np.sin(np.arange(300))
    params = moving("mean", 0.3, 0.2, 0.9) | moving("variance", 0.1, 0.05, 0.95) | {"exog_x0": 0.2}
    for name in ("mean", "variance"):
        params |= {f"alpha_gain_{name}": 0.01, f"beta_gain_{name}": 0.7}
    model = GAS("normal", ["mean", "variance"], scaling, accelerate=True, fixed=params)
    paths = model.fit(x[:, None], y).transform(x[:, None], y)
    f, g, last = np.array([paths[0, 0], np.log(paths[0, 1])]), np.zeros(2), np.zeros(2)
    for t in range(299):
        v, error = np.exp(f[1]), y[t] - f[0]
        s = np.array([error / v, (error**2 / v - 1) / 2]) * np.array([v, 2]) ** scaling
        g, last = 0.7 * g + 0.01 * s * last, s
        gain = [0.2, 0.05] * np.exp(g / 2)
        f = [0.3 + 0.2 * x[t + 1], 0.1] + [0.9, 0.95] * f + gain * s
        assert_allclose(paths[t + 1], [f[0], np.exp(f[1]), *gain], rtol=1e-8)


@pytest.mark.parametrize(
    ("entry", "rows", "model", "names", "to_first"),
    [
        ("gasmodel_poisson_campy", slice(None), GAS("poisson", scaling=0), {}, np.exp),
        ("gasmodel_nb_blacktown", slice(None), GAS("negbin", scaling=0), {}, np.exp),
        (
            "gasmodel_t_location_cpi",
            slice(19, 272),
            GAS("ordinary_t", scaling=1),
            {},
            lambda f: f,
        ),
        (
            "gasmodel_beta_t_garch_sp500_monthly",
            slice(None),
            GAS("skewt", "squared_scale", 1, "identity"),
            {"location": "mean"},
            lambda f: f,
        ),
        (
            "gas_t_log_scale_sp500",
            slice(None),
            GAS("skewt", "squared_scale", 0),
            {"location": "kappa1", "omega": "kappa2", "alpha": "a2", "beta": "b2"},
            lambda f: f,
        ),
    ],
)
def test_peers(entry, rows, model, names, to_first):
    entry = shared.reference(entry)
    y, theirs = shared.read(entry["file"])[entry["column"]].iloc[rows], dict(entry["params"])
    theirs |= {"xi": 1 / theirs.get("df", 1), "sigma": theirs.get("var", 1) ** 0.5}
    symmetric = {"kappa": 0.5} if model.dist == "skewt" else {}  # the t law by its squared scale
    model.set_params(initial_state=to_first(entry["first_state"]), fixed=symmetric)
    assert model.fit(y).converged_ and model.loglik_ >= entry["loglik"] - 1e-6
    names = {"alpha": "alpha1", "beta": "phi1"} | names
    stems = {name: name.split("_")[0] for name in model.params_.index if name not in symmetric}
    held = {name: theirs[names.get(stem, stem)] for name, stem in stems.items()}
    model.set_params(fixed=held | symmetric).fit(y)
    assert model.loglik_ == pytest.approx(entry["loglik"], abs=1e-5)
    assert model.transform(y)[-1, 0] == pytest.approx(to_first(entry["last_state"]), rel=1e-6)


@pytest.mark.parametrize("first", ["auto", 2.0])
@pytest.mark.parametrize("dist", ["t", "ordinary_t"])
def test_as_t_location_it_reaches_qsdlocation(dist, first):
    params = {"omega": 0.2, "alpha": 0.6, "beta": 0.9, "sigma": 1.0, "xi": 0.2}
    y = skqsd.simulate(QSDLocation(), params, 800, random_state=0)
    expected = QSDLocation(initial_state=first).fit(y).loglik_
    assert GAS(dist, initial_state=first).fit(y).loglik_ == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "dedicated"),
    [
        (GAS("t", "variance"), BetaTEGARCH(leverage=False)),
        (GAS("t", "variance", 1, "identity"), BetaTGARCH()),
        (GAS("t", "variance", 1, "identity", driver="t"), skqsd.QSDGARCH()),
        (GAS("t", "variance", 1, "identity", driver="squared"), skqsd.GARCH(dist="t")),
    ],
)
def test_as_a_volatility_model_it_reaches_the_dedicated_class(model, dedicated):
    ours, theirs = (m.set_params(initial_state=0.5).fit(RETURNS) for m in (model, dedicated))
    assert ours.loglik_ == pytest.approx(theirs.loglik_, abs=1e-5)


def test_the_own_score_is_nested_in_another_densitys():
    own, other = (GAS("t", "variance", driver=driver).fit(RETURNS) for driver in (None, "t"))
    assert skqsd.inference.lr_test(own, other).df == 1


def test_the_two_contraction_conditions_of_the_t_variance():
    omega, a, b = 0.01, 0.15, 0.845
    params = moving("variance", omega, a / (1 + 3 * XI), a + b) | {"mean": 0.0, "xi": XI}
    model = GAS("t", "variance", 1, "identity", fixed=params)
    model.fit(y := skqsd.simulate(model, params, 20_000, random_state=0))
    lowest = (1 - 2 * XI) * omega / (1 - b)
    closed = np.log(b + a * XI * (1 + XI) * y**4 / (lowest + XI * y * y) ** 2)
    assert_allclose(lipschitz(model), closed, atol=1e-7)
    assert closed.mean() == pytest.approx(0.127, abs=0.03)
    assert model.summary().stationarity.lyapunov_exponent == pytest.approx(-0.018, abs=5e-4)


def test_the_two_contraction_conditions_of_the_f_scale():
    omega, a, b = 0.1, 0.2, 0.7
    params = moving("scale", omega, a / (1 + 3 * XI), a + b) | {"df": 1.0, "xi": XI}
    model = GAS("f", "scale", 1, "identity", fixed=params)
    model.fit(y := skqsd.simulate(model, params, 500, random_state=0))
    closed = b + a * XI * (1 + XI) * y**2 / (omega / (1 - b) + XI * y) ** 2
    assert_allclose(lipschitz(model), np.log(closed), atol=1e-7)
    exponent = integrate.quad(
        lambda u: stats.f.pdf(u, 1, 5) * np.log(b + a * (1 + XI) * u / (1 + XI * u)), 0, np.inf
    )[0]
    assert model.summary().stationarity.lyapunov_exponent == pytest.approx(exponent, abs=1e-6)


def test_the_contraction_conditions_of_the_t_location_and_the_poisson():
    params = moving("mean", 0.2, 0.5, 0.9) | {"sigma": 1.5, "xi": XI}
    model = GAS("ordinary_t", scaling=1, fixed=params)
    model.fit(y := skqsd.simulate(model, params, 500, random_state=0))
    a, k = 0.5 * (1 + 3 * XI), 1.5**2 / XI
    radius = a * k**0.5 / 2 / (1 - 0.9)
    x = np.array([-np.inf, -((3 * k) ** 0.5), 0, (3 * k) ** 0.5, np.inf])[:, None]
    x = x.clip(y - 2 - radius, y - 2 + radius)
    closed = np.abs(0.9 + a * k * (x * x - k) / (x * x + k) ** 2).max(axis=0)
    assert_allclose(lipschitz(model), np.log(closed), atol=1e-6)
    assert model.summary().stationarity.lyapunov_exponent == pytest.approx(np.log(0.9))

    params = moving("mean", 0.5, 0.3, 0.8)
    model = GAS("poisson", scaling=1, link="identity", fixed=params)
    model.fit(skqsd.simulate(model, params, 200, random_state=0))
    assert_allclose(lipschitz(model), np.log(0.5))


def test_an_invertible_filter_of_an_explosive_process():
    params = moving("variance", 0.1, 0.3, 1.2) | {"mean": 0.0}
    model = GAS("normal", "variance", 1, "identity", fixed=params).fit(RETURNS)
    assert_allclose(lipschitz(model), np.log(0.9))
    assert model.summary().stationarity.lyapunov_exponent == pytest.approx(0.138, abs=5e-4)


@pytest.mark.filterwarnings("ignore:This filter amplifies")
@pytest.mark.filterwarnings("ignore:The fit")  # two moving parameters on 100 rows of noise
@pytest.mark.parametrize("dynamic", ["mean", "variance", ["mean", "variance"]], ids=str)
def test_no_fit_ends_below_the_constant_model(dynamic):
    for i, column in enumerate(shared.panel().columns[::50]):
        y = shared.panel()[column].dropna().to_numpy()[300 * i :][: 100 + 50 * i]
        constant_model = stats.norm.logpdf(y, y.mean(), y.std()).sum()
        assert GAS("normal", dynamic).fit(y).loglik_ >= constant_model - 1e-6


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize(
    "model",
    [GAS("t", "variance", 0, "identity"), GAS("lognormal"), GAS("weibull", ["shape", "mean"])],
    ids=repr,
)
def test_estimates_are_in_the_datas_units(model, factor):
    y = RETURNS if model.dist == "t" else np.abs(RETURNS) + 0.05
    expected = model.fit(y).loglik_ - len(y) * np.log(factor)
    assert model.fit(factor * y).loglik_ == pytest.approx(expected, abs=1e-5)
    held = skqsd.GAS(**model.get_params() | {"fixed": model.params_.to_dict()})
    assert held.fit(factor * y).loglik_ == pytest.approx(expected, abs=1e-5)


def test_the_filter_recovers_from_a_wild_count():
    y = skqsd.simulate(GAS("poisson"), moving("mean", 0.2, 0.1, 0.9), 500, random_state=0)
    model, wild = GAS("poisson").fit(y[:300]), y[300:].copy()
    wild[10] = 10**6
    assert model.predict(wild)[-1] == pytest.approx(model.predict(y[300:])[-1], rel=1e-6)


def test_a_drivers_parameter_that_alpha_absorbs_is_left_out():
    y = np.abs(RETURNS) + 0.05
    names = GAS("weibull", driver="gamma").fit(y).params_.index
    assert list(names) == ["omega_mean", "alpha_mean", "beta_mean", "shape"]


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (GAS("skellam"), "Pass scaling=0"),
        (GAS("t", "sigma"), "'mean', 'variance', 'xi'"),
        (GAS(dynamic=[]), "one or more"),
        (GAS(scaling=2), "Choose from 0, 0.5, 1"),
        (GAS(dynamic=["mean", "variance"], link="log"), "does not suit the range of mean"),
        (GAS(link={"variance": "log"}), "key of link"),
        (GAS(driver="poisson"), "wider support"),
        (GAS("t", "xi", driver="normal"), "has no score"),
        (GAS("t", "xi", driver="squared"), "nothing would move"),
        (GAS("t", "xi", method="qmle"), "method="),
        (GAS("t", method="qle"), "depends on the density's"),
        (GAS(method="lse"), "volatility models only"),
        (GAS(np.exp), "skqsd.custom.density"),
    ],
    ids=lambda value: "" if isinstance(value, str) else repr(value),
)
def test_refusals_name_the_cure(model, words):
    with pytest.raises(ValueError, match=words):
        model.fit(RETURNS)


def test_a_users_parameter_may_be_called_p():
    log, share = np.log, skqsd.custom.Param(0.5, 0, 1)

    def with_p(y, p=share):
        return y * log(p) + (1 - y) * log(1 - p)

    def with_q(y, q=share):
        return y * log(q) + (1 - y) * log(1 - q)

    y = np.random.default_rng(0).random(300) < 0.5 + 0.3 * np.sin(np.arange(300) / 20)
    laws = [skqsd.custom.density(own, support="binary") for own in (with_p, with_q)]
    assert_allclose(*(GAS(dist=law).fit(y).loglik_ for law in laws))
