import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import skqsd
from skqsd import INGARCH
from skqsd._densities.gamma import Gamma
from skqsd.exceptions import ForecastWarning

from ..helpers import recording
from ..shared import read, reference

PARAMS = {"omega": 0.8, "alpha": 0.35, "beta": 0.45, "dispersion": 0.25}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(-1, 1, 800), "days": rng.uniform(1, 6, 800)})
    model = INGARCH(dist="negbin", exog=["x"], offset="days")
    frame["y"] = skqsd.simulate(model, PARAMS | {"exog_x": 0.4}, 800, frame, random_state=1)
    return frame


def peer_problem(name):
    entry = reference(name)
    data = read(entry["file"]).iloc[: entry["nobs"]].reset_index(drop=True)
    row = np.arange(len(data))
    data = data.assign(shift=row >= 83, spike=row == 99, trend=(row + 1) / 12)
    data = data.assign(sin=np.sin(np.pi * (row + 1) / 26), cos=np.cos(np.pi * (row + 1) / 26))
    theirs = entry["params_polished"]
    lags = {s: [int(k[len(s) :]) for k in theirs if k.startswith(s)] for s in ("beta_", "alpha_")}
    exog = [k for k in theirs if k in data]
    persistence = sum(theirs[f"{s}{k}"] for s in lags for k in lags[s])
    first = theirs["(Intercept)"] / (1 - persistence)
    if lags["alpha_"] != [13]:  # there the lagged means matter more, and row 0 has no effect
        first += sum(theirs[k] * data[k][0] for k in exog)
    link = "log" if "_log_" in name else "identity"
    first = np.exp(first) if link == "log" else first
    options = {"series": entry["column"], "exog": exog, "initial_state": first}
    return entry, data, INGARCH(lags["beta_"], lags["alpha_"], link, **options)


@pytest.mark.parametrize(
    "name",
    [
        "linear_poisson_campy",
        "linear_nb_campy_interventions",
        "linear_poisson_ecoli",
        "linear_nb_ecoli",
        "log_poisson_ecoli",
        "log_nb_earthquakes",
        "log_poisson_seatbelts_covariates",
        "log_poisson_ecoli_seasonal",
    ],
)
def test_matches_or_beats_tscount(name):
    entry, data, model = peer_problem(f"tscount_{name}")
    target = entry.get("loglik_polished") or entry["poisson_loglik_polished"]
    slack = 0.5 if "seatbelts" in name else 1e-6  # twelve presample counts differ there
    assert target - slack < model.fit(data).loglik_ < target + 0.5 and model.converged_
    if "_nb_" in name:
        assert model.set_params(dist="negbin").fit(data).loglik_ > entry["loglik"]


@pytest.mark.parametrize("link", ["identity", "log"])
def test_filter_is_the_plain_loop(frame, link):
    data = frame.astype(float)
    data.loc[[50, 51, 400], "y"] = np.nan
    options = {"series": "y", "exog": ["x"], "offset": "days", "initial_state": 9.0}
    model = INGARCH([1, 3], 2, link, "negbin", **options).fit(data)
    p, (x, days, y) = model.params_, data.to_numpy().T
    to, back = (np.log, np.exp) if link == "log" else (float, float)
    one = float(link == "log")
    f, news = [to(9 / days[0])] * 2, [to(9 / days[0])] * 2
    for t in range(len(y) - 1):
        news.append(to((one + (days[t] * back(f[-1]) if np.isnan(y[t]) else y[t])) / days[t]))
        lags = p.alpha * news[-1] + p.alpha3 * news[-3] + p.beta * f[-1] + p.beta2 * f[-2]
        f.append(p.omega + p.exog_x * x[t + 1] + lags)
    rate = np.array([back(value) for value in f[1:]])
    assert_allclose(model.transform(data), np.column_stack([days * rate, rate]), rtol=1e-10)
    law = stats.nbinom(1 / p.dispersion, 1 / (1 + p.dispersion * days * rate))
    assert model.loglik_ == pytest.approx(np.nansum(law.logpmf(y)), abs=1e-8)


