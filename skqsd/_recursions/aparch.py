"""The asymmetric power ARCH recursion."""

import math
from dataclasses import replace

import numpy as np

from .._trace.functions import absolute, exp, lgamma, log, maximum, power
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import Effect, Origin, Row, lagged_sum
from .capabilities import Bound, LongRun, Numbers, SearchHints, Start
from .volatility import ALPHA, BETA, OMEGA, Lagged, intercept

_GAMMA = Param(0.0, -0.9999, 0.9999)  # at 1, the slope in gamma is infinite for delta < 1
_DELTA = Param(1.3, 0.5, 4.0, neutral=2.0)


def _normal_shock(gamma: Value, delta: Value) -> Value:
    """Return E (abs(e) - gamma e)^delta for a normal e."""
    size = exp(0.5 * math.log(2) * delta + lgamma(0.5 * delta + 0.5)) / math.sqrt(math.pi)
    return 0.5 * (power(1 + gamma, delta) + power(1 - gamma, delta)) * size


class Aparch(Lagged):
    """v' = omega + alpha (abs(u) - gamma u)^delta + beta v, with v = f^(delta/2) and more lags."""

    def variance_parameters(self) -> dict[str, Param]:
        return {"omega": OMEGA} | self.each_lag(ALPHA, _GAMMA, BETA) | {"delta": _DELTA}

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"v": exp(0.5 * p.delta * log(first))}

    def variance(self, s: Names, p: Names) -> Value:
        return exp(2 / p.delta * log(s.v))

    def _unit(self, p: Names, scale: Value) -> Value:
        return exp(p.delta * log(scale))

    def effects(self) -> dict[str, Effect]:
        return super().effects() | {"x": Effect("omega", OMEGA.low, unit=self._unit)}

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
