"""CCC and DCC against scivol, rmgarch and xdcclarge, on Dow Jones stocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqsd import DCC, GARCH
from skqsd._dependence.recursion import Correlations, Parameters, Residuals, log_density
from tests import shared

NAMES = {"a": "alpha", "b": "beta", "g": "gamma", "alpha1": "alpha", "beta1": "beta"}
RMGARCH = [
    "rmgarch_dcc_2",
    "rmgarch_dcc_t_3",
    "rmgarch_adcc_t_3",
    "rmgarch_dcc_10",
    "rmgarch_dcc_30",
]


def ours(params):
    named = {NAMES.get(name, name): value for name, value in params.items() if name != "nu"}
    return named | ({"xi": 1 / params["nu"]} if "nu" in params else {})


def data_of(entry):
    X = shared.read(entry["file"]) if isinstance(entry["file"], str) else shared.panel()
    first, last = entry.get("row_range", (0, len(X)))
    return X.iloc[first : last + 1][
        X.columns if entry["columns"] == "all tickers" else entry["columns"]
    ]


def model_of(entry, X, **options):
    """The peer's form, with its margins held at its estimates and started as it starts them."""
    margins, params = {}, entry.get("params", {})
    for name, values in entry["margins"].items():
        margins[name] = GARCH(
            mean="constant" if "mu" in values else "zero",
            fixed=ours(values),
            initial_state=float(np.mean((X[name] - values.get("mu", 0)) ** 2)),
        )
    form = {"dynamic": bool(params), "asymmetric": "g" in params}
    return DCC(margins, dist="t" if "nu" in params else "normal", **form, **options).fit(X)


def ends(matrices):
    pairs = np.column_stack([matrices[:, 0, 1], matrices[:, -2, -1]])
    return pairs[:3], pairs[-3:]


@pytest.mark.parametrize("name", ["scivol_ccc_3", "scivol_dcc_2", "scivol_dcc_t_3"])
def test_scivols_paths_from_its_start(name):
    entry = shared.reference(name)
    model = model_of(entry, X := data_of(entry), fixed=ours(entry.get("params", {})))
    recursion, rows = model._dependence.correlations, Residuals(model._dependence.training.z)
    path = recursion.path(rows, (1 - recursion.p.alpha) * recursion.qbar)
    assert_allclose(ends(np.concatenate([m for _, m in path]))[0], entry["first_states"], atol=1e-9)
    assert_allclose(model.transform(X).iloc[-3:, [0, -1]], entry["last_states"], atol=1e-9)
    ahead = entry["forecasts"]["covariance"]["1"]
    assert model.forecast_covariance(1)[0, 0, 1] == pytest.approx(ahead, rel=1e-8)
    if "nu" not in entry.get("params", {}):  # its t criterion is no joint likelihood
        assert model.loglik_ == pytest.approx(entry["loglik"], abs=1e-5)


def test_we_pass_the_point_at_which_scivol_stops():
    entry = shared.reference("scivol_dcc_2")
    model = model_of(entry, data_of(entry))
    assert model.loglik_ > entry["loglik_polished"] - 1e-5
    assert_allclose(model.params_, list(entry["params_polished"].values()), atol=1e-5)


@pytest.mark.parametrize("name", RMGARCH)
def test_rmgarchs_paths_from_its_centred_targets_and_its_start(name):
    entry = shared.reference(name)
    p = Parameters(**ours(entry["params"]))
    model = model_of(entry, data_of(entry), fixed=ours(entry["params"]))
    moments = model._fitted.start.moments(model._fitted.training)
    recursion = Correlations(p, np.cov(moments.z), np.cov(np.minimum(moments.z, 0)))
    q, rows = (
        recursion.intercept + p.alpha + p.gamma + p.beta * recursion.qbar,
        Residuals(moments.z),
    )
    first, last = ends(np.concatenate([matrices for _, matrices in recursion.path(rows, q)]))
    assert_allclose(first, entry["first_states"], atol=1e-8)
    assert_allclose(last, entry["last_states"], atol=1e-8)
    loglik = recursion.terms(rows, q).sum() - np.log(moments.std).sum()
    assert loglik == pytest.approx(entry["loglik"], abs=1e-4)
    stds = np.sqrt(model.forecast_covariance(10)[:, [0, 1], [0, 1]]).prod(axis=1)
    ahead = stds * [matrix[0, 1] for matrix in recursion.ahead(recursion.after(rows, q), 10)]
    for horizon, theirs in entry["forecasts"]["covariance"].items():
        assert ahead[int(horizon) - 1] == pytest.approx(theirs, rel=1e-7)


@pytest.mark.parametrize("name", RMGARCH)
def test_our_likelihood_is_at_least_that_at_rmgarchs_estimate(name):
    entry = shared.reference(name)
    model = model_of(entry, X := data_of(entry))
    assert model.converged_
    assert model.loglik_ > model_of(entry, X, fixed=ours(entry["params"])).loglik_ - 1e-6


def fixed_margins(X):
    errors = (X - X.mean()).to_numpy()
    variances = [level := np.mean(errors**2, axis=0)]
    for row in errors[:-1]:
        variances.append(0.02 * level + 0.05 * row**2 + 0.93 * variances[-1])
    return (errors / np.sqrt(variances)).T, np.sqrt(variances).T


@pytest.mark.parametrize("name", ["xdcclarge_dcc_30", "xdcclarge_dcc_401"])
def test_xdcclarges_composite_likelihood_on_its_pairs(name):
    entry = shared.reference(name)
    (z, std), p = fixed_margins(data_of(entry)), Parameters(**ours(entry["params"]))
    recursion, pairs = Correlations(p, np.cov(z)), np.arange(len(z) - 1)[:, None] + [0, 1]
    q = recursion.intercept + p.alpha * np.outer(z.mean(1), z.mean(1)) + p.beta * recursion.qbar
    log_det, distance = recursion.distances(recursion.news(Residuals(z)), pairs, q)
    terms = log_density(log_det, distance, np.full(log_det.shape, 2), 0.0)
    assert terms.sum() - np.log(std[pairs]).sum() == pytest.approx(entry["loglik"], abs=1e-3)
    assert_allclose(np.sqrt(-np.expm1(log_det[[0, -1], -3:])).T, entry["last_states"], atol=1e-8)


def test_our_composite_estimate_has_the_size_of_xdcclarges():
    """Its margins are not estimated and its pairs are not ours, so only the size can agree."""
    entry = shared.reference("xdcclarge_dcc_30")
    (alpha, beta), (a, b) = (
        DCC(method="composite").fit(data_of(entry)).params_,
        entry["params"].values(),
    )
    assert 2 / 3 < alpha / a < 3 / 2 and 2 / 3 < (1 - beta) / (1 - b) < 3 / 2
