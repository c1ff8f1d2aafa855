import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import is_regressor
from statsmodels.tsa.arima_process import arma2ma

from skqsd import QSDLocation, datasets, simulate
from skqsd._estimation.invertibility import log_lipschitz
from skqsd._losses import LOSSES
from skqsd._trace.parameters import Names
from skqsd.exceptions import DataWarning, ForecastWarning

from .. import shared

PSI = {
    "squared": lambda v, p: v,
    "cauchy": lambda v, p: v / (1 + (v / p["delta"]) ** 2),
    "geman_mcclure": lambda v, p: v / (1 + (v / p["delta"]) ** 2) ** 2,
    "welsch": lambda v, p: v * np.exp(-((v / p["delta"]) ** 2) / 2),
    "charbonnier": lambda v, p: v * (1 + (v / p["delta"]) ** 2) ** (p["power"] / 2 - 1),
    "pseudo_huber": lambda v, p: v / np.sqrt(1 + (v / p["delta"]) ** 2),
    "huber": lambda v, p: np.clip(v, -p["delta"], p["delta"]),
    "linex": lambda v, p: np.expm1(p["delta"] * v) / p["delta"],
    "t": lambda v, p: v / (1 + p["xi"] * (v / p["sigma"]) ** 2),
}


@pytest.fixture(scope="module")
def inflation():
    return datasets.load_us_macro()["inflation"].to_numpy()


@pytest.mark.parametrize("driver", PSI)
def test_the_filter_is_a_plain_loop(inflation, driver):
    y = inflation.copy()
    y[[50, 51]] = np.nan
    model = QSDLocation(driver, initial_state=1.0).fit(y)
    p, path = model.params_, [1.0]
    for value in y[:-1]:
        news = 0.0 if np.isnan(value) else PSI[driver](value - path[-1], p)
        path.append(p["omega"] + p["alpha"] * news + p["beta"] * path[-1])
    assert model.converged_
    assert_allclose(model.predict(y), path, rtol=1e-9)
    assert model.loglik_ == pytest.approx(np.nansum(stats.t.logpdf(y, 1 / p.xi, path, p.sigma)))


@pytest.mark.parametrize("name", sorted(LOSSES.keys() - {"squared", "linex"}))
@pytest.mark.parametrize("power", [-3.0, 0.5])
def test_the_bound_is_the_peak_of_psi(name, power):
    p = {"delta": 1.7, "power": power}
    highest = PSI[name](np.geomspace(1e-2, 1e6, 100_000), p).max()
    assert LOSSES[name].bound(Names(p.__getitem__)) == pytest.approx(highest, rel=1e-6)


def test_gasmodels_fit_of_inflation():
    peer = shared.reference("gasmodel_t_location_cpi")
    y, theirs = shared.read(peer["file"])[peer["column"]].iloc[19:272], peer["params"]
    params = {
        "omega": theirs["omega"],
        "alpha": theirs["alpha1"] * (1 + 3 / theirs["df"]),
        "beta": theirs["phi1"],
        "sigma": theirs["var"] ** 0.5,
        "xi": 1 / theirs["df"],
    }
    held = QSDLocation(initial_state=peer["first_state"], fixed=params).fit(y)
    assert held.loglik_ == pytest.approx(peer["loglik"], abs=1e-6)
    assert held.predict(y)[-1] == pytest.approx(peer["last_state"], abs=1e-7)
    assert QSDLocation(initial_state=peer["first_state"]).fit(y).loglik_ >= peer["loglik"]


def test_the_squared_loss_forecasts_as_an_arma_model(inflation):
    model = QSDLocation("squared", "normal").fit(inflation)
    p = model.params_
    weights = arma2ma([1, -p.beta], [1, p.alpha - p.beta], 12)
    assert_allclose(model.forecast(12)["variance"], p.sigma**2 * np.cumsum(weights**2))
    long_run = model.summary().stationarity
    assert long_run.lyapunov_exponent == pytest.approx(np.log(p.beta))
    assert long_run.long_run_mean == pytest.approx(p.omega / (1 - p.beta))
    assert long_run.long_run_variance == pytest.approx(
        p.sigma**2 * (1 + p.alpha**2 / (1 - p.beta**2))
    )


