import numpy as np

from skqsd import APARCH, EGARCH, AcceleratedGARCH, BetaTEGARCH, ComponentGARCH

from . import Subject, draw_persistence


def draw_log(rng, size=0.4):
    beta, alpha = draw_persistence(rng), size * rng.uniform(0, 1) ** 2
    return {
        "omega": (1 - beta) * rng.uniform(-0.4, 0.2),
        "alpha": alpha,
        "gamma": alpha * rng.uniform(-1, 1),
        "beta": beta,
    }


def draw_score(rng):
    return draw_log(rng, 0.15)


def draw_power(rng):
    persistence = draw_persistence(rng)
    alpha = persistence * rng.uniform(0, 0.7) ** 2
    return {
        "omega": (1 - persistence) * rng.uniform(0.3, 1.5),
        "alpha": alpha,
        "gamma": rng.uniform(-0.5, 0.9),
        "beta": persistence - alpha,
        "delta": rng.uniform(0.7, 2.5),
    }


def draw_gain(rng):
    beta = draw_persistence(rng)
    return {
        "omega": (1 - beta) * rng.uniform(0.3, 1.5),
        "beta": beta,
        "mean_gain": rng.uniform(-4, 0),
        "alpha_gain": np.exp(rng.uniform(-5, 0)),
        "beta_gain": draw_persistence(rng),
    }


def draw_components(rng):
    rho = draw_persistence(rng)
    transitory = rho * rng.uniform(0, 1)
    alpha = transitory * rng.uniform(0, 0.7) ** 2
    return {
        "omega": (1 - rho) * rng.uniform(0.3, 1.5),
        "alpha": alpha,
        "beta": transitory - alpha,
        "rho": rho,
        "phi": (transitory - alpha) * rng.uniform(0, 0.5) ** 2,
    }


SUBJECTS = {
    "EGARCH": Subject(EGARCH(), draw_log, {"vol": "EGARCH", "o": 1}),
    "EGARCH-t": Subject(EGARCH(dist="t"), draw_log, {"vol": "EGARCH", "o": 1, "dist": "t"}),
    "Beta-t-EGARCH": Subject(BetaTEGARCH(), draw_score),
    "APARCH": Subject(APARCH(), draw_power, {"vol": "APARCH", "o": 1}),
    "APARCH-t": Subject(APARCH(dist="t"), draw_power, {"vol": "APARCH", "o": 1, "dist": "t"}),
    "Accelerated": Subject(AcceleratedGARCH(), draw_gain),
    "Accelerated-Beta-t": Subject(AcceleratedGARCH(driver="t", dist="t"), draw_gain),
    "Component": Subject(ComponentGARCH(), draw_components),
    "Component-t": Subject(ComponentGARCH(dist="t"), draw_components),
}
