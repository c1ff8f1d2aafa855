import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqsd import ACD, GARCH, GAS
from skqsd._densities.catalogue import DENSITIES, information, score
from skqsd._engine.runs import RowMap
from skqsd._laws.density import PredictiveDistribution
from skqsd._trace.graph import constant, row
from skqsd._trace.parameters import Names

from ..shared import read, reference


@pytest.mark.parametrize("dist", ["jsu", "sged"])
def test_innovations_match_rugarch(dist):
    entry = reference(f"rugarch_garch_{dist}_dem2gbp")
    y, first = read(entry["file"])["ret"], entry["first_states"][0]
    params = {name.removesuffix("1"): value for name, value in entry["params"].items()}
    held = GARCH(dist=dist, fixed=params, initial_state=first).fit(y)
    assert held.loglik_ == pytest.approx(entry["loglik"], abs=1e-6)
    assert_allclose(held.predict(y)[-3:], entry["last_states"], rtol=1e-8)
    levels, quantiles = zip(*entry["innovation_quantiles"].items(), strict=True)
    first_law = held.predict_dist(y).ppf(np.array(levels, float)[:, None])[:, 0]
    assert_allclose((first_law - params["mu"]) / np.sqrt(first), quantiles, rtol=1e-7)
    free = GARCH(dist=dist, initial_state=first).fit(y)
    assert free.converged_ and free.loglik_ > entry["loglik"] - 1e-6


@pytest.mark.parametrize("dist", ["burr", "gengamma"])
def test_durations_match_acdm(dist):
    entry = reference(f"acdm_{dist}_ibm")
    y, params = read(entry["file"])["duration"], np.array(list(entry["params"].values()))
    params[-1] /= params[-2] if dist == "burr" else 1.0  # xi is sigma2/kappa
    free = ACD(dist=dist, initial_state=y.mean()).fit(y)
    assert free.loglik_ == pytest.approx(entry["loglik"], abs=1e-5)
    assert_allclose(free.params_, params, rtol=1e-3)
    held = free.set_params(fixed=dict(zip(free.params_.index, params, strict=True))).fit(y)
    assert_allclose(held.predict(y)[-3:], entry["last_states"], rtol=1e-8)


@pytest.mark.parametrize(
    ("dist", "name", "values"),
    [
        ("jsu", "variance", {"variance": 2.0, "skew": -0.5, "shape": 1.5}),
        ("sged", "variance", {"variance": 2.0, "skew": 0.8, "shape": 1.5}),
        ("sged", "mean", {"variance": 2.0, "skew": 0.8, "shape": 1.5}),
        ("burr", "mean", {"shape": 1.3, "xi": 0.2}),
        ("gengamma", "mean", {"shape": 3.0, "power": 0.6}),
    ],
)
def test_the_information_is_the_variance_of_the_score(dist, name, values):
    law, values, p = DENSITIES[dist], values | {"mean": 1.5}, Names(constant)
    y = PredictiveDistribution(law, {}, values).ppf((np.arange(50_000) + 0.5) / 50_000)
    scores = RowMap([score(law, name, row("y"), p)])({"y": y}, values, y.shape)[0]
    stated = RowMap([information(law, name, p)])({}, values, (1,))[0]
    assert np.mean(scores**2) == pytest.approx(stated[0], rel=2e-3)


def test_gas_takes_them(returns):
    skewed = GAS("jsu", "variance").fit(returns[:1500])
    assert skewed.converged_ and skewed.loglik_ > GARCH().fit(returns[:1500]).loglik_
    assert GAS("burr").fit(returns[:1500].abs() + 0.01).converged_