def test_the_t_filters_process_is_stationary_when_beta_is_below_one(inflation):
    model = QSDLocation().fit(inflation)
    long_run, p = model.summary().stationarity, model.params_
    assert long_run.persistence == pytest.approx(p.beta)
    assert long_run.lyapunov_exponent == pytest.approx(np.log(p.beta))
    assert long_run.moment_order == pytest.approx(1 / p.xi)


@pytest.mark.parametrize(("alpha", "beta"), [(0.9, 0.95), (1.2, 0.3), (-0.3, 0.5), (0.2, -0.6)])
def test_lipschitz_constants_match_the_closed_formula(inflation, alpha, beta):
    params = {"omega": 3 * (1 - beta), "alpha": alpha, "beta": beta, "sigma": 1.3, "xi": 0.2}
    fit = QSDLocation(fixed=params).fit(inflation)._fit
    k = 1.3**2 / 0.2
    radius = abs(alpha) * np.sqrt(k) / 2 / (1 - abs(beta))
    points = np.array([-np.inf, np.inf, 0, np.sqrt(3 * k), -np.sqrt(3 * k)])[:, None]
    x = points.clip(inflation - 3 - radius, inflation - 3 + radius)
    expected = np.abs(beta + alpha * k * (x**2 - k) / (x**2 + k) ** 2).max(axis=0)
    found = log_lipschitz(fit.problem, fit.values)[0]
    assert_allclose(found, np.log(expected), atol=1e-6)


@pytest.mark.parametrize("options", [{"method": "qmle"}, {"method": "qle"}, {"dist": "normal"}])
def test_without_the_t_density_the_t_driver_is_the_cauchy_loss(inflation, options):
    t, cauchy = (QSDLocation(driver, **options).fit(inflation) for driver in ("t", "cauchy"))
    assert t.params_.equals(cauchy.params_) and "delta" in t.params_


@pytest.mark.parametrize("driver", ["t", "squared", "huber", "welsch"])
def test_short_windows_of_returns_converge_above_the_constant_model(driver):
    returns, rng = datasets.load_sp500()["ret"].to_numpy(), np.random.default_rng(0)
    for at, n in zip(rng.integers(4500, size=12), rng.integers(100, 501, 12), strict=True):
        y = returns[at : at + n]
        model = QSDLocation(driver).fit(y)
        assert model.converged_
        assert model.loglik_ >= stats.t.logpdf(y, *stats.t.fit(y)).sum() - 1e-6


def test_a_random_walk_far_from_zero_is_found():
    params = {"omega": 0.0, "alpha": 1.0, "beta": 1.0, "sigma": 1.0, "xi": 0.1}
    y = simulate(QSDLocation(initial_state=0.0), params, 3000, random_state=0)
    near, far = QSDLocation().fit(y), QSDLocation().fit(y + 1e9)
    assert near.params_["beta"] > 0.995 and near.params_["alpha"] == pytest.approx(1, abs=0.1)
    assert_allclose(far.params_[1:], near.params_[1:], rtol=1e-5)


@pytest.mark.parametrize("row", [0, 100])
def test_a_sentinel_value_leaves_the_t_filter_alone(inflation, row):
    y = inflation.copy()
    y[row] = -1e6
    with pytest.warns(DataWarning, match="hundreds of times"):
        clean, spoilt = QSDLocation().fit(inflation), QSDLocation().fit(y)
    assert np.median(np.abs(spoilt.predict(y) - clean.predict(inflation))) < 0.2


def test_an_overflow_of_linex_is_told_of(inflation):
    params = {"omega": 1.0, "alpha": -0.1, "beta": 0.8, "delta": 0.05, "sigma": 2.0, "xi": 0.2}
    model = QSDLocation("linex", fixed=params).fit(inflation)
    with pytest.warns(ForecastWarning, match="overflows"):
        assert not np.isnan(model.predict(np.append(1e7, inflation))).any()


def test_it_is_a_regressor_that_scores_by_density(inflation):
    model = QSDLocation().fit(inflation)
    assert is_regressor(model)
    assert model.score(inflation) == pytest.approx(model.loglik_ / len(inflation))
