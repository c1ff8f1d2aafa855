"""Blasques, Koopman and Lucas (2014): the two contraction conditions of score-driven models."""

import numpy as np
from scipy import stats

import skqsd
from skqsd import GAS
from skqsd.inference import invertibility_test

from ..report import beside, show

XI = 0.2


def contraction(run):
    """Compare the exponents of a t variance with their closed forms; the paper has no tables."""
    rows = {}
    for omega, a, b in [(0.01, 0.15, 0.845), (0.05, 0.10, 0.80), (0.30, 0.05, 0.60)]:
        params = {
            "omega_variance": omega,
            "alpha_variance": a / (1 + 3 * XI),
            "beta_variance": a + b,
            "mean": 0.0,
            "xi": XI,
        }
        model = GAS("t", "variance", scaling=1, link="identity", fixed=params)
        model.fit(y := skqsd.simulate(model, params, run.size(5000, 100_000), random_state=0))
        process = stats.t(1 / XI).expect(
            lambda t, a=a, b=b: np.log(b + a * (1 + XI) * t * t / (1 + XI * t * t))
        )
        lowest = (1 - 2 * XI) * omega / (1 - b)
        bound = np.log(b + a * XI * (1 + XI) * y**4 / (lowest + XI * y * y) ** 2).mean()
        rows[f"{omega}, {a}, {b}"] = {
            "process": beside(process, model.summary().stationarity.lyapunov_exponent),
            "filter": beside(bound, invertibility_test(model).exponent),
        }
    show(
        "Exponents of a t(5) variance, by omega, A, B (closed form / ours)",
        rows,
        "Below 0, the process is stationary and the filter is invertible. The first design is "
        "stationary, but its filter is not shown to be invertible.",
    )