@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize("size", [1e-6, 1e9])
def test_the_unit_of_exposure_does_not_matter(frame, link, size):
    model = INGARCH([1, 5], link=link, series="y", exog=["x"], offset="days")
    expected = model.fit(frame).predict(frame)
    scaled = frame.assign(days=size * frame["days"])
    level = model.summary().stationarity.long_run_mean
    assert_allclose(model.fit(scaled).predict(scaled), expected, rtol=1e-5)
    assert model.summary().stationarity.long_run_mean == pytest.approx(level, rel=0.01)
    if link == "identity":
        p = model.params_
        rate = (p.omega + p.exog_x * frame["x"].mean()) / (1 - p.alpha - p.alpha5 - p.beta)
        assert level == pytest.approx(rate * scaled["days"].mean(), rel=1e-5)
    assert model.converged_


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("link", ["identity", "log"])
@pytest.mark.parametrize(
    "variance",
    ["qmle", "constant", "linear", "quadratic", "cubic", 1.5, "negbin", "optimal", "function"],
)
def test_without_feedback_the_quasi_likelihoods_are_glms(frame, link, variance):
    y, days = frame["y"].to_numpy(float), frame["days"].to_numpy()
    news = np.log((1 + y) / days) if link == "log" else y / days
    design = np.column_stack([np.ones(len(y) - 1), news[:-1], frame["x"][1:]])
    extra = {"offset": np.log(days[1:])} if link == "log" else {}
    design = design if link == "log" else design * days[1:, None]

    def glm(function, **more):
        family = sm.families.Poisson(getattr(sm.families.links, link.title())())
        family.variance = function
        model = sm.GLM(y[1:], design, family, **extra, **more)
        return model.fit([1.0, 0.3, 0.1], tol=1e-12, tol_criterion="params")

    means = glm(lambda m: m).mu
    d = np.mean(((y[1:] - means) ** 2 - means) / means**2)
    powers = {"qmle": 1, "constant": 0, "linear": 1, "quadratic": 2, "cubic": 3, 1.5: 1.5}
    if variance in powers:
        expected = glm(lambda m: m ** powers[variance])
    elif variance == "optimal":
        expected = glm(np.ones_like, var_weights=1 / (means + d * means**2))
    else:
        expected = glm(lambda m: m + d * m * m)
    model = INGARCH(q=0, link=link, series="y", exog=["x"], offset="days", burn=1, method="qmle")
    if variance != "qmle":
        function = (lambda m: m + d * m * m) if variance == "function" else variance
        model.set_params(method="qle", variance_function=function)
    assert_allclose(model.fit(frame).params_, expected.params, atol=1e-5)
    assert model.converged_


