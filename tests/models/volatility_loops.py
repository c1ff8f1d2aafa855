"""The volatility recursions as plain loops in the user's units. Each returns the columns' rows."""

import math

import numpy as np
from scipy import special

SIZE = math.sqrt(2 / math.pi)


def egarch(u, x, first, p):
    logs, last = [math.log(first)] * 2, (0.0, 0.0)
    for t in range(len(u) - 1):
        e = u[t] / math.exp(logs[-1] / 2)
        size, sign = (0.0, 0.0) if math.isnan(e) else (abs(e) - SIZE, e)
        news = p["alpha"] * size + p["gamma"] * sign
        news += p.get("alpha2", 0) * last[0] + p.get("gamma2", 0) * last[1]
        memory = p["beta"] * logs[-1] + p.get("beta2", 0) * logs[-2]
        logs.append(p["omega"] + x[t + 1] + news + memory)
        last = size, sign
    return np.exp(logs[1:])[:, None]


def beta_t_egarch(u, x, first, p):
    nu = 1 / p["xi"]
    logs = [0.5 * math.log(first * (nu - 2) / nu)]
    for t in range(len(u) - 1):
        s = (nu + 1) * u[t] ** 2 / (nu * math.exp(2 * logs[-1]) + u[t] ** 2) - 1
        news = 0.0 if math.isnan(s) else p["alpha"] * s + p["gamma"] * np.sign(-u[t]) * (s + 1)
        logs.append(p["omega"] + p["beta"] * (logs[-1] - p["omega"]) + news + x[t + 1])
    return np.exp(2 * np.array(logs))[:, None] * nu / (nu - 2)


def normal_shock(gamma, delta):
    size = 2 ** (delta / 2) * math.gamma((delta + 1) / 2) / math.sqrt(math.pi)
    return size * ((1 + gamma) ** delta + (1 - gamma) ** delta) / 2


def aparch(u, x, first, p):
    delta = p["delta"]
    v = [first ** (delta / 2)]

    def shock(t, gamma):
        if t < 0 or math.isnan(u[t]):
            return normal_shock(gamma, delta) * v[max(t, 0)]
        return (abs(u[t]) - gamma * u[t]) ** delta

    for t in range(len(u) - 1):
        news = p["alpha"] * shock(t, p["gamma"])
        news += p.get("alpha2", 0) * shock(t - 1, p.get("gamma2", 0))
        v.append(p["omega"] + x[t + 1] + news + p["beta"] * v[-1])
    return np.array(v)[:, None] ** (2 / delta)


def accelerated(u, x, first, p):
    xi, last, rows = p.get("xi", 0.0), 0.0, [(first, p["mean_gain"])]
    for t in range(len(u) - 1):
        f, g = rows[-1]
        square = u[t] ** 2 / f
        s = 0.0 if math.isnan(square) else (1 + xi) * square / (1 - 2 * xi + xi * square) - 1
        g = p["mean_gain"] * (1 - p["beta_gain"]) + p["beta_gain"] * g + p["alpha_gain"] * s * last
        rows.append((p["omega"] + x[t + 1] + p["beta"] * f * (1 + special.expit(g) * s), g))
        last = s
    return np.array([(f, special.expit(g)) for f, g in rows])


def component(u, x, first, p):
    rows = [(first, first)]
    for t in range(len(u) - 1):
        f, q = rows[-1]
        square = f if math.isnan(u[t]) else u[t] ** 2
        level = p["omega"] + x[t + 1] + p["rho"] * q + p["phi"] * (square - f)
        rows.append((level + p["alpha"] * (square - q) + p["beta"] * (f - q), level))
    return np.array(rows)


PSI = {
    "squared": lambda v, p: v,
    "cauchy": lambda v, p: v / (1 + (v / p["delta"]) ** 2),
    "geman_mcclure": lambda v, p: v / (1 + (v / p["delta"]) ** 2) ** 2,
    "welsch": lambda v, p: v * math.exp(-((v / p["delta"]) ** 2) / 2),
    "charbonnier": lambda v, p: v * (1 + (v / p["delta"]) ** 2) ** (p["power"] / 2 - 1),
    "pseudo_huber": lambda v, p: v / math.sqrt(1 + (v / p["delta"]) ** 2),
    "huber": lambda v, p: min(max(v, -p["delta"]), p["delta"]),
    "linex": lambda v, p: math.expm1(p["delta"] * v) / p["delta"],
}


def robust_garch(loss):
    def loop(u, x, first, p):
        f = [first]
        for t in range(len(u) - 1):
            e = u[t] / math.sqrt(f[-1])
            size = 1.0 if math.isnan(e) else e * PSI[loss](e, p)
            f.append(p["omega"] + x[t + 1] + (p["alpha"] * size + p["beta"]) * f[-1])
        return np.array(f)[:, None]

    return loop
