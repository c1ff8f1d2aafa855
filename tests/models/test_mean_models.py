"""What INGARCH, INAR, ACD and BinaryAR must all do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone

import skqsd
from skqsd import ACD, INAR, INGARCH, BinaryAR

from ..helpers import recording
from ..shared import panel

N, H = 200_000, 4
FUTURE = pd.DataFrame({"x": [0.5, 2.0, 0.0, 1.0], "days": [2.0, 0.5, 3.0, 1.0]})


def negbin(rng, mean, dispersion):
    return rng.negative_binomial(1 / dispersion, 1 / (1 + dispersion * mean))


def linear_counts(rng, m, last, row):
    y = negbin(rng, m / 0.9, 0.2) * (rng.random(N) > 0.1)
    return y, 1 + 0.3 * y + 0.5 * m + 0.1 * last + 0.4 * row["next_x"]


def exposed_counts(rng, m, last, row):
    y = negbin(rng, m * row["days"], 0.2)
    return y, 1 + 0.3 * y / row["days"] + 0.5 * m


def log_counts(rng, m, last, row):
    y = rng.poisson(m * row["days"])
    return y, np.exp(0.3 + 0.5 * np.log((1 + y) / row["days"]) + 0.2 * np.log(m))


def survivors(rng, a, last, row):
    y, k = rng.binomial(last, a) + rng.poisson(2.0, N), np.arange(25)[:, None]
    logs = k * special.logit(a) - k * np.log(2.0) - special.gammaln(k + 1)
    logs -= special.gammaln(np.maximum(last - k + 1, 0)) + special.gammaln(np.maximum(y - k + 1, 0))
    score = k[:, 0] @ special.softmax(logs, axis=0) - last * a
    return y, special.expit(-0.3 * 0.2 + 0.8 * special.logit(a) + 0.4 * score)


def events(rng, p, last, row):
    y = rng.random(N) < p
    return y, special.ndtr(-0.5 + y + 0.5 * special.ndtri(p))


def durations(rng, m, last, row):
    y = m * rng.gamma(2.0, 0.5, N)
    return y, 1 + 0.3 * y + 0.5 * m


def log_durations(rng, m, last, row):
    y = m * rng.weibull(1.5, N) / special.gamma(1 + 1 / 1.5)
    return y, np.exp(1 + 0.3 * np.log(y / m) + 0.5 * np.log(m))


LINEAR = {"omega": 1.0, "alpha": 0.3, "beta": 0.5}
WIDE = LINEAR | {"dispersion": 0.2}
STEPS = {
    linear_counts: INGARCH(
        2, dist="zinb", exog=["x"], fixed=WIDE | {"alpha2": 0.1, "exog_x": 0.4, "inflation": 0.1}
    ),
    exposed_counts: INGARCH(dist="negbin", offset="days", fixed=WIDE),
    log_counts: INGARCH(link="log", offset="days", fixed={"omega": 0.3, "alpha": 0.5, "beta": 0.2}),
    survivors: INAR(fixed={"mean_logit": -0.3, "alpha": 0.4, "beta": 0.8, "mu": 2.0}),
    events: BinaryAR("probit", fixed={"omega": -0.5, "alpha": 1.0, "beta": 0.5}),
    durations: ACD(dist="gamma", fixed=LINEAR | {"shape": 2.0}),
    log_durations: ACD(dist="weibull", link="log", fixed=LINEAR | {"shape": 1.5}),
}


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.__name__)
def test_forecasts_agree_with_a_plain_simulation(step):
    model, rng = clone(STEPS[step]), np.random.default_rng(0)
    past = FUTURE.sample(60, replace=True, random_state=0, ignore_index=True)
    X = FUTURE if model.exog or getattr(model, "offset", None) else None
    past["y"] = skqsd.simulate(model, model.fixed, 60, None if X is None else past, random_state=0)
    model.set_params(series="y").fit(past)
    state = np.full(N, model.transform(FUTURE[:1].assign(y=np.nan))[0, -1])
    draws = [np.full(N, past["y"].iloc[-1])]
    for _, row in FUTURE.assign(next_x=FUTURE["x"].shift(-1)).iterrows():
        y, state = step(rng, state, draws[-1], row)
        draws.append(y)
    for cumulative in (False, True):
        paths = np.cumsum(draws[1:], axis=0) if cumulative else np.array(draws[1:], float)
        options = {"cumulative": cumulative, "n_paths": 50_000}
        table, noise = model.forecast(H, X, quantiles=[0.1, 0.9], **options), 4 / 40_000**0.5
        squares = (paths - paths.mean(axis=1, keepdims=True)) ** 2
        for column, values in (("mean", paths), ("variance", squares)):
            assert (abs(table[column] - values.mean(axis=1)) < noise * values.std(axis=1)).all()
        for level in (0.1, 0.9):
            edge = table[[f"q{level}"]].to_numpy()
            assert ((paths <= edge).mean(axis=1) > level - 0.3 * noise).all()
            assert ((paths < edge).mean(axis=1) < level + 0.3 * noise).all()
        if not isinstance(model, ACD):
            pmf = model.forecast_pmf(H, X, **options)
            shares = [np.bincount(row.astype(int), minlength=pmf.shape[1]) / N for row in paths]
            for ours, theirs in zip(pmf.to_numpy(), shares, strict=True):
                assert_allclose(ours.cumsum(), theirs.cumsum()[: len(ours)], atol=0.5 * noise)
            assert_allclose(pmf.sum(axis=1), 1, atol=1e-6)


def test_two_steps_of_counts_against_the_exact_sum():
    model, k = INGARCH(fixed=LINEAR).fit([3, 8, 2, 6]), np.arange(80)
    m = model.forecast(1)["mean"].item()
    first = stats.poisson.pmf(k, m)
    joint = first[:, None] * stats.poisson.pmf(k, (1 + 0.3 * k + 0.5 * m)[:, None])
    pmf = model.forecast_pmf(2)
    assert_allclose(pmf.iloc[0], first[pmf.columns], rtol=1e-10)
    assert_allclose(pmf.iloc[1], joint.sum(axis=0)[pmf.columns], atol=1e-3)
    for cumulative, values in ((False, k), (True, k + k[:, None])):
        mean, second = (joint * values).sum(), (joint * values**2).sum()
        assert_allclose(model.forecast(2, cumulative=cumulative).iloc[1], [mean, second - mean**2])


@pytest.mark.parametrize(
    "model",
    [
        INGARCH(),
        INGARCH(link="log", dist="negbin"),
        INAR(),
        ACD(dist="gamma"),
        ACD(link="log"),
        BinaryAR(),
    ],
    ids=repr,
)
def test_no_short_window_ends_below_the_constant_model(model):
    rng = np.random.default_rng(0)
    for stock in rng.choice(panel().columns, 8 if isinstance(model, INAR) else 30):
        sizes = panel()[stock].dropna().abs().to_numpy()
        large = sizes > np.quantile(sizes, 0.75)
        series = {ACD: np.diff(np.flatnonzero(large)), BinaryAR: large}.get(type(model), sizes // 1)
        y = series[rng.integers(len(series) - 500) :][: rng.choice([100, 250, 500])]
        flat = {"driver": "none"} if isinstance(model, INAR) else {"p": 0, "q": 0}
        constant = clone(model).set_params(
            **flat, initial_state=y.mean() if "p" in flat else "auto"
        )
        with recording():
            assert model.fit(y).loglik_ > constant.fit(y).loglik_ - 1e-6