def test_a_dispersion_of_zero_is_reached_and_has_the_right_slope():
    y = np.random.default_rng(0).binomial(10, 0.5, 500)
    model, poisson = INGARCH(dist="negbin").fit(y), INGARCH().fit(y)
    assert model.params_["dispersion"] == 0
    assert model.loglik_ == pytest.approx(poisson.loglik_, abs=1e-8)
    fit, m = model._fit, model.predict(y)
    values = fit.values
    objective = fit.problem.task(fit.model.term, ("dispersion",), values).objective
    objective.value(np.zeros(1))
    gradient, hessian = objective.derivatives()
    assert gradient[0] == pytest.approx(np.sum((y - m) ** 2 - y) / 2, rel=1e-11)
    bend = y * m**2 - 2 * m**3 / 3 - y * (y - 1) * (2 * y - 1) / 6
    assert hessian[0, 0] == pytest.approx(bend.sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("link", "alpha", "beta", "dispersion", "rate", "variance"),
    [
        ("identity", 0.3, 0.6, 0.0, 0.9, 10 * (1 + 0.09 / 0.19)),
        ("identity", 0.3, 0.6, 0.5, 0.9, 60 * (0.19 + 0.09) / (0.19 - 0.045)),
        ("identity", 0.3, 0.6, 2.5, 0.9, np.inf),
        ("identity", 0.5, 0.6, 0.0, 1.1, np.inf),
        ("log", 0.5, -0.7, 0.0, 0.7, None),
        ("log", 0.5, 0.6, 0.0, 1.1, np.inf),
    ],
)
def test_stationarity_and_invertibility(frame, link, alpha, beta, dispersion, rate, variance):
    from skqsd._estimation.invertibility import log_lipschitz

    fixed = {"omega": 1.0, "alpha": alpha, "beta": beta, "dispersion": dispersion}
    model = INGARCH(link=link, dist="negbin", fixed=fixed).fit(frame["y"])
    found, fit = model.summary().stationarity, model._fit
    assert found.lyapunov_exponent == pytest.approx(np.log(rate))
    assert found.stationary == (rate < 1)
    if variance is not None:
        assert found.long_run_variance == pytest.approx(variance, rel=1e-6)
    assert_allclose(log_lipschitz(fit.problem, fit.values)[0], np.log(abs(beta)))


@pytest.mark.filterwarnings("ignore:The covariates of .* are collinear")
def test_splines_in_a_cross_validated_pipeline():
    x = np.random.default_rng(0).uniform(0, 6, (600, 1))
    params = {"omega": 0.6, "alpha": 0.3, "beta": 0.3, "exog_x0": 0.7}
    y = skqsd.simulate(INGARCH(link="log"), params, 600, np.sin(x), random_state=0)
    model, folds = INGARCH(link="log"), TimeSeriesSplit()
    splines = cross_val_score(make_pipeline(SplineTransformer(), model), x, y, cv=folds)
    assert (splines > cross_val_score(model, x, y, cv=folds)).all()


def test_a_covariate_that_drives_the_intercept_to_its_floor():
    rng = np.random.default_rng(0)
    closed = (np.arange(700) % 7 == 6).astype(float)
    y = rng.poisson(5e4 * (1 - closed))
    model = INGARCH().fit(closed[:, None], y)
    assert model.converged_
    assert model.params_["omega"] == pytest.approx(5e4, rel=1e-3)
    model = INGARCH(fixed=model.params_).fit(closed[:, None], y)
    assert (model.predict(np.full((5, 1), 50.0), np.zeros(5)) > 0).all()


def test_wild_covariates_are_named_and_give_no_clipped_number(frame):
    model = INGARCH(link="log", series="y", exog=["x"], fixed={"exog_x": 0.1}).fit(frame)
    wild = pd.DataFrame({"x": [1e4, 1e4, -1e4]})
    with pytest.warns(ForecastWarning, match="covariate 'x'"):
        assert np.isposinf(model.forecast(3, wild, quantiles=[0.5], n_paths=50)["mean"].iloc[0])
    with pytest.warns(ForecastWarning, match="overflow"):
        assert (model.simulate(3, wild) >= 0).all()
    with recording(), pytest.raises(ValueError, match="explodes"):
        model.forecast_pmf(3, wild, n_paths=50)


def test_a_law_of_the_wrong_support_is_refused(frame):
    with pytest.raises(ValueError, match="whole number"):
        INGARCH(dist=Gamma()).fit(frame["y"])


def test_a_log_mean_that_runs_to_minus_infinity_is_flagged(frame):
    closed = (np.arange(len(frame)) % 7 == 6).astype(float)
    model = INGARCH(q=0, link="log")
    with pytest.warns(ConvergenceWarning, match="separable"):
        assert not model.fit(closed[:, None], frame["y"] * (1 - closed)).converged_
    outlier = frame.astype(float)
    outlier.loc[300, ["x", "y"]] = -500.0, 0.0
    assert model.fit(outlier[["x"]], outlier["y"]).converged_
