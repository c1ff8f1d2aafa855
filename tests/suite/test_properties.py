"""Seeded searches over series, parameters and mixes of options."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from skqsd import GARCH
from skqsd._checks.values import Extent

from ..helpers import is_refusal, recording
from ..registry import every_class

OPTIONS = {
    "p": [0, 1, 2, [1, 3]],
    "q": [0, 1, 2],
    "ar": [0, 1],
    "ma": [0, 1],
    "mean": ["constant", "zero"],
    "leverage": [False, True],
    "burn": [0, 7],
    "initial_state": ["auto", "presample", 0.7],
    "exog": [None, ["x"]],
    "mean_exog": [None, ["x"]],
    "in_mean": [None, "volatility"],
    "stationary": [False, True],
    "innovations": ["density", "empirical"],
}


@every_class
@settings(max_examples=4)
@given(st.data())
def test_any_mix_of_options_is_refused_or_works_throughout(entry, data):
    own = entry.model().get_params()
    choices = {name: values for name, values in OPTIONS.items() if name in own}
    choices["method"] = entry.methods
    if entry.target.is_variance:
        choices["dist"] = ["normal", "t", "skewt", "hansen", "ged"]
    options = data.draw(
        st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in choices.items()})
    )
    frame = entry.frame
    with recording():
        try:
            model = entry.model(series="y", **options).fit(frame[:600])
        except ValueError as error:
            if not (options and is_refusal(error)):
                raise
            return
        future = frame[600:603] if options.get("exog") or options.get("mean_exog") else None
        assert np.isfinite(model.forecast(3, future, quantiles=[0.1], n_paths=50)).all(axis=None)
        assert np.isfinite(model.simulate(3, future, random_state=0)).all()
        assert np.isfinite(model.score(frame[600:700]))
        assert len(model.summary().frame) == len(model.params_)


@every_class
@settings(max_examples=15)
@given(arrays(float, st.integers(3, 60), elements=st.floats(-1e6, 1e6) | st.just(np.nan)))
def test_any_series_gives_finite_results_or_says_why_not(entry, y):
    y = np.abs(y) if entry.support.low == 0 else y
    y = np.round(y) % (2 if entry.target.is_probability else 1000) if entry.support.discrete else y
    with recording() as texts:
        try:
            model = entry.model().fit(y)
        except ValueError as error:
            if not is_refusal(error):
                raise
            return
        paths = model.transform(y)
    assert np.isfinite(model.params_).all() and not np.isnan(paths).any()
    assert np.isfinite(paths).all() or any("overflows" in text for text in texts)
    assert model.converged_ or any(text.startswith("The fit") for text in texts)


def test_only_our_own_errors_count_as_refusals():
    with pytest.raises(ValueError) as ours:
        GARCH(p=-1).fit([1.0, 2.0])
    with pytest.raises(ValueError, match="broadcast") as numpys:  # inside the package, not by it
        Extent(np.zeros(2), 1.0).excess(np.ones(3))
    assert is_refusal(ours.value) and not is_refusal(numpys.value)


@pytest.mark.filterwarnings("ignore::skqsd.exceptions.ForecastWarning")
@given(st.floats(1e-6, 10), st.floats(0, 0.5), st.floats(0, 1), st.floats(1e-3, 1e3))
def test_garch_at_any_parameters_is_a_linear_filter(omega, alpha, beta, scale):
    y = scale * np.random.default_rng(0).standard_normal(300)
    held = {"mu": 0.1, "omega": omega, "alpha": alpha, "beta": beta}
    expected = signal.lfilter([1], [1, -beta], np.r_[2.0, omega + alpha * (y[:-1] - 0.1) ** 2])
    assert_allclose(GARCH(fixed=held, initial_state=2.0).fit(y).predict(y), expected, rtol=1e-9)


@every_class
def test_threads_share_a_fitted_model(entry):
    model = entry.model().fit(entry.y[:1200])

    def work(i):
        return np.r_[
            model.score_samples(entry.y[1200:][i % 4 :]), model.forecast(3, n_paths=100)["variance"]
        ]

    with ThreadPoolExecutor(4) as pool:
        for i, result in enumerate(pool.map(work, range(16))):
            assert_array_equal(result, work(i))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_thousands_of_fits_leak_no_memory(returns):
    y = returns.to_numpy()

    def fits(n):
        for i in range(n):
            GARCH(fixed={"beta": 0.9 + 1e-6 * i}).fit(y[i % 3000 :][: 800 + i % 50])
        gc.collect()
        return len(gc.get_objects())

    settled = fits(200)
    assert fits(3000) < settled + 200
    tracemalloc.start()
    fits(300)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 100_000
