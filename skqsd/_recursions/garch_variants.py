"""GARCH with a free power (APARCH), with two components, or with a gain that the scores move."""

import math
from dataclasses import replace

import numpy as np

from .._trace.functions import absolute, exp, lgamma, log, logistic, maximum, minimum, power, sqrt
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .base import ALPHA, BETA, Effect, Origin, Path, Row, lagged_sum
from .capabilities import Bound, LongRun, Numbers, SearchHints, Start, every_start
from .garch import Shock
from .location import next_gain, signed_gain
from .volatility import OMEGA, Lagged, Volatility, intercept

_ASYMMETRY = Param(0.0, -0.9999, 0.9999)  # at 1, the slope in gamma is infinite for delta < 1
_DELTA = Param(1.3, 0.5, 4.0, neutral=2.0)


def _normal_shock(gamma: Value, delta: Value) -> Value:
    """Return E (abs(e) - gamma e)^delta for a normal e."""
    size = exp(0.5 * math.log(2) * delta + lgamma(0.5 * delta + 0.5)) / math.sqrt(math.pi)
    return 0.5 * (power(1 + gamma, delta) + power(1 - gamma, delta)) * size


class Aparch(Lagged):
    """v' = omega + alpha (abs(u) - gamma u)^delta + beta v, with v = f^(delta/2) and more lags."""

    def variance_parameters(self) -> dict[str, Param]:
        return {"omega": OMEGA} | self.each_lag(ALPHA, BETA, _ASYMMETRY) | {"delta": _DELTA}

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"v": exp(0.5 * p.delta * log(first))}

    def variance(self, s: Names, p: Names) -> Value:
        return exp(2 / p.delta * log(s.v))

    def effects(self) -> dict[str, Effect]:
        own = Effect("omega", OMEGA.low, unit=lambda p, scale: exp(p.delta * log(scale)))
        return super().effects() | {"x": own}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        state = maximum(intercept(row, p), 1e-30)  # a power of v must not underflow
        for lag, alpha in self.alphas.items():
            gamma = p[self.gammas[lag]] if self.gammas else 0.0
            shock = power(absolute(u) - gamma * u, p.delta)
            filled = row.fill(shock, _normal_shock(gamma, p.delta) * s.v)
            state += p[alpha] * row.lag(filled, lag - 1)
        return {"v": state + lagged_sum(row, p, self.betas, s.v)}

    def _start(
        self, alpha: float, gamma: float, beta: float, delta: float, level: float = 1.0
    ) -> Start:
        alpha, beta = (alpha, beta) if self.betas else (0.3 * bool(alpha), 0.0)
        rest = 1 - alpha * float(_normal_shock(gamma * self.leverage, delta)) - beta
        values = self.shared(alpha, 0.0, beta) | dict.fromkeys(self.gammas.values(), gamma)
        return Start(values | {"omega": level * max(rest, 1e-4), "delta": delta})

    def _starts(self, y: np.ndarray) -> list[Start]:
        extremes = [  # few rows often put delta or gamma on a bound
            self._start(0.03, -0.99, 0.8, 0.5),
            self._start(0.02, 0.99, 0.97, 0.5),
            self._start(0.3, 0.5, 0.0, 0.6),
            self._start(0.1, 0.0, 0.0, 4.0),
            self._start(0.01, 0.5, 0.85, 4.0),
            self._start(0.02, -0.99, 0.97, 0.7),
        ]
        return [
            self._start(0.075, 0.5, 0.92, 1.15),
            self._start(0.02, 0.9, 0.975, 1.0),
            self._start(0.25, 0.0, 0.45, 1.5),
            self._start(0.0, 0.0, 0.999, 2.0, 0.1),
            self._start(0.0, 0.0, 0.0, 2.0),
            self._start(0.02, -0.7, 0.9, 2.5),
            *extremes * (len(y) < 1000),
        ]

    def _in_doubt(self, p: Numbers, bound: Bound) -> bool:
        return not {*bound} <= {"gamma"}  # for a stock index, gamma = 1 is the rule

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts, doubt=self._in_doubt, cusp_power="delta")

    def long_run(self) -> LongRun:
        return replace(super().long_run(), state_power=lambda p: p["delta"])


