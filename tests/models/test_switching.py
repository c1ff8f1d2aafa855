import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skqsd
from skqsd import GARCH, SwitchingGARCH, inference, plot
from skqsd.exceptions import DataWarning

from ..helpers import recording
from ..shared import read, reference

THREE = {
    f"{name}_{k}": value
    for k, values in enumerate([(0.02, 0.03, 0.9), (0.2, 0.1, 0.8), (2.0, 0.3, 0.6)], 1)
    for name, value in zip(("omega", "alpha", "beta"), values, strict=True)
} | {"p_12": 0.05, "p_13": 0.01, "p_21": 0.1, "p_23": 0.03, "p_31": 0.2, "p_32": 0.3}


def ours(theirs):
    params = {"p_12": 1 - theirs["P_1_1"], "p_21": theirs["P_2_1"]}
    stems = {"alpha0": "omega", "alpha1": "alpha", "alpha2": "gamma", "beta": "beta", "nu": "xi"}
    for (stem, name), k in itertools.product(stems.items(), (1, 2)):
        if (value := theirs.get(f"{stem}_{k}")) is not None:
            params[f"{name}_{k}"] = 1 / value if stem == "nu" else value
    return params


def as_msgarch(model, y):
    """Return the likelihood in which row 0 does not update the probabilities, by Bayes' rule."""
    p, row = model.params_, model.transform(y)[0]
    shapes = [1 / p[f"xi_{k}"] if f"xi_{k}" in p else 1e9 for k in (1, 2)]
    heights = stats.t.pdf(y.iloc[0], shapes, scale=np.sqrt(row[1:3] * (1 - 2 / np.array(shapes))))
    smoothed = inference.smoothed_probabilities(model).iloc[0]
    return model.loglik_ + np.log(smoothed @ (row[3:] @ heights / heights))


@pytest.mark.parametrize(
    ("name", "options"), [("garch", {}), ("gjr_t", {"leverage": True, "dist": "t"})]
)
def test_matches_msgarch(name, options):
    entry = reference(f"msgarch_{name}_smi")
    y = read(entry["file"])["ret"]
    model = SwitchingGARCH(mean="zero", burn=1, initial_state="unconditional", **options)
    best = model.fit(y).loglik_
    model.set_params(fixed=ours(entry.get("params_polished", entry["params"]))).fit(y)
    assert best > model.loglik_ - 1e-6
    model.set_params(fixed=ours(entry["params"])).fit(y)
    assert as_msgarch(model, y) == pytest.approx(entry["loglik"], abs=1e-5)
    paths, ahead = model.transform(y), model.forecast(1, quantiles=0.01).iloc[0]
    assert_allclose(paths[:3, 1:3], np.array(entry["first_states"])[:, 1:3], rtol=1e-7)
    assert_allclose(paths[-3:, :3], np.array(entry["last_states"])[:, :3], rtol=1e-7)
    smoothed = inference.smoothed_probabilities(model)["probability_1"]
    assert_allclose(smoothed[-3:], entry["smoothed_regime_1"]["last"], rtol=1e-7)
    assert ahead["variance"] == pytest.approx(entry["forecasts"]["variance"]["1"], rel=1e-7)
    assert ahead["q0.01"] == pytest.approx(entry["forecasts"]["value_at_risk"]["0.01"], abs=0.02)


