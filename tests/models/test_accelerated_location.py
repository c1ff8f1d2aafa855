import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skqsd import AcceleratedLocation, QSDLocation, datasets

from .. import shared

NESTED = [(False, False), (False, True), (True, False)]


@pytest.fixture(scope="module")
def inflation():
    return datasets.load_us_macro()["inflation"].to_numpy()


@pytest.mark.parametrize(
    ("dist", "full", "target"),
    [
        ("t", True, -475.1),
        ("t", False, -488.6),
        ("normal", True, -504.0),
        ("normal", False, -516.7),
    ],
)
def test_gorgis_models_of_inflation(dist, full, target):
    y = shared.read("us_cpi_quarterly.csv").loc["1952":"2015-01", "infl_avg"]
    model = AcceleratedLocation(dist, full, full, initial_state=y.iloc[0], burn=1).fit(y)
    assert model.converged_ and target <= model.loglik_ < target + 1


@pytest.mark.parametrize("method", ["mle", "qmle"])
def test_the_filter_is_a_plain_loop(inflation, method):
    p = {"mean_gain": -1.5, "alpha_gain": 0.1, "beta_gain": 0.9, "xi": 0.2}
    p |= {"mean_scale": 1.0, "alpha_scale": 0.2, "beta_scale": 0.85}
    p |= {"delta": 4.0} if method == "qmle" else {}
    y = inflation.copy()
    y[[50, 51]] = np.nan
    m, g, log_variance, last, rows = 1.0, -1.5, 1.0, 0.0, []
    for value in y:
        rows.append([m, np.exp(g / 2), np.exp(log_variance / 2)])
        v = np.nan_to_num(value - m)
        e = v / rows[-1][2]
        s = 6 * e / (3 + e * e)
        log_variance = 0.15 + 0.85 * log_variance + 0.2 * (s * e - 1) * (not np.isnan(value))
        s = s if method == "mle" else v / (1 + (v / 4) ** 2)
        g = -0.15 + 0.9 * g + 0.1 * s * last
        m, last = m + np.exp(g / 2) * s, s
    model = AcceleratedLocation(method=method, fixed=p, initial_state=1.0).fit(y)
    assert_allclose(model.transform(y), rows, rtol=1e-9)
    means, _, scales = np.transpose(rows)
    assert model.loglik_ == pytest.approx(np.nansum(stats.t.logpdf(y, 5, means, scales * 0.6**0.5)))


def test_t4_is_the_t_location_model_with_a_unit_root(inflation):
    level = AcceleratedLocation("t", False, False, initial_state=2.0).fit(inflation)
    walk = QSDLocation(fixed={"omega": 0, "beta": 1}, initial_state=2.0).fit(inflation)
    assert level.loglik_ == pytest.approx(walk.loglik_, abs=1e-6)
    assert not level.summary().stationarity.stationary


@pytest.mark.filterwarnings("ignore:This filter amplifies")
def test_short_windows_of_returns_converge_above_every_nested_model():
    returns = datasets.load_sp500()["ret"].to_numpy()
    for at, n in ((0, 100), (900, 250), (2300, 200), (4000, 500)):
        y = returns[at : at + n]
        model = AcceleratedLocation().fit(y)
        nested = [AcceleratedLocation("t", *switches).fit(y).loglik_ for switches in NESTED]
        assert model.converged_ and model.loglik_ >= max(nested) - 1e-4


def test_a_normal_filter_survives_wild_rows(inflation):
    params = {"mean_gain": -1.0, "alpha_gain": 0.2, "beta_gain": 0.9, "mean_scale": 1.5}
    model = AcceleratedLocation("normal", dynamic_scale=False, fixed=params).fit(inflation)
    rows = np.concatenate([[1e7, 1e7, -1e7], np.tile(inflation, 5)])
    assert np.abs(model.predict(rows)).max() < 2e7
