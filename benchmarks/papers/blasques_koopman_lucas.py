"""Blasques, Koopman and Lucas (2014): the two contraction conditions of score-driven models."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import skqsd
from skqsd import GAS, BetaTGARCH
from skqsd.inference import invertibility_test, stationarity

from .report import beside, main, show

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
            "filter": beside(bound, invertibility_test(model, n_bootstrap=0).exponent),
        }
    show(
        "Exponents of a t(5) variance, by omega, A, B (closed form / ours)",
        rows,
        "Below 0, the process is stationary and the filter is invertible. The first design is "
        "stationary, but its filter is not shown to be invertible.",
    )


def exponents(a, b, n):
    params = {"mu": 0.0, "omega": 0.01, "alpha": a, "beta": b, "xi": XI}
    model = BetaTGARCH(fixed=params, initial_state=1.0)
    process = stationarity(
        model.fit(np.random.default_rng(0).standard_normal(50))
    ).lyapunov_exponent
    if process > -2e-3:  # there is no stationary series to filter
        return process, np.nan
    y = skqsd.simulate(BetaTGARCH(), params, n, random_state=0)
    return process, invertibility_test(model.fit(y), lags=0, n_bootstrap=0).exponent


def regions(run):
    """Map where the process is stationary, and where its filter is shown to be invertible."""
    size, n = run.size(10, 40), run.size(2000, 10_000)
    A, B = np.meshgrid(np.linspace(0.01, 0.9, size), np.linspace(0.01, 0.99, size))
    found = run.map(exponents, [(a, b, n) for a, b in zip(A.flat, B.flat, strict=True)], "Regions")
    process, filtered = np.reshape(np.transpose(found), (2, *A.shape))
    moment = A + B < 1
    shares = {"stationary": process < 0, "shown invertible": filtered < 0}
    rows = {
        "A + B < 1, the paper's triangle": {
            k: f"{100 * v[moment].mean():.0f}" for k, v in shares.items()
        },
        "A + B >= 1": {k: f"{100 * v[~moment].mean():.0f}" for k, v in shares.items()},
    }
    show(
        f"Regions of a t(5) variance: % of a {size} by {size} grid",
        rows,
        "The paper carries the process's contraction over to the filter on the whole triangle, by "
        "its Proposition 6 and Corollary 1. The empirical condition, which is sufficient only, "
        "fails on part of it.",
    )
    figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
    layers = {
        "process stationary": (process, "#deebf7"),
        "filter shown invertible": (filtered, "#4292c6"),
    }
    for label, (heights, colour) in layers.items():
        ax.contourf(A, B, np.nan_to_num(heights, nan=1.0), levels=[-50, 0], colors=[colour])
        ax.fill([], [], color=colour, label=label)
    ax.plot([0.01, 0.9], [0.99, 0.1], "k--", linewidth=0.8, label="A + B = 1")
    ax.set(xlabel="A, the shock's coefficient", ylabel="B, the variance's coefficient")
    ax.legend(loc="upper right")
    run.save(figure, "regions.png")


if __name__ == "__main__":
    main(__doc__, contraction, regions)