@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_three_regimes_equal_a_sum_over_every_history():
    y, zeta = np.array([0.3, -2.5, 0.1, 4.0, -0.7, 0.2]), 0.1
    options = {"mean": "zero", "driver": "t", "fixed": THREE | {"zeta": zeta}}
    model = SwitchingGARCH(3, **options).fit(y)
    omega, alpha, beta = np.reshape(list(THREE.values())[:9], (3, 3)).T
    f = [model.transform(y)[0, 1:4]]
    for u in y[:-1]:
        weight = (1 + zeta) / (1 - 2 * zeta + zeta * u * u / f[-1])
        f.append(omega + alpha * weight * u * u + beta * f[-1])
    moves = np.array([[0.94, 0.05, 0.01], [0.1, 0.87, 0.03], [0.2, 0.3, 0.5]])
    histories = np.array(list(itertools.product(range(3), repeat=6)))
    joint = np.linalg.matrix_power(moves, 1000)[0, histories[:, 0]]
    joint *= moves[histories[:, :-1], histories[:, 1:]].prod(axis=1)
    joint *= stats.norm.pdf(y, scale=np.sqrt(np.array(f)[range(6), histories])).prod(axis=1)
    assert model.loglik_ == pytest.approx(np.log(joint.sum()), rel=1e-12)
    expected = np.einsum("h,htk->tk", joint, np.eye(3)[histories]) / joint.sum()
    assert_allclose(inference.smoothed_probabilities(model), expected, rtol=1e-9, atol=1e-15)


def test_the_calmest_regime_comes_first_whatever_the_start(returns):
    model = SwitchingGARCH().fit(returns)
    swap = str.maketrans("12", "21")
    swapped = {name.translate(swap): value for name, value in model.params_.items()}
    warm = SwitchingGARCH(fixed=swapped, warm_start=True).fit(returns)
    assert_allclose(warm.set_params(fixed=None).fit(returns).params_, model.params_, atol=1e-4)
    calm, wild = model.transform(returns)[:, 1:3].mean(axis=0)
    assert calm < wild


def test_regimes_that_the_data_do_not_separate_are_reported(returns):
    params = {"mu": 0.0, "omega": 0.05, "alpha": 0.1, "beta": 0.85}
    with pytest.warns(DataWarning, match="do not separate 2 regimes"):
        SwitchingGARCH().fit(skqsd.simulate(GARCH(), params, 3000, random_state=0))
    with recording() as texts:
        SwitchingGARCH().fit(returns)
    assert not texts


def test_the_plot_draws_the_probabilities(returns):
    model = SwitchingGARCH().fit(returns)
    display = plot.RegimeDisplay.from_estimator(model, kind="predicted")
    assert_allclose(display.probabilities, model.transform(returns)[:, 3:])
    assert len(display.areas_) == 2 and display.probabilities.index.equals(returns.index)
    with pytest.raises(ValueError, match="has no regimes"):
        plot.RegimeDisplay.from_estimator(GARCH().fit(returns))


@pytest.fixture
def in_ticks(returns):
    """Returns, and the same rounded so that about one in five is 0."""
    y = returns[:1500].to_numpy()
    return y, np.round(y / 0.5) * 0.5


@pytest.mark.parametrize(
    "model",
    [
        SwitchingGARCH(),
        SwitchingGARCH(mean="zero", dist="t"),
        SwitchingGARCH(fixed={"mu": 0}, bounds={"beta_2": (0.5, None)}),
        SwitchingGARCH(3),
        SwitchingGARCH(dist="ged"),
        GARCH(dist="ged"),
    ],
    ids=str,
)
def test_no_law_collapses_on_returns_that_are_rounded_to_zero(in_ticks, model):
    exact, rounded = in_ticks
    with recording() as said:
        law = model.fit(rounded).predict_dist(rounded)
    assert all("do not separate" in text for text in said)
    # A law that fits the rounding does badly on the returns as they were before it.
    assert law.logpdf(exact).mean() > GARCH(dist="t").fit(exact).score(exact) - 0.02


def test_a_warm_start_leaves_a_collapsed_regime(in_ticks):
    y, cold = in_ticks[1], SwitchingGARCH().fit(in_ticks[1])
    spike = {"mu": 0, "omega_1": 1e-9, "alpha_1": 0, "beta_1": 0, "p_12": 0.8, "p_21": 0.2}
    model = SwitchingGARCH(fixed=dict(cold.params_) | spike, warm_start=True).fit(y)
    assert model.loglik_ > cold.loglik_ + 1000
    with recording():
        model.set_params(fixed=None).fit(y)
    assert model.transform(y)[:, 1].min() > 0.25**2  # half a tick