class Component(Volatility):
    """q' = omega + rho q + phi (u^2 - f) and f' = q' + alpha (u^2 - q) + beta (f - q)."""

    is_linear = True

    def variance_parameters(self) -> dict[str, Param]:
        share = Param(0.0, 0.0, 1.0, role=Role.NEWS)
        # The constraints imply these two lower bounds. At 0, they would make a degenerate corner.
        implied = replace(share, low=-1e-8, role=Role.MEMORY)
        return {"omega": OMEGA, "alpha": share, "beta": implied, "rho": implied, "phi": share}

    def constraints(self, p: Names) -> list[Value]:
        return [p.beta - p.phi, p.rho - p.alpha - p.beta]

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        if origin != "number":
            return {"f": first, "q": first}
        # What exceeds the long-run variance counts as transitory, as in R's rugarch.
        return {"f": first, "q": minimum(first, p.omega / maximum(1 - p.rho, 1e-100))}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        square, level = row.fill(u * u, s.f), intercept(row, p)
        # f' is written out in terms whose coefficients the constraints keep from being negative.
        news = level + (p.alpha + p.phi) * square
        f = news + (p.rho - p.alpha - p.beta) * s.q + (p.beta - p.phi) * s.f
        return {
            "f": maximum(f, 0.5 * OMEGA.low),  # the proof that f > 0 assumes q >= f at the start
            "q": level + p.phi * square + p.rho * s.q - p.phi * s.f,
        }

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return super().paths(s, row, p) | {"permanent": Path(s.q, power=2)}

    def search(self) -> SearchHints:
        """Try every start, since even long series have several optima."""

        def start(alpha: float, beta: float, rho: float, phi: float) -> Start:
            values = {"alpha": alpha, "beta": beta, "rho": rho, "phi": phi}
            return Start({"omega": max(1 - rho, 1e-4)} | values)

        starts = [
            start(0.08, 0.8, 0.995, 0.025),
            start(0.1, 0.3, 0.99, 0.04),
            start(0.05, 0.92, 0.999, 0.005),
            start(0.0, 0.0, 0.0, 0.0),
            start(0.1, 0.4, 0.8, 0.1),
            start(0.1, 0.05, 0.999, 0.0),
            # Newton's method crawls in the corner beta = phi = 0 unless both are held there.
            *(start(0.2, 0.0, rho, 0.0)._replace(hold=("beta", "phi")) for rho in (0.6, 0.9, 0.99)),
        ]
        return SearchHints(starts=lambda y: starts, sure=every_start)


# Starts, as (beta, mean_gain, alpha_gain, beta_gain). The first fit GARCH and the constant model.
_STILL = [(0.98, -2.3, 0.0, 0.5), (0.0, -2.3, 0.0, 0.0)]
_LONG = [
    (0.99, -3.0, 0.02, 0.99),
    (0.99, -3.0, 0.01, 0.9),
    (0.99, -3.0, 0.002, 0.998),
    (0.99, -3.0, 0.3, 0.0),
    (0.995, -5.0, 0.02, 0.99),
    (0.995, -5.0, 0.2, 0.9),
]
# On few rows the best optimum is often one where the gain acts as a switch.
_SHORT = [
    (0.7, -0.6, 0.0, 0.5),
    (0.995, -3.9, 0.02, 0.97),
    (0.98, -3.0, 0.3, 0.0),
    (0.98, -3.0, 0.1, 0.8),
    *(
        (beta, mean_gain, alpha_gain, beta_gain)
        for beta, mean_gain, alpha_gain, memories in [
            (0.4, -10.0, 1.0, [0.9]),
            (0.4, -2.5, 0.2, [0.0]),
            (0.4, -2.5, 1.0, [0.0, 0.99]),
            (0.4, 1.0, 0.2, [0.99]),
            (0.4, 1.0, 1.0, [0.9]),
            (0.85, -10.0, 0.2, [0.9]),
            (0.85, -10.0, 1.0, [0.0, 0.6, 0.99]),
            (0.85, -2.5, 0.2, [0.6, 0.99]),
            (0.85, -2.5, 1.0, [0.0, 0.99]),
            (0.85, 1.0, 0.2, [0.99]),
            (0.99, -10.0, 0.2, [0.9]),
            (0.99, -10.0, 1.0, [0.0, 0.6]),
            (0.99, -2.5, 0.2, [0.9, 0.99]),
            (0.99, -2.5, 1.0, [0.0, 0.6]),
            (0.99, 1.0, 1.0, [0.9]),
        ]
        for beta_gain in memories
    ),
]
_LONG_SERIES = 1000


class AcceleratedGarch(Volatility):
    """f' = omega + beta f (1 + logistic(g') s), where s = w e^2 - 1 also moves g."""

    shock: Shock
    negative_gain: bool = False

    def variance_parameters(self) -> dict[str, Param]:
        return {
            "omega": OMEGA,
            "beta": Param(0.98, 0.0, 2.0, role=Role.MEMORY),
            "mean_gain": Param(-2.3, -10.0, 10.0),
            "alpha_gain": signed_gain(Param(0.0, 0.0, 1.0), self.negative_gain),
            "beta_gain": signed_gain(Param(0.0, 0.0, 0.999), self.negative_gain),
            **self.shock.parameters(),
        }

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": first, "g": p.mean_gain}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        score = row.fill(self.shock(u / sqrt(s.f), 1.0, p), 1.0) - 1
        last = row.lag(score, 1, 0.0)
        g = next_gain(s.g, score, last, p.mean_gain, p.alpha_gain, p.beta_gain)
        floor = maximum(intercept(row, p), OMEGA.low)  # the next score divides by f
        return {"f": floor + p.beta * s.f * (1 + logistic(g) * score), "g": g}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return super().paths(s, row, p) | {"gain": Path(logistic(s.g))}

    def _starts(self, y: np.ndarray) -> list[Start]:
        starts = []
        for beta, *gain in _STILL + (_SHORT if len(y) < _LONG_SERIES else _LONG):
            values = dict(zip(("mean_gain", "alpha_gain", "beta_gain"), gain, strict=True))
            hold = () if values["alpha_gain"] else ("alpha_gain", "beta_gain")
            starts.append(Start({"omega": 1 - beta, "beta": beta, **values}, hold))
        return starts

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts, sure=every_start, spikes=True)

    def long_run(self) -> LongRun:
        return replace(super().long_run(), dependent_slopes=True)
