"""Fits of the volatility models against published tables and other packages, and on stocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from skqsd import APARCH, EGARCH, GARCH, QSDGARCH, AcceleratedGARCH, BetaTEGARCH, ComponentGARCH
from skqsd._losses import LOSSES

from .. import shared


def rugarch_egarch(p):
    """rugarch centres abs(e) at its mean under the t, and swaps the names alpha and gamma."""
    nu = p["shape"]
    size = 2 * stats.t(nu, scale=np.sqrt(1 - 2 / nu)).expect(lb=0)
    omega = p["omega"] + p["gamma1"] * (np.sqrt(2 / np.pi) - size)
    return [p["mu"], omega, p["gamma1"], p["alpha1"], p["beta1"], 1 / nu]


def named(*names):
    return lambda p: [1 / p[name] if name == "df" else p[name] for name in names]


def gas(p):
    return [p["kappa1"], p["kappa2"] / (1 - p["b2"]) / 2, p["a2"] / 4, p["b2"], 1 / p["df"]]


ARCH = "mu", "omega", "alpha[1]", "gamma[1]", "beta[1]"
PEERS = {
    "arch_egarch_normal_sp500": (EGARCH(), named(*ARCH)),
    "rugarch_egarch_t_sp500": (EGARCH(dist="t"), rugarch_egarch),
    "arch_aparch_normal_nikkei": (APARCH(), named(*ARCH, "delta")),
    "rugarch_aparch_normal_nikkei": (
        APARCH(),
        named("mu", "omega", "alpha1", "gamma1", "beta1", "delta"),
    ),
    "rugarch_component_normal_sp500": (
        ComponentGARCH(),
        named("mu", "omega", "alpha1", "beta1", "eta11", "eta21"),
    ),
    "betategarch_leverage_sp500": (
        BetaTEGARCH(mean="zero"),
        named("omega", "kappa1", "kappastar", "phi1", "df"),
    ),
    "gas_t_log_scale_sp500": (BetaTEGARCH(leverage=False), gas),
}


def as_variance(entry, key):
    state = np.exp(2 * entry[key]) if entry["state"] == "log scale l" else entry[key]
    return state / (1 - 2 / entry["params"].get("df", np.inf))


@pytest.mark.parametrize("name", PEERS)
def test_peers_are_reproduced_at_their_estimates_and_matched_or_beaten(name):
    entry, (model, convert) = shared.reference(name), PEERS[name]
    y = shared.read(entry["file"])[entry["column"]]
    model = clone(model).set_params(initial_state=as_variance(entry, "first_state")).fit(y)
    theirs = dict(zip(model.params_.index, convert(entry["params"]), strict=True))
    held = clone(model).set_params(fixed=theirs).fit(y)
    assert held.loglik_ == pytest.approx(entry["loglik"], abs=1e-5)
    assert held.predict(y)[-1] == pytest.approx(as_variance(entry, "last_state"), rel=1e-6)
    assert model.converged_ and model.loglik_ > entry["loglik"] - 1e-5


def test_laurents_aparch_benchmark():
    entry = shared.reference("published_laurent_aparch_nikkei")
    model = APARCH(initial_state="presample").fit(shared.read(entry["file"])["ret"])
    names = model.params_.index
    assert_allclose(model.params_, [entry["params"][name] for name in names], rtol=1e-4)
    assert_allclose(model.params_, [entry["params_polished"][name] for name in names], rtol=1e-6)
    assert model.loglik_ == pytest.approx(entry["loglik"], abs=1e-5)
    errors = np.sqrt(np.diag(model.covariance("hessian")))
    # The table's errors are numerical, and the curvature in mu is singular at every observation.
    assert_allclose(errors, [entry["se"]["hessian"][name] for name in names], rtol=0.01)


def windows(count):
    rng = np.random.default_rng(0)
    for stock in rng.choice(shared.panel().columns, count, replace=False):
        y, n = shared.panel()[stock].dropna().to_numpy(), rng.integers(100, 501)
        yield y[(at := rng.integers(len(y) - n)) : at + n]


MODELS = [EGARCH(), BetaTEGARCH(), APARCH(), AcceleratedGARCH(), ComponentGARCH()]


@pytest.mark.parametrize("model", MODELS + [QSDGARCH(loss) for loss in LOSSES], ids=repr)
@pytest.mark.filterwarnings("ignore:This filter amplifies")
def test_short_windows_converge_no_lower_than_the_constant_model(model):
    for y in windows(12):
        constant = GARCH(p=0, q=0, dist=model.dist).fit(y)
        assert model.fit(y).converged_ and model.loglik_ > constant.loglik_ - 1e-6


@pytest.mark.parametrize("loss", LOSSES)
def test_robust_drivers_converge_on_stocks_no_lower_than_garch(loss):
    for stock in shared.panel().columns[::100]:
        y = shared.panel()[stock]
        model = QSDGARCH(loss).fit(y)
        assert model.converged_ and model.loglik_ > GARCH(dist="t").fit(y).loglik_ - 1e-4


def test_aparch_settles_on_a_cusp_and_keeps_the_other_standard_errors():
    y = shared.panel().iloc[:, 176].dropna()
    model = APARCH().fit(y)
    assert model.converged_ and model.params_["delta"] < 1
    with pytest.warns(UserWarning, match=r"\['mu'\] have no valid standard error"):
        assert np.isfinite(np.diag(model.covariance())[1:]).all()
    for move in np.linspace(-0.02, 0.02, 9):
        moved = model.params_.to_dict() | {"mu": model.params_["mu"] + move}
        assert APARCH(fixed=moved).fit(y).loglik_ < model.loglik_ + 1e-4
